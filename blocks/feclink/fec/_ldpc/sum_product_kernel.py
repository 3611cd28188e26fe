"""Sum-product in single precision, with a flooding or a layered schedule.

An LLR's size is held as the odds against it, u = exp(-|LLR|). The sum of two bits has the odds
(u + v) / (1 + u v), which is the tanh rule with no subtraction, so strong LLRs keep their precision.
"""

import math
from typing import Any

import numpy as np
from numba import float32, int32

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.simd import Lanes, filled, fma, load, maximum, minimum, pointer, store, view
from feclink._kernels.vector_math import exp, log, with_sign_bit
from feclink.fec._ldpc.layout import LANES, Layout
from feclink.fec._ldpc.rings import (
    Work,
    add_changes,
    close_rings,
    hide_open_bit,
    put_frame,
    restore_open_bit,
    retire,
)

LARGEST_MESSAGE = 80.0  # its odds are still a normal float
_SMALLEST_ODDS = math.exp(-LARGEST_MESSAGE)


@inline
def _odds_of_sum(first: Lanes, second: Lanes) -> Lanes:
    return (first + second) / fma(first, second, 1)


@inline
def _update_checks(
    layout: Layout, layer: int, vector: int, beliefs: Any, places: Any, messages: Any, room: Any
) -> None:
    """Leave in `room` how each message changed. Behind that, it takes each edge's odds and those before."""
    first, end, span = layout.bounds[layer], layout.bounds[layer + 1], LANES * layout.vectors
    to_room, to_odds = -first * span, (end - first) * span - 2 * LANES * first
    before = after = filled(load(beliefs, 0, LANES), _SMALLEST_ODDS)
    signs = view(before, int32)
    for edge in range(first, end):
        at = edge * span + LANES * vector
        extrinsic = load(beliefs, places[edge * layout.vectors + vector], LANES) - load(messages, at, LANES)
        odds = exp(minimum(abs(extrinsic), LARGEST_MESSAGE) * -1)
        store(room, to_room + at, extrinsic)
        store(room, to_odds + 2 * LANES * edge, odds)
        store(room, to_odds + 2 * LANES * edge + LANES, before)
        before = _odds_of_sum(before, odds)
        signs ^= view(extrinsic, int32)
    for edge in range(end - 1, first - 1, -1):
        at = edge * span + LANES * vector
        others = _odds_of_sum(load(room, to_odds + 2 * LANES * edge + LANES, LANES), after)
        after = _odds_of_sum(after, load(room, to_odds + 2 * LANES * edge, LANES))
        size = maximum(log(others) * -1, 0)
        new = with_sign_bit(size, signs ^ view(load(room, to_room + at, LANES), int32))
        store(room, to_room + at, new - load(messages, at, LANES))
        store(messages, at, new)


@subroutine
def _iterate(layout: Layout, work: Work, frozen: np.ndarray, messages: np.ndarray, room: np.ndarray) -> None:
    """With flooding, the checks read `frozen`: the beliefs as the iteration found them. Else it is empty."""
    for at in range(len(frozen)):
        frozen[at] = work.beliefs[at]
    read = frozen if len(frozen) else work.beliefs
    places = layout.at_rest if len(frozen) else layout.before_layer
    open_place = layout.open_at_rest if len(frozen) else layout.open_before
    source, beliefs = pointer(read.view(float32)), pointer(work.beliefs.view(float32))
    span = LANES * layout.vectors
    for layer in range(len(layout.repeats)):
        if layer == layout.open_layer:
            hide_open_bit(layout, work, read, open_place)
        for vector in range(layout.vectors):
            _update_checks(layout, layer, vector, source, pointer(places), pointer(messages), pointer(room))
        if layer == layout.open_layer:
            restore_open_bit(layout, work, read, open_place)
            hide_open_bit(layout, work, work.beliefs, layout.open_before)
        for edge in range(layout.bounds[layer], layout.bounds[layer + 1]):
            add_changes(layout, beliefs, edge, pointer(room), (edge - layout.bounds[layer]) * span)
        if layer == layout.open_layer:
            restore_open_bit(layout, work, work.beliefs, layout.open_after)


@kernel
def sum_product(
    layout: Layout,
    work: Work,
    frozen: np.ndarray,
    iterations: int,
    llrs: np.ndarray,
    messages: np.ndarray,
    room: np.ndarray,
) -> None:
    """`llrs` are floats seen as integers."""
    for first in range(0, len(llrs), layout.frames):
        slots = min(layout.frames, len(llrs) - first)
        for slot in range(slots):
            put_frame(layout, work, llrs[first + slot], slot)
        close_rings(layout, work)
        messages[:] = 0
        active = (1 << slots) - 1
        for done in range(iterations + 1):
            active = retire(layout, work, first, active, done, done == iterations)
            if not active:
                break
            _iterate(layout, work, frozen, messages, room)
