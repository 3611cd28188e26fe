"""The soft half-iterations of iBDD-WC on a product code, whose rows and columns may differ.

A word's bits change seldom, so only the changes are sent. The confidences of one side, in order, are what
each word of the other side hears.
"""

import numpy as np
from numba import int8

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import low_bits, transpose
from feclink._kernels.simd import (
    filled,
    load,
    load_before,
    negative_mask,
    pointer,
    store,
    trailing_zeros,
    where_bits,
)
from feclink.fec._codes.locator import Locator, row_syndrome
from feclink.fec._decoders.confidence_word import STRONGEST, Room, Words, decode_word, in_quarters, weighted


@inline
def _begin(words: Words, count: int) -> None:
    """Each word sends the channel's decisions, with no confidence."""
    for at in range(count * len(words.limbs)):
        signs = negative_mask(load(pointer(words.llrs), 64 * at, 64))
        pointer(words.own)[at] = pointer(words.heard)[at] = signs
    for word in range(count):
        pointer(words.holds)[word] = pointer(words.confidences)[word] = 0


@subroutine
def _load_frame(rows: Words, columns: Words, llrs: np.ndarray) -> None:
    (height, width), limbs = llrs.shape, len(rows.limbs)
    for row in range(height):
        for limb in range(limbs):
            values = in_quarters(load_before(pointer(llrs), row * width + 64 * limb, 64, llrs.size))
            outside = where_bits(~low_bits(width - 64 * limb), int8(-1))
            store(pointer(rows.llrs), 64 * (row * limbs + limb), values ^ ((values ^ STRONGEST) & outside))
    if limbs == len(columns.limbs):
        transpose(pointer(columns.llrs), 0, pointer(rows.llrs), 0, max(height, width), 64 * limbs)
    else:
        for column in range(width):
            for row in range(height):
                columns.llrs[column, row] = rows.llrs[row, column]
    _begin(rows, height)
    _begin(columns, width)


@subroutine
def _half_iteration(
    code: Locator, words: Words, count: int, others: Words, room: Room, step: np.ndarray, table: np.ndarray
) -> int:
    """Gives the BDD calls."""
    total, heard, crossing = 0, pointer(others.heard), pointer(others.confidences)
    for word in range(count):
        calls, has_changed = decode_word(code, words, room, word, crossing, step, pointer(table))
        total += calls
        for limb in range(len(words.limbs) if has_changed else 0):
            changes = pointer(room.changes)[limb]
            while changes:
                other = 64 * limb + trailing_zeros(changes)
                heard[other * len(others.limbs) + (word >> 6)] ^= 1 << (word & 63)
                changes &= changes - 1
    return total


@subroutine
def _is_codeword(words: Words, count: int, other_code: Locator, others: Words, room: Room) -> bool:
    """Do the bits of these words form a word of the product code?"""
    for word in range(other_code.n):
        if not pointer(words.holds)[word]:
            return False
    for other in range(count):
        store(pointer(room.signs), 0, load(pointer(others.heard), other * len(others.limbs), others.limbs))
        if row_syndrome(pointer(other_code.syndrome_of_byte), pointer(room.sign_bytes), 0, others.limbs):
            return False
    return True


@subroutine
def _write_bits(rows: Words, bits: np.ndarray, decisions: np.ndarray) -> None:
    (height, width), limbs = decisions.shape, len(rows.limbs)
    for row in range(height):
        for limb in range(limbs):
            ones = where_bits(pointer(bits)[row * limbs + limb], int8(-1))
            store(pointer(decisions), row * width + 64 * limb, ones)


@subroutine
def _write_sums(rows: Words, columns: Words, decisions: np.ndarray) -> None:
    """The sign of the channel's LLR plus both messages."""
    (height, width), limbs = decisions.shape, len(rows.limbs)
    for row in range(height):
        for limb in range(limbs):
            at = row * limbs + limb
            values = load(pointer(rows.llrs), 64 * at, 64)
            values += weighted(load(pointer(columns.confidences), 64 * limb, 64), pointer(rows.heard)[at])
            own = weighted(filled(values, pointer(rows.confidences)[row]), pointer(rows.own)[at])
            halved = (values >> 1) + (own >> 1)  # the sum might overflow; a confidence is even
            store(pointer(decisions), row * width + 64 * limb, halved >> 7)


@kernel
def decode_frames(
    codes: tuple[Locator, Locator],
    sides: tuple[Words, Words],
    room: Room,
    steps: np.ndarray,
    tables: np.ndarray,
    llrs: np.ndarray,
    decisions: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Rows first, with a row of `steps` and of `tables` for each half-iteration.

    `decisions` gets one-byte LLRs for iBDD to finish, and `outcomes` the half-iterations and the BDD calls.
    """
    (row_code, column_code), (rows, columns) = codes, sides
    height, width = llrs.shape[1:]
    for frame in range(len(llrs)):
        _load_frame(rows, columns, llrs[frame])
        done, calls, is_codeword = 0, 0, False
        while done < len(steps) and not is_codeword:
            step, table = steps[done], tables[done]
            if done % 2:
                calls += _half_iteration(column_code, columns, width, rows, room, step, table)
                is_codeword = _is_codeword(columns, height, row_code, rows, room)
            else:
                calls += _half_iteration(row_code, rows, height, columns, room, step, table)
                is_codeword = _is_codeword(rows, width, column_code, columns, room)
            done += 1
        if is_codeword:
            _write_bits(rows, rows.own if done % 2 else rows.heard, decisions[frame])
        else:
            _write_sums(rows, columns, decisions[frame])
        outcomes[frame, 0], outcomes[frame, 1] = done, calls
