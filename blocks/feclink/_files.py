"""Reading and writing the user's files, so that nothing is lost and no format is guessed."""

import codecs
import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from feclink._errors import InputError


def require_file(path: str | Path) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(
            f"{path} {'is a folder, not a file' if path.is_dir() else 'does not exist'}; check the path"
        )
    return path


def require_writable(path: str | Path, overwrite: bool) -> Path:
    """Fail before the work, not after it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --force (overwrite=True in Python)")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write {path}: the folder {path.parent} is missing or read-only")
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a name to write to. It takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def decode_text(data: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 or a Windows code page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if data[:200].count(0) > len(data[:200]) // 3:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_json(path: str | Path) -> Any:
    try:
        return json.loads(decode_text(require_file(path).read_bytes()))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not JSON, or is cut short ({error}); check the file") from None


def save_document(path: Path, kind: str, version: int, content: dict[str, Any]) -> None:
    with replacing(path) as partial:
        document = {"format": f"feclink-{kind}", "version": version, **content}
        partial.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


@contextlib.contextmanager
def loading_document(path: str | Path, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Open one of feclink's JSON formats. A field that the body cannot use is reported as damage."""
    document = read_json(path)
    if not isinstance(document, dict) or document.get("format") != f"feclink-{kind}":
        raise InputError(f"{path} is not a feclink {kind} file; check the path")
    if (found := document.get("version")) != version:
        fix = "upgrade feclink" if isinstance(found, int) and found > version else "the file is damaged"
        raise InputError(f"{path} has format version {found!r}, and this feclink reads {version}; {fix}")
    try:
        yield document
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}") from None
