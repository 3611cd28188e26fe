"""iBDD and its table decoders, for a product code whose rows and columns differ.

Each side holds the frame with its own words as rows. A cell is one byte: the LLR's magnitude code, with the
top bit set where the decision is not the channel's. Cells that never flip pad a row to whole vectors.
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.simd import load, negative_mask, pointer, trailing_zeros
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.locator import SLOTS, Locator, locate, new_scratch
from feclink.fec._decoders.frame_state import FLIPPED, NEVER
from feclink.fec._decoders.ibdd_kernel import PLAIN

_LANES = 64


class Side(NamedTuple):
    cells: np.ndarray  # (words, padded length)
    syndromes: np.ndarray  # (words,)
    of_bit: np.ndarray  # the component's bit_syndromes
    errors: np.ndarray
    scratch: np.ndarray


def new_side(component: BchCode, words: int) -> Side:
    cells = np.full((words, -(-component.n // _LANES) * _LANES), NEVER, np.int8)
    room = np.empty(SLOTS, np.int16), new_scratch(component.n)
    return Side(cells, np.empty(words, np.int64), component.bit_syndromes, *room)


@inline
def _load(llrs: np.ndarray, rows: Side, columns: Side) -> None:
    height, width = llrs.shape
    of_bit, column_sums = pointer(rows.of_bit), pointer(columns.syndromes)
    for column in range(width):
        column_sums[column] = 0
    for row in range(height):
        values, cells, of_row, total = pointer(llrs[row]), pointer(rows.cells[row]), columns.of_bit[row], 0
        for column in range(width):
            sign = values[column] >> 7
            cells[column] = values[column] ^ sign
            total ^= of_bit[column] & sign
            column_sums[column] ^= of_row & sign
        rows.syndromes[row] = total
    for column in range(width):
        cells = pointer(columns.cells[column])
        for row in range(height):
            cells[row] = rows.cells[row, column]


@inline
def _flip(own: Side, other: Side, word: int, bit: int) -> None:
    own.cells[word, bit] ^= FLIPPED
    other.cells[bit, word] ^= FLIPPED
    own.syndromes[word] ^= own.of_bit[bit]
    other.syndromes[bit] ^= other.of_bit[word]


@subroutine
def _half_iteration(code: Locator, own: Side, other: Side, disagree: int, fail: int) -> None:
    """A decoded word keeps only flips weaker than `disagree`. A failed one has just those below `fail`."""
    for word in range(len(own.cells)):
        is_decoded = True
        if own.syndromes[word]:
            is_decoded = locate(code, own.syndromes[word], pointer(own.errors), own.scratch)
            for slot in range((code.t + code.extended) * is_decoded):
                if own.errors[slot] != code.n:
                    _flip(own, other, word, own.errors[slot])
        if disagree == PLAIN:
            continue
        for first in range(0, own.cells.shape[1], _LANES):
            cells = load(pointer(own.cells[word]), first, _LANES)
            if is_decoded:  # cell - limit is negative just where a cell is weak or flipped, but not both
                changes = negative_mask(cells) & negative_mask(cells - disagree)
            else:
                changes = negative_mask(cells - fail)
            while changes:
                _flip(own, other, word, first + trailing_zeros(changes))
                changes &= changes - 1


@inline
def _is_codeword(rows: Side, columns: Side) -> bool:
    syndromes = 0
    for syndrome in rows.syndromes:
        syndromes |= syndrome
    for syndrome in columns.syndromes:
        syndromes |= syndrome
    return syndromes == 0


@kernel
def decode_oblong_frames(
    row_code: Locator,
    column_code: Locator,
    rows: Side,
    columns: Side,
    schedule: np.ndarray,
    llrs: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """As `decode_frames`, but the messages have a byte for each bit."""
    for frame in range(len(llrs)):
        _load(llrs[frame], rows, columns)
        done = calls = 0
        while done < len(schedule) and not _is_codeword(rows, columns):
            for syndrome in columns.syndromes if done % 2 else rows.syndromes:
                calls += syndrome != 0
            if done % 2:
                _half_iteration(column_code, columns, rows, schedule[done, 0], schedule[done, 1])
            else:
                _half_iteration(row_code, rows, columns, schedule[done, 0], schedule[done, 1])
            done += 1
        outcomes[frame, 0], outcomes[frame, 1] = _is_codeword(rows, columns), done
        outcomes[frame, 2] = calls
        for row in range(messages.shape[1]):
            values, cells = pointer(llrs[frame, row]), pointer(rows.cells[row])
            message = pointer(messages[frame, row])
            for column in range(messages.shape[2]):
                message[column] = (values[column] ^ cells[column]) < 0
