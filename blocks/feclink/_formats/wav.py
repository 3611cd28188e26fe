"""WAV and RF64 recordings, as SDR programs save them: I on the left and Q on the right.

SciPy and the standard library believe the size in the header. Recorders store it modulo 2^32, or never do.
"""

import contextlib
import functools
import logging
import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column
from feclink._formats.contents import start_of

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4, 8), _FLOAT: (4, 8)}  # in bytes
_ZERO_OF_8_BITS = 128
_WRAP = 1 << 32
_UNKNOWN_SIZE = _WRAP - 1  # as written to a pipe, and by RF64
_CHUNK_NAME = re.compile(rb"\w[ -~]{3}")
_TRAILER = re.compile(rb"LIST|id3 |ID3[ \2-\4]|auxi|cue |bext|iXML|JUNK")
_ID3V1_BYTES = 128
_TRAILER_BYTES = 1 << 16  # how far from the end a trailer is sought, if the size is wrong


class _Layout(NamedTuple):
    order: str  # of the bytes
    encoding: int
    channels: int
    rate: int
    width: int  # of one number, in bytes
    start: int  # of the samples
    stated_size: int


def is_wav(path: Path) -> bool:
    start = start_of(path)
    return start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def _chunks(file: BinaryIO, at: int, order: str) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, first byte and size. The file stands at that byte."""
    while file.seek(at) and len(head := file.read(8)) == 8 and _CHUNK_NAME.match(head):
        name, size = struct.unpack(f"{order}4sI", head)
        yield name, at + 8, size
        at += 8 + size + size % 2


def _layout(file: BinaryIO, path: Path) -> _Layout:
    order = ">" if file.read(4) == b"RIFX" else "<"
    description, long_size = b"", _UNKNOWN_SIZE
    for name, start, size in _chunks(file, 12, order):
        if name == b"fmt ":
            description = file.read(min(size, 40))
        elif name == b"ds64":
            _, long_size = struct.unpack("<QQ", file.read(16))
        elif name == b"data" and len(description) >= 16:
            encoding, channels, rate, _, block_bytes = struct.unpack_from(f"{order}HHIIH", description)
            if encoding == _EXTENSIBLE:
                (encoding,) = struct.unpack_from(f"{order}I", description, 24)
            if not channels or block_bytes / channels not in _WIDTHS.get(encoding, ()):
                raise InputError(f"{path} is compressed or damaged; save it as PCM or floating-point WAV")
            stated_size = long_size if size == _UNKNOWN_SIZE else size
            return _Layout(order, encoding, channels, rate, block_bytes // channels, start, stated_size)
    raise InputError(f"{path} is truncated or damaged: its header leads to no samples; copy it again")


def _chunks_fill_the_rest(file: BinaryIO, at: int, end: int, order: str) -> bool:
    return any(end - (start + size) in (0, size % 2) for _, start, size in _chunks(file, at, order))


def _samples_end_at(file: BinaryIO, at: int, end: int, order: str) -> bool:
    """Whether nothing follows but other chunks or a tag. An odd size may have a byte of padding."""
    for after in {at, at + at % 2}:
        file.seek(after)
        following = file.read(4)
        is_tag = following.startswith(b"TAG") and end - after == _ID3V1_BYTES
        if after == end or is_tag or _TRAILER.match(following):
            return True
        if _chunks_fill_the_rest(file, after, end, order):
            return True
    return False


def _start_of_trailer(file: BinaryIO, layout: _Layout, end: int) -> int:
    tail_start = file.seek(max(layout.start, end - _TRAILER_BYTES))
    places = [tail_start + match.start() for match in _TRAILER.finditer(file.read())]
    return next((at for at in places if _chunks_fill_the_rest(file, at, end, layout.order)), end)


def _true_size(file: BinaryIO, layout: _Layout, path: Path) -> int:
    """Of the samples, in bytes."""
    end, warn = file.seek(0, os.SEEK_END), logging.getLogger("feclink").warning
    available = end - layout.start
    for size in range(layout.stated_size, available + 1, _WRAP):
        if _samples_end_at(file, layout.start + size, end, layout.order):
            return size
    if layout.stated_size <= available:
        warn("%s is longer than its header says; all of it was read.", path)
    elif layout.stated_size != _UNKNOWN_SIZE:
        warn("%s is shorter than its header says; it may be cut short.", path)
    return _start_of_trailer(file, layout, end) - layout.start


def _numbers(stored: np.ndarray, layout: _Layout) -> np.ndarray:
    """From a row of bytes for each. 24 bits become the upper three bytes of 32."""
    if layout.width == 1:
        return stored[:, 0].astype(float) - _ZERO_OF_8_BITS
    if layout.width == 3:
        stored = np.pad(stored, [(0, 0), (1, 0) if layout.order == "<" else (0, 1)])
    kind = "f" if layout.encoding == _FLOAT else "i"
    return np.ascontiguousarray(stored).view(f"{layout.order}{kind}{stored.shape[1]}")[:, 0]


def wav_columns(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    if not is_wav(path):
        raise InputError(f"{path} has no WAV header; if it holds raw samples, give their --format")
    with path.open("rb") as file:
        layout = _layout(file, path)
        block_bytes = layout.channels * layout.width
        length = _true_size(file, layout, path) // block_bytes

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        count = max(min(stop, length) - start, 0)
        stored = np.fromfile(path, np.uint8, count * block_bytes, offset=layout.start + start * block_bytes)
        return _numbers(stored.reshape(count, layout.channels, layout.width)[:, channel], layout)

    for channel in range(layout.channels):
        index = channel if layout.channels > 1 else None
        column = Column("", index, length, False, functools.partial(read, channel))
        zero = _ZERO_OF_8_BITS if layout.width == 1 else 0
        yield column._replace(sample_rate=float(layout.rate) or None, zero=zero)
