"""The payload that a seed stands for, and kernels that count differences from it."""

import math

import numpy as np
from numba import int8, int64

from feclink._bytes import for_kernel, with_slack
from feclink._jit import kernel
from feclink._random import PAYLOAD, frame_key, splitmix
from feclink._simd import count_ones, load_before, negative_mask, pointer, view


@kernel
def _fill(
    seed: int, first: int, frames: np.ndarray, words: np.ndarray, word_bytes: np.ndarray, last: int
) -> None:
    size, row_bytes = frames.shape[1] * frames.shape[2], frames.shape[2]
    for frame in range(len(frames)):
        key, target = frame_key(seed, PAYLOAD, first + frame), pointer(frames[frame])
        for index in range(len(words)):
            words[index] = splitmix(key, index)
        for end in range(row_bytes - 1, size, row_bytes):
            pointer(word_bytes)[end] &= last
        for index in range(size):
            target[index] = pointer(word_bytes)[index]


def payload(shape: tuple[int, ...], seed: int, first: int, count: int) -> np.ndarray:
    """Packed random bits for `count` frames of `shape`, numbered from `first`."""
    rows, row_bytes = math.prod(shape[:-1]), -(-shape[-1] // 8)
    frames, words = (
        with_slack((count, rows, row_bytes), np.uint8),
        np.empty(-(-rows * row_bytes // 8), np.int64),
    )
    _fill(seed, first, frames, words, words.view(np.uint8), 255 >> (-shape[-1] % 8))
    return frames.reshape(count, *shape[:-1], row_bytes)


@kernel
def _count_packed(ours: np.ndarray, theirs: np.ndarray, errors: np.ndarray) -> None:
    size = ours.shape[1]
    for frame in range(len(ours)):
        a, b, total = pointer(ours[frame]), pointer(theirs[frame]), 0
        for at in range(0, size, 64):
            differing = view(load_before(a, at, 64, size) ^ load_before(b, at, 64, size), int64)
            if negative_mask(differing | ((differing ^ -1) + 1)):  # x | -x is negative unless x is 0
                for index in range(at, min(at + 64, size)):
                    total += count_ones(int64(a[index] ^ b[index]))
        errors[frame] = total


@kernel
def _count_signs(llrs: np.ndarray, bits: np.ndarray, errors: np.ndarray) -> None:
    size = llrs.shape[1]
    for frame in range(len(llrs)):
        a, b, total = pointer(llrs[frame]), pointer(bits[frame]), 0
        for at in range(0, size, 64):
            total += count_ones(
                negative_mask(load_before(a, at, 64, size) ^ view(load_before(b, at, 64, size) << 7, int8))
            )
        errors[frame] = total


def _counted(count: object, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    errors = np.empty(len(first), np.int64)
    rows = (for_kernel(array).reshape(len(array), -1) for array in (first, second))
    count(*rows, errors)  # type: ignore[operator]
    return errors


def packed_errors(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The number of differing bits in each frame of two packed arrays."""
    return _counted(_count_packed, ours, theirs)


def sign_errors(llrs: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The number of wrong hard decisions in each frame of one-byte LLRs."""
    return _counted(_count_signs, llrs, bits)
