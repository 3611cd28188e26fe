"""The soft passes of Chase decoding, over a product code's frame and along a zipper code's chain.

Each bit has a cell in both of its words. A word reads its own cells, and writes to their twins.
Both kernels give their decisions as one-byte LLRs, for iBDD to finish. A schedule holds (alpha, gamma).
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import inline, kernel
from feclink._kernels.layouts import aligned, low_bits
from feclink._kernels.simd import load, negative_mask, pointer, store
from feclink.fec._codes.locator import Locator
from feclink.fec._codes.zipper_map import Wiring
from feclink.fec._decoders.chase_word import KNOWN, LANES, Chaser, calls_of_word, chase_word, padded

HEAD, LOADED = range(2)  # in `cursor`


class Cells(NamedTuple):
    """Each is (sides, words, positions). A side is the rows, the columns, or a block in a ring."""

    channel: np.ndarray
    inputs: np.ndarray
    decided: np.ndarray
    calls: np.ndarray  # only (sides,): the BDD calls of its words so far


class Chain(NamedTuple):
    wiring: Wiring
    first_whole: int  # the first block whose copied bits are known
    cursor: np.ndarray  # the newest place of the window, and the blocks loaded


def _cells(*shape: int) -> Cells:
    channel, inputs = aligned(shape, np.int16, KNOWN), aligned(shape, np.int16, KNOWN)
    return Cells(channel, inputs, aligned(shape, np.int8), np.zeros(shape[0], np.int64))


def new_frame(n: int) -> Cells:
    return _cells(2, n, padded(n))


def new_chain(wiring: Wiring, passes: int, is_chain_start: bool) -> tuple[Cells, Chain]:
    ring = 1 << (max(passes, 1) + 2 * wiring.memory - 1).bit_length()
    chain = Chain(wiring, 0 if is_chain_start else wiring.memory, np.array([-1, 0]))
    return _cells(ring, *wiring.links.shape[1:]), chain


@inline
def _load_frame(chaser: Chaser, cells: Cells, llrs: np.ndarray) -> None:
    _, n, stride = cells.channel.shape
    channel, inputs, decided = pointer(cells.channel), pointer(cells.inputs), pointer(cells.decided)
    for row in range(n):
        for column in range(n):
            value = pointer(chaser.of_llr)[pointer(llrs)[row * n + column] & 255]
            channel[row * stride + column] = channel[(n + column) * stride + row] = value
        for at in range(row * stride, row * stride + n):
            inputs[at], decided[at] = channel[at], channel[at] >> 15


@inline
def _chase_side(code: Locator, chaser: Chaser, cells: Cells, side: int, weights: np.ndarray) -> bool:
    """Did every word decide for a codeword?"""
    _, n, stride = cells.channel.shape
    inputs, channel = pointer(cells.inputs[side]), pointer(cells.channel[side])
    twins, is_clean = pointer(cells.inputs[1 - side]), True
    for word in range(n):
        is_clean &= chase_word(code, chaser, inputs, channel, word * stride, weights[0], weights[1])
        cells.calls[side] += calls_of_word(chaser)
        for position in range(n):
            twins[position * stride + word] = pointer(chaser.passed)[position]
        for at in range(0, n, LANES):
            store(pointer(cells.decided[side]), word * stride + at, load(pointer(chaser.decided), at, 16))
    return is_clean


@inline
def _crossing_words_are_clean(code: Locator, decided: np.ndarray) -> bool:
    """If the words are codewords, those that cross their messages decide it."""
    of_bit, stride = pointer(code.syndrome_of_bit), decided.shape[1]
    for at in range(0, code.k, LANES):
        for plane in range(0, code.v * code.t + code.extended, 8):
            sums = load(pointer(decided), at, 16) & 0
            for word in range(code.n):
                sums ^= load(pointer(decided), word * stride + at, 16) & (of_bit[word] >> plane)
            if negative_mask(sums | sums * -1) & low_bits(code.k - at):
                return False
    return True


@kernel
def chase_frames(
    code: Locator,
    chaser: Chaser,
    cells: Cells,
    schedule: np.ndarray,
    llrs: np.ndarray,
    decisions: np.ndarray,
    halves: np.ndarray,
    calls: np.ndarray,
) -> None:
    """`halves` gets the half-iterations that each frame took, and `calls` its BDD calls."""
    n, stride = code.n, cells.decided.shape[2]
    for frame in range(len(llrs)):
        _load_frame(chaser, cells, llrs[frame])
        side = halves[frame] = cells.calls[0] = cells.calls[1] = 0
        for half in range(len(schedule)):
            side, halves[frame] = half & 1, half + 1
            is_clean = _chase_side(code, chaser, cells, side, schedule[half])
            if is_clean and _crossing_words_are_clean(code, cells.decided[side]):
                break
        calls[frame] = cells.calls[0] + cells.calls[1]
        down, across = (1, stride) if side else (stride, 1)
        decided, output = pointer(cells.decided[side]), pointer(decisions[frame])
        for row in range(n):
            for column in range(n):
                output[row * n + column] = decided[row * down + column * across]


@inline
def _links_of(chain: Chain, block: int) -> np.ndarray:
    is_chain_start = block == 0 and chain.first_whole == 0
    return pointer(chain.wiring.links[len(chain.wiring.links) - 1 if is_chain_start else 0])


@inline
def _start_of(cells: Cells, block: int) -> int:
    return (block & (len(cells.inputs) - 1)) * cells.inputs[0].size


@inline
def _load_block(chaser: Chaser, cells: Cells, chain: Chain, block: int, llrs: np.ndarray) -> None:
    wiring, stride, wrap = chain.wiring, cells.inputs.shape[2], cells.inputs.size - 1
    channel, inputs = pointer(cells.channel), pointer(cells.inputs)
    links, start = _links_of(chain, block), _start_of(cells, block)
    for word in range(wiring.words):
        for bit in range(wiring.sent):
            value = pointer(chaser.of_llr)[pointer(llrs)[word * wiring.sent + bit] & 255]
            place = word * stride + wiring.copied + bit
            own, twin = start + place, (start + place + links[place]) & wrap
            channel[own] = channel[twin] = inputs[own] = inputs[twin] = value
            pointer(cells.decided)[own] = value >> 15


@inline
def _chase_block(
    code: Locator, chaser: Chaser, cells: Cells, chain: Chain, block: int, weights: np.ndarray, is_last: bool
) -> None:
    """Oldest word first. Decisions are kept in the sent cells, and the later word has the last say."""
    wiring, stride, wrap = chain.wiring, cells.inputs.shape[2], cells.inputs.size - 1
    channel, inputs, links = pointer(cells.channel), pointer(cells.inputs), _links_of(chain, block)
    for word in range(wiring.words):
        start = _start_of(cells, block) + word * stride
        chase_word(code, chaser, inputs, channel, start, weights[0], weights[1])
        cells.calls[block & (len(cells.calls) - 1)] += calls_of_word(chaser)
        for position in range(code.n):
            if channel[start + position] != KNOWN:  # a constant zero has no twin
                twin = (start + position + links[word * stride + position]) & wrap
                inputs[twin] = pointer(chaser.passed)[position]
                if is_last:
                    sent = twin if position < wiring.copied else start + position
                    pointer(cells.decided)[sent] = pointer(chaser.decided)[position]


@kernel
def chase_blocks(
    code: Locator,
    chaser: Chaser,
    cells: Cells,
    chain: Chain,
    schedule: np.ndarray,
    llrs: np.ndarray,
    steps: int,
    decisions: np.ndarray,
    calls: np.ndarray,
) -> int:
    """Slide `steps` times, taking `llrs` while they last. Gives the number of blocks put in `decisions`.

    Pass j works on the block j places from the newest. A block leaves once all its bits have had their last.
    `calls` then gets the BDD calls of its words.
    """
    wiring, cursor, given = chain.wiring, chain.cursor, 0
    for step in range(steps):
        cursor[HEAD] += 1
        if step < len(llrs):
            _load_block(chaser, cells, chain, cursor[HEAD], llrs[step])
            cursor[LOADED] += 1
        for age in range(len(schedule)):
            block = cursor[HEAD] - age
            if chain.first_whole <= block < cursor[LOADED]:
                _chase_block(code, chaser, cells, chain, block, schedule[age], age == len(schedule) - 1)
        leaving = cursor[HEAD] - len(schedule) + 1 - wiring.memory
        if leaving >= 0:
            side = leaving & (len(cells.decided) - 1)
            decided = cells.decided[side]
            calls[given], cells.calls[side] = cells.calls[side], 0
            for word in range(wiring.words):
                for bit in range(wiring.sent):
                    pointer(decisions[given, word])[bit] = pointer(decided[word])[wiring.copied + bit]
            given += 1
    return given
