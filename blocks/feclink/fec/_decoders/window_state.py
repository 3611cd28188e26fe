"""A sliding window over a zipper code's chain: a ring of blocks in the layout of FrameState.

A block's bits are written to their twins as soon as it arrives, so every flip finds its second word.
The window's *head* is its newest block. It holds the words of the blocks from head - size + 2 on, and
after their iterations the block head - size + 1 leaves.
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import constant, inline, subroutine
from feclink._kernels.layouts import aligned, transpose
from feclink._kernels.simd import load, pointer, store, trailing_zeros
from feclink.fec._codes.locator import Locator, column_syndromes, syndrome_bits
from feclink.fec._codes.zipper_encoder import sent_byte_tables
from feclink.fec._codes.zipper_map import ZERO, Wiring
from feclink.fec._decoders.frame_state import NEVER, FrameState, load_rows, new_state, store_rows

HEAD, LOADED, FIRST_WHOLE = range(3)  # in `cursor`


class Window(NamedTuple):
    width: tuple[int, ...]  # its length is the number of limbs in a word's sent part
    size: int
    signs_only: bool  # the decoder reads no magnitudes, so copied bits may keep those of an earlier block
    wiring: Wiring
    of_sent_byte: np.ndarray
    turned: np.ndarray  # a block's magnitudes, transposed
    sums: np.ndarray  # its columns' syndromes
    cursor: np.ndarray  # the head, the blocks loaded, and the first block whose copied bits are known
    calls: np.ndarray  # (side,): the BDD calls of a block's words so far


def new_window(code: Locator, wiring: Wiring, size: int, signs_only: bool) -> tuple[FrameState, Window]:
    ring = 1 << (size - 2 + 2 * wiring.memory).bit_length()
    limbs = -(-wiring.sent // 64)
    window = Window(
        constant(limbs),
        size,
        signs_only,
        wiring,
        sent_byte_tables(code, wiring),
        aligned(wiring.links.shape[1:] if len(wiring.columns) else (0, 0), np.int8),
        aligned((64 * limbs + 1,), code.syndrome_of_bit.dtype.type),
        np.zeros(3, np.int64),
        np.zeros(ring, np.int64),
    )
    return new_state(code, ring, wiring), window


def clear(state: FrameState, window: Window, is_chain_start: bool) -> None:
    """In mid-chain the blocks before are unknown, so the words that copy from them stay out."""
    state.cells[: window.wiring.memory].fill(NEVER)  # the others are written before they are read
    state.syndromes.fill(0)
    state.undecodable.fill(0)
    window.calls.fill(0)
    window.cursor[:] = -1, 0, 0 if is_chain_start else window.wiring.memory


@inline
def side_of(state: FrameState, block: int) -> int:
    return block & (len(state.cells) - 1)


@inline
def _copies_cells(state: FrameState, window: Window) -> bool:
    return not window.signs_only or window.cursor[LOADED] <= len(state.cells) + window.wiring.memory


@inline
def _copy_columns(code: Locator, state: FrameState, window: Window, side: int) -> None:
    wiring, stride, following = window.wiring, 1 << len(state.shift), side_of(state, side + 1)
    signs, sums, columns = pointer(state.signs[side]), pointer(window.sums), pointer(wiring.columns)
    column_syndromes(
        pointer(code.syndrome_of_bit), syndrome_bits(code), signs, wiring.words, window.width, sums
    )
    for word in range(wiring.words):
        pointer(state.syndromes[following])[word] = 0 if columns[word] == ZERO else sums[columns[word]]
    if _copies_cells(state, window):
        turned, cells = pointer(window.turned), pointer(state.cells[following])
        size = max(wiring.words, wiring.sent)
        transpose(turned, 0, pointer(state.cells[side]), wiring.copied, size, stride)
        for word in range(wiring.words):
            for at in range(0, 0 if columns[word] == ZERO else wiring.copied, 64):
                store(cells, word * stride + at, load(turned, columns[word] * stride + at, 64))


@inline
def _copy_bits(code: Locator, state: FrameState, window: Window, side: int) -> None:
    wiring, shift, word_shift = window.wiring, len(state.shift), len(state.word_shift)
    cells, syndromes, signs = pointer(state.cells), pointer(state.syndromes), pointer(state.signs[side])
    for word in range(wiring.words):
        pointer(state.syndromes[side_of(state, side + wiring.memory)])[word] = 0
    links, last = pointer(state.links), state.cells.size - 1
    for word in range(wiring.words):
        start = (word << shift) + wiring.copied
        own, first_link = (side << word_shift << shift) + start, state.link_tables[side] + start
        for bit in range(wiring.sent * _copies_cells(state, window)):
            cells[(own + bit + links[first_link + bit]) & last] = cells[own + bit]
        for limb in range(len(window.width)):
            ones = signs[word * len(window.width) + limb]
            while ones:
                bit = 64 * limb + trailing_zeros(ones)
                twin = (own + bit + links[first_link + bit]) & last
                syndromes[twin >> shift] ^= pointer(code.syndrome_of_bit)[twin & ((1 << shift) - 1)]
                ones &= ones - 1


@subroutine
def _load_block(code: Locator, state: FrameState, window: Window, llrs: np.ndarray) -> None:
    wiring, block = window.wiring, window.cursor[LOADED]
    side = side_of(state, block)
    is_chain_start = block == 0 and window.cursor[FIRST_WHOLE] == 0
    state.link_tables[side] = (len(state.links) - 1) * state.links[0].size * is_chain_start
    load_rows(state, side, wiring.copied, window.width, window.of_sent_byte, llrs)
    if len(wiring.columns):
        _copy_columns(code, state, window, side)
    else:
        _copy_bits(code, state, window, side)
    window.cursor[LOADED] += 1


@inline
def advance(code: Locator, state: FrameState, window: Window, llrs: np.ndarray, step: int) -> tuple[int, int]:
    """Slide on by one block, which is llrs[step] unless they have run out.

    Gives the newest and the oldest block whose words are to be decoded.
    """
    if step < len(llrs):
        _load_block(code, state, window, llrs[step])
    window.cursor[HEAD] += 1
    oldest = max(window.cursor[HEAD] - window.size + 2, window.cursor[FIRST_WHOLE])
    return window.cursor[LOADED] - 1, oldest


@inline
def _is_clean(state: FrameState, window: Window, block: int) -> bool:
    syndromes, wrong = pointer(state.syndromes[side_of(state, block)]), 0
    for word in range(window.wiring.words):
        wrong |= syndromes[word]
    return wrong == 0


@subroutine
def release(
    code: Locator, state: FrameState, window: Window, messages: np.ndarray, outcomes: np.ndarray, at: int
) -> int:
    """Write the block that leaves, if one does, to messages[at]; give the number of blocks written.

    outcomes[at] gets whether its words are codewords, and their BDD calls.
    """
    wiring, block = window.wiring, window.cursor[HEAD] - window.size + 1
    if block < 0:
        return 0
    side = side_of(state, block)
    store_rows(state, side, wiring.copied, window.width, code.k - wiring.copied, messages[at])
    outcomes[at, 0] = block >= window.cursor[FIRST_WHOLE] and _is_clean(state, window, block)
    outcomes[at, 1], window.calls[side] = window.calls[side], 0
    return 1
