"""Where the decoders keep a matrix's bits, so that a vector of checks reads each of its edges in one load.

Each group of bits is a *ring*, followed by a copy of its first vector, so that a load may start anywhere.
A layer writes a ring back in the order of its own checks, so stores are aligned, and the ring stays turned
until the next layer reads it. Between iterations it *rests* as its last layer left it.

Where the blocks are small, several frames share the rings, bit by bit in turn. A shift by s is then one
by s times their number, and nothing else changes. An *edge* here is a whole circulant.
"""

import functools
from typing import NamedTuple

import numpy as np

from feclink.fec._ldpc.code import punctured_sums
from feclink.fec._ldpc.encoder import encoder_of
from feclink.fec._ldpc.matrix import Matrix
from feclink.fec._ldpc.peeling import Sums

LANES = 32
_SHORTEST_RING = 2 * LANES  # a shorter one would leave many lanes idle


class Layout(NamedTuple):
    frames: int  # that share the rings
    width: int  # of a ring, without its copy
    vectors: int  # that cover a ring
    stride: int  # from one ring to the next
    ring_count: int
    bounds: np.ndarray  # each layer's first edge
    repeats: np.ndarray  # each layer's first edge to a ring that the layer has met already; those come last
    rings: np.ndarray  # where each edge's ring begins
    # (edges, vectors): where an edge's bits are
    at_rest: np.ndarray
    before_layer: np.ndarray
    before_edge: np.ndarray
    # The bit that the open circulant's first check must not see: its layer, or -1, and its three places
    open_layer: int
    open_at_rest: int
    open_before: int
    open_after: int
    # Rows of (first index, first place, step of the place, count), for the first of the frames
    sent_runs: np.ndarray
    message_runs: np.ndarray
    punctured: Sums  # of places


def _runs(places: np.ndarray) -> np.ndarray:
    """Split them into stretches with an even step."""
    values, runs, first = places.tolist(), [], 0
    while first < len(values):
        end = min(first + 2, len(values))
        step = values[end - 1] - values[first]
        while end < len(values) and values[end] - values[end - 1] == step:
            end += 1
        runs.append((first, values[first], step, end - first))
        first = end
    return np.array(runs, np.int64)


def _edge_order(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The circulants by layer, and which of those in that order repeat a group."""
    is_repeat = np.ones(len(matrix.layers), bool)
    pairs = matrix.layers * len(matrix.positions) + matrix.groups
    is_repeat[np.unique(pairs, return_index=True)[1]] = False
    order = np.lexsort((is_repeat, matrix.layers))
    return order, is_repeat[order]


def _turns(groups: np.ndarray, shifts: np.ndarray, is_repeat: np.ndarray, count: int) -> list[np.ndarray]:
    """How far each ring is turned at rest, and how far an edge's is before its layer and before itself."""
    edges = list(zip(groups.tolist(), shifts.tolist(), is_repeat.tolist(), strict=True))
    now = dict.fromkeys(range(count), 0) | {group: shift for group, shift, _ in edges}
    at_rest, at_layer = list(now.values()), {}
    before_layer, before_edge = [], []
    for group, shift, repeats in edges:
        if not repeats:
            at_layer[group] = now[group]
        before_layer.append(at_layer[group])
        before_edge.append(now[group])
        now[group] = shift
    return [np.array(each) for each in (at_rest, before_layer, before_edge)]


@functools.lru_cache(maxsize=16)
def layout_of(matrix: Matrix) -> Layout:
    size, frames = matrix.size, 1
    while size * frames < _SHORTEST_RING and frames < LANES:
        frames *= 2
    width = size * frames
    vectors = -(-width // LANES)
    stride = LANES * (vectors + (size > 1))  # a ring of one bit never turns, and needs no copy
    order, is_repeat = _edge_order(matrix)
    layers, groups, shifts = matrix.layers[order], matrix.groups[order], matrix.shifts[order]
    ring_count = len(matrix.positions)
    resting, *turns = _turns(groups, shifts, is_repeat, ring_count)
    rings = groups * stride

    def starts(turn: np.ndarray) -> np.ndarray:
        within = ((shifts - turn)[:, None] * frames + LANES * np.arange(vectors)) % width
        return (rings[:, None] + within).astype(np.int32)

    at_rest, before_layer, before_edge = map(starts, (resting[groups], *turns))
    places = np.empty(matrix.positions.size, np.int32)
    within = (np.arange(size) - resting[:, None]) % size
    places[matrix.positions] = stride * np.arange(ring_count)[:, None] + within * frames
    bounds = np.searchsorted(layers, np.arange(matrix.layer_count + 1))
    repeats = bounds[1:] - np.bincount(layers[is_repeat], minlength=matrix.layer_count)
    opening = [-1, 0, 0, 0]
    for edge in np.flatnonzero(order == matrix.open_circulant):
        opening = [int(each[edge]) for each in (layers, at_rest[:, 0], before_layer[:, 0], rings)]
    encoder, punctured = encoder_of(matrix), punctured_sums(matrix)
    return Layout(
        frames=frames,
        width=width,
        vectors=vectors,
        stride=stride,
        ring_count=ring_count,
        bounds=bounds,
        repeats=repeats,
        rings=rings.astype(np.int32),
        at_rest=at_rest,
        before_layer=before_layer,
        before_edge=before_edge,
        open_layer=opening[0],
        open_at_rest=opening[1],
        open_before=opening[2],
        open_after=opening[3],
        sent_runs=_runs(places[encoder.sent_positions]),
        message_runs=_runs(places[encoder.message_positions]),
        punctured=Sums(places[punctured.targets], punctured.bounds, places[punctured.sources]),
    )
