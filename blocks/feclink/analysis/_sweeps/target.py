"""The search for the Eb/N0 that reaches a target BER. Each function depends on the points alone."""

import math
from typing import Any

from feclink.analysis._results.curve import Point

_STEP_DB = 0.01
_FIRST_STEP_DB = 0.05
_PATIENCE = 0.025  # frames x BER: at the target, about eight bad frames, each with 0.3% of its bits wrong
_FEWEST_WRONG_BITS = 32  # the same for short words, where a bad frame has four or more
_FEWEST_FAILURES = 8  # the same where the size of a failure is known
_FLOOR_DB = 25  # a search that gets this far without the target has met an error floor
_SEARCHED_DB = -10, 50


def _log_ber(point: Point) -> float:
    if point.lost > point.counts.frames:  # the few frames that were found say little
        return math.log10(0.5)
    return math.log10(point.counts.bit_errors / point.counts.bits) if point.counts.bit_errors else -math.inf


def _split(points: list[Point], target: float) -> tuple[list[Point], Point | None]:
    """The points with a BER above the target, by SNR, and the point that follows the last of them."""
    ordered = sorted(points, key=lambda point: point.ebn0_db)
    above = [point for point in ordered if _log_ber(point) > math.log10(target)]
    return above, next((p for p in ordered if not above or p.ebn0_db > above[-1].ebn0_db), None)


def _crossing(above: Point, below: Point, target: float) -> float:
    """The share of the way from one point to the other at which the log BER meets the target."""
    return (_log_ber(above) - math.log10(target)) / (_log_ber(above) - _log_ber(below))


def is_overshoot(point: Point, others: list[Point], target: float) -> bool:
    """Is this try so far below the target that its errors are not worth the wait?

    Not if its neighbour on the grid is above the target: the answer then rests on it.
    """
    patience = _PATIENCE
    if failure_bits := point.counts.usual_failure_bits:
        patience = _FEWEST_FAILURES * failure_bits / point.curve.facts.frame_bits
    elif not point.curve.is_product:
        patience = max(patience, _FEWEST_WRONG_BITS / point.curve.facts.frame_bits)
    if point.counts.frames * target < patience or _log_ber(point) > math.log10(target / 5):
        return False
    neighbours = (other for other in others if 0 < point.ebn0_db - other.ebn0_db < 1.6 * _STEP_DB)
    return all(_log_ber(other) <= math.log10(target) for other in neighbours)


def next_ebn0(points: list[Point], target: float, min_frame_errors: int) -> float | None:
    """Where to simulate next, or None once two close points enclose the target."""
    above, below = _split(points, target)
    if not above:
        assert below
        guess = below.ebn0_db - _FIRST_STEP_DB * 2 ** len(points)
    elif not below:
        last, step = above[-1], _FIRST_STEP_DB
        if len(above) > 1:
            # Overshooting is costly and the curve steepens, so aim only halfway there.
            stride, fall = last.ebn0_db - above[-2].ebn0_db, _log_ber(above[-2]) - _log_ber(last)
            wanted = max((_log_ber(last) - math.log10(target)) / 2, 0.35)
            step = min(2 * stride, stride * wanted / fall) if fall > 0 else 2 * stride
        guess = last.ebn0_db + max(step, _STEP_DB)
    else:
        last, gap = above[-1], below.ebn0_db - above[-1].ebn0_db
        trusted = below.counts.failures >= min_frame_errors
        if gap < 1.6 * _STEP_DB or (trusted and _log_ber(last) - _log_ber(below) < 1):
            return None
        share = _crossing(last, below, target) if below.counts.bit_errors else 0.5
        guess = last.ebn0_db + min(max(share * gap, _STEP_DB), gap - _STEP_DB)
    guess = round(guess, 2)
    is_new = all(point.ebn0_db != guess for point in points)
    return guess if is_new and _SEARCHED_DB[0] <= guess <= _SEARCHED_DB[1] else None


def estimate(points: list[Point], target: float) -> dict[str, Any]:
    """Interpolate the log BER, and turn the two points' intervals into dB by the curve's slope."""
    above, below = _split(points, target)
    if not (above and below and below.counts.bit_errors) or above[-1].lost > above[-1].counts.frames:
        known = below and below.counts.rates()["ber_interval"][1] < target
        interval = above[-1].ebn0_db if above else None, below.ebn0_db if below and known else None
        has_floor = not below and above[-1].ebn0_db > _FLOOR_DB
        return {"ebn0_db": None, "ebn0_interval_db": interval, "frame_errors": 0, "has_floor": has_floor}
    last, share = above[-1], _crossing(above[-1], below, target)
    # Two neighbours alone can give a slope that is mostly noise.
    above = [point for point in above if point.lost <= point.counts.frames]
    far = next((point for point in reversed(above) if _log_ber(point) - _log_ber(below) >= 1), above[0])
    db_per_decade = (below.ebn0_db - far.ebn0_db) / (_log_ber(far) - _log_ber(below))
    ebn0_db = last.ebn0_db + share * (below.ebn0_db - last.ebn0_db)

    def bound(side: int) -> float:
        decades = (math.log10(p.counts.rates()["ber_interval"][side]) - _log_ber(p) for p in (last, below))
        return round(
            ebn0_db
            + db_per_decade * math.fsum(w * d for w, d in zip((1 - share, share), decades, strict=True)),
            4,
        )

    return {
        "ebn0_db": round(ebn0_db, 4),
        "ebn0_interval_db": (bound(0), bound(1)),
        "frame_errors": min(last.counts.failures, below.counts.failures),
        "frames_lost": last.lost + below.lost,
    }
