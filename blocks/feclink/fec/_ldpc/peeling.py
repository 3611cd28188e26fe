"""Solving checks one at a time, each for its only unknown bit."""

import heapq
from typing import Any, NamedTuple

import numpy as np


class Sums(NamedTuple):
    """In order, bit `targets[i]` becomes the sum of the bits `sources[bounds[i] : bounds[i + 1]]`."""

    targets: np.ndarray
    bounds: np.ndarray
    sources: np.ndarray


def sums_of(targets: Any, lengths: Any, sources: Any) -> Sums:
    bounds = np.append(0, np.cumsum(lengths))
    return Sums(*(np.array(each, np.int32) for each in (targets, bounds, sources)))


def chained(*parts: Sums) -> Sums:
    targets, bounds, sources = zip(*parts, strict=True)
    lengths = [np.diff(each) for each in bounds]
    return sums_of(*map(np.concatenate, (targets, lengths, sources)))


def peeled(checks: Any, is_unknown: np.ndarray, may_set_aside: bool) -> tuple[Sums, np.ndarray]:
    """The sums that give unknown bits, and the checks that they use.

    Where every check has several unknown bits, it stops, or sets aside all but one of the shortest check's,
    as if they were known (Richardson and Urbanke, "Efficient encoding of LDPC codes", 2001).
    """
    columns = np.flatnonzero(is_unknown)
    by_row = checks[:, columns]
    unknown_in = [set(row) for row in _lists(by_row)]
    rows_of = _lists(by_row.tocsc())
    waiting = [(len(bits), row) for row, bits in enumerate(unknown_in) if bits]
    heapq.heapify(waiting)
    used, solved = [], []
    while waiting:
        count, row = heapq.heappop(waiting)
        if count != len(unknown_in[row]):  # it was listed again when it grew shorter
            continue
        if count > 1 and not may_set_aside:
            break
        bits = sorted(unknown_in[row], key=lambda bit: (len(rows_of[bit]), bit))
        used.append(row)
        solved.append(bits[0])
        for bit in bits:
            for other in rows_of[bit]:
                unknown_in[other].remove(bit)
                if unknown_in[other]:
                    heapq.heappush(waiting, (len(unknown_in[other]), other))
    rows = np.array(used, np.int64)
    targets, chosen = columns[solved], checks[rows]
    weights = np.diff(chosen.indptr)
    is_source = chosen.indices != np.repeat(targets, weights)
    return sums_of(targets, weights - 1, chosen.indices[is_source]), rows


def _lists(compressed: Any) -> list[list[int]]:
    indices, bounds = compressed.indices.tolist(), compressed.indptr.tolist()
    return [indices[bounds[each] : bounds[each + 1]] for each in range(len(bounds) - 1)]
