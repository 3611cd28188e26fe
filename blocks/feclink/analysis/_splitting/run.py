"""One independent run: failing trials are carried up a ladder of SNRs, and their weights give the rates.

Failures on a stall pattern are left out of what those chains measure, and come from planted patterns instead.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feclink._base.errors import FeclinkError
from feclink._link import Link
from feclink.analysis._splitting import moves
from feclink.analysis._splitting.codewords import Codewords, codewords_of
from feclink.analysis._splitting.course import Course, step_from
from feclink.analysis._splitting.failures import stored_failure
from feclink.analysis._splitting.floor import Floors
from feclink.analysis._splitting.front_end import counted_loss
from feclink.analysis._splitting.population import BOLD, CAREFUL, FREE, Move, Population
from feclink.analysis._splitting.soft_floors import SoftFloors
from feclink.analysis._splitting.stalls import stalls_of
from feclink.analysis._splitting.trials import LONGEST_RUN, Trials, trials_of

_BEYOND_TARGET = 300  # each run goes this far below the target, so that all enclose the others' interval
_MOST_RUNGS = 5000
_SMALLEST_RATE = 1e-250
_MOST_BAD_BLOCKS = 0.05  # beyond this share, a coupled code's runs of bad blocks meet
# The chains are let go once they add this little to the floor, or it has ruled through such a fall.
_NEGLIGIBLE, _FOLLOWED_FALL, _RECENT_RUNGS = 0.02, 30, 5


@dataclass
class Run:
    """The estimates at each rung of the ladder, as far as the run got."""

    fer: list[float] = field(default_factory=list)
    ber: list[float] = field(default_factory=list)
    stall_ber: list[float] = field(default_factory=list)  # the part of the BER that stall patterns make
    first_rare: int = 0  # at earlier rungs a coupled code's decoder stays stalled for too long
    has_frozen: bool = False  # its chains stopped moving at the next rung
    seconds: float = 0.0
    failures: list[dict[str, Any]] = field(default_factory=list)
    quantizer_loss: list[float] | None = None  # a counted BER, and the dB that a front end costs there


def _moves_for(trials: Trials) -> list[list[Move]]:
    """Two of a round's moves redraw within one frame. The third redraws strong bits, if classes tell them."""
    bits, size, is_strong = range(len(trials.levels)), trials.frame_bits, trials.classes.is_strong
    has_strong_classes = is_strong.sum() > 1
    pace = BOLD if has_strong_classes and trials.watched else CAREFUL
    by_frame = [Move(bits[start : start + size], pace=pace) for start in bits[::size]]
    strong = (
        Move(bits, is_strong, FREE, stride=1) if trials.classes.are_values else Move(bits, is_strong, pace)
    )
    return [by_frame, by_frame, [strong] if has_strong_classes else by_frame]


