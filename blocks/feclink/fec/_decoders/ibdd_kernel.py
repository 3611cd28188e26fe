"""The tuned kernel behind iBDD, iBDD-SR, iBDD-CR and the dithered decoder.

Whether a word decodes, and how many of its bits change, is as good as random, and a mispredicted
branch costs more than a flip. So a half-iteration is a few flat passes that never branch on the
data: each writes its entry to a list, and advances the list only if the entry counts.
"""

import numpy as np

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import low_bits
from feclink._kernels.simd import count_ones, load, negative_mask, pointer, trailing_zeros
from feclink.fec._codes.locator import NO_PAIR, Locator, is_valid, locate, look_up, positions
from feclink.fec._decoders.frame_state import (
    BY_BYTES,
    FLIPPED,
    NEVER,
    WHOLE,
    FrameState,
    flip,
    is_codeword,
    load_frame,
    store_message,
)

PLAIN = NEVER  # as `disagree`, it admits every bit, and marks a half-iteration of plain iBDD


@inline
def _waiting(state: FrameState, side: int, first: int) -> int:
    """The mask of the 64 words from `first` whose syndrome is not zero."""
    return ~negative_mask(load(pointer(state.syndromes[side]), first, 64) - 1)


@inline
def waiting_among(state: FrameState, side: int, first: int, words: tuple[int, int], is_plain: bool) -> int:
    """The same for those in the range `words`. Plain iBDD need not try a syndrome again that has failed."""
    waiting = _waiting(state, side, first)
    if len(state.coupled):
        waiting &= low_bits(words[1] - first) & ~low_bits(words[0] - first)
        if is_plain:
            syndromes = load(pointer(state.syndromes[side]), first, 64)
            waiting &= ~negative_mask((syndromes ^ load(pointer(state.undecodable[side]), first, 64)) - 1)
    return waiting


@inline
def calls_among(state: FrameState, side: int, words: tuple[int, int]) -> int:
    """The BDD calls that a turn of these words takes: one for each syndrome that is not zero."""
    calls = 0
    for first in range(words[0] & -64, words[1], 64):
        calls += count_ones(waiting_among(state, side, first, words, False))
    return calls


@inline
def calls_of_side(state: FrameState, side: int) -> int:
    """The same for all rows, or all columns."""
    return calls_among(state, side, (0, 64 * len(state.limbs)))


@inline
def _decode_by_table(
    code: Locator, state: FrameState, side: int, words: tuple[int, int], disagree: int
) -> tuple[int, int]:
    """List the failed words, and queue each correction that restores or may overrule the channel."""
    syndromes, cells, queue = pointer(state.syndromes[side]), pointer(state.cells[side]), pointer(state.queue)
    decoded, locators, failed = pointer(state.lists[0]), pointer(state.lists[1]), pointer(state.lists[2])
    is_whole, successes, failures, queued = len(state.tabulated) == WHOLE, 0, 0, 0
    looked_up = -1 if is_whole else (1 << (code.v * code.t)) - 1
    for first in range(words[0] & -64, words[1], 64):
        waiting = waiting_among(state, side, first, words, disagree == PLAIN)
        while waiting:
            word = first + trailing_zeros(waiting)
            waiting &= waiting - 1
            found, locators[successes] = look_up(code, syndromes[word] & looked_up)
            decoded[successes] = failed[failures] = word << len(state.shift)
            successes += found
            failures += not found
    for index in range(successes):
        start, bits, stands = decoded[index] + 0, positions(code, locators[index] + 0), True
        if not is_whole:
            stands = is_valid(code, bits, syndromes[start >> len(state.shift)])
            failed[failures] = start
            failures += not stands
        for bit in bits:
            admitted = cells[start + (bit if is_whole else max(bit, 0))] < disagree
            queue[queued] = start + bit
            queued += admitted & stands
    return failures, queued


