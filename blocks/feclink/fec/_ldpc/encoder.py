"""An encoder for a sparse matrix of any rank.

Peeling gives most parity bits from sparse checks. The few checks that it leaves, the *gap*, are solved as a
dense system. So a word takes two sparse passes and a small dense one, or one pass if there is no gap.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink._kernels.jit import inline, kernel
from feclink._kernels.layouts import for_kernel, unpack
from feclink._kernels.simd import pointer
from feclink.fec._ldpc.matrix import Matrix
from feclink.fec._ldpc.peeling import Sums, chained, peeled, sums_of

_MOST_DENSE_BITS = 2**32
_LOW_BITS = 0x0101010101010101
_GATHER_LOW_BITS = 0x0102040810204080  # a product with it has the bytes' low bits in its top byte
_SPREAD = unpack(np.arange(256, dtype=np.uint8)[:, None], 8).view(np.int64).ravel()  # a bit to each byte


class Encoder(NamedTuple):
    message_positions: np.ndarray
    sent_positions: np.ndarray
    sums: Sums
    bits: int  # the columns, and then the sums of the gap's checks


@inline
def _flip(row: np.ndarray, bit: int) -> None:
    row[bit >> 3] ^= 1 << (bit & 7)


@inline
def _has(row: np.ndarray, bit: int) -> int:
    return row[bit >> 3] >> (bit & 7) & 1


@kernel
def _reduce_gap(
    rows: np.ndarray, limbs: np.ndarray, gap: Sums, sparse: Sums, columns: int, pivots: np.ndarray
) -> None:
    """Write the gap's checks without the peeled bits, and eliminate, with each pivot as far right as can be.

    `limbs` is `rows` as 64-bit numbers. A row's bits from `columns` on tell which checks it is the sum of.
    """
    for index in range(len(rows)):
        row = rows[index]
        _flip(row, gap.targets[index])
        for at in range(gap.bounds[index], gap.bounds[index + 1]):
            _flip(row, gap.sources[at])
        for step in range(len(sparse.targets) - 1, -1, -1):
            if _has(row, sparse.targets[step]):
                _flip(row, sparse.targets[step])
                for at in range(sparse.bounds[step], sparse.bounds[step + 1]):
                    _flip(row, sparse.sources[at])
    for index in range(len(rows)):
        pivot = columns - 1
        while pivot >= 0 and not _has(rows[index], pivot):
            pivot -= 1
        pivots[index] = pivot
        for other in range(len(rows) if pivot >= 0 else 0):
            if other != index and _has(rows[other], pivot):
                target, source = pointer(limbs[other]), pointer(limbs[index])
                for limb in range(limbs.shape[1]):
                    target[limb] ^= source[limb]


def _dense_sums(gap: Sums, sparse: Sums, columns: int) -> Sums:
    """The parity bits that peeling did not give, from the sums of the gap's checks while they are zero."""
    count = len(gap.targets)
    if count * columns > _MOST_DENSE_BITS:
        raise InputError(
            f"encoding needs {count:,} dense rows, which is too many; move the parity columns to the end"
        )
    limbs, pivots = np.zeros((count, (columns + count) // 64 + 1), np.int64), np.zeros(count, np.int64)
    rows = limbs.view(np.uint8)
    if count:
        _reduce_gap(rows, limbs, gap, sparse, columns, pivots)
    skipped = columns % 8
    checks = unpack(rows[pivots >= 0, columns // 8 :], skipped + count)[:, skipped:]
    return sums_of(pivots[pivots >= 0], checks.sum(axis=1), columns + np.nonzero(checks)[1])


def _parity_sums(checks: Any, parity_bits: int) -> tuple[Sums, np.ndarray]:
    """The sums that complete a word, and its parity columns: the last `parity_bits`, where those will do."""
    rows, columns = checks.shape
    sparse, used = peeled(checks, np.arange(columns) >= columns - parity_bits, may_set_aside=True)
    left = checks[np.setdiff1d(np.arange(rows), used)]
    gap = sums_of(columns + np.arange(left.shape[0]), np.diff(left.indptr), left.indices)
    dense = _dense_sums(gap, sparse, columns)
    sums = chained(sparse, gap, dense, sparse) if len(dense.targets) else sparse
    return sums, np.append(sparse.targets, dense.targets)


@functools.lru_cache(maxsize=16)
def encoder_of(matrix: Matrix) -> Encoder:
    rows, columns = matrix.shape
    sums, parity = _parity_sums(matrix.sparse, rows)
    rank = len(parity)
    if rank < rows and parity.min() < columns - rank:  # with the rank known, the message may yet come first
        sums, parity = _parity_sums(matrix.sparse, rank)
    message = np.setdiff1d(np.arange(columns), parity)
    return Encoder(
        message.astype(np.int32), np.flatnonzero(matrix.is_sent).astype(np.int32), sums, columns + rows
    )


@kernel
def _encode(
    encoder: Encoder, messages: np.ndarray, words: np.ndarray, bits: np.ndarray, row: np.ndarray, octets: Any
) -> None:
    """Eight frames at a time: a byte of `bits` has one bit of each. `octets` is `row` as 64-bit numbers."""
    values, sources, bounds = pointer(bits), pointer(encoder.sums.sources), pointer(encoder.sums.bounds)
    in_order, eights = pointer(row), pointer(octets)
    for first in range(0, len(messages), 8):
        frames = min(8, len(messages) - first)
        octets[:] = 0
        for frame in range(frames):
            message = pointer(messages[first + frame])
            for byte in range(messages.shape[1]):
                eights[byte] |= _SPREAD[message[byte]] << frame
        bits[:] = 0
        for index, position in enumerate(encoder.message_positions):
            values[position] = in_order[index]
        for step, target in enumerate(encoder.sums.targets):
            total = 0
            for at in range(bounds[step], bounds[step + 1]):
                total ^= values[sources[at]]
            values[target] = total
        octets[:] = 0
        for index, position in enumerate(encoder.sent_positions):
            in_order[index] = values[position]
        for frame in range(frames):
            word = pointer(words[first + frame])
            for byte in range(words.shape[1]):
                word[byte] = (eights[byte] >> frame & _LOW_BITS) * _GATHER_LOW_BITS >> 56


def encoded(encoder: Encoder, messages: np.ndarray) -> np.ndarray:
    """Packed messages -> packed words, without their punctured bits."""
    words = np.empty((len(messages), -(-len(encoder.sent_positions) // 8)), np.uint8)
    octets = np.empty(encoder.bits // 8 + 1, np.int64)
    bits = np.empty(encoder.bits, np.uint8)
    _encode(encoder, for_kernel(messages, np.uint8), words, bits, octets.view(np.uint8), octets)
    return words
