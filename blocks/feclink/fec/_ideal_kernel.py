"""Ideal iBDD: a genie that knows the sent word turns every miscorrection into a failure.

So a word is cleared if it has at most t errors, and left alone if not. Given LLRs whose signs are
relative to the sent word, the state's sign masks are the errors, and no syndrome is needed.
"""

import numpy as np

from feclink._jit import inline, kernel
from feclink._simd import count_ones, load, negative_mask, pointer, trailing_zeros
from feclink.fec._frame_state import FrameState, load_frame, store_message
from feclink.fec._locator import Locator


@inline
def _clear_words(code: Locator, state: FrameState, side: int) -> int:
    """One half-iteration; gives the number of errors that it removed."""
    limbs, own, crossing = len(state.limbs), pointer(state.signs[side]), pointer(state.signs[1 - side])
    removed = 0
    for word in range(code.n):
        errors = 0
        for limb in range(limbs):
            errors += count_ones(own[word * limbs + limb])
        if 0 < errors <= code.t:
            removed += errors
            for limb in range(limbs):
                bits, own[word * limbs + limb] = own[word * limbs + limb], 0
                while bits:
                    crossing[(64 * limb + trailing_zeros(bits)) * limbs + word // 64] ^= 1 << (word % 64)
                    bits &= bits - 1
    return removed


@kernel
def decode_ideally(
    code: Locator, state: FrameState, halves: int, llrs: np.ndarray, errors: np.ndarray, outcomes: np.ndarray
) -> None:
    """`errors` gets the packed message bits that are still wrong."""
    last = len(state.limbs) - 1
    inside = negative_mask(load(pointer(state.padding), 64 * last, 64) - 1)
    for frame in range(len(llrs)):
        load_frame(code, state, llrs[frame])
        left = done = 0
        for word in range(code.n):
            state.signs[0, word, last] &= inside
            state.signs[1, word, last] &= inside
            for limb in range(last + 1):
                left += count_ones(state.signs[0, word, limb])
        while left and done < halves:
            left -= _clear_words(code, state, done % 2)
            done += 1
        outcomes[frame, 0], outcomes[frame, 1] = left == 0, done
        store_message(code, state, errors[frame])
