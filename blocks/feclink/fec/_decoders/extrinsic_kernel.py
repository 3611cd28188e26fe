"""iBDD-CR with extrinsic messages, as density evolution assumes.

The message to a bit comes from decoding its word with that one bit reset to the channel's decision.
For a bit that is not flipped this is the word as it stands, so only flipped bits cost a decoding.
"""

import numpy as np

from feclink._kernels.jit import inline, kernel
from feclink._kernels.simd import load, negative_mask, pointer, trailing_zeros
from feclink.fec._codes.locator import Locator, locate
from feclink.fec._decoders.frame_state import NEVER, FrameState, flip, is_codeword, load_frame, store_message
from feclink.fec._decoders.ibdd_kernel import PLAIN, calls_of_side, half_iteration


@inline
def _corrects(code: Locator, state: FrameState, bit: int) -> bool:
    found = False
    for slot in range(code.t + code.extended):
        found |= state.slots[slot] == bit
    return found


@inline
def _update_word(code: Locator, state: FrameState, side: int, word: int, disagree: int, fail: int) -> int:
    """Gives the BDD calls that its flipped bits took."""
    cells, slots, queue = pointer(state.cells[side, word]), pointer(state.slots), pointer(state.queue)
    syndrome, queued, calls = state.syndromes[side, word], 0, 0
    decoded = locate(code, syndrome, slots, state.scratch)
    for slot in range((code.t + code.extended) * decoded):
        if slots[slot] != code.n and 0 <= cells[slots[slot]] < disagree:
            queue[queued] = slots[slot]
            queued += 1
    for first in range(0, code.n, 64):
        run = load(cells, first, 64)
        candidates = negative_mask(run | (run - (0 if decoded else fail)))  # flipped, or weak in a failure
        while candidates:
            bit = first + trailing_zeros(candidates)
            candidates &= candidates - 1
            stays = False
            if cells[bit] < 0:
                calls += syndrome != code.syndrome_of_bit[bit]
                if locate(code, syndrome ^ code.syndrome_of_bit[bit], slots, state.scratch):
                    stays = _corrects(code, state, bit) and cells[bit] & NEVER < disagree
                else:
                    stays = cells[bit] & NEVER < fail
            queue[queued] = bit
            queued += not stays
    for index in range(queued):
        flip(code, state, side, word, queue[index] + 0)
    return calls


@kernel
def decode_extrinsically(
    code: Locator,
    state: FrameState,
    schedule: np.ndarray,
    llrs: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    for frame in range(len(llrs)):
        load_frame(code, state, llrs[frame])
        done = calls = 0
        while done < len(schedule) and not is_codeword(state):
            disagree, fail = schedule[done, 0], schedule[done, 1]
            calls += calls_of_side(state, done % 2)
            if disagree == PLAIN:
                half_iteration(code, state, done % 2, pointer(schedule[done]), 0)
            else:
                for word in range(code.n):
                    calls += _update_word(code, state, done % 2, word, disagree, fail)
            done += 1
        outcomes[frame, 0], outcomes[frame, 1], outcomes[frame, 2] = is_codeword(state), done, calls
        store_message(code, state, messages[frame])
