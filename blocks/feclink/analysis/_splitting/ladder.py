"""A ladder of SNRs, its independent runs, and what they say together."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink.analysis._splitting.course import Course
from feclink.analysis._splitting.front_end import mean_loss
from feclink.analysis._splitting.run import Run

SPLITTING = "splitting"
_WIDEST_SPREAD = 2.0  # of the runs' natural logarithms: beyond it, their mean rests on one or two
_SHOWN_RUNGS = 16
_DISAGREE = "the runs disagree; raise --effort"
_FROZEN = "the chains stopped moving"
_COUNTABLE = "failures are frequent enough to count, with --method monte-carlo"


def _mean_and_interval(values: np.ndarray) -> tuple[float, tuple[float, float]]:
    """A run's estimate is unbiased but skewed, so Student's interval is laid on the mean's logarithm."""
    from scipy.special import stdtrit

    mean = float(values.mean())
    spread = max(float((values / mean).std(ddof=1)), float(np.log(values).std(ddof=1)))
    factor = math.exp(stdtrit(len(values) - 1, 0.975) * spread / math.sqrt(len(values)))
    return mean, (mean / factor, min(mean * factor, 1.0))


def _crossing(rungs: list[float], rates: list[float], target: float) -> float | None:
    """Where the rates pass below the target for good."""
    above = [index for index, rate in enumerate(rates) if rate > target]
    if not above or above[-1] == len(rates) - 1:
        return None
    at = above[-1]
    share = math.log(rates[at] / target) / math.log(rates[at] / rates[at + 1])
    return round(rungs[at] + share * (rungs[at + 1] - rungs[at]), 4)


