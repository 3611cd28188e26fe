"""Temporary copies of what cannot be read in place: standard input, pipes, and members of archives."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from feclink._base.errors import InputError
from feclink._base.files import STANDARD
from feclink._formats.sample_types import is_raw, sample_type

_COPY_BYTES = 1 << 20


def scratch_folder(resources: contextlib.ExitStack) -> Path:
    return Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="feclink-")))


@contextlib.contextmanager
def naming(copy: Path, original: str) -> Iterator[None]:
    """Errors speak of what the user gave, not of its temporary copy."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(str(copy), original)) from None


def is_piped(path: Path) -> bool:
    return path == STANDARD or path.is_fifo()


def shown_name(path: Path) -> str:
    return "standard input" if path == STANDARD else str(path)


def _open_stream(path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
    if path != STANDARD:
        return path.open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe the samples in, or name a file")
    return contextlib.nullcontext(sys.stdin.buffer)


class Spool:
    """Copies each stream once, so that tx and rx can come from the same one.

    A raw stream may be endless, so no more than `most_samples` of it are taken.
    """

    def __init__(self, resources: contextlib.ExitStack, most_samples: int = sys.maxsize) -> None:
        self._resources = resources
        self._most_samples = most_samples
        self._copies: dict[Path, Path] = {}

    def copy_of(self, path: Path, file_format: str) -> Path:
        if path not in self._copies:
            self._copies[path] = self._copy(path, file_format)
        return self._copies[path]

    def _copy(self, path: Path, file_format: str) -> Path:
        room = sys.maxsize
        if is_raw(file_format):
            room = self._most_samples * sample_type(file_format).size
        target = scratch_folder(self._resources) / "stream"
        try:
            with _open_stream(path) as source, target.open("wb") as copy:
                while room and (chunk := source.read(min(room, _COPY_BYTES))):
                    room -= copy.write(chunk)
        except OSError as error:
            raise InputError(
                f"cannot copy {shown_name(path)} to a temporary file ({error.strerror}); "
                "save it as a file, or set TMPDIR to a folder with room"
            ) from None
        return target
