"""Ideal iBDD: a genie that knows the sent word turns every miscorrection into a failure.

So a word is cleared if it has at most t errors, and left alone if not. With the sent word added to
them, the state's signs are the errors. The syndromes serve only to count the BDD calls.
"""

import numpy as np

from feclink._kernels.jit import inline, kernel
from feclink._kernels.layouts import limb_of
from feclink._kernels.simd import count_ones, pointer, trailing_zeros
from feclink.fec._codes.locator import Locator
from feclink.fec._decoders.frame_state import FrameState, load_frame, store_message
from feclink.fec._decoders.ibdd_kernel import calls_of_side


@inline
def _add_word(state: FrameState, sent: np.ndarray) -> None:
    for row in range(len(sent)):
        for limb in range(len(state.limbs)):
            pointer(state.signs)[row * len(state.limbs) + limb] ^= limb_of(sent, row, limb)


@inline
def _toggle_crossing(state: FrameState, side: int, word: int) -> None:
    """Toggle each of a word's errors in the word that crosses it."""
    limbs, own, crossing = len(state.limbs), pointer(state.signs[side]), pointer(state.signs[1 - side])
    for limb in range(limbs):
        bits = own[word * limbs + limb]
        while bits:
            crossing[(64 * limb + trailing_zeros(bits)) * limbs + word // 64] ^= 1 << (word % 64)
            bits &= bits - 1


@inline
def _clear_syndrome(code: Locator, state: FrameState, side: int, word: int) -> None:
    """And take its errors out of the syndromes of the words that cross it."""
    limbs, crossing = len(state.limbs), pointer(state.syndromes[1 - side])
    pointer(state.syndromes[side])[word] = 0
    for limb in range(limbs):
        bits = pointer(state.signs[side])[word * limbs + limb]
        while bits:
            crossing[64 * limb + trailing_zeros(bits)] ^= pointer(code.syndrome_of_bit)[word]
            bits &= bits - 1


@inline
def _errors(state: FrameState, side: int, word: int) -> int:
    errors = 0
    for limb in range(len(state.limbs)):
        errors += count_ones(pointer(state.signs[side])[word * len(state.limbs) + limb])
    return errors


@inline
def _clear_words(code: Locator, state: FrameState, side: int) -> int:
    """One half-iteration; gives the number of errors that it removed."""
    removed = 0
    for word in range(code.n):
        errors = _errors(state, side, word)
        if errors and errors <= code.t:
            removed += errors
            _toggle_crossing(state, side, word)
            _clear_syndrome(code, state, side, word)
            state.signs[side, word] = 0
    return removed


@kernel
def decode_ideally(
    code: Locator,
    state: FrameState,
    halves: int,
    llrs: np.ndarray,
    sent: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    for frame in range(len(llrs)):
        load_frame(code, state, llrs[frame])
        _add_word(state, sent[frame])
        state.signs[1] = left = done = calls = 0
        for row in range(code.n):
            left += _errors(state, 0, row)
            _toggle_crossing(state, 0, row)
        while left and done < halves:
            calls += calls_of_side(state, done % 2)
            left -= _clear_words(code, state, done % 2)
            done += 1
        outcomes[frame, 0], outcomes[frame, 1], outcomes[frame, 2] = left == 0, done, calls
        _add_word(state, sent[frame])
        store_message(code, state, messages[frame])
