"""iBDD-WC along a zipper code's chain: a ring of blocks, whose newest take turns from the newest on.

A constant bit, and one that no word copies, has as its twin a spare word that never takes a turn.
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import aligned, low_bits
from feclink._kernels.simd import (
    filled,
    load,
    load_before,
    negative_mask,
    pointer,
    select_bits,
    store,
    trailing_zeros,
)
from feclink.fec._codes.locator import Locator
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._codes.zipper_map import ZERO
from feclink.fec._decoders.confidence_state import (
    BATCH,
    Batch,
    Words,
    in_quarters,
    new_words,
    sum_is_negative,
    weighted,
)
from feclink.fec._decoders.confidence_word import take_turns

HEAD, LOADED = range(2)  # in `cursor`


class Crossings(NamedTuple):
    """Each is (table, word, ...). The second table is for a chain's first block."""

    words: np.ndarray  # for each bit: the word that crosses it, counted from this block's first
    bits: np.ndarray  # and its position there
    is_repeat: np.ndarray  # do the same words cross it as the word before?


class Ring(NamedTuple):
    blocks: int
    size: int  # the words of a block, with spare ones; both are powers of two
    copied: int
    memory: int
    first_whole: int  # the first block whose copied bits are known
    groups: np.ndarray  # the edges of runs of words in which no two cross
    crossings: Crossings
    heard: np.ndarray  # (slot, bit): the confidences that a batch hears
    calls: np.ndarray  # of each block's words
    cursor: np.ndarray  # the newest place of the window, and the blocks loaded


def _size_of(code: ZipperCode) -> int:
    return 1 << len(code.sources).bit_length()


