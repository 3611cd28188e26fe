"""Anchor decoding (Häger and Pfister, 2018), with a conflict threshold of 1.

A decoded word becomes an anchor. The first word that would change an anchor is frozen instead, and
the second one unseats it. So an anchor has at most one conflict, held as the bit at which the other
word crosses it, and a frozen word finds its conflicts through the flips that it proposed.
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.simd import pointer
from feclink.fec._codes.locator import SLOTS, Locator, locate
from feclink.fec._decoders.frame_state import (
    NEVER,
    FrameState,
    flip,
    is_codeword,
    load_frame,
    store_message,
    twin_of,
)

ELIGIBLE, _FAILED, _FROZEN, _ANCHOR = range(4)
_NONE = -1


class Anchors(NamedTuple):
    """By (side, word). An unused slot leads to no anchor: to a product's word n, or back to its own word."""

    status: np.ndarray
    conflict: np.ndarray  # the bit that an anchor's frozen word would flip, or _NONE
    flips: np.ndarray  # (side, word, slot): made by an anchor, or proposed by a frozen word
    unseated: np.ndarray  # (slot,): the bits that lead to them


def new_anchors(sides: int, words: int) -> Anchors:
    return Anchors(
        np.full((sides, words), ELIGIBLE, np.int16),
        np.full((sides, words), _NONE, np.int16),
        np.zeros((sides, words, SLOTS), np.int16),
        np.zeros(SLOTS, np.int16),
    )


@inline
def _withdraw(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int) -> None:
    """End the conflicts of a frozen word."""
    for bit in anchors.flips[side, word, : code.t + code.extended]:
        other_side, other, position = twin_of(state, side, word, bit + 0)
        if anchors.conflict[other_side, other] == position:
            anchors.conflict[other_side, other] = _NONE


@inline
def _give_way(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int) -> None:
    """End the conflict of an anchor. Its frozen word may try again, unless it has another."""
    disputed = anchors.conflict[side, word] + 0
    if disputed != _NONE:
        anchors.conflict[side, word] = _NONE
        frozen_side, frozen, _ = twin_of(state, side, word, disputed)
        conflicts = 0
        for bit in anchors.flips[frozen_side, frozen, : code.t + code.extended]:
            other_side, other, position = twin_of(state, frozen_side, frozen, bit + 0)
            conflicts += anchors.conflict[other_side, other] == position
        if not conflicts:
            anchors.status[frozen_side, frozen] = ELIGIBLE


@inline
def _flip_and_wake(
    code: Locator, state: FrameState, anchors: Anchors, side: int, word: int, bit: int
) -> None:
    flip(code, state, side, word, bit)
    other_side, other, _ = twin_of(state, side, word, bit)
    status = anchors.status[other_side, other]
    if status == _FROZEN:
        _withdraw(code, state, anchors, other_side, other)
    if status != _ANCHOR:
        anchors.status[other_side, other] = ELIGIBLE


@subroutine
def _backtrack(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int) -> None:
    _give_way(code, state, anchors, side, word)
    for bit in anchors.flips[side, word, : code.t + code.extended]:
        other_side, other, _ = twin_of(state, side, word, bit + 0)
        if bit != code.n and anchors.status[other_side, other] != _ANCHOR:
            _flip_and_wake(code, state, anchors, side, word, bit + 0)
    anchors.status[side, word] = _FROZEN


@subroutine
def _unseat(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int, count: int) -> None:
    """By rising bit, and each anchor once: in a coupled code they may cross each other, or the word twice."""
    for _ in range(count):
        first = 0
        for index in range(count):
            first = index if anchors.unseated[index] < anchors.unseated[first] else first
        other_side, other, _ = twin_of(state, side, word, anchors.unseated[first] + 0)
        anchors.unseated[first] = code.n
        if anchors.status[other_side, other] == _ANCHOR:
            _backtrack(code, state, anchors, other_side, other)


@inline
def _flips_a_constant(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int) -> bool:
    """A coupled code's word may begin with known zeros, and only a miscorrection would change one."""
    found = False
    for slot in range(code.t + code.extended if len(state.coupled) else 0):
        bit = anchors.flips[side, word, slot]
        found |= bit != code.n and state.cells[side, word, bit] == NEVER
    return found


@inline
def decode_word(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int) -> int:
    """Decode an eligible word, and give the number of its own flips."""
    flips, slots = pointer(anchors.flips[side, word]), code.t + code.extended
    is_decoded = locate(code, state.syndromes[side, word], flips, state.scratch)
    if not is_decoded or _flips_a_constant(code, state, anchors, side, word):
        anchors.status[side, word] = _FAILED
        return 0
    unseated, flipped = 0, 0
    for slot in range(slots):
        other_side, other, position = twin_of(state, side, word, flips[slot] + 0)
        if anchors.status[other_side, other] == _ANCHOR:
            if anchors.conflict[other_side, other] == _NONE:
                anchors.status[side, word], anchors.conflict[other_side, other] = _FROZEN, position
            else:
                anchors.unseated[unseated] = flips[slot]
                unseated += 1
    if anchors.status[side, word] == ELIGIBLE:
        for slot in range(slots):
            if flips[slot] != code.n:
                _flip_and_wake(code, state, anchors, side, word, flips[slot] + 0)
                flipped += 1
        anchors.status[side, word] = _ANCHOR
        if unseated:
            _unseat(code, state, anchors, side, word, unseated)
    return flipped


@inline
def forget(code: Locator, state: FrameState, anchors: Anchors, side: int, word: int) -> None:
    """A word that leaves the window is no anchor any more, and has no conflicts."""
    if anchors.status[side, word] == _FROZEN:
        _withdraw(code, state, anchors, side, word)
    _give_way(code, state, anchors, side, word)
    anchors.status[side, word] = ELIGIBLE


@kernel
def decode_with_anchors(
    code: Locator,
    state: FrameState,
    anchors: Anchors,
    halves: int,
    llrs: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    for frame in range(len(llrs)):
        load_frame(code, state, llrs[frame])
        for index in range(anchors.status.size):
            pointer(anchors.status)[index], pointer(anchors.conflict)[index] = ELIGIBLE, _NONE
        done = calls = 0
        while done < halves and not is_codeword(state):
            for word in range(code.n):
                if anchors.status[done % 2, word] == ELIGIBLE:
                    calls += state.syndromes[done % 2, word] != 0
                    decode_word(code, state, anchors, done % 2, word)
            done += 1
        outcomes[frame, 0], outcomes[frame, 1], outcomes[frame, 2] = is_codeword(state), done, calls
        store_message(code, state, messages[frame])
