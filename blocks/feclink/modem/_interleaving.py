"""The bit interleaver: a seeded permutation of each frame.

A square frame has its rows rotated, each by a different amount, is transposed, and has its rows
rotated again. Every output row then holds one bit of each row and one of each column, so a burst
or a weak QAM bit level falls evenly on all words. All three steps move whole vectors.
"""

import functools
import math

import numpy as np

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import aligned, for_kernel, transpose, with_slack
from feclink._kernels.random import INTERLEAVER, check_seed, random_words
from feclink._kernels.simd import load, pointer, store
from feclink.modem._bit_shuffle import BitShuffle

_LONGEST = 1024
_STEP = np.repeat(np.array([0, -1], np.int8), _LONGEST + 64)  # a window on it masks the lanes that wrap


@inline
def _rotate(target: np.ndarray, to: int, source: np.ndarray, start: int, n: int, shift: int) -> None:
    """target[to + i] = source[start + (i + shift) % n], reading up to n + 64 bytes beyond either end."""
    for at in range(0, n, 64):
        straight, wrapped = load(source, start + shift + at, 64), load(source, start + shift + at - n, 64)
        wraps = load(pointer(_STEP), _LONGEST + 64 - n + shift + at, 64)
        store(target, to + at, straight ^ ((straight ^ wrapped) & wraps))


@subroutine
def shuffle_frame(
    frames: np.ndarray, frame: int, target: np.ndarray, shifts: np.ndarray, squares: np.ndarray
) -> None:
    """Into a pointer. `squares` is scratch, with a spare row at either end."""
    n, stride, first, second = frames.shape[1], squares.shape[2], pointer(shifts[0]), pointer(shifts[1])
    source, rotated, turned = pointer(frames), pointer(squares[0]), pointer(squares[1])
    for row in range(n):
        start, to = (frame * n + row) * n, (row + 1) * stride
        if n <= start <= frames.size - 2 * n - 64:
            _rotate(rotated, to, source, start, n, first[row])
        else:  # too near the array's ends for whole vectors
            for index in range(n):
                rotated[to + index] = source[start + index + first[row] - n * (index + first[row] >= n)]
    transpose(turned, stride, rotated, stride, n, stride)
    for row in range(n):
        _rotate(target, row * n, turned, (row + 1) * stride, n, second[row])


@kernel
def _shuffle(frames: np.ndarray, output: np.ndarray, shifts: np.ndarray, squares: np.ndarray) -> None:
    for frame in range(len(frames)):
        shuffle_frame(frames, frame, pointer(output[frame]), shifts, squares)


@kernel
def gather(frames: np.ndarray, order: np.ndarray, output: np.ndarray) -> None:
    places = pointer(order)
    for frame in range(len(frames)):
        source, target = pointer(frames[frame]), pointer(output[frame])
        for index in range(len(order)):
            target[index] = source[places[index]]


@kernel
def _gather_bits(packed: np.ndarray, order: np.ndarray, output: np.ndarray) -> None:
    """Packed, even a long frame stays in the first cache."""
    places = pointer(order)
    for frame in range(len(packed)):
        source, target = pointer(packed[frame]), pointer(output[frame])
        for index in range(len(order)):
            target[index] = (source[places[index] >> 5] >> (places[index] & 31)) & 1


class Permutation:
    """The order in which the values of a frame of `shape` are sent."""

    def __init__(self, shape: tuple[int, ...], seed: int, inverse: bool = False) -> None:
        self._shape, self._inverse = shape, inverse
        self._is_square = len(shape) == 2 and shape[0] == shape[1] <= _LONGEST
        draws = (2, shape[0]) if self._is_square else (1, math.prod(shape))
        self._draws = np.argsort(random_words(check_seed(seed), INTERLEAVER, 0, *draws), kind="stable")

    @functools.cached_property
    def _shifts(self) -> np.ndarray:
        return -self._draws[::-1] % self._shape[0] if self._inverse else self._draws

    @functools.cached_property
    def _scratch(self) -> np.ndarray:
        size = -(-self._shape[0] // 64) * 64
        return aligned((2, size + 3, size | 64), np.int8)  # an odd number of cache lines avoids set conflicts

    @functools.cached_property
    def order(self) -> np.ndarray:
        """Output value i, counted row by row, is input value order[i]."""
        if not self._is_square:
            return np.argsort(self._draws[0]) if self._inverse else self._draws[0]
        n, (first, second) = self._shape[0], self._shifts
        rows = (np.arange(n) + second[:, None]) % n
        return (rows * n + (np.arange(n)[:, None] + first[rows]) % n).ravel()

    @functools.cached_property
    def _places(self) -> np.ndarray:
        return self.order.astype(np.uint32)

    @functools.cached_property
    def _packed_places(self) -> np.ndarray:
        """Packed rows are whole bytes long."""
        row, bit = np.divmod(self._places, self._shape[-1])
        return row * (8 * -(-self._shape[-1] // 8)) + bit

    @functools.cached_property
    def _bit_shuffle(self) -> BitShuffle:
        return BitShuffle(self._shifts)

    def apply_to_packed(self, packed: np.ndarray) -> np.ndarray:
        """Packed bits in, plain ones out."""
        if self._is_square:
            return self._bit_shuffle(packed)
        rows = packed.reshape(len(packed), -1)
        integers = np.zeros((len(rows), -(-rows.shape[1] // 4)), "<u4")
        integers.view(np.uint8)[:, : rows.shape[1]] = rows
        output = with_slack((len(packed), len(self._packed_places)), np.uint8)
        _gather_bits(integers, self._packed_places, output)
        return output.reshape(len(packed), *self._shape)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        if frames.itemsize != 1:
            return frames.reshape(len(frames), -1).take(self.order, axis=1).reshape(frames.shape)
        source, output = for_kernel(frames).view(np.int8), with_slack(frames.shape, np.int8)
        if self._is_square:
            _shuffle(source, output, self._shifts, self._scratch)
        else:
            rows = len(frames), len(self._places)
            gather(source.reshape(rows), self._places, output.reshape(rows))
        return output.view(frames.dtype)
