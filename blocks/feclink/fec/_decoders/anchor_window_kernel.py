"""Anchor decoding in a sliding window. A word keeps its status for as long as it is in the window."""

import numpy as np

from feclink._kernels.jit import kernel, subroutine
from feclink._kernels.simd import pointer
from feclink.fec._codes.locator import Locator
from feclink.fec._decoders.anchor_kernel import ELIGIBLE, Anchors, decode_word, forget
from feclink.fec._decoders.frame_state import FrameState
from feclink.fec._decoders.window_state import HEAD, Window, advance, release, side_of


@subroutine
def _decode_block(
    code: Locator, state: FrameState, window: Window, anchors: Anchors, side: int
) -> tuple[int, int]:
    """Give the number of words that were eligible, and of their flips."""
    groups, status, tried, flips = window.wiring.groups, pointer(anchors.status[side]), 0, 0
    for group in range(len(groups) - 1, 0, -1):
        for word in range(groups[group - 1], groups[group]):
            if status[word] == ELIGIBLE:
                pointer(window.calls)[side] += state.syndromes[side, word] != 0
                flips += decode_word(code, state, anchors, side, word)
                tried += 1
    return tried, flips


@kernel
def slide_with_anchors(
    code: Locator,
    state: FrameState,
    window: Window,
    anchors: Anchors,
    most_iterations: int,
    llrs: np.ndarray,
    messages: np.ndarray,
    outcomes: np.ndarray,
    iterations: np.ndarray,
) -> None:
    """Slide once for each entry of `iterations`, which gets the iterations that changed something."""
    given = 0
    for step in range(len(iterations)):
        newest, oldest = advance(code, state, window, llrs, step)
        iterations[step] = 0
        for iteration in range(most_iterations):
            is_settled = True
            for block in range(newest, oldest - 1, -1):
                tried, flips = _decode_block(code, state, window, anchors, side_of(state, block))
                is_settled &= tried == 0
                if flips:
                    iterations[step] = iteration + 1
            if is_settled:
                break
        if oldest == window.cursor[HEAD] - window.size + 2:
            for word in range(window.wiring.words):
                forget(code, state, anchors, side_of(state, oldest), word)
        given += release(code, state, window, messages, outcomes, given)
