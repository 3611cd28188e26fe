"""Layered min-sum, with messages of one byte.

Beliefs count tenths of a nat in 16 bits, so they never saturate. A channel's LLR is an odd number of tenths,
and a message an even one, stored halved. So no belief is ever zero, and no tie favours a codeword.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, int8, int16, int32

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.simd import (
    Lanes,
    convert,
    filled,
    fma,
    load,
    load_before,
    maximum,
    minimum,
    pointer,
    store,
    view,
    where_equal,
)
from feclink.fec._ldpc.layout import LANES, Layout
from feclink.fec._ldpc.rings import (
    Work,
    add_changes,
    close_ring,
    close_rings,
    hide_open_bit,
    put_frame,
    restore_open_bit,
    retire,
)

UNITS_PER_NAT = 10
SCALE_BITS = 6
LARGEST_MESSAGE = 127  # halved
CERTAIN = 32_001  # with room for a message on top
_LARGEST_MINIMUM = 2 ** (15 - SCALE_BITS) - 1  # so that scaling it stays within 16 bits
_CENTRE_OF_CODE_ZERO = (127 << 23) + (1 << 18)  # as the bits of a float; see llr8.py


class Rule(NamedTuple):
    """A message's halved size is (scale * minimum / 2^SCALE_BITS - offset) / 2, from 0 to `largest`."""

    scale: int
    offset: int
    largest: int


@inline
def _to_beliefs(rule: Rule, codes: np.ndarray, row: np.ndarray) -> None:
    """No LLR is stronger than the strongest message, so the checks can overrule any."""
    for at in range(0, len(codes), LANES):
        signed = convert(load_before(pointer(codes), at, LANES, len(codes)), int32)
        signs = signed >> 31
        one_plus_8_llrs = view(((signed ^ signs) << 19) + _CENTRE_OF_CODE_ZERO, float32)
        units = convert(fma(one_plus_8_llrs, UNITS_PER_NAT / 8, -UNITS_PER_NAT / 8), int32)
        odd = minimum(units | 1, 2 * rule.largest - 1)
        store(pointer(row), at, convert((odd ^ signs) - signs, int16))


@inline
def _size(rule: Rule, smallest: Lanes) -> Lanes:
    halved = ((smallest * rule.scale >> SCALE_BITS) - rule.offset) >> 1
    return minimum(maximum(halved, 0), rule.largest)


@inline
def _message(extrinsic: Lanes, smallest: Lanes, usual: Lanes, to_smallest: Lanes, signs: Lanes) -> Lanes:
    size = where_equal(abs(extrinsic), smallest, to_smallest, usual)
    negative = (extrinsic ^ signs) >> 15
    return (size ^ negative) - negative


@inline
def _update_layer(layout: Layout, rule: Rule, layer: int, beliefs: Any, messages: Any, room: Any) -> None:
    """`room` takes four vectors about each vector of checks, and then each edge's extrinsic values."""
    first, repeats, end = layout.bounds[layer], layout.repeats[layer], layout.bounds[layer + 1]
    places, rings, span = pointer(layout.before_layer), pointer(layout.rings), LANES * layout.vectors
    to_room = (4 - first) * span  # from an edge's messages to its extrinsic values
    for vector in range(layout.vectors):
        lane = LANES * vector
        smallest = second = filled(load(beliefs, 0, LANES), _LARGEST_MINIMUM)
        signs = filled(smallest, 0)
        for edge in range(first, end):
            at = edge * span + lane
            old = convert(load(messages, at, LANES), int16)
            extrinsic = load(beliefs, places[edge * layout.vectors + vector], LANES) - (old + old)
            store(room, to_room + at, extrinsic)
            signs ^= extrinsic
            second = minimum(second, maximum(smallest, abs(extrinsic)))
            smallest = minimum(smallest, abs(extrinsic))
        store(room, lane, smallest)
        store(room, span + lane, _size(rule, smallest))
        store(room, 2 * span + lane, _size(rule, second))
        store(room, 3 * span + lane, signs)
    for lane in range(0, span, LANES):
        smallest, usual = load(room, lane, LANES), load(room, span + lane, LANES)
        to_smallest, signs = load(room, 2 * span + lane, LANES), load(room, 3 * span + lane, LANES)
        for edge in range(first, repeats):
            at = edge * span + lane
            extrinsic = load(room, to_room + at, LANES)
            new = _message(extrinsic, smallest, usual, to_smallest, signs)
            store(messages, at, convert(new, int8))
            store(beliefs, rings[edge] + lane, extrinsic + (new + new))
        for edge in range(repeats, end):  # their bits change twice in this layer
            at = edge * span + lane
            new = _message(load(room, to_room + at, LANES), smallest, usual, to_smallest, signs)
            store(room, to_room + at, (new - convert(load(messages, at, LANES), int16)) << 1)
            store(messages, at, convert(new, int8))
    for edge in range(first, repeats):
        close_ring(layout, beliefs, rings[edge])
    for edge in range(repeats, end):
        add_changes(layout, beliefs, edge, room, to_room + edge * span)


@subroutine
def _iterate(layout: Layout, work: Work, rule: Rule, messages: np.ndarray, room: np.ndarray) -> None:
    for layer in range(len(layout.repeats)):
        if layer == layout.open_layer:
            hide_open_bit(layout, work, work.beliefs, layout.open_before)
        _update_layer(layout, rule, layer, pointer(work.beliefs), pointer(messages), pointer(room))
        if layer == layout.open_layer:
            restore_open_bit(layout, work, work.beliefs, layout.open_after)


@kernel
def min_sum(
    layout: Layout,
    work: Work,
    rule: Rule,
    iterations: int,
    codes: np.ndarray,
    messages: np.ndarray,
    room: np.ndarray,
) -> None:
    for first in range(0, len(codes), layout.frames):
        slots = min(layout.frames, len(codes) - first)
        for slot in range(slots):
            _to_beliefs(rule, codes[first + slot], work.row)
            put_frame(layout, work, work.row, slot)
        close_rings(layout, work)
        messages[:] = 0
        active = (1 << slots) - 1
        for done in range(iterations + 1):
            active = retire(layout, work, first, active, done, done == iterations)
            if not active:
                break
            _iterate(layout, work, rule, messages, room)
