"""Direct detection and SerDes: lanes that are measured one by one, and these users' figures and words."""

from collections.abc import Callable
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink.modem import Constellation
from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.gain import is_binary, snr_db
from feclink.testbed._evaluate.raw.receiver import STAGES

Matched = tuple[list[Aligned], dict[str, Any] | None]  # the pairs, and a receiver's report
_DIRECT_STAGES = {"clock": "clock recovery", "equaliser": "FFE", "iq": "residual offset"}
_SHOWN_DB = 0.005  # a stage that a lane has no use for is shown only if it did something


def lane_by_lane(
    match: Callable[[np.ndarray, np.ndarray, list[str]], Matched],
    tx: np.ndarray,
    rx: np.ndarray,
    warnings: list[str],
) -> Matched:
    """Each lane has a clock and an equaliser of its own. The receiver's report is that of the worst."""
    pairs, reports = [], []
    for lane in range(len(rx)):
        notes: list[str] = []
        try:
            (pair,), report = match(tx[[lane]], rx[[lane]], notes)
        except InputError as error:
            raise InputError(f"lane {lane}: {error}") from None
        warnings += [f"lane {lane}: {note}" for note in notes]
        pairs.append(pair._replace(source=lane))
        reports.append(report and report | {"lane": lane})
    worst = min(pairs, key=lambda pair: snr_db(pair.sent, pair.received))
    return pairs, reports[worst.source]


def level_mismatch(pair: Aligned) -> float | None:
    """PAM4's RLM, which is 1 for evenly spaced levels.

    With V the mean levels about the middle of the outer two, ES1 = V1 / V0, ES2 = V2 / V3, and
    RLM = min(3 ES1, 3 ES2, 2 - 3 ES1, 2 - 3 ES2).
    """
    points, which = np.unique(pair.sent, return_inverse=True)
    if pair.sent.dtype.kind == "c" or len(points) != 4:
        return None
    levels = np.bincount(which, pair.received) / np.bincount(which)
    levels -= (levels[0] + levels[3]) / 2
    thirds = 3 * levels[[1, 2]] / levels[[0, 3]]
    return float(min(*thirds, *(2 - thirds)))


def snr_convention(constellation: Constellation) -> str:
    points = constellation.points
    if not constellation.is_real:
        return "Es/N0, the symbols' mean power over the noise in I and Q together"
    if is_binary(points):
        return "Es/N0, 3.01 dB below the levels' power over the noise's variance"
    has_mean = abs(points.mean()) > 1e-3
    return f"the levels' mean power, {'with their' if has_mean else 'without'} DC, over the noise's variance"


def named_stages(receiver: dict[str, Any], is_direct: bool) -> list[tuple[str, dict[str, Any]]]:
    """The receiver's stages that are worth showing, each with the words for it."""
    words = STAGES | _DIRECT_STAGES if is_direct else STAGES
    return [
        (words[stage["stage"]], stage)
        for stage in receiver["stages"]
        if not is_direct or stage["stage"] in _DIRECT_STAGES or abs(stage["gain_db"]) > _SHOWN_DB
    ]
