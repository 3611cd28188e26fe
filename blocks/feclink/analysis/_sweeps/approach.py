"""The search for the place on an axis where an error rate, rising or falling, meets a target.

Regula falsi on the log rate finds an *anchor*: a reading that is close to the target. Nearly all frames go
there. A cheaper *flank*, with several times the rate, gives the slope that turns its interval into a range.
"""

import itertools
import math
from collections.abc import Callable

from feclink.analysis._sweeps.axis import Axis, Crossing, NoFigure, Reading

_MOST_STEPS = 60
_CLOSE_IN_SNR, _CLOSE_IN_A_SETTING = 2, 1.25  # factors of the rate; a setting's curve may bend sharply
_FIRST_STEP_DB, _SEARCHED_DB = 0.25, (-10, 50)
_NEAR_AN_END = 0.03  # of the bracket
_FLANK_FACTORS = 4, 100  # the least and the most of its rate over the anchor's
_FLANK_LEVELS_BELOW, _FLANK_TRIES = 3, 3
_TINY = 1e-300


def _share(start: float, end: float, wanted: float) -> float:
    """Of the way from one rate to another, in their logarithms."""
    return math.log(max(wanted, _TINY) / start) / math.log(max(end, _TINY) / start)


def _are_apart(one: Reading, other: Reading) -> bool:
    return one.low > other.high or other.low > one.high


