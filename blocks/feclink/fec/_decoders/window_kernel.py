"""The sliding-window kernels of iBDD, its soft-aided forms, and ideal iBDD.

An iteration goes through the window's words from the newest to the oldest.
"""

import numpy as np

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.simd import count_ones, load, negative_mask, pointer, trailing_zeros
from feclink.fec._codes.locator import Locator
from feclink.fec._decoders.frame_state import FrameState, flip
from feclink.fec._decoders.ibdd_kernel import PLAIN, calls_among, decode_words, waiting_among
from feclink.fec._decoders.window_state import HEAD, Window, advance, release, side_of


@inline
def _errors_in(state: FrameState, side: int, word: int, limb: int) -> int:
    """For the genie, the channel's wrong bits have the magnitude 0, and it flips no others."""
    cells = load(pointer(state.cells[side]), (word << len(state.shift)) + 64 * limb, 64)
    return negative_mask((cells - 1) & (cells ^ -1))


@subroutine
def _clear_words(code: Locator, state: FrameState, side: int, words: tuple[int, int]) -> int:
    """Correct each word that has at most t errors, and no other."""
    flips = 0
    for first in range(words[0] & -64, words[1], 64):
        waiting = waiting_among(state, side, first, words, False)
        while waiting:
            word, errors = first + trailing_zeros(waiting), 0
            waiting &= waiting - 1
            for limb in range(len(state.limbs)):
                errors += count_ones(_errors_in(state, side, word, limb))
            for limb in range(len(state.limbs) if errors <= code.t else 0):
                wrong = _errors_in(state, side, word, limb)
                while wrong:
                    flip(code, state, side, word, 64 * limb + trailing_zeros(wrong))
                    wrong, flips = wrong & (wrong - 1), flips + 1
    return flips


@subroutine
def _count_skipped(state: FrameState, window: Window, oldest: int, newest: int, turns: int) -> None:
    """Turns that can change nothing are skipped, but the algorithm takes them."""
    for block in range(oldest, newest + 1):
        side = side_of(state, block)
        pointer(window.calls)[side] += turns * calls_among(state, side, (0, window.wiring.words))


@kernel
def decode_blocks(
    code: Locator,
    state: FrameState,
    window: Window,
    schedule: np.ndarray,
    genie: tuple[int, ...],
    llrs: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
    iterations: np.ndarray,
) -> None:
    """Slide once for each entry of `iterations`, which gets the iterations that changed something.

    `schedule` holds (disagree, fail) as magnitude codes, for each iteration and each age of a block.
    """
    groups, given, last_soft = pointer(window.wiring.groups), 0, -1
    for iteration in range(len(schedule)):
        last_soft = iteration if schedule[iteration, 0, 0] != PLAIN else last_soft
    for step in range(len(iterations)):
        newest, oldest = advance(code, state, window, llrs, step)
        iterations[step], unsettled = 0, oldest
        for iteration in range(len(schedule)):
            # Plain iBDD has nothing new to do in blocks that no flip has reached since it last saw them.
            block, reached = newest, newest + 1
            while block >= max(min(unsettled, reached), oldest):
                side, weights = side_of(state, block), schedule[iteration, window.cursor[HEAD] - block]
                changes = 0
                for group in range(len(window.wiring.groups) - 1, 0, -1):
                    words = groups[group - 1] + 0, groups[group] + 0
                    pointer(window.calls)[side] += calls_among(state, side, words)
                    if len(genie):
                        changes += _clear_words(code, state, side, words)
                    else:
                        changes += decode_words(code, state, side, words, weights[0], weights[1])
                reached = block - window.wiring.memory if changes else reached
                block -= 1
            _count_skipped(state, window, oldest, block, 1)
            if reached <= newest:
                iterations[step] = iteration + 1
            elif iteration > last_soft:  # other weights might still find something to do
                _count_skipped(state, window, oldest, newest, len(schedule) - iteration - 1)
                break
            unsettled = reached if iteration > last_soft else oldest
        given += release(code, state, window, messages, outcomes, given)