@inline
def _decode_by_bytes(
    code: Locator, state: FrameState, side: int, words: tuple[int, int], disagree: int
) -> tuple[int, int]:
    """The same for the field and t of the paper: with half the table, and one integer for a word."""
    syndromes, cells, queue = pointer(state.syndromes[side]), pointer(state.cells[side]), pointer(state.queue)
    decoded, failed, position = pointer(state.lists[0]), pointer(state.lists[2]), pointer(code.position)
    is_shortened, successes, failures, queued = len(state.coupled), 0, 0, 0
    for first in range(words[0] & -64, words[1], 64):
        waiting = waiting_among(state, side, first, words, disagree == PLAIN)
        while waiting:
            word = first + trailing_zeros(waiting)
            waiting &= waiting - 1
            syndrome = syndromes[word]
            pair = pointer(code.pairs)[(syndrome ^ pointer(code.shifts)[syndrome & 255]) >> 8]
            decoded[successes], failed[failures] = pair << 16 | word << 8 | syndrome & 255, word << 8
            successes += pair != NO_PAIR
            failures += pair == NO_PAIR
    for index in range(successes):
        entry = decoded[index] + 0
        s1, start, a, b = entry & 255, entry & 0xFF00, (entry >> 16) & 255, entry >> 24
        others, stands = 255 if a | b else 0, True  # one error has the pair (0, 0)
        bits = position[a ^ s1], position[(b ^ s1) & others], position[(a ^ b ^ s1) & others]
        if is_shortened:
            stands = min(bits) >= 0
            failed[failures] = start
            failures += not stands
        for bit in bits:
            queue[queued] = start + bit
            queued += (cells[start + (max(bit, 0) if is_shortened else bit)] < disagree) & stands
    return failures, queued


@inline
def _decode_any_code(
    code: Locator, state: FrameState, side: int, words: tuple[int, int], disagree: int
) -> tuple[int, int]:
    """The same for extended codes, and for t > 3."""
    syndromes, cells, queue = pointer(state.syndromes[side]), pointer(state.cells[side]), pointer(state.queue)
    failed, slots = pointer(state.lists[2]), pointer(state.slots)
    failures = queued = 0
    for first in range(words[0] & -64, words[1], 64):
        waiting = waiting_among(state, side, first, words, disagree == PLAIN)
        while waiting:
            word = first + trailing_zeros(waiting)
            waiting &= waiting - 1
            start = failed[failures] = word << len(state.shift)
            found = locate(code, syndromes[word], slots, state.scratch)
            failures += not found
            for slot in range(code.t + code.extended):
                queue[queued + slot] = start + slots[slot]
            queued += found * (code.t + code.extended)
    admitted = 0
    for index in range(queued):
        place = queue[admitted] = queue[index]
        admitted += cells[place] < disagree
    return failures, admitted


@inline
def _decode(
    code: Locator, state: FrameState, side: int, words: tuple[int, int], disagree: int
) -> tuple[int, int]:
    if len(state.tabulated) == BY_BYTES:
        return _decode_by_bytes(code, state, side, words, disagree)
    if len(state.tabulated):
        return _decode_by_table(code, state, side, words, disagree)
    return _decode_any_code(code, state, side, words, disagree)


@inline
def _mask_failures(state: FrameState, side: int, failures: int, fail: int) -> int:
    """A failed word goes back to the channel's decisions, with its bits weaker than `fail` flipped.

    The top bit of cell - fail is set just where a cell is weak or flipped, but not both.
    """
    cells, failed, masks = pointer(state.cells[side]), pointer(state.lists[2]), pointer(state.masks)
    count = 0
    for index in range(failures):
        start = failed[index] + 0
        for limb in range(len(state.limbs)):
            change = negative_mask(load(cells, start + 64 * limb, 64) - fail)
            masks[2 * count], masks[2 * count + 1] = start + 64 * limb, change
            count += change != 0
    return count


@inline
def _queue_masked(state: FrameState, queued: int, masked: int) -> int:
    """Queue the lowest bit of every mask, keep the masks that have more, and repeat."""
    masks, queue = pointer(state.masks), pointer(state.queue)
    while masked:
        kept = 0
        for index in range(masked):
            place, bits = masks[2 * index], masks[2 * index + 1]
            queue[queued + index] = place + trailing_zeros(bits)
            bits &= bits - 1
            masks[2 * kept], masks[2 * kept + 1] = place, bits
            kept += bits != 0
        queued, masked = queued + masked, kept
    return queued


