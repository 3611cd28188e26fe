"""Each sent polarisation out of the received ones, whether their mixing holds still or turns."""

from typing import NamedTuple

import numpy as np

from feclink.testbed._evaluate.raw.equaliser import Equaliser
from feclink.testbed._evaluate.raw.polarisation import turned, turned_back
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.synchronise import Synchronised


def _routes(sent: np.ndarray, steady: np.ndarray) -> list[tuple[int, int]]:
    """The sent polarisations that can be recovered, each with the received one that holds most of it."""
    likeness = np.abs(sent.conj() @ steady.T) / np.linalg.norm(steady, axis=1)
    if likeness.shape == (2, 2):
        return [(0, 0), (1, 1)] if likeness.trace() >= likeness[::-1].trace() else [(0, 1), (1, 0)]
    source, row = np.unravel_index(likeness.argmax(), likeness.shape)
    return [(int(source), int(row))]


class Lane(NamedTuple):
    """One sent polarisation on its way through the receiver."""

    source: int  # its row in tx
    row: int  # the row of rx that holds most of it
    stages: dict[str, np.ndarray]
    is_whole: np.ndarray  # for each symbol, whether the equaliser's window lies within the capture
    taps: int


def _equalised(equaliser: Equaliser, rows: list[int], steady: np.ndarray) -> list[Lane]:
    """A lane for each of the equaliser's outputs, which stands as its source."""
    lanes = []
    for output, (row, models) in enumerate(zip(rows, equaliser.choose(rows), strict=True)):
        outputs = {each: equaliser.apply(each, output) for each in set(models.values()) if each}
        stages = {name: outputs[each] if each else steady[row] for name, each in models.items()}
        reach = models["iq"].reach if models["iq"] else 0
        lanes.append(Lane(output, row, stages, equaliser.clearance >= reach, equaliser.taps(models["iq"])))
    return lanes


def _turned_back(lanes: list[Lane], jones: np.ndarray, steady: np.ndarray) -> list[Lane]:
    """From a lane for each row of rx to one for each row of tx."""
    arrived = {name: np.array([lane.stages[name] for lane in lanes]) for name in lanes[0].stages}
    stages = {name: turned_back(jones, values) for name, values in ({"turning": steady} | arrived).items()}
    is_whole, taps = np.all([lane.is_whole for lane in lanes], axis=0), max(lane.taps for lane in lanes)
    return [
        Lane(source, int(row), {name: values[source] for name, values in stages.items()}, is_whole, taps)
        for source, row in enumerate(np.abs(jones).mean(axis=0).argmax(axis=0))
    ]


def _without_senders_image(
    lanes: list[Lane], bursts: list[Burst], sent: np.ndarray, period: int
) -> list[Lane]:
    """The sender's skew and image come before the turning, so they hold still only once it is undone."""
    starts = np.cumsum([0, *(burst.count for burst in bursts[:-1])])
    in_a_row = [Burst(burst.first, burst.count, at, 1, 0) for burst, at in zip(bursts, starts, strict=True)]
    symbols = np.array([lane.stages["iq"] for lane in lanes], np.complex64)
    sync = Synchronised(in_a_row, np.ones_like(symbols), [])
    equaliser = Equaliser(Recording(symbols, None), sync, sent, period)
    mended = _equalised(equaliser, list(range(len(lanes))), symbols)
    return [
        lane._replace(
            stages=lane.stages | {"iq": after.stages["iq"]},
            is_whole=lane.is_whole & after.is_whole,
            taps=lane.taps + after.taps,
        )
        for lane, after in zip(lanes, mended, strict=True)
    ]


def separated(
    recording: Recording, sync: Synchronised, sent: np.ndarray, period: int, steady: np.ndarray
) -> tuple[list[Lane], str]:
    """The lanes, and the pulse that their filter matches. `steady` is rx with the carriers removed."""
    if sync.jones is None:
        sources, rows = zip(*_routes(sent, steady), strict=True)
        equaliser = Equaliser(recording, sync, sent[list(sources)], period)
        lanes = _equalised(equaliser, list(rows), steady)
        return [lane._replace(source=sources[lane.source]) for lane in lanes], equaliser.matched_to
    # The receiver's skew and images come after the turning, so they hold still only before it is undone.
    equaliser = Equaliser(recording, sync, turned(sync.jones, sent), period)
    lanes = _turned_back(_equalised(equaliser, [0, 1], steady), sync.jones, steady)
    return _without_senders_image(lanes, sync.bursts, sent, period), equaliser.matched_to
