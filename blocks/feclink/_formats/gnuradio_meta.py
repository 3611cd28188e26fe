"""The files of GNU Radio's File Meta Sink, with the headers between the samples or in FILE.hdr."""

import bisect
import contextlib
import functools
import itertools
import logging
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import require_file
from feclink._formats.columns import Column, interleaved_columns
from feclink._formats.contents import start_of

_HEADER_BYTES = 149  # of the fixed part; the user's own dictionary follows it
_ENTRY_STARTS = b"\x09\x07\x02", b"\x07\x07\x02"  # a dictionary or a list, of a pair, of a symbol
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TRUE, _FALSE, _TUPLE = 0x00, 0x01, 0x0C
_PARTS = "i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8"  # by the header's `type`
_REQUIRED = {"strt", "bytes", "cplx", "type", "size"}


def _value(data: bytes, at: int) -> tuple[Any, int]:
    kind, at = data[at], at + 1
    if kind in (_TRUE, _FALSE):
        return kind == _TRUE, at
    if kind == _TUPLE:  # the time, in whole seconds and a fraction
        _, at = _value(data, at + 4)
        return _value(data, at)
    return struct.unpack_from(_NUMBERS[kind], data, at)[0], at + struct.calcsize(_NUMBERS[kind])


def _header(data: bytes) -> dict[str, Any] | None:
    fields, at = {}, 0
    try:
        while data.startswith(_ENTRY_STARTS, at):
            key_end = at + 5 + struct.unpack_from(">H", data, at + 3)[0]
            key = data[at + 5 : key_end].decode("latin-1")
            fields[key], at = _value(data, key_end)
    except (struct.error, LookupError):
        return None
    return fields if fields.keys() >= _REQUIRED and fields["strt"] >= _HEADER_BYTES else None


def _detached_header(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def is_gnuradio_meta(path: Path) -> bool:
    return any(file.is_file() and _header(start_of(file)) for file in (path, _detached_header(path)))


def _segments(path: Path, is_attached: bool) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header, and the first byte and the size of the samples that follow it in this file."""
    at, end = 0, path.stat().st_size
    with path.open("rb") as file:
        while at < end:
            file.seek(at)
            if not (header := _header(file.read(_HEADER_BYTES))):
                raise InputError(f"{path} has no File Meta Sink header at byte {at}; check the file")
            start, size = at + header["strt"], header["bytes"] if is_attached else 0
            if start + size > end:
                raise InputError(f"{path} is truncated: it ends before its last segment does; copy it again")
            file.seek(start)
            if is_attached and not size and not _header(file.read(_HEADER_BYTES)):
                # A graph that was killed never wrote the size of its last segment.
                size = (end - start) // header["size"] * header["size"]
                yield header, start, size
                return
            yield header, start, size
            at = start + size


def _columns(path: Path, header: dict[str, Any], start: int, size: int) -> list[Column]:
    part, parts = np.dtype(_PARTS[header["type"]]), 2 if header["cplx"] else 1
    in_item, rest = divmod(header["size"], part.itemsize * parts)
    if rest:
        raise InputError(f"the header of {path} has an item size that does not fit its type; check the sink")
    channels = 2 if in_item == 2 else 1  # a longer vector is a run of samples
    return list(interleaved_columns(path, part, parts, channels, start, size))


def _read_across(pieces: tuple[Column, ...], edges: list[int], start: int, stop: int) -> np.ndarray:
    first = min(bisect.bisect_right(edges, start), len(pieces)) - 1
    last = min(bisect.bisect_left(edges, stop), len(pieces))
    touched = range(first, max(last, first + 1))
    return np.concatenate([pieces[at].read(max(start - edges[at], 0), stop - edges[at]) for at in touched])


def _joined(pieces: tuple[Column, ...]) -> Column:
    edges = [0, *itertools.accumulate(piece.length for piece in pieces)]
    return pieces[0]._replace(length=edges[-1], read=functools.partial(_read_across, pieces, edges))


def _sample_rate(path: Path, headers: list[dict[str, Any]]) -> float | None:
    rates = {header.get("rx_rate", 0) for header in headers}
    if len(rates) > 1:
        logging.getLogger("feclink").warning("The sample rate changes within %s.", path)
        return None
    return next((float(rate) for rate in rates if 0 < rate < math.inf), None)


def gnuradio_meta_columns(path: Path, resources: contextlib.ExitStack) -> list[Column]:
    if path.suffix == ".hdr":
        path = require_file(path.with_suffix(""))
    if _header(start_of(path)) or not _detached_header(path).exists():
        segments = list(_segments(path, is_attached=True))
        headers = [header for header, _, size in segments if size]
    else:
        headers = [header for header, _, _ in _segments(_detached_header(path), is_attached=False)]
        if sum(header["bytes"] for header in headers) > path.stat().st_size:
            raise InputError(f"{path} is truncated: it is shorter than its headers say; copy it again")
        segments = [(headers[0], 0, path.stat().st_size)]
        headers = [header for header in headers if header["bytes"]] or headers
    rate = _sample_rate(path, headers)
    by_channel = zip(*(_columns(path, *segment) for segment in segments), strict=True)
    return [_joined(pieces)._replace(sample_rate=rate) for pieces in by_channel]
