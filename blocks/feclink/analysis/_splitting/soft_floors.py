"""The floors of a decoder that adds LLRs: on the smallest stall patterns, and on the lightest codewords.

It ends on a stall pattern only where the noise around that helps, so its floor falls far faster than the
textbook's. The chains of each kind therefore climb the ladder beside the others.
"""

import numpy as np

from feclink.analysis._splitting.codewords import Codewords, codewords_of
from feclink.analysis._splitting.course import Course
from feclink.analysis._splitting.floor import RIGHT_WHEN_PLANTED, Planting
from feclink.analysis._splitting.population import FREE, Move, Population
from feclink.analysis._splitting.stalls import Stalls, stalls_of
from feclink.analysis._splitting.trials import Trials

_TRIES_PER_MOVE = 4  # patterns that are planted at first, for each chain and round
_RIGHT_IN_A_CODEWORD = 0.5  # it is then as likely as the sent word
_CODEWORD_MARGIN = 100  # how far above the best decoder's bound a real one's floor may lie
_FEWEST_ROUNDS = 8
_NEGLIGIBLE = 0.03
# Chains that fail with the help of the noise around may never find those that fail without, and fall slower.
_FOLLOWED_FALL = 30  # after which the pattern is planted anew


class _Followed:
    """One kind of pattern. If none of those planted at first survives, it adds nothing."""

    def __init__(
        self,
        trials: Trials,
        kind: Stalls | Codewords,
        right_share: float,
        course: Course,
        random: np.random.Generator,
    ) -> None:
        self._trials, self._kind, self._right_share = trials, kind, right_share
        self._course, self._random = course, random
        self._rates, self._rungs_ahead = np.zeros(2), list[float]()
        self._rate_when_planted: float | None = None
        self.example: tuple[float, str, np.ndarray] | None = None

    def _plant(self, ebn0_db: float) -> None:
        """The new chains take over, unless the old ones have a higher rate."""
        trials, course = self._trials, self._course
        probabilities, is_strong = trials.classes.probabilities(ebn0_db), trials.classes.is_strong
        planting = Planting(trials, self._kind, self._random)
        population = Population(trials, planting.has_stalled, planting.levels, planting.moves, self._random)
        first_shift = planting.shift_for(probabilities, self._right_share)
        tries = _TRIES_PER_MOVE * course.chains * course.rounds
        population.fill_from(tries, planting.shifted(probabilities, first_shift), course.chains)
        if population.rate:
            planting.unshift(population, probabilities, first_shift, max(course.rounds // 2, _FEWEST_ROUNDS))
        if is_strong.sum() > 1:
            planting.moves.append([Move(range(len(trials.levels)), is_strong, FREE, stride=1)])
        if self._rate_when_planted is None or population.rate > self._population.rate:
            self._planting: Planting = planting
            self._population: Population = population
        self._rate_when_planted = self._population.rate

    def _measure(self, ebn0_db: float) -> None:
        trials, population = self._trials, self._population
        if not population.rate:
            self._rates = np.zeros(2)
            return
        stalled, _ = self._planting.planted(population.chains)
        errors = np.mean([len(trials.wrong_bits(packed)) for packed in trials.decoded(stalled)])
        self._rates = self._kind.count * population.rate * np.array([errors / trials.frame_bits, 1])
        self.example = self.example or (ebn0_db, "planted", stalled[0])

    def at(self, ebn0_db: float, ber: float) -> np.ndarray:
        """The BER and the FER. While they are negligible beside `ber`, its chains wait, and give 0."""
        if self._rate_when_planted is None:
            self._plant(ebn0_db)
        else:
            self._rungs_ahead.append(ebn0_db)
            if self._rates[0] <= _NEGLIGIBLE * ber:
                return np.zeros(2)
            while self._rungs_ahead:
                probabilities = self._trials.classes.probabilities(self._rungs_ahead.pop(0))
                self._population.lead_to(self._planting.shifted(probabilities, 0), self._course.rounds)
            if self._population.rate < self._rate_when_planted / _FOLLOWED_FALL:
                self._plant(ebn0_db)
        self._measure(ebn0_db)
        return self._rates


class SoftFloors:
    def __init__(self, trials: Trials, course: Course, random: np.random.Generator) -> None:
        self._trials, self._stalls, self._codewords = (
            trials,
            stalls_of(trials.code),
            codewords_of(trials.code),
        )
        kinds = (self._stalls, RIGHT_WHEN_PLANTED), (self._codewords, _RIGHT_IN_A_CODEWORD)
        self._followed = [
            _Followed(trials, kind, share, course, random) if kind else None for kind, share in kinds
        ]
        self._has_begun = False

    def _highest(self, ebn0_db: float) -> float:
        """The BER that they might have. Miscorrections can complete a codeword from a few errors."""
        classes, stalls, codewords = self._trials.classes, self._stalls, self._codewords
        mixed = classes.level_shares @ classes.probabilities(ebn0_db)
        return max(
            stalls.margin * stalls.textbook_floor(classes.raw_ber(ebn0_db)) if stalls else 0.0,
            _CODEWORD_MARGIN * codewords.bound(mixed) if codewords else 0.0,
        )

    def at(self, ebn0_db: float, ber: float) -> np.ndarray:
        """(stalls or codewords, BER or FER). `ber` is that of the other chains. The SNRs must rise."""
        self._has_begun = self._has_begun or self._highest(ebn0_db) >= ber
        return np.array(
            [each.at(ebn0_db, ber) if each and self._has_begun else np.zeros(2) for each in self._followed]
        )

    def examples(self) -> list[tuple[float, str, np.ndarray]]:
        return [each.example for each in self._followed if each and each.example]
