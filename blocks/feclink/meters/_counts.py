"""Error counts, and the rates that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from feclink.meters._confidence import ber_interval
from feclink.meters._work import Work, summed_work, work_in_tags, work_rates

_ASSUMED_BURST = 0.02  # of a frame: the raw BER at which these codes start to fail
_ASSUMED_RUN = 5  # frames of that kind, in a coupled code's stall


@dataclass(frozen=True)
class Counts(Work):
    """Sums over frames, so that the counts of two runs add."""

    frames: int = 0
    bits: int = 0
    bit_errors: int = 0
    frame_errors: int = 0
    squared_errors: int = 0
    worst_frame: int = 0  # its bit errors; a maximum, not a sum
    pre_fec_bits: int = 0
    pre_fec_errors: int = 0
    pre_fec_squared_errors: int = 0
    frames_not_converged: int = 0
    iterations: int = 0
    # A coupled code's bad frames come in runs. For it, `squared_errors` and `worst_frame` are those of runs.
    coupled_frames: int = field(default=0, kw_only=True)
    runs: int = field(default=0, kw_only=True)
    squared_run_lengths: int = field(default=0, kw_only=True)

    @classmethod
    def of(
        cls, errors: np.ndarray, frame_bits: int, tags: Mapping[str, np.ndarray], coded_bits: int
    ) -> "Counts":
        """From each frame's bit errors, and what the pre-FEC meter and the decoder said of it."""
        raw = tags.get("pre_fec_errors", errors[:0])
        return cls(
            len(errors),
            len(errors) * frame_bits,
            int(errors.sum()),
            int(np.count_nonzero(errors)),
            int(errors @ errors),
            int(errors.max(initial=0)),
            len(raw) * coded_bits,
            int(raw.sum()),
            int(raw @ raw),
            len(errors) - int(np.count_nonzero(tags["converged"])) if "converged" in tags else 0,
            int(tags["iterations"].sum()) if "iterations" in tags else 0,
            **work_in_tags(tags),
        )

    def __add__(self, other: "Counts") -> "Counts":
        sums = {name: getattr(self, name) + getattr(other, name) for name in COUNT_NAMES + RUN_NAMES}
        sums["worst_frame"] = max(self.worst_frame, other.worst_frame)
        return Counts(**sums, **summed_work(self, other))

    @property
    def failures(self) -> int:
        """The independent ones: bad frames, or for a coupled code, runs of them."""
        return self.runs if self.coupled_frames else self.frame_errors

    def run_interval(self) -> tuple[float, float]:
        """A coupled code's 95% interval for the FER."""
        typical = self.squared_run_lengths / max(self.frame_errors, 1)
        burst = max(typical, _ASSUMED_RUN / (1 + self.runs))
        return ber_interval(self.frames, 1, self.frame_errors, self.squared_run_lengths, burst)

    @property
    def usual_failure_bits(self) -> int | None:
        """The wrong bits of a usual failure, where the code's structure tells."""
        return None

    def _unseen_failure(self) -> float:
        raw = self.pre_fec_errors / self.pre_fec_bits if self.pre_fec_bits else 0
        return max(raw, _ASSUMED_BURST) * self.bits / self.frames if self.frames else 1

    def _burst(self) -> float:
        """The size to allow for a bad frame not yet seen.

        Failures range from a few bits to most of the raw errors. Until there are many, assume the latter.
        """
        unseen = self._unseen_failure() * (_ASSUMED_RUN if self.coupled_frames else 1)
        return max(self.worst_frame, unseen / (1 + self.failures), 1)

    def rates(self, independent_share: float = 1) -> dict[str, Any]:
        """The counts with their rates and intervals. If only a share of the frames is independent,
        the intervals are those of that many frames."""

        def interval(bits: int, errors: int, squares: int, burst: float) -> tuple[float, float] | None:
            if not bits:
                return None
            frames, errors_seen, squares_seen = (
                n * independent_share for n in (self.frames, errors, squares)
            )
            return ber_interval(frames, bits // self.frames, errors_seen, squares_seen, burst)

        def ratio(part: int, whole: int) -> float | None:
            return part / whole if whole else None

        raw = interval(self.pre_fec_bits, self.pre_fec_errors, self.pre_fec_squared_errors, 1)
        decoded = interval(self.bits, self.bit_errors, self.squared_errors, self._burst())
        if raw and decoded and not self.bit_errors and self.pre_fec_errors * independent_share >= 100:
            decoded = 0, min(decoded[1], raw[1])  # a decoder that mends so many errors is no worse than none
        names = COUNT_NAMES + RUN_NAMES if self.coupled_frames else COUNT_NAMES
        return {name: getattr(self, name) for name in names} | {
            "ber": ratio(self.bit_errors, self.bits),
            "ber_interval": decoded,
            "fer": ratio(self.frame_errors, self.frames),
            "pre_fec_ber": ratio(self.pre_fec_errors, self.pre_fec_bits),
            "pre_fec_ber_interval": raw,
            "mean_iterations": ratio(self.iterations, self.frames),
            **work_rates(self, self.bits // max(self.frames, 1)),
        }


COUNT_NAMES = tuple(each.name for each in fields(Counts) if not each.kw_only)
RUN_NAMES = "coupled_frames", "runs", "squared_run_lengths"