@inline
def _flip_queued(code: Locator, state: FrameState, side: int, first: int, end: int) -> None:
    queue, shift = pointer(state.queue), len(state.shift)
    for index in range(first, end):
        place = queue[index] + 0
        flip(code, state, side, place >> shift, place & ((1 << shift) - 1))


@inline
def _is_strong_flip(cell: int, least: int) -> bool:
    return (cell >= FLIPPED + least) & (cell < 0)


@subroutine
def _note_strong_flips(state: FrameState, side: int, queued: int, noted: int, least: int) -> int:
    """List the flips of magnitude `least` or more, which a later half-iteration may undo."""
    strong = pointer(state.strong)
    if noted + queued >= len(state.strong):  # full of flips that are long undone, so begin again
        noted = 0
        for place in range(state.cells[0].size):
            strong[noted] = place << 1
            noted += _is_strong_flip(pointer(state.cells)[place], least)
        return noted
    for index in range(queued):
        place = pointer(state.queue)[index]
        strong[noted] = place << 1 | side
        noted += _is_strong_flip(pointer(state.cells[side])[place], least)
    return noted


@subroutine
def _overrule(code: Locator, state: FrameState, side: int, queued: int, noted: int, disagree: int) -> int:
    """Make the queued flips, and undo the earlier ones that this smaller `disagree` does not allow."""
    _flip_queued(code, state, side, 0, queued)
    strong, shift, kept = pointer(state.strong), len(state.shift), 0
    for index in range(noted):
        entry = strong[kept] = strong[index]
        own_side, place = entry & 1, entry >> 1
        cell = pointer(state.cells[own_side])[place]
        kept += cell < FLIPPED + disagree
        if _is_strong_flip(cell, disagree):
            flip(code, state, own_side, place >> shift, place & ((1 << shift) - 1))
    return kept


@inline
def half_iteration(code: Locator, state: FrameState, side: int, step: np.ndarray, noted: int) -> int:
    """Decode every row or every column, with one row of a schedule. Gives the strong flips now noted."""
    disagree, fail, least_later = step[0], step[1], step[2]
    failures, queued = _decode(code, state, side, (0, 64 * len(state.limbs)), disagree)
    flipped = 0
    if noted:
        noted, flipped = _overrule(code, state, side, queued, noted, disagree), queued
    masked = _mask_failures(state, side, failures * (disagree != PLAIN), fail)
    end = _queue_masked(state, queued, masked)
    _flip_queued(code, state, side, flipped, end)
    if least_later < max(disagree, fail):
        noted = _note_strong_flips(state, side, end if least_later < fail else queued, noted, least_later)
    return noted


@inline
def decode_words(
    code: Locator, state: FrameState, side: int, words: tuple[int, int], disagree: int, fail: int
) -> int:
    """Decode a range of a coupled code's words, no two of which cross. Gives 0 if nothing was flipped."""
    failures, queued = _decode(code, state, side, words, disagree)
    masked = 0
    if disagree == PLAIN:
        for index in range(failures):
            word = pointer(state.lists[2])[index] >> len(state.shift)
            pointer(state.undecodable[side])[word] = pointer(state.syndromes[side])[word]
    else:
        masked = _mask_failures(state, side, failures, fail)
    _flip_queued(code, state, side, 0, _queue_masked(state, queued, masked))
    return queued + masked


@kernel
def decode_frames(
    code: Locator,
    state: FrameState,
    schedule: np.ndarray,
    llrs: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """A row of `schedule` is a half-iteration's disagree, fail and least later disagree, as magnitude codes.

    `outcomes` gets, for each frame, whether it reached a codeword, its half-iterations and its BDD calls.
    """
    for frame in range(len(llrs)):
        load_frame(code, state, llrs[frame])
        done = noted = calls = 0
        while done < len(schedule) and not is_codeword(state):
            calls += calls_of_side(state, done % 2)
            noted = half_iteration(code, state, done % 2, pointer(schedule[done]), noted)
            done += 1
        outcomes[frame, 0], outcomes[frame, 1], outcomes[frame, 2] = is_codeword(state), done, calls
        store_message(code, state, messages[frame])
