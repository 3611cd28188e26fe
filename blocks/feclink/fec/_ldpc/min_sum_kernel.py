"""Layered min-sum in bytes, which count steps of 0.2 nats.

A belief b stands for b + 1/2 steps. So its opposite is its complement, none is zero, saturation is the same
on both sides, and no tie favours a codeword.

An edge keeps only as much of its message as the belief had room for. A belief thus always equals its LLR plus
the kept messages. Otherwise a saturated one would later lose more than it had gained, and could change sign.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, int8, int16, int32

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import low_bits
from feclink._kernels.simd import (
    Lanes,
    convert,
    filled,
    fma,
    load,
    load_before,
    maximum,
    minimum,
    negated_where_negative,
    pointer,
    saturated_difference,
    saturated_sum,
    store,
    view,
    where_equal,
)
from feclink.fec._ldpc.layout import LANES, Layout
from feclink.fec._ldpc.rings import (
    Work,
    begin_layer,
    close_rings,
    first_lanes,
    merge_copies,
    put_frame,
    restore_open_bit,
    retire,
)

STEPS_PER_NAT = 5
SCALE_BITS = 6
LARGEST_BELIEF = 127
_LARGEST_MESSAGE = 63  # so that a saturated belief, less one message, still gives the largest message
_FLOATS = 32  # in a vector
_CENTRE_OF_CODE_ZERO = (127 << 23) + (1 << 18)  # as the bits of a float; see llr8.py


class Rule(NamedTuple):
    """In half steps, a message is scale * minimum / 2^SCALE_BITS - offset."""

    scale: int
    offset: int


@inline
def _to_beliefs(codes: np.ndarray, row: np.ndarray) -> None:
    """No LLR is stronger than the strongest message, so the checks can overrule any."""
    for at in range(0, len(codes), _FLOATS):
        signed = convert(load_before(pointer(codes), at, _FLOATS, len(codes)), int32)
        signs = signed >> 31
        one_plus_8_llrs = view(((signed ^ signs) << 19) + _CENTRE_OF_CODE_ZERO, float32)
        steps = convert(fma(one_plus_8_llrs, STEPS_PER_NAT / 8, -STEPS_PER_NAT / 8), int32)
        store(pointer(row), at, convert(minimum(steps, _LARGEST_MESSAGE - 1) ^ signs, int8))


@inline
def _magnitude(values: Lanes) -> Lanes:
    return maximum(values, values ^ -1)


@inline
def _size(rule: Rule, magnitude: Lanes) -> Lanes:
    if rule.scale == 1 << SCALE_BITS:  # the same as below, without leaving bytes
        steps = magnitude - (rule.offset >> 1)
    else:
        half_steps = (convert(magnitude, int16) * 2 + 1) * rule.scale >> SCALE_BITS
        steps = convert((half_steps - rule.offset) >> 1, int8)
    return minimum(maximum(steps, 0), _LARGEST_MESSAGE)


@inline
def _update_checks(
    rule: Rule, first: int, degree: int, in_use: Lanes, beliefs: Any, places: Any, messages: Any, room: Any
) -> None:
    """One vector of checks, whose edges begin at `first`. `room` takes their beliefs, aligned."""
    smallest = second = filled(in_use, LARGEST_BELIEF)
    signs = filled(in_use, 0)
    for edge in range(degree):
        belief = load(beliefs, places[first + edge], LANES)
        extrinsic = saturated_difference(belief, load(messages, LANES * (first + edge), LANES))
        store(room, LANES * edge, belief)
        signs ^= extrinsic
        second = minimum(second, maximum(smallest, _magnitude(extrinsic)))
        smallest = minimum(smallest, _magnitude(extrinsic))
    usual = negated_where_negative(_size(rule, smallest) & in_use, signs)
    to_smallest = negated_where_negative(_size(rule, second) & in_use, signs)
    for edge in range(degree):
        belief, old = load(room, LANES * edge, LANES), load(messages, LANES * (first + edge), LANES)
        extrinsic = saturated_difference(belief, old)
        with_own_sign = where_equal(_magnitude(extrinsic), smallest, to_smallest, usual)
        updated = saturated_sum(belief, negated_where_negative(with_own_sign, extrinsic) - old)
        store(messages, LANES * (first + edge), old + (updated - belief))
        store(beliefs, places[first + edge], updated)


@inline
def _add_repeats(layout: Layout, work: Work, layer: int, messages: Any) -> None:
    """Add each spare's change to its ring. What does not fit there comes off the edge's messages."""
    beliefs, first = pointer(work.beliefs), layout.bounds[layer]
    for repeat in range(layout.repeat_bounds[layer], layout.repeat_bounds[layer + 1]):
        ring, spare = layout.repeats[repeat, 0], layout.repeats[repeat, 1]
        for at in range(0, layout.stride, LANES):
            change = load(beliefs, spare + at, LANES) - load(beliefs, spare + layout.stride + at, LANES)
            belief = load(beliefs, ring + at, LANES)
            updated = saturated_sum(belief, change)
            store(beliefs, ring + at, updated)
            store(beliefs, spare + at, change - (updated - belief))
        at = first * layout.vectors + layout.repeats[repeat, 2] - first
        for lane in range(0, layout.width, LANES):
            excess = load(beliefs, layout.private_places[at], LANES) & first_lanes(work, layout.width - lane)
            store(messages, LANES * at, load(messages, LANES * at, LANES) - excess)
            at += layout.bounds[layer + 1] - first


@subroutine
def _iterate(layout: Layout, work: Work, rule: Rule, messages: np.ndarray, room: np.ndarray) -> None:
    beliefs, places, first = pointer(work.beliefs), pointer(layout.private_places), 0
    for layer in range(len(layout.bounds) - 1):
        degree = layout.bounds[layer + 1] - layout.bounds[layer]
        begin_layer(layout, work, layer)
        for lane in range(0, layout.width, LANES):
            in_use = first_lanes(work, layout.width - lane)
            _update_checks(rule, first, degree, in_use, beliefs, places, pointer(messages), pointer(room))
            first += degree
        merge_copies(layout, work, layer)
        _add_repeats(layout, work, layer, pointer(messages))
        restore_open_bit(layout, work, work.beliefs, layer)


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
            _to_beliefs(codes[first + slot], work.row)
            put_frame(layout, work, work.row, slot)
        close_rings(layout, work)
        messages[:] = 0
        active = low_bits(slots)
        for done in range(iterations + 1):
            active = retire(layout, work, first, active, done, done == iterations)
            if not active:
                break
            _iterate(layout, work, rule, messages, room)
