"""Sum-product in single precision, with a flooding or a layered schedule.

An LLR's size is held as the odds against it, u = exp(-|LLR|). The sum of two bits has the odds
(u + v) / (1 + u v), which is the tanh rule with no subtraction, so strong LLRs keep their precision.
"""

import math
from typing import Any

import numpy as np
from numba import float32, int32

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import low_bits
from feclink._kernels.simd import Lanes, filled, fma, load, maximum, minimum, pointer, store, view
from feclink._kernels.vector_math import exp, log, with_sign_bit
from feclink.fec._ldpc.layout import LANES, Layout
from feclink.fec._ldpc.rings import (
    Work,
    begin_layer,
    close_rings,
    first_lanes,
    hide_open_bit,
    merge_copies,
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
    first: int, degree: int, in_use: Lanes, source: Any, target: Any, messages: Any, room: Any
) -> None:
    """One vector of checks, whose edges begin at `first`. `source` and `target` are beliefs and their places.

    For each edge, `room` takes its extrinsic value, the odds of that, and those of the edges before.
    """
    (read, read_places), (beliefs, places) = source, target
    before = after = filled(view(in_use, float32), _SMALLEST_ODDS)
    signs = filled(in_use, 0)
    for edge in range(degree):
        at, kept = first + edge, 3 * LANES * edge
        extrinsic = load(read, read_places[at], LANES) - load(messages, LANES * at, LANES)
        odds = exp(minimum(abs(extrinsic), LARGEST_MESSAGE) * -1)
        store(room, kept, extrinsic)
        store(room, kept + LANES, odds)
        store(room, kept + 2 * LANES, before)
        before = _odds_of_sum(before, odds)
        signs ^= view(extrinsic, int32)
    for edge in range(degree - 1, -1, -1):
        at, kept = first + edge, 3 * LANES * edge
        others = _odds_of_sum(load(room, kept + 2 * LANES, LANES), after)
        after = _odds_of_sum(after, load(room, kept + LANES, LANES))
        size = view(view(maximum(log(others) * -1, 0), int32) & in_use, float32)
        new = with_sign_bit(size, signs ^ view(load(room, kept, LANES), int32))
        change = new - load(messages, LANES * at, LANES)
        store(messages, LANES * at, new)
        store(beliefs, places[at], load(beliefs, places[at], LANES) + change)


@inline
def _add_repeats(layout: Layout, layer: int, beliefs: Any) -> None:
    for repeat in range(layout.repeat_bounds[layer], layout.repeat_bounds[layer + 1]):
        ring, spare = layout.repeats[repeat, 0], layout.repeats[repeat, 1]
        for at in range(0, layout.stride, LANES):
            change = load(beliefs, spare + at, LANES) - load(beliefs, spare + layout.stride + at, LANES)
            store(beliefs, ring + at, load(beliefs, ring + at, LANES) + change)


@subroutine
def _iterate(layout: Layout, work: Work, frozen: np.ndarray, messages: np.ndarray, room: np.ndarray) -> None:
    """With flooding, the checks read `frozen`: the beliefs as the iteration found them. Else it is empty."""
    for at in range(len(frozen)):
        frozen[at] = work.beliefs[at]
    target = pointer(work.beliefs.view(float32)), pointer(layout.private_places)
    source = (pointer(frozen.view(float32)), pointer(layout.places)) if len(frozen) else target
    first = 0
    for layer in range(len(layout.bounds) - 1):
        degree = layout.bounds[layer + 1] - layout.bounds[layer]
        if len(frozen):
            hide_open_bit(layout, work, frozen, layer)
        begin_layer(layout, work, layer)
        for lane in range(0, layout.width, LANES):
            in_use = first_lanes(work, layout.width - lane)
            _update_checks(first, degree, in_use, source, target, pointer(messages), pointer(room))
            first += degree
        merge_copies(layout, work, layer)
        _add_repeats(layout, layer, target[0])
        restore_open_bit(layout, work, work.beliefs, layer)
        if len(frozen):
            restore_open_bit(layout, work, frozen, layer)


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
        active = low_bits(slots)
        for done in range(iterations + 1):
            active = retire(layout, work, first, active, done, done == iterations)
            if not active:
                break
            _iterate(layout, work, frozen, messages, room)
