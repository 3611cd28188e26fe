"""What every reader gives: a file's vectors, read from disk only when they are sliced."""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.units import Unit

_MAX_CHANNELS = 10  # the bits of the largest constellation's labels


class Column(NamedTuple):
    """A vector of the file: a variable, or column `channel` of one."""

    variable: str
    channel: int | None
    length: int
    is_complex: bool
    read: Callable[[int, int], np.ndarray]
    refusal: str = ""  # why it can be no signal; that matters only if it is chosen
    sample_rate: float | None = None  # in Hz, if the file states it
    zero: float = 0  # what `read` subtracts from unsigned numbers
    is_logical: bool = False
    is_in_cell: bool = False
    unit: Unit | None = None  # if the file states it; `read` does not apply it

    @property
    def name(self) -> str:
        return self.variable if self.channel is None else f"{self.variable}[{self.channel}]"


def _zero(dtype: np.dtype) -> float:
    """A converter's zero is the middle of its range. None has 64 bits, and the shift would round them."""
    return np.iinfo(dtype).max / 2 if dtype.kind == "u" and dtype.itemsize < 8 else 0


def _numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.names:  # MATLAB's v7.3 stores a complex number as a record
        real, imaginary = values.dtype.names
        return values[real] + 1j * values[imaginary]
    return np.array(values) - _zero(values.dtype)


def array_columns(variable: str, opened: Callable[[], Any]) -> Iterator[Column]:
    """`opened` gives the array anew for each read: a map that stayed open would keep its pages resident."""
    shape, dtype = opened().shape, opened().dtype
    is_complex = dtype.kind == "c" or len(dtype.names or ()) == 2
    if not (is_complex or dtype.kind in "fiub") or math.prod(shape) < 2:
        return
    along = int(np.argmax(shape))
    length = shape[along]
    channels = math.prod(shape) // length

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        across = np.unravel_index(channel, (*shape[:along], 1, *shape[along + 1 :]))
        return _numbers(opened()[(*across[:along], slice(start, stop), *across[along + 1 :])])

    if channels > _MAX_CHANNELS:
        refusal = f"{variable or 'the array'} has shape {shape}; save a vector for each polarisation"
        column = Column(variable, None, length, is_complex, functools.partial(read, 0), refusal)
        yield column._replace(is_logical=dtype.kind == "b")
        return
    for channel in range(channels):
        index = channel if channels > 1 else None
        column = Column(variable, index, length, is_complex, functools.partial(read, channel))
        yield column._replace(zero=_zero(dtype), is_logical=dtype.kind == "b")


def interleaved_columns(
    path: Path, part: np.dtype, parts: int, channels: int, start: int, size: int
) -> Iterator[Column]:
    """`size` bytes of headerless samples from byte `start`, each of `parts` numbers for each channel."""
    sample_bytes = part.itemsize * parts * channels
    length, extra = divmod(size, sample_bytes)
    if extra or size < 0:
        raise InputError(
            f"{path} is truncated, or of another type: its {size} bytes are no whole number of samples"
        )

    def read(channel: int, first: int, stop: int) -> np.ndarray:
        samples = max(min(stop, length) - first, 0)
        stored = np.fromfile(path, part, samples * parts * channels, offset=start + first * sample_bytes)
        values = _numbers(stored.reshape(-1, channels, parts)[:, channel])
        if parts == 2:
            values = values.astype(np.float32).view(np.complex64)
        return values[:, 0]

    for channel in range(channels):
        index = channel if channels > 1 else None
        yield Column("", index, length, parts == 2, functools.partial(read, channel), zero=_zero(part))
