"""The SNR at which a link's decoded BER falls to a target, over Gaussian noise, by a seeded simulation.

It asks nothing of the code or the decoder but that the link runs. Density evolution would hold only for
some of them, and for frames of endless length.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from feclink._link import Link

_FIRST_RAW_BER = 0.02  # where the search starts
_FEWEST_BITS, _FEWEST_FRAMES = 1 << 15, 4  # of a run
_GROWTH = 4  # of the frames, from one run to the next at the same SNR
_ROUGH_ERRORS = 100  # a rough look ends where the target would give this many
_ENOUGH_FAILURES, _ENOUGH_ERRORS = 20, 400  # with both, a BER that is still near the target is left at that
_ROUGH_STEPS_DB = 1, 2, 4, 8, 16
_FINE_STEPS_DB = 0.03, 0.08, 0.2, 0.5, 1.2, 3
_ROUGH_DB = 0.04


class NoThreshold(Exception):
    """Says why."""


class Threshold(NamedTuple):
    """As Es/N0 in dB. At `low` the BER is surely above the target, and at `high` surely below."""

    estimate: float
    low: float
    high: float


class _Point(NamedTuple):
    frames: int
    bits: int
    errors: int
    failures: int
    interval: tuple[float, float]

    @property
    def ber(self) -> float:
        return self.errors / self.bits


class Waterfall:
    """`most_seconds` of CPU decides only whether there is a result, and never its value."""

    def __init__(self, link: Link, target: float, most_seconds: float) -> None:
        self._link, self._target = replace(link, channel=()), target
        self._seconds_left, self._last_seconds = most_seconds, 0.0
        self._points: dict[float, _Point] = {}  # the longest run at each Es/N0
        frame_bits = math.prod(link.fec_code.message_shape)
        self._fewest_frames = max(_FEWEST_FRAMES, _FEWEST_BITS // frame_bits, link.tail_frames)

    def _run_longer(self, esn0_db: float) -> _Point:
        """Each run starts at frame 0, so that a code or a decoder may have any memory."""
        earlier = self._points.get(esn0_db)
        if self._seconds_left < (_GROWTH * self._last_seconds if earlier else 0):
            raise NoThreshold(
                f"this decoder is slow to simulate; to wait for it, give --margin-ber {self._target:g}"
            )
        frames = earlier.frames * _GROWTH if earlier else self._fewest_frames
        link = replace(self._link, ebn0_db=self._link.ebn0_db + esn0_db - self._link.esn0_db)
        started = time.process_time()
        report = link.run(frames)
        if self._points:  # the first run may compile kernels
            self._last_seconds = time.process_time() - started
            self._seconds_left -= self._last_seconds
        if not report.ber_interval:
            raise NoThreshold(f"a simulation of {frames:,} frames decoded none")
        point = _Point(frames, report.bits, report.bit_errors, report.failures, report.ber_interval)
        self._points[esn0_db] = point
        return point

    def _seems_to_fail(self, esn0_db: float) -> bool:
        point = self._run_longer(esn0_db)
        while point.errors < _ROUGH_ERRORS and point.bits * self._target < _ROUGH_ERRORS:
            point = self._run_longer(esn0_db)
        return point.ber > self._target

    def _rough_crossing(self) -> float:
        from scipy.optimize import brentq

        raw_ber = self._link.constellation.uncoded_ber
        near = start = round(brentq(lambda esn0_db: raw_ber(esn0_db) - _FIRST_RAW_BER, -10, 100), 2)
        fails = self._seems_to_fail(start)
        for step in _ROUGH_STEPS_DB:
            far = start + (step if fails else -step)
            if self._seems_to_fail(far) != fails:
                break
            near = far
        else:
            raise NoThreshold(
                f"its BER does not pass {self._target:g} between Es/N0 {start:g} and {far:g} dB"
            )
        while abs(far - near) > _ROUGH_DB:
            middle = (near + far) / 2
            near, far = (middle, far) if self._seems_to_fail(middle) == fails else (near, middle)
        return (near + far) / 2

    def _side(self, esn0_db: float) -> int:
        """-1 if this SNR is surely too low, 1 if it surely suffices, and 0 if it is too close to tell."""
        point = self._points.get(esn0_db) or self._run_longer(esn0_db)
        while True:
            least, most = point.interval
            if not least <= self._target <= most:
                return -1 if least > self._target else 1
            if point.failures >= _ENOUGH_FAILURES and point.errors >= _ENOUGH_ERRORS:
                return 0
            point = self._run_longer(esn0_db)

    def _crossing(self, esn0s_db: list[float]) -> float:
        """Where the logarithm of the BER, taken as straight between two SNRs, meets the target."""
        after = next(at for at, esn0_db in enumerate(esn0s_db) if self._points[esn0_db].ber < self._target)
        left, right = esn0s_db[after - 1], esn0s_db[after]
        above = self._points[left].ber
        below = self._points[right].ber or self._points[right].interval[1] / 3  # as if one frame were bad
        return left + (right - left) * math.log(above / self._target) / math.log(above / below)

    def threshold(self) -> Threshold:
        """Raises NoThreshold."""
        centre = self._rough_crossing()
        sides: dict[float, int] = {}
        for wanted in 1, -1:
            for step in _FINE_STEPS_DB:
                if wanted not in sides.values():
                    sides[centre + wanted * step] = self._side(centre + wanted * step)
        low = max((esn0_db for esn0_db, side in sides.items() if side < 0), default=math.inf)
        high = min((esn0_db for esn0_db, side in sides.items() if side > 0), default=-math.inf)
        if low > high:
            raise NoThreshold(f"its BER does not fall steadily through {self._target:g}")
        between = sorted(esn0_db for esn0_db in sides if low <= esn0_db <= high)
        return Threshold(self._crossing(between), low, high)
