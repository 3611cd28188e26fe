"""The floor of stall patterns, which chains from the waterfall may never come upon.

A pattern is planted in each chain: its bits get a level of their own, whose LLRs are shifted until nearly
all are wrong. Splitting then takes the shift away. On the way the decoder breaks some stalls, and completes
others by miscorrecting, so what is left is the probability that the real decoder ends in such a pattern.
"""

import math
from typing import NamedTuple

import numpy as np

from feclink.analysis._splitting.codewords import Codewords
from feclink.analysis._splitting.course import Course
from feclink.analysis._splitting.population import Move, Population
from feclink.analysis._splitting.stalls import Stalls, stalls_of
from feclink.analysis._splitting.trials import Trials

RIGHT_WHEN_PLANTED = 0.005
_STEPS = 24
_CHOOSING_BITS = 10  # patterns differ in how their words miscorrect, so a chain chooses among many
_SPACINGS_DB = 0.15, 0.3, 0.6, 1.2  # between plantings; near the waterfall the ratio changes fastest
_SLOWING = 2.5  # the steps shrink, since patterns with right bits begin to count only at the end


class _Floor(NamedTuple):
    """As multiples of the textbook floor's BER."""

    ber: float
    fer: float
    example: np.ndarray | None = None


def _shifted(probabilities: np.ndarray, llrs: np.ndarray, shift: float) -> np.ndarray:
    logs = np.log(probabilities) - shift * llrs
    tilted = np.maximum(np.exp(logs - logs.max()), 1e-200)
    return tilted / tilted.sum()


class Planting:
    """A chain here is a trial, then the LLRs to plant in it, then bits whose signs choose the pattern."""

    def __init__(self, trials: Trials, stalls: Stalls | Codewords, random: np.random.Generator) -> None:
        self._trials, self._stalls = trials, stalls
        self._places, self._patterns = stalls.planted(1 << _CHOOSING_BITS, trials.watched, random)
        level, self._size, cells = len(trials.classes.level_shares), len(trials.levels), stalls.side**2
        added = np.repeat([level, level + 1], [cells, _CHOOSING_BITS]).astype(np.uint8)
        self.levels = np.append(trials.levels, added)
        noise, planted = range(self._size), range(self._size, self._size + cells)
        choosing = range(planted.stop, len(self.levels))
        self.moves = [[Move(noise), Move(choosing)], [Move(planted)]]

    def shifted(self, probabilities: np.ndarray, shift: float) -> np.ndarray:
        """Those of the noise's levels, then of the planted bits, then of the choosing ones."""
        classes = self._trials.classes
        mixed = classes.level_shares @ probabilities  # the interleaver may put a bit on any level
        even, llrs = np.full(len(mixed), 1 / len(mixed)), classes.llrs(classes.codes).astype(float)
        return np.vstack([probabilities, _shifted(mixed, llrs, shift), even])

    def shift_for(self, probabilities: np.ndarray, right_share: float) -> float:
        from scipy.optimize import brentq

        is_right = self._trials.classes.codes >= 0
        return brentq(lambda at: self.shifted(probabilities, at)[-2, is_right].sum() - right_share, 0, 1e4)

    def unshift(self, population: Population, probabilities: np.ndarray, shift: float, rounds: int) -> None:
        """Split until the planted bits are ordinary noise."""
        for left in np.linspace(1, 0, _STEPS + 1)[1:]:
            population.lead_to(self.shifted(probabilities, shift * left**_SLOWING), rounds)

    def planted(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The trials, and the numbers of their patterns."""
        chosen = (chains[:, -_CHOOSING_BITS:] < 0) @ (1 << np.arange(_CHOOSING_BITS))
        llrs = chains[:, : self._size].copy()
        llrs[np.arange(len(chains))[:, None], self._places[chosen]] = chains[:, self._size : -_CHOOSING_BITS]
        return llrs, chosen

    def has_stalled(self, chains: np.ndarray) -> np.ndarray:
        llrs, chosen = self.planted(chains)
        decoded = self._trials.decoded(llrs)
        found = decoded[:, -1].max(axis=1) > 0
        for index in np.flatnonzero(found):
            residual = self._trials.wrong_bits(decoded[index])
            found[index] = self._stalls.has_stalled_on(self._patterns[chosen[index]], residual, llrs[index])
        return found


def _planted_floor(
    trials: Trials, stalls: Stalls, ebn0_db: float, course: Course, random: np.random.Generator
) -> _Floor:
    classes, planting = trials.classes, Planting(trials, stalls, random)
    probabilities = classes.probabilities(ebn0_db)
    first_shift = planting.shift_for(probabilities, RIGHT_WHEN_PLANTED)
    population = Population(trials, planting.has_stalled, planting.levels, planting.moves, random)
    if not population.fill(planting.shifted(probabilities, first_shift), course.chains):
        return _Floor(0.0, 0.0)
    rounds = max(course.rounds // (1 if stalls.side <= 3 else 4), 8)  # a weak code miscorrects most
    planting.unshift(population, probabilities, first_shift, rounds)
    raw_ber = (classes.level_shares @ probabilities)[classes.codes < 0].sum()
    stalled, _ = planting.planted(population.chains)
    residuals = [trials.wrong_bits(packed) for packed in trials.decoded(stalled)]
    errors = np.mean([len(residual) for residual in residuals])
    bad_frames = np.mean([len(set(residual // trials.message_bits)) for residual in residuals])
    cells = stalls.side**2
    ratio = math.exp(math.log(population.rate or 1e-300) - cells * math.log(raw_ber)) / cells
    return _Floor(float(ratio * errors), float(ratio * bad_frames * trials.frame_bits), stalled[0])


class Floors:
    """A floor keeps close to a multiple of the textbook's, so few plantings serve all SNRs between them."""

    def __init__(self, trials: Trials, course: Course, random: np.random.Generator) -> None:
        self._trials, self._course, self._random = trials, course, random
        self._stalls = stalls_of(trials.code)
        self.margin = self._stalls.margin if self._stalls else 0.0
        self._planted: dict[float, _Floor] = {}

    def textbook(self, ebn0_db: float) -> float:
        return self._stalls.textbook_floor(self._trials.classes.raw_ber(ebn0_db)) if self._stalls else 0.0

    def _plant(self, ebn0_db: float) -> None:
        assert self._stalls
        self._planted[ebn0_db] = _planted_floor(
            self._trials, self._stalls, ebn0_db, self._course, self._random
        )

    def at(self, ebn0_db: float) -> np.ndarray:
        """The BER and the FER. The SNRs must come in rising order."""
        if not self._planted:
            self._plant(ebn0_db)
        while (last := max(self._planted)) < ebn0_db:
            spacing = _SPACINGS_DB[min(len(self._planted), len(_SPACINGS_DB)) - 1]
            self._plant(min(last + spacing, self._course.last_rung()))
        ratios = np.array([(floor.ber, floor.fer) for floor in self._planted.values()]).T
        return np.array([np.interp(ebn0_db, list(self._planted), own) for own in ratios]) * self.textbook(
            ebn0_db
        )

    def examples(self) -> list[tuple[float, str, np.ndarray]]:
        found = [
            (at, "planted", floor.example) for at, floor in self._planted.items() if floor.example is not None
        ]
        return found[:1]
