"""Real-time pacing."""

import time
from dataclasses import dataclass

import numpy as np

from feclink._base.errors import InputError, require_choice, require_range
from feclink.runtime import ANY, Block, Port, compactly

POLICIES = ("wait", "drop")
_TOO_LATE = {"wait": 0.5, "drop": 0.1}  # shares of recent frames that are more than a hiccup
_BATCH_SECONDS = 0.003  # a batch's first frame waits this long for its last
_NAP_SECONDS = 0.05
_CATCH_UP_SECONDS = 0.5  # a longer backlog is forgiven, so that no long burst follows a stall


@dataclass(frozen=True)
class ThrottleReport:
    frames_sent: int
    frames_dropped: int
    sent_bps: float | None
    behind_schedule: bool  # many of the last second's frames were late or dropped


class Throttle(Block):
    """Releases frames evenly at `rate_bps` values a second; None is full speed.

    Each frame is tagged with the time at which it was `due`, from which a BerSink measures latency.
    If the graph falls behind, the policy `wait` slows the source. With `drop`, a source that cannot
    wait, frames that are more than half of `deadline` seconds late are dropped and counted.
    """

    takes = gives = compactly(ANY, None)
    settable = ("rate_bps",)
    is_trusted = joins_meters = True

    def __init__(self, rate_bps: float | None, *, policy: str = "wait", deadline: float = 0.02) -> None:
        require_choice("policy for late frames", policy, POLICIES)
        require_range("the deadline in seconds", deadline, 1e-5, 1e6)
        self.rate_bps, self.policy, self.deadline = rate_bps, policy, deadline
        self._clear()

    @property
    def rate_bps(self) -> float | None:
        return self._rate_bps

    @rate_bps.setter
    def rate_bps(self, rate: float | None) -> None:
        if rate is not None:
            require_range("the rate in bit/s", rate, 1e-3, 1e15)
        self._rate_bps = rate
        self._due: float | None = None
        self._late_share = 0.0

    def configure(self, *inputs: Port) -> Port | None:
        self._frame_bits = inputs[0].size
        return self.gives

    def start(self) -> None:
        self._clear()
        duration = self._signals.duration
        if self._rate_bps is None or duration is None:
            return
        frame_seconds = self._frame_bits / self._rate_bps
        if frame_seconds > duration:
            raise InputError(
                f"at {self._rate_bps:g} bit/s one frame takes {frame_seconds:,.4g} s, and the duration is "
                f"only {duration:g} s; raise the rate or the duration"
            )

    def _clear(self) -> None:
        self._due, self._sent, self._dropped, self._released_at = None, 0, 0, 0.0

    def largest_batch(self) -> int | None:
        if self._rate_bps is None:
            return None
        frame_seconds = self._frame_bits / self._rate_bps
        backlog = 0 if self._due is None else self._signals.clock() - self._due
        next_is_due_in = frame_seconds - backlog
        if next_is_due_in > self._signals.remaining():
            return 0
        return max(1, int((_BATCH_SECONDS + max(0, backlog)) / frame_seconds))

    def _sleep_until(self, due: float) -> None:
        """A stop, a live change or the duration's end must not wait out a frame that lasts minutes."""
        signals = self._signals
        with self.waiting_for():
            while (left := min(due - signals.clock(), signals.remaining())) > 0:
                if signals.stopping.wait(min(left, _NAP_SECONDS)):
                    break
                if signals.epoch != self.batch.epoch and left > _NAP_SECONDS:
                    self._due = signals.clock()
                    break

    def process(self, frames: np.ndarray) -> np.ndarray:
        batch, count, now = self.batch, len(frames), self._signals.clock()
        self._sent += count
        batch.labels["rate_bps"] = self._rate_bps
        if self._rate_bps is None:
            batch.tags["due"], self._released_at = np.full(count, time.time()), now
            return frames
        previous = now if self._due is None else self._due
        if self.policy == "wait":
            previous = max(previous, now - _CATCH_UP_SECONDS)
        due = previous + np.arange(1, count + 1) * (self._frame_bits / self._rate_bps)
        self._due = float(due[-1])
        self._sleep_until(self._due)
        now = self._signals.clock()
        waited, self._released_at = now - (self._released_at or now), now
        batch.tags["due"], batch.labels["deadline"] = np.minimum(due - now, 0) + time.time(), self.deadline
        is_late = bool(now - due[0] > self.deadline / (2 if self.policy == "drop" else 1))
        self._late_share += (is_late - self._late_share) * min(
            1, max(count * self._frame_bits / self._rate_bps, waited)
        )
        if self.policy == "drop" and is_late:
            self._dropped += count
            return frames[:0]
        return frames

    def report(self) -> ThrottleReport:
        seconds = self._released_at - (self._signals.first_frame_at or self._released_at)
        rate = (self._sent - self._dropped) * self._frame_bits / seconds if seconds > 0 else None
        return ThrottleReport(self._sent, self._dropped, rate, self._late_share > _TOO_LATE[self.policy])
