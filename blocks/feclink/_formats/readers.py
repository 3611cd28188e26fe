"""Opening a file of any format: on disk or in a pipe, and compressed or not."""

import contextlib
import gzip
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

from feclink._base.errors import FeclinkError, InputError
from feclink._base.files import STANDARD, require_file
from feclink._formats.columns import Column
from feclink._formats.contents import start_of
from feclink._formats.names import (
    READ_FORMATS,
    format_by_content,
    format_by_extension,
    format_named,
    format_to_read,
)
from feclink._formats.sample_types import is_raw
from feclink._formats.scratch import Spool, is_piped, naming, scratch_folder, shown_name
from feclink._formats.sigmf import is_archive_name

_GZIP_MARK = b"\x1f\x8b\x08"


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FeclinkError:
        raise
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
        raise InputError(
            f"cannot read {shown_name(path)}: it is truncated, damaged or of another format ({cause})"
        ) from None


def _readable_format(path: Path, given: str | None) -> str:
    if path == STANDARD and given is None:
        raise InputError(
            f"standard input does not say its format; give --format, one of {', '.join(READ_FORMATS)}"
        )
    is_open = given is None or is_raw(given)  # a header must not become samples
    if is_open and is_archive_name(path):
        return "sigmf"
    if is_open and path.is_file() and not path.suffix.startswith(".sigmf"):
        with reading(path):
            if marked := format_by_content(path):
                return marked
    return format_to_read(path, given)


def _is_gzipped(path: Path, given: str | None) -> bool:
    """Octave's `save -zip` keeps the file's name. Raw samples, though, may begin with any bytes."""
    name = given or format_by_extension(path)
    if name == "sigmf" or is_archive_name(path) or (is_raw(name) and path.suffix.lower() != ".gz"):
        return False
    return start_of(path).startswith(_GZIP_MARK)


def unzipped_if_need_be(path: Path, given: str | None, resources: contextlib.ExitStack) -> Path:
    if not _is_gzipped(path, given):
        return path
    target = scratch_folder(resources) / (path.stem if path.suffix.lower() == ".gz" else path.name)
    with reading(path), gzip.open(path) as source, target.open("wb") as copy:
        shutil.copyfileobj(source, copy)
    return target


def open_columns(
    path: Path, file_format: str | None, resources: contextlib.ExitStack, spool: Spool | None = None
) -> list[Column]:
    """The columns of a file, a pipe or `-`. They can be read until `resources` is closed."""
    stored = path
    may_be_a_stem = path.suffix.lower().startswith(".sigmf") or file_format == "sigmf"
    if is_piped(path):
        file_format = _readable_format(path, file_format)
        stored = (spool or Spool(resources)).copy_of(path, file_format)
    elif not may_be_a_stem:
        require_file(path)
    if not may_be_a_stem:
        with naming(stored, shown_name(path)), reading(path):
            stored = unzipped_if_need_be(stored, file_format, resources)
    with naming(stored, shown_name(path)), reading(path):
        name = _readable_format(stored, file_format)
        if stored.is_file() and not stored.stat().st_size:
            raise InputError(f"{stored} is empty; check the recording")
        return list(format_named(name).read(stored, resources))
