"""The soft half-iterations of iBDD-WC on a product code, whose rows and columns may differ.

A word's bits change seldom, so only the changes are sent. The confidences of one side, in order, are what
each word of the other side hears.
"""

import numpy as np
from numba import int8, int16, uint32

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import low_bits, transpose
from feclink._kernels.simd import (
    filled,
    load,
    load_before,
    negative_mask,
    on_stack,
    pointer,
    select_bits,
    store,
    trailing_zeros,
    where_bits,
)
from feclink.fec._codes.locator import Locator
from feclink.fec._decoders.confidence_state import (
    BATCH,
    STRONGEST,
    Batch,
    Words,
    in_quarters,
    sum_is_negative,
    weighted,
)
from feclink.fec._decoders.confidence_word import syndrome_of, take_turns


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
            values = select_bits(low_bits(width - 64 * limb), values, filled(values, STRONGEST))
            store(pointer(rows.llrs), 64 * (row * limbs + limb), values)
    if limbs == len(columns.limbs):
        transpose(pointer(columns.llrs), 0, pointer(rows.llrs), 0, max(height, width), 64 * limbs)
    else:
        for column in range(width):
            for row in range(height):
                columns.llrs[column, row] = rows.llrs[row, column]
    _begin(rows, height)
    _begin(columns, width)


@inline
def _send(words: Words, others: Words, batch: Batch, first: int, slots: int) -> None:
    """Flip the changed bits where the other side hears them, with no branch on how many a word has."""
    limbs, flips, places = len(words.limbs), pointer(batch.flips), on_stack(int16, words.limbs, BATCH)
    count = 0
    while slots:
        slot = trailing_zeros(slots)
        slots &= slots - 1
        for at in range(slot * limbs, (slot + 1) * limbs):
            places[count] = at
            count += flips[at] != 0
    while count:
        kept = 0
        for index in range(count):
            at = places[kept] = places[index]
            slot, limb = divmod(uint32(at), uint32(limbs))
            changes = flips[at]
            other = 64 * limb + trailing_zeros(changes)
            pointer(others.heard)[other * len(others.limbs) + first // BATCH] ^= 1 << slot
            flips[at] = changes = changes & (changes - 1)
            kept += changes != 0
        count = kept


@subroutine
def _half_iteration(
    code: Locator, words: Words, count: int, others: Words, batch: Batch, step: np.ndarray, table: np.ndarray
) -> int:
    """Gives the BDD calls."""
    total = 0
    for first in range(0, count, BATCH):
        size = min(BATCH, count - first)
        calls, changed = take_turns(code, words, batch, first, size, others.confidences, step, table)
        _send(words, others, batch, first, changed)
        total += calls
    return total


@subroutine
def _is_codeword(words: Words, count: int, others: Words, other_count: int, batch: Batch) -> bool:
    """Do the bits of these words form a word of the product code?"""
    for word in range(count):
        if not pointer(words.holds)[word]:
            return False
    for other in range(other_count):
        store(pointer(batch.signs), 0, load(pointer(others.heard), other * len(others.limbs), others.limbs))
        if syndrome_of(others, pointer(batch.sign_runs), 0):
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
            llrs = load(pointer(rows.llrs), 64 * at, 64)
            heard = weighted(load(pointer(columns.confidences), 64 * limb, 64), pointer(rows.heard)[at])
            own = weighted(filled(llrs, pointer(rows.confidences)[row]), pointer(rows.own)[at])
            store(pointer(decisions), row * width + 64 * limb, sum_is_negative(llrs, heard, own))


@kernel
def decode_frames(
    codes: tuple[Locator, Locator],
    sides: tuple[Words, Words],
    batch: Batch,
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
                calls += _half_iteration(column_code, columns, width, rows, batch, step, table)
                is_codeword = _is_codeword(columns, width, rows, height, batch)
            else:
                calls += _half_iteration(row_code, rows, height, columns, batch, step, table)
                is_codeword = _is_codeword(rows, height, columns, width, batch)
            done += 1
        if is_codeword:
            _write_bits(rows, rows.own if done % 2 else rows.heard, decisions[frame])
        else:
            _write_sums(rows, columns, decisions[frame])
        outcomes[frame, 0], outcomes[frame, 1] = done, calls
