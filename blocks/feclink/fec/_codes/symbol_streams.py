"""Kernels that take packed bits to symbols of up to 14 bits and back. A symbol's lowest bit comes first.

Eight symbols of m bits fill m bytes, and four of them fit a 64-bit integer from any bit of a byte on.
"""

from typing import Any

import numpy as np
from numba import int64, uint8, uint16

from feclink._kernels.jit import inline, kernel
from feclink._kernels.layouts import for_kernel, with_slack
from feclink._kernels.simd import (
    as_integer,
    convert,
    filled,
    load,
    load_before,
    negative_mask,
    on_stack,
    pointer,
    store,
    view,
)


@inline
def _store_limb(packed: Any, at: int, limb: int) -> None:
    one_lane = view(load(packed, at, 8), int64)
    store(packed, at, view(filled(one_lane, limb), uint8))


@inline
def _clear_spare_bits(packed: Any, count: int) -> None:
    packed[(count - 1) // 8] &= 255 >> (-count % 8)


@inline
def unpack_symbols(symbols: Any, packed: Any, size: int, bits: int) -> None:
    """All symbols in `size` bytes. Up to seven more are written after them."""
    places = on_stack(int64, 4, 1)
    for lane in range(4):
        places[lane] = lane * bits
    shifts, mask = load(places, 0, 4), (1 << bits) - 1
    middle_byte, middle_bit = divmod(4 * bits, 8)
    to = 0
    for at in range(0, size, bits):
        first = as_integer(load_before(packed, at, 8, size))
        second = as_integer(load_before(packed, min(at + middle_byte, size), 8, size)) >> middle_bit
        store(symbols, to, convert(filled(shifts, first) >> shifts, uint16) & mask)
        store(symbols, to + 4, convert(filled(shifts, second) >> shifts, uint16) & mask)
        to += 8


@inline
def _four_symbols(symbols: Any, at: int, bits: int) -> int:
    """Close the gaps between four 16-bit lanes: first within each pair, then between the pairs."""
    lanes = as_integer(load(symbols, at, 4))
    pairs = (lanes & 0x0000FFFF0000FFFF) | (lanes & 0x7FFF0000FFFF0000) >> (16 - bits)
    return (pairs & 0xFFFFFFFF) | (pairs >> 32) << 2 * bits


@inline
def pack_symbols(packed: Any, symbols: Any, count: int, bits: int) -> None:
    """The spare bits of the last byte are zero. Up to 16 bytes after it are spoilt."""
    middle_byte, middle_bit = divmod(4 * bits, 8)
    to = 0
    for at in range(0, count, 8):
        first, second = _four_symbols(symbols, at, bits), _four_symbols(symbols, at + 4, bits)
        _store_limb(packed, to, first)
        _store_limb(packed, to + middle_byte, first >> 8 * middle_byte | second << middle_bit)
        to += bits
    _clear_spare_bits(packed, count * bits)


@inline
def copy_bits(target: Any, source: Any, count: int) -> None:
    """The spare bits of the last byte are zero. Up to 63 bytes after it are spoilt."""
    size = (count + 7) // 8
    for at in range(0, size, 64):
        store(target, at, load_before(source, at, 64, size))
    _clear_spare_bits(target, count)


@inline
def flip_bits(packed: Any, first: int, pattern: int) -> None:
    """XOR a symbol in from that bit on. It may touch the two bytes after the symbol's first."""
    for byte in range(3):
        packed[first // 8 + byte] ^= int64(pattern) << first % 8 >> 8 * byte


@kernel
def _pack_signs(llrs: np.ndarray, packed: np.ndarray) -> None:
    length = llrs.shape[1]
    for frame in range(len(llrs)):
        codes, row = pointer(llrs[frame]), pointer(packed[frame])
        for at in range(0, length, 64):
            _store_limb(row, at // 8, negative_mask(load_before(codes, at, 64, length)))


def packed_signs(llrs: np.ndarray) -> np.ndarray:
    """(frames, bits) one-byte LLRs -> their packed hard decisions."""
    packed = with_slack((len(llrs), -(-llrs.shape[1] // 8)), np.uint8)
    _pack_signs(for_kernel(llrs), packed)
    return packed
