"""Where the decoders keep a matrix's bits, so that a vector of checks reads each of its edges in one load.

Each group of bits is a *ring*, followed by a copy of its first vector, so that a load may start anywhere.
A layer works in place, a vector at a time, which keeps it within the first cache. One vector runs over into
the copy, and the two are merged afterwards. Lanes beyond the ring's width write back what they read.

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

LANES = 64


class Layout(NamedTuple):
    frames: int  # that share the rings
    width: int  # of a ring, without its copy
    vectors: int  # that cover a ring
    stride: int  # from one ring to the next
    ring_count: int  # spares included
    bounds: np.ndarray  # each layer's first edge
    places: np.ndarray  # of each edge's bits, by layer, then vector, then edge; messages have that order too
    private_places: np.ndarray  # the same, but with a spare for each edge to a ring that its layer has met
    rings: np.ndarray  # for each edge, where that ring or spare begins
    overruns: np.ndarray  # for each edge, how many of its bits it finds in the copy
    repeat_bounds: np.ndarray  # each layer's first row of `repeats`
    repeats: np.ndarray  # rows of (ring, spare, edge); a second spare follows, for the ring as it was
    # The bit that the open circulant's first check must not see: its layer, or -1, its ring and its place
    open_layer: int
    open_ring: int
    open_place: int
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


def _repeats(layers: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The edges to a group that their layer has met before."""
    firsts = np.unique(layers * (groups.max() + 1) + groups, return_index=True)[1]
    return np.setdiff1d(np.arange(len(layers)), firsts)


def _by_vector(places: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """(edges, vectors) -> flat, by layer, then vector, then edge."""
    vectors = places.shape[1]
    order = np.argsort((layers[:, None] * vectors + np.arange(vectors)).ravel(), kind="stable")
    return places.ravel()[order].astype(np.int32)


@functools.lru_cache(maxsize=16)
def layout_of(matrix: Matrix) -> Layout:
    size, frames = matrix.size, 1
    while size * frames < LANES:
        frames *= 2
    width = size * frames
    vectors = -(-width // LANES)
    stride = LANES * (vectors + (size > 1))  # a ring of one bit has no shifts, and needs no copy
    order = np.argsort(matrix.layers, kind="stable")
    layers, groups, shifts = matrix.layers[order], matrix.groups[order], matrix.shifts[order]
    all_layers, group_count = np.arange(matrix.layer_count + 1), len(matrix.positions)

    repeats = _repeats(layers, groups)
    repeat_bounds = np.searchsorted(layers[repeats], all_layers)
    rings, private_rings = groups * stride, groups * stride
    private_rings[repeats] = stride * (
        group_count + 2 * (np.arange(len(repeats)) - repeat_bounds[layers[repeats]])
    )

    starts = (shifts[:, None] * frames + LANES * np.arange(vectors)) % width
    ends = starts + np.minimum(LANES, width - LANES * np.arange(vectors))
    places = np.empty(matrix.positions.size, np.int32)
    places[matrix.positions] = stride * np.arange(group_count)[:, None] + frames * np.arange(size)
    opening = [-1, 0, 0]
    for edge in np.flatnonzero(order == matrix.open_circulant):
        opening = [int(each[edge]) for each in (layers, rings, rings + starts[:, 0])]
    encoder, punctured = encoder_of(matrix), punctured_sums(matrix)
    return Layout(
        frames=frames,
        width=width,
        vectors=vectors,
        stride=stride,
        ring_count=group_count + 2 * int(np.diff(repeat_bounds).max()),
        bounds=np.searchsorted(layers, all_layers),
        places=_by_vector(rings[:, None] + starts, layers),
        private_places=_by_vector(private_rings[:, None] + starts, layers),
        rings=private_rings.astype(np.int32),
        overruns=np.maximum(ends.max(axis=1) - width, 0).astype(np.int32),
        repeat_bounds=repeat_bounds,
        repeats=np.column_stack([rings[repeats], private_rings[repeats], repeats]),
        open_layer=opening[0],
        open_ring=opening[1],
        open_place=opening[2],
        sent_runs=_runs(places[encoder.sent_positions]),
        message_runs=_runs(places[encoder.message_positions]),
        punctured=Sums(places[punctured.targets], punctured.bounds, places[punctured.sources]),
    )