class Approach:
    """`read(at, level)` measures. Levels rise until `is_precise(crossing)`, or to `top_level`."""

    def __init__(
        self,
        axis: Axis,
        target: float,
        read: Callable[[float, int], Reading],
        top_level: int = 0,
        is_precise: Callable[[Crossing], bool] = lambda _: True,
    ) -> None:
        self._axis, self._target, self._measure = axis, target, read
        self._top_level, self._is_precise = top_level, is_precise
        self._readings: dict[float, Reading] = {}

    def _read(self, at: float, level: int) -> Reading:
        self._readings[at] = self._measure(at, level)
        return self._readings[at]

    def _is_above(self, reading: Reading) -> bool:
        return reading.rate > self._target

    def _is_in_doubt(self, reading: Reading) -> bool:
        return reading.low <= self._target <= reading.high

    def _is_close(self, reading: Reading) -> bool:
        factor = _CLOSE_IN_SNR if self._axis.is_snr else _CLOSE_IN_A_SETTING
        is_near = 1 / factor <= reading.rate / self._target <= factor
        return bool(reading.rate) and (is_near or self._is_in_doubt(reading))

    def _bracket(self) -> tuple[Reading, Reading]:
        """The neighbours above and below the target."""
        while True:
            ordered = sorted(self._readings.values())
            sure = [each for each in ordered if not (each.rate and self._is_in_doubt(each))]
            pairs = self._changes_of_side(sure) or self._changes_of_side(ordered)[:1]
            if len(pairs) > 1:
                places = " and ".join(self._axis.text(pair[1].at) for pair in pairs)
                raise NoFigure(f"the rate crosses it more than once, before {places}; narrow the range")
            if pairs:
                return max(pairs[0], key=self._is_above), min(pairs[0], key=self._is_above)
            self._widen(ordered)

    def _changes_of_side(self, ordered: list[Reading]) -> list[tuple[Reading, Reading]]:
        return [(a, b) for a, b in itertools.pairwise(ordered) if self._is_above(a) != self._is_above(b)]

    def _widen(self, ordered: list[Reading]) -> None:
        first, last = ordered[0], ordered[-1]
        step = _FIRST_STEP_DB + (last.at - first.at) / 2
        at = last.at + step if self._is_above(last) else first.at - step
        if self._axis.is_snr and _SEARCHED_DB[0] <= at <= _SEARCHED_DB[1]:
            self._read(self._axis.rounded(at), 0)
            return
        span = f"from {self._axis.text(first.at)} to {self._axis.text(last.at)}"
        if not self._is_above(last) and any(map(self._is_in_doubt, ordered)):
            raise NoFigure(f"too few errors were seen {span}; raise --max-frames, or widen the range")
        advice = "" if self._axis.is_snr else "; widen the range, or choose another SNR"
        raise NoFigure(f"the rate is {'above' if self._is_above(last) else 'below'} it {span}{advice}")

    def _next_try(self, level: int, repeats: int) -> tuple[float, int]:
        """`repeats` tries in a row fell on one side, so the curve bends, or the other end misleads."""
        above, below = self._bracket()
        share = _share(above.rate, below.rate, self._target) if below.rate else 0.5
        margin = min(_NEAR_AN_END * 3**repeats, 0.5)
        at = self._axis.rounded(self._axis.between(above.at, below.at, min(max(share, margin), 1 - margin)))
        is_stuck = at in (above.at, below.at)
        coarser = min(above, below, key=lambda end: end.level)
        if coarser.level < level and (is_stuck or repeats > 1):
            return coarser.at, level
        if not is_stuck:
            return at, level
        if level < self._top_level:
            return below.at, level + 1
        advice = "" if below.rate else " to too few errors; raise --max-frames"
        raise NoFigure(f"at {self._axis.text(at)} the rate jumps past it, from {above.rate:.2g}{advice}")

    def crossing(self) -> Crossing:
        for at in self._axis.starts:
            self._read(at, 0)
        if self._axis.is_whole:
            return self._first_whole_value()
        level, repeats, was_above = 0, 0, None
        for _ in range(_MOST_STEPS):
            at, level = self._next_try(level, repeats)
            reading = self._read(at, level)
            while self._is_close(reading):
                if level == self._top_level or self._seems_enough(reading):
                    crossing = self._through(reading, self._flank(reading))
                    if level == self._top_level or self._is_precise(crossing):
                        return crossing
                level += 1
                reading = self._read(at, level)
            repeats = repeats + 1 if self._is_above(reading) == was_above else 0
            was_above = self._is_above(reading)
        raise NoFigure(f"the rate does not settle near {self._axis.text(at)}; is it smooth there?")

    def _nearest_apart(self, anchor: Reading) -> Reading | None:
        """A higher rate if there is one, as it is cheaper to measure."""
        apart = [each for each in self._readings.values() if each.rate and _are_apart(each, anchor)]
        clear = [each for each in apart if each.rate > _FLANK_FACTORS[0] * anchor.rate]
        if clear:
            return min(clear, key=lambda each: abs(each.at - anchor.at))
        return max(apart, key=lambda each: each.rate, default=None)

    def _seems_enough(self, anchor: Reading) -> bool:
        """By the slope to a reading that is there already."""
        outer = self._nearest_apart(anchor)
        return outer is not None and self._is_precise(self._through(anchor, outer))

    def _flank(self, anchor: Reading) -> Reading:
        if (flank := self._nearest_apart(anchor)) is None:
            raise NoFigure(
                f"the rate at {self._axis.text(anchor.at)} cannot be told from the others; "
                "widen the range, or simulate more frames"
            )
        least, most = _FLANK_FACTORS
        factor = min(max(least, (anchor.high / max(anchor.low, _TINY)) ** 2), most)
        level = max(anchor.level - _FLANK_LEVELS_BELOW, 0)
        for _ in range(_FLANK_TRIES):
            share = min(abs(_share(anchor.rate, flank.rate, factor * anchor.rate)), 1)
            at = self._axis.rounded(self._axis.between(anchor.at, flank.at, share))
            nearer = self._measure(at, level)
            if at == anchor.at or not (nearer.rate and _are_apart(nearer, anchor)):
                break
            flank = nearer
            if flank.rate < factor**2 * anchor.rate:
                break
        return flank

    def _through(self, anchor: Reading, flank: Reading) -> Crossing:
        def place(near: float, far: float) -> float:
            return self._axis.between(anchor.at, flank.at, _share(max(near, _TINY), far, self._target))

        # Neighbours share their noise and so err together. The flank's own doubt tilts the line as well.
        shifts = [place(end, flank.rate * end / anchor.rate) for end in (anchor.low, anchor.high)]
        tilts = [place(anchor.rate, end) for end in (flank.low, flank.high)]
        at = place(anchor.rate, flank.rate)
        low = at - math.hypot(at - min(shifts), at - min(tilts))
        high = at + math.hypot(max(shifts) - at, max(tilts) - at)
        return Crossing(at, (low, high), anchor, flank)

    def _decided(self, at: float) -> Reading:
        reading = self._readings.get(at) or self._read(at, 0)
        while self._is_in_doubt(reading) and reading.level < self._top_level:
            reading = self._read(at, reading.level + 1)
        return reading

    def _first_whole_value(self) -> Crossing:
        """The interval has the first value that may meet the target, and the first that surely does."""
        for at in self._axis.starts:
            self._decided(at)
        while True:
            if not (pairs := self._changes_of_side(sorted(self._readings.values()))) or len(pairs) > 1:
                self._bracket()  # says why, unless the doubtful readings are the cause
            above, below = max(pairs[0], key=self._is_above), min(pairs[0], key=self._is_above)
            if abs(above.at - below.at) == 1:
                break
            self._decided((above.at + below.at) // 2)
        way = below.at - above.at
        failing = [way * each.at for each in self._readings.values() if each.low > self._target]
        meeting = [way * each.at for each in self._readings.values() if each.high < self._target]
        ends = (way * (max(failing) + 1) if failing else None, way * min(meeting) if meeting else None)
        return Crossing(below.at, ends if way > 0 else (ends[1], ends[0]), below, above)