@dataclass(eq=False)
class Ladder:
    course: Course
    rungs: list[float] = field(default_factory=list)
    raw_bers: list[float] = field(default_factory=list)
    floors: list[float] = field(default_factory=list)  # the textbook's, if the code has one
    runs: dict[int, Run] = field(default_factory=dict)
    asked: dict[float, dict[str, float]] = field(default_factory=dict)  # stops that were not given as Eb/N0
    front_end: str = ""  # in words, the fixed quantizer that its figures belong to

    @property
    def work(self) -> float:
        """Of two ladders that give one figure, the one with more prevails."""
        return len(self.runs) * self.course.effort

    def _rates(self, name: str, rung: int) -> np.ndarray:
        """A run that ended far below the target stays at its last rate, which bounds the later ones."""
        rates = [getattr(self.runs[number], name) for number in sorted(self.runs)]
        return np.array([own[min(rung, len(own) - 1)] for own in rates])

    def _shared_rungs(self) -> range:
        """Those at which every run has an estimate."""
        runs = self.runs.values()
        if len(runs) < 2:
            return range(0)
        return range(max(run.first_rare for run in runs), min(len(run.ber) for run in runs))

    def _agree_at(self, rung: int) -> bool:
        return bool(np.log(self._rates("ber", rung)).std(ddof=1) <= _WIDEST_SPREAD)

    def _fault_at(self, ebn0_db: float) -> str | None:
        """Why there is no figure."""
        shared = self._shared_rungs()
        if len(self.runs) < 2:
            return "fewer than two runs have ended"
        rung = int(np.searchsorted(self.rungs, ebn0_db))
        if rung < shared.start or ebn0_db < self.rungs[0]:
            return _COUNTABLE
        if rung >= shared.stop:
            return _FROZEN if any(run.has_frozen for run in self.runs.values()) else _DISAGREE
        return None if self._agree_at(rung) else _DISAGREE

    def _about_front_end(self) -> dict[str, Any]:
        if not self.front_end:
            return {}
        losses = [self.runs[number].quantizer_loss for number in sorted(self.runs)]
        return {"front_end": self.front_end} | mean_loss(losses)

    def _estimate(self, rung: int) -> dict[str, Any]:
        found: dict[str, Any] = {"ebn0_db": self.rungs[rung], "pre_fec_ber": self.raw_bers[rung]}
        for name in "ber", "fer":
            found[name], found[f"{name}_interval"] = _mean_and_interval(self._rates(name, rung))
        found["stall_ber"] = float(self._rates("stall_ber", rung).mean())
        found["textbook_floor"] = self.floors[rung] if self.floors else None
        asked = self.asked.get(self.rungs[rung], {})
        found |= {"runs": len(self.runs), "effort": self.course.effort} | self._about_front_end()
        return found | {"method": SPLITTING, "asked": dict(asked)}

    def estimates(self) -> list[dict[str, Any]]:
        """At the SNRs that were asked for, and with a target, at some on the way to it."""
        trusted = [rung for rung in self._shared_rungs() if self._agree_at(rung)]
        chosen = {rung for rung in trusted if self.rungs[rung] in self.course.stops}
        if self.course.target_ber and trusted:
            # Evenly along the curve's length, so that both the waterfall and a floor get their share.
            heights = np.minimum.accumulate([np.log(self._rates("ber", rung).mean()) for rung in trusted])
            snrs = np.array(self.rungs)[trusted]
            lengths = (heights[0] - heights) / (np.ptp(heights) or 1) + (snrs - snrs[0]) / (np.ptp(snrs) or 1)
            places = np.searchsorted(lengths, np.linspace(0, lengths[-1], _SHOWN_RUNGS))
            chosen |= {trusted[place] for place in places}
        return [self._estimate(rung) for rung in sorted(chosen)]

    def warnings(self) -> list[str]:
        missing: dict[str, list[str]] = {}
        for stop in self.course.stops:
            if fault := self._fault_at(stop):
                missing.setdefault(fault, []).append(f"{stop:g}")
        return [f"no figure at {', '.join(stops)} dB, as {fault}" for fault, stops in missing.items()]

    def target(self) -> dict[str, Any]:
        """The Eb/N0 at the target BER, with the interval's ends where the BER's interval meets it."""
        assert self.course.target_ber
        target, rungs = self.course.target_ber, self._shared_rungs()
        if rungs and not any(run.has_frozen for run in self.runs.values()):
            rungs = range(rungs.start, len(self.rungs))
        estimates = [self._estimate(rung) for rung in rungs]
        snrs = [each["ebn0_db"] for each in estimates]
        rates = np.array([(each["ber"], *each["ber_interval"]) for each in estimates]).reshape(-1, 3)
        rates[:, 2] = np.maximum(
            np.minimum.accumulate(rates[:, 2]), rates[:, 0]
        )  # a bound holds further on too
        ebn0_db, low, high = (_crossing(snrs, own.tolist(), target) for own in rates.T)
        if ebn0_db is not None and low is not None and high is not None:
            fault = self._fault_at(ebn0_db)
        elif low is None and len(rates) and rates[0, 1] <= target:
            fault = _COUNTABLE if rates[0, 0] <= target else _DISAGREE
        else:
            fault = self._fault_at(math.inf)
        found: dict[str, Any] = {"method": SPLITTING, "runs": len(self.runs), "effort": self.course.effort}
        found |= self._about_front_end()
        if fault or ebn0_db is None:
            known = max((at for at, own in zip(snrs, rates, strict=True) if own[1] > target), default=None)
            return found | {"ebn0_db": None, "ebn0_interval_db": (known, None), "fault": fault}
        shares = [each["stall_ber"] / each["ber"] for each in estimates]
        found["stall_share"] = round(float(np.interp(ebn0_db, snrs, shares)), 3)
        if self.floors:
            found["textbook_floor"] = float(np.exp(np.interp(ebn0_db, self.rungs, np.log(self.floors))))
        return found | {"ebn0_db": ebn0_db, "ebn0_interval_db": (low, high)}

    def as_json(self) -> dict[str, Any]:
        runs: list[list[Any]] = [[number, asdict(run)] for number, run in sorted(self.runs.items())]
        entry = asdict(self) | {"runs": runs, "asked": list(self.asked.items())}
        if not self.front_end:  # such a ladder is stored as it always was
            del entry["front_end"]
            for _, run in runs:
                del run["quantizer_loss"]
        return entry

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Ladder":
        course = Course(**entry["course"] | {"stops": tuple(map(float, entry["course"]["stops"]))})
        rungs, raw_bers, floors = (list(map(float, entry[name])) for name in ("rungs", "raw_bers", "floors"))
        runs = {int(number): Run(**run) for number, run in entry["runs"]}
        if len(raw_bers) != len(rungs) or len(floors) not in (0, len(rungs)):
            raise InputError("a ladder's SNRs and raw BERs do not agree")
        for run in runs.values():
            if not len(run.fer) == len(run.ber) == len(run.stall_ber) <= len(rungs):
                raise InputError("a run's rates and its SNRs do not agree")
            require_range("a run's first rung", run.first_rare, 0, len(run.ber), whole=True)
            for rate in *run.ber, *run.fer:
                require_range("a run's error rate", rate, 1e-300, 1)
            if run.quantizer_loss is not None:
                ber, loss_db = map(float, run.quantizer_loss)
                run.quantizer_loss = [ber, loss_db]
        asked = {float(at): dict(noise) for at, noise in entry["asked"]}
        return cls(course, rungs, raw_bers, floors, runs, asked, str(entry.get("front_end", "")))
