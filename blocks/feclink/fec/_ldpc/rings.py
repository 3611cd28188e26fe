"""What both decoders do with the rings of layout.py: fill them, test the checks, and read the message.

These steps only move beliefs and read their signs, so they see floats as integers of the same size.
"""

from typing import Any, NamedTuple

import numpy as np

from feclink._kernels.jit import inline, subroutine
from feclink._kernels.layouts import aligned, low_bits
from feclink._kernels.simd import Lanes, load, negative_mask, pointer, store
from feclink.fec._ldpc.layout import LANES, Layout


class Work(NamedTuple):
    """The room for one call, and its results."""

    beliefs: np.ndarray  # the rings: each bit's LLR plus all its messages
    row: np.ndarray  # one frame's values in their own order
    hidden: np.ndarray  # the beliefs of the open circulant's bit, while they are out of the ring
    levels: np.ndarray  # the weakest belief in a 0, that in a 1, and a certain 0
    masks: np.ndarray  # a vector of ones, then one of zeros
    bits: np.ndarray  # packed messages, in rows of whole vectors
    converged: np.ndarray
    iterations: np.ndarray


def new_work(layout: Layout, frames: int, n: int, k: int, levels: np.ndarray) -> Work:
    kind: Any = np.dtype(f"i{levels.itemsize}")
    return Work(
        aligned((layout.ring_count * layout.stride,), kind),
        aligned((n + LANES,), kind),
        np.empty(LANES, kind),
        levels.view(kind),
        np.repeat([-1, 0], LANES).astype(kind),
        np.empty((frames, -(-k // LANES)), np.int64),
        np.empty(frames, bool),
        np.empty(frames, np.int64),
    )


@inline
def _close_ring(layout: Layout, beliefs: Any, ring: int) -> None:
    if layout.stride > LANES:
        store(beliefs, ring + layout.width, load(beliefs, ring, LANES))


@inline
def _copy(target: Any, to: int, to_step: int, source: Any, start: int, step: int, count: int) -> None:
    if to_step == step == 1 and count >= LANES:
        for at in range(0, count - LANES, LANES):
            store(target, to + at, load(source, start + at, LANES))
        store(target, to + count - LANES, load(source, start + count - LANES, LANES))
    else:
        for at in range(count):
            target[to + at * to_step] = source[start + at * step]


@subroutine
def put_frame(layout: Layout, work: Work, row: np.ndarray, slot: int) -> None:
    """A punctured bit gets the weakest belief, with the sign that the sent bits give it.

    A zero would be a tie, and any fixed way to break it would favour one codeword.
    """
    beliefs, runs, sums = pointer(work.beliefs), layout.sent_runs, layout.punctured
    for run in range(len(runs)):
        _copy(beliefs, runs[run, 1] + slot, runs[run, 2], pointer(row), runs[run, 0], 1, runs[run, 3])
    for step, target in enumerate(sums.targets):
        signs = 0
        for at in range(sums.bounds[step], sums.bounds[step + 1]):
            signs ^= beliefs[sums.sources[at] + slot]
        beliefs[target + slot] = work.levels[int(signs < 0)]


@subroutine
def close_rings(layout: Layout, work: Work) -> None:
    for ring in range(layout.ring_count):
        _close_ring(layout, pointer(work.beliefs), ring * layout.stride)


@inline
def hide_open_bit(layout: Layout, work: Work, beliefs: np.ndarray, layer: int) -> None:
    """To a check, a certain 0 is the same as no bit."""
    if layer == layout.open_layer:
        for slot in range(layout.frames):
            work.hidden[slot] = beliefs[layout.open_place + slot]
            beliefs[layout.open_place + slot] = work.levels[2]
        _close_ring(layout, pointer(beliefs), layout.open_ring)


@inline
def restore_open_bit(layout: Layout, work: Work, beliefs: np.ndarray, layer: int) -> None:
    if layer == layout.open_layer:
        for slot in range(layout.frames):
            beliefs[layout.open_place + slot] = work.hidden[slot]
        _close_ring(layout, pointer(beliefs), layout.open_ring)


@inline
def first_lanes(work: Work, count: int) -> Lanes:
    """A mask of that many, or of all."""
    return load(pointer(work.masks), max(LANES - count, 0), LANES)


@inline
def begin_layer(layout: Layout, work: Work, layer: int) -> None:
    beliefs = pointer(work.beliefs)
    hide_open_bit(layout, work, work.beliefs, layer)
    for repeat in range(layout.repeat_bounds[layer], layout.repeat_bounds[layer + 1]):
        ring, spare = layout.repeats[repeat, 0], layout.repeats[repeat, 1]
        for at in range(0, layout.stride, LANES):
            store(beliefs, spare + at, load(beliefs, ring + at, LANES))
            store(beliefs, spare + layout.stride + at, load(beliefs, ring + at, LANES))


@inline
def merge_copies(layout: Layout, work: Work, layer: int) -> None:
    beliefs, rings, overruns = pointer(work.beliefs), pointer(layout.rings), pointer(layout.overruns)
    for edge in range(layout.bounds[layer], layout.bounds[layer + 1] if layout.stride > LANES else 0):
        head, copy = load(beliefs, rings[edge], LANES), load(beliefs, rings[edge] + layout.width, LANES)
        merged = head ^ ((head ^ copy) & first_lanes(work, overruns[edge]))
        store(beliefs, rings[edge], merged)
        store(beliefs, rings[edge] + layout.width, merged)


@inline
def _failing_frames(layout: Layout, work: Work, wanted: int) -> int:
    """A bit for each slot with a check that fails. The search ends once all those `wanted` have one."""
    beliefs, places, failing, at = pointer(work.beliefs), pointer(layout.places), 0, 0
    for layer in range(len(layout.bounds) - 1):
        hide_open_bit(layout, work, work.beliefs, layer)
        for _vector in range(layout.vectors):
            signs = load(beliefs, 0, LANES) & 0
            for _edge in range(layout.bounds[layer + 1] - layout.bounds[layer]):
                signs ^= load(beliefs, places[at], LANES)
                at += 1
            failing |= negative_mask(signs)
        restore_open_bit(layout, work, work.beliefs, layer)
        half = LANES // 2
        while half >= layout.frames:
            failing = (failing | failing >> half) & low_bits(half)
            half //= 2
        if failing & wanted == wanted:
            break
    return failing


@inline
def _take_message(layout: Layout, work: Work, slot: int, frame: int) -> None:
    row, runs, k = pointer(work.row), layout.message_runs, 0
    for run in range(len(runs)):
        _copy(row, k, 1, pointer(work.beliefs), runs[run, 1] + slot, runs[run, 2], runs[run, 3])
        k += runs[run, 3]
    work.row[k : k + LANES] = 0
    for vector in range(work.bits.shape[1]):
        work.bits[frame, vector] = negative_mask(load(row, LANES * vector, LANES))


@subroutine
def retire(layout: Layout, work: Work, first: int, active: int, iterations: int, is_last: bool) -> int:
    """Give out the frames that are done, so that none depends on its neighbours. Returns the slots left."""
    failing = _failing_frames(layout, work, active)
    done = active if is_last else active & ~failing
    for slot in range(layout.frames):
        if done >> slot & 1:
            _take_message(layout, work, slot, first + slot)
            work.converged[first + slot] = not failing >> slot & 1
            work.iterations[first + slot] = iterations
    return active & ~done