def crossings_of(code: ZipperCode) -> Crossings:
    (count, copied), size = code.sources.shape[:2], _size_of(code)
    shape = 2, count, 64 * -(-code.component.n // 64)
    words, bits = np.full(shape, size - 1, np.int32), np.zeros(shape, np.int16)
    for table, idle_words in enumerate((0, code.idle_words)):
        back = code.sources[..., 0]
        is_idle = (back == 0) & (np.arange(count)[:, None] < idle_words)
        reader, position = np.nonzero((back != ZERO) & ~is_idle)
        back, word, bit = code.sources[reader, position].T
        words[table, reader, position], bits[table, reader, position] = word - back * size, copied + bit
        words[table, word, copied + bit], bits[table, word, copied + bit] = reader + back * size, position
    return Crossings(words, bits, (words == np.roll(words, 1, axis=1)).all(axis=2))


def new_ring(code: ZipperCode, crossings: Crossings, places: int, is_chain_start: bool) -> tuple[Words, Ring]:
    blocks, size = 1 << (places + 3 * code.memory - 1).bit_length(), _size_of(code)
    ring = Ring(
        blocks,
        size,
        code._wiring.copied,
        code.memory,
        0 if is_chain_start else code.memory,
        code._wiring.groups,
        crossings,
        aligned((BATCH * crossings.words.shape[2],), np.int8),
        np.zeros(blocks, np.int64),
        np.array([-1, 0]),
    )
    return new_words(code.component._locator, blocks * size), ring


@inline
def _start_of(ring: Ring, block: int) -> int:
    return (block & (ring.blocks - 1)) * ring.size


@inline
def _table_of(ring: Ring, block: int) -> int:
    return 1 if block == 0 and ring.first_whole == 0 else 0


@subroutine
def _load_block(words: Words, ring: Ring, block: int, llrs: np.ndarray) -> None:
    """A new word sends the channel's decisions, with no confidence, and hears what earlier words hold."""
    (count, sent), limbs, last = llrs.shape, len(words.limbs), ring.blocks * ring.size - 1
    start, table, values = _start_of(ring, block), _table_of(ring, block), pointer(words.llrs)
    for word in range(count):
        row, own = 64 * limbs * (start + word), limbs * (start + word)
        for at in range(0, sent, 64):
            new = in_quarters(load_before(pointer(llrs), word * sent + at, 64, llrs.size))
            old = load(values, row + ring.copied + at, 64)
            store(values, row + ring.copied + at, select_bits(low_bits(sent - at), new, old))
        twins, bits = pointer(ring.crossings.words[table, word]), pointer(ring.crossings.bits[table, word])
        for limb in range(limbs):
            heard, copies = 0, low_bits(ring.copied - 64 * limb)
            for bit in range(64 * limb, min(64 * limb + 64, ring.copied)):
                place = 64 * limbs * ((start + twins[bit]) & last) + bits[bit]
                values[row + bit] = values[place]
                heard |= (pointer(words.own)[place >> 6] >> (place & 63) & 1) << (bit & 63)
            signs = negative_mask(load(values, row + 64 * limb, 64))
            pointer(words.own)[own + limb], pointer(words.heard)[own + limb] = signs, heard | signs & ~copies
        pointer(words.holds)[start + word] = 0
        pointer(words.confidences)[_start_of(ring, block + ring.memory) + word] = 0
    ring.calls[block & (ring.blocks - 1)] = 0


@subroutine
def _listen(words: Words, ring: Ring, batch: Batch, block: int, first: int, count: int) -> None:
    """Gather the confidences that these words of a block hear."""
    start, table, last = _start_of(ring, block), _table_of(ring, block), ring.blocks * ring.size - 1
    length, at = 64 * len(words.limbs), 0
    for slot in range(count):
        if slot == 0 or not ring.crossings.is_repeat[table, first + slot]:
            at, twins = slot * length, pointer(ring.crossings.words[table, first + slot])
            for bit in range(length):
                pointer(ring.heard)[at + bit] = pointer(words.confidences)[(start + twins[bit]) & last]
        pointer(batch.starts)[slot] = at


@inline
def _send(words: Words, ring: Ring, batch: Batch, block: int, first: int, slots: int) -> None:
    start, table, last = _start_of(ring, block), _table_of(ring, block), ring.blocks * ring.size - 1
    limbs, crossings = len(words.limbs), ring.crossings
    while slots:
        slot = trailing_zeros(slots)
        slots &= slots - 1
        twins, bits = (
            pointer(crossings.words[table, first + slot]),
            pointer(crossings.bits[table, first + slot]),
        )
        for limb in range(limbs):
            changes = pointer(batch.flips)[slot * limbs + limb]
            while changes:
                bit = 64 * limb + trailing_zeros(changes)
                changes &= changes - 1
                place = 64 * limbs * ((start + twins[bit]) & last) + bits[bit]
                pointer(words.heard)[place >> 6] ^= 1 << (place & 63)


@inline
def _decode_block(
    code: Locator, words: Words, ring: Ring, batch: Batch, block: int, step: np.ndarray, table: np.ndarray
) -> None:
    for group in range(len(ring.groups) - 1, 0, -1):
        for first in range(ring.groups[group - 1], ring.groups[group], BATCH):
            count, word = min(BATCH, ring.groups[group] - first), _start_of(ring, block) + first
            _listen(words, ring, batch, block, first, count)
            calls, changed = take_turns(code, words, batch, word, count, ring.heard, step, table)
            _send(words, ring, batch, block, first, changed)
            ring.calls[block & (ring.blocks - 1)] += calls


@subroutine
def _decide(words: Words, ring: Ring, batch: Batch, block: int, decisions: np.ndarray) -> bool:
    """The sign of each bit's LLR plus both messages. Is each word's decision the codeword that it holds?"""
    limbs, is_clean = len(words.limbs), True
    for first in range(0, len(decisions), BATCH):
        count = min(BATCH, len(decisions) - first)
        _listen(words, ring, batch, block, first, count)
        for slot in range(count):
            word = _start_of(ring, block) + first + slot
            is_clean &= words.holds[word] != 0
            for limb in range(limbs):
                llrs = load(pointer(words.llrs[word]), 64 * limb, 64)
                confidences = load(pointer(ring.heard), batch.starts[slot] + 64 * limb, 64)
                heard = weighted(confidences, words.heard[word, limb])
                own = weighted(filled(llrs, words.confidences[word]), words.own[word, limb])
                ones = sum_is_negative(llrs, heard, own)
                is_clean &= negative_mask(ones) == words.own[word, limb]
                store(pointer(decisions[first + slot]), 64 * limb, ones & 1)
    return is_clean


@kernel
def decode_blocks(
    code: Locator,
    words: Words,
    ring: Ring,
    batch: Batch,
    steps: np.ndarray,
    tables: np.ndarray,
    llrs: np.ndarray,
    slides: int,
    decisions: np.ndarray,
    outcomes: np.ndarray,
) -> int:
    """Slide so many times, taking `llrs` while they last. `steps` and `tables` are (iteration, age, ...).

    A block leaves once all its bits have had their last turn. Its words' bits go to `decisions`, and to
    `outcomes` whether they are codewords, and their BDD calls. Gives the number of blocks that left.
    """
    cursor, (iterations, places), given = ring.cursor, steps.shape[:2], 0
    for slide in range(slides):
        cursor[HEAD] += 1
        if slide < len(llrs):
            _load_block(words, ring, cursor[HEAD], llrs[slide])
            cursor[LOADED] += 1
        for iteration in range(iterations):
            for age in range(places):
                block = cursor[HEAD] - age
                if ring.first_whole <= block < cursor[LOADED]:
                    _decode_block(
                        code, words, ring, batch, block, steps[iteration, age], tables[iteration, age]
                    )
        leaving = cursor[HEAD] - places + 1 - ring.memory
        if leaving >= 0:
            outcomes[given, 0] = _decide(words, ring, batch, leaving, decisions[given])
            outcomes[given, 1] = ring.calls[leaving & (ring.blocks - 1)]
            given += 1
    return given