class _Waterfall:
    """The chains that begin as counted failures."""

    def __init__(self, trials: Trials, course: Course, random: np.random.Generator) -> None:
        self._trials, self._course, self._random = trials, course, random
        self.population = Population(trials, trials.fail, trials.levels, _moves_for(trials), random)

    def go_to(self, ebn0_db: float) -> bool:
        """Gives False if the chains no longer move."""
        population, course = self.population, self._course
        probabilities, self.ebn0_db = self._trials.classes.probabilities(ebn0_db), ebn0_db
        if ebn0_db > course.start_db:
            population.lead_to(probabilities, course.rounds)
        elif not population.fill(probabilities, course.chains):
            raise FeclinkError(
                f"too few frames fail at {ebn0_db:g} dB to start splitting; try another --seed"
            )
        return not population.is_frozen and population.rate > _SMALLEST_RATE

    def measure(self, codewords: Codewords | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The BER and the FER: of all failures, of those that are no stalls, and of those among the latter
        that one of the `codewords` may hold."""
        trials, population, stalls = self._trials, self.population, stalls_of(self._trials.code)
        noise = moves.sampler(population.probabilities, trials.classes.codes)
        chains = [*population.chains] * trials.continuations
        residuals = trials.residuals(chains, noise, self._random)
        bad_frames = [np.unique(each // trials.message_bits) for each in residuals]
        sizes = [[len(each) / trials.message_bits for each in residuals], [len(each) for each in bad_frames]]
        rates = np.array(sizes) * population.rate / len(residuals)
        has_endless_run = any(frames[-1] >= LONGEST_RUN - trials.frames for frames in bad_frames)
        self.is_rare = not trials.watched or (rates[1].sum() < _MOST_BAD_BLOCKS and not has_endless_run)
        watched = [chain[trials.watched * trials.frame_bits :] for chain in chains]
        is_other = [not (stalls and stalls.is_stall(*each)) for each in zip(residuals, watched, strict=True)]
        is_light = np.logical_and(
            is_other, [bool(codewords and codewords.may_hold(each)) for each in residuals]
        )
        return rates.sum(axis=1), rates[:, is_other].sum(axis=1), rates[:, is_light].sum(axis=1)


class _Estimator:
    """Adds the planted floor to the chains' other failures. Far along that floor, it lets the chains go."""

    def __init__(self, trials: Trials, course: Course, random: np.random.Generator) -> None:
        self.waterfall, self.floors = _Waterfall(trials, course, random), Floors(trials, course, random)
        self._others: list[np.ndarray] = []  # over the textbook floor, at each rung since that came near
        self._followed_until = 0.0  # a textbook floor
        self._kept_ratio: np.ndarray | None = None

    def at(self, ebn0_db: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The BER and the FER, and the planted floor's part of them. None if the chains have frozen."""
        textbook = self.floors.textbook(ebn0_db)
        if self._kept_ratio is not None:
            floor = self.floors.at(ebn0_db)
            return floor + self._kept_ratio * textbook, floor
        if not self.waterfall.go_to(ebn0_db):
            return None
        whole, others, _ = self.waterfall.measure()
        if not self._others and textbook * self.floors.margin < whole[0]:
            return whole, np.zeros(2)
        floor = self.floors.at(ebn0_db)
        self._others.append(others / textbook)
        if not self._followed_until and floor[0] > others[0]:
            self._followed_until = textbook / _FOLLOWED_FALL
        recent = np.mean(self._others[-_RECENT_RUNGS:], axis=0)
        is_negligible = len(self._others) >= _RECENT_RUNGS and recent[0] * textbook < _NEGLIGIBLE * floor[0]
        if is_negligible or textbook < self._followed_until:
            self._kept_ratio = recent
        return floor + others, floor


class _SoftEstimator:
    """A decoder that adds LLRs may also end on a pattern that was not planted, so the larger rate counts."""

    def __init__(self, trials: Trials, course: Course, random: np.random.Generator) -> None:
        self.waterfall, self.floors = _Waterfall(trials, course, random), SoftFloors(trials, course, random)
        self._codewords = codewords_of(trials.code)

    def at(self, ebn0_db: float) -> tuple[np.ndarray, np.ndarray] | None:
        """As in _Estimator."""
        if not self.waterfall.go_to(ebn0_db):
            return None
        whole, others, light = self.waterfall.measure(self._codewords)
        floor = np.maximum(self.floors.at(ebn0_db, whole[0]), [whole - others, light]).sum(axis=0)
        return floor + np.maximum(others - light, 0), floor


def climb(link: Link, course: Course, number: int, keep_failures: bool) -> tuple[list[float], Run]:
    """One run, and the rungs that it reached. Those depend on the course alone."""
    began, random = time.process_time(), np.random.default_rng([link.seed, number])
    trials = trials_of(link, number)
    estimator = (_SoftEstimator if trials.classes.are_values else _Estimator)(trials, course, random)
    waterfall, run, rung = estimator.waterfall, Run(), course.first_rung(trials)
    lowest_ber = (course.target_ber or math.inf) / _BEYOND_TARGET
    rungs: list[float] = []
    while True:
        if (rates := estimator.at(rung)) is None:
            run.has_frozen = True
            break
        ber, fer = np.clip(rates[0], _SMALLEST_RATE, 1).tolist()
        rungs.append(rung)
        run.ber.append(ber)
        run.fer.append(fer)
        run.stall_ber.append(float(rates[1][0]))
        run.first_rare = run.first_rare if waterfall.is_rare else len(rungs)
        is_deep_enough = rung >= max(course.stops, default=-math.inf) and ber <= lowest_ber
        if is_deep_enough or ber == _SMALLEST_RATE or len(rungs) == _MOST_RUNGS:
            break
        rung = course.next_rung(trials, rung)
    if keep_failures:
        examples = [
            (waterfall.ebn0_db, "found", waterfall.population.chains[0]),
            *estimator.floors.examples(),
        ]
        run.failures = [stored_failure(trials, *example) for example in examples]
    if trials.classes.front_end and rungs:
        step_db = step_from(trials, course.start_db)
        curve = list(zip(rungs, run.fer, strict=True))
        run.quantizer_loss = counted_loss(link, curve, step_db, course.effort, number)
    run.seconds = time.process_time() - began
    return rungs, run
