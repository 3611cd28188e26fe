"""Where the runs of one curve start, how far they go, and the SNRs on their way."""

import math
from dataclasses import dataclass

import numpy as np

from feclink.analysis._splitting import moves
from feclink.analysis._splitting.trials import Trials

_SEARCHED_DB = -10.0, 50.0
_STARTING_SHARE = 0.25  # of the trials that have a bad frame
_WEIGHT_DEVIATION = 0.5  # of the logarithms of the weights in one step
# Among the failures of a decoder that adds LLRs, the weights spread half as much as among all frames.
_VALUES_FACTOR = 2
_LONGEST_STEP_DB = 0.4
# By the bits in a trial: the chains of a run, and their rounds of moves in each step.
_EFFORTS = (2_000, 200, 5), (30_000, 96, 16), (100_000, 32, 24), (1_000_000, 16, 20), (math.inf, 8, 16)
_SHORT_VALUES_FACTOR = 3  # even a short frame is slow to forget its magnitudes
_HARD_FACTOR = 4  # with no magnitudes to weigh, the steps are longer, and need more moves


def _starting_ebn0(trials: Trials, seed: int) -> float:
    """Where enough trials fail to be counted quickly."""
    random, (low, high), classes = np.random.default_rng(seed), _SEARCHED_DB, trials.classes
    while high - low > 0.004:
        middle, count = (low + high) / 2, 40 if high - low < 0.2 else 10
        noise, bad = moves.sampler(classes.probabilities(middle), classes.codes), 0
        for batch in trials.batches(count):
            drawn = moves.drawn(noise, trials.levels, batch.stop - batch.start, random)
            bad += int(trials.decoded(drawn).any(axis=(1, 2)).sum())
        low, high = (middle, high) if bad > _STARTING_SHARE * count else (low, middle)
    return round(low, 3)


def step_from(trials: Trials, ebn0_db: float) -> float:
    """The step in dB that spreads the weights as wanted."""
    probe_db, classes = 0.01, trials.classes
    now = classes.probabilities(ebn0_db)
    changes = np.log(classes.probabilities(ebn0_db + probe_db) / now)
    variances = (now * changes**2).sum(axis=1) - (now * changes).sum(axis=1) ** 2
    deviation = math.sqrt(max(variances @ classes.level_shares * len(trials.levels), 1e-30))
    is_long = len(trials.levels) >= _EFFORTS[0][0]
    wanted = _WEIGHT_DEVIATION * (_VALUES_FACTOR if classes.are_values and is_long else 1)
    return min(max(probe_db * wanted / deviation, 1e-4), _LONGEST_STEP_DB)


@dataclass(frozen=True)
class Course:
    """All that a run depends on, besides the link and its own number."""

    start_db: float
    stops: tuple[float, ...]  # the Eb/N0 values that were asked for
    target_ber: float | None
    effort: float
    chains: int
    rounds: int

    @classmethod
    def of(
        cls, trials: Trials, seed: int, stops: tuple[float, ...], target: float | None, effort: float
    ) -> "Course":
        """A short frame forgets its past in few moves. A long one's curve is so steep that few chains do."""
        chains, rounds = next(own for bits, *own in _EFFORTS if len(trials.levels) < bits)
        if len(trials.classes.codes) == 2 and rounds > _EFFORTS[0][2]:
            rounds *= _HARD_FACTOR
        if trials.classes.are_values and rounds == _EFFORTS[0][2]:
            rounds *= _SHORT_VALUES_FACTOR
        more = math.sqrt(effort)
        start_db = _starting_ebn0(trials, seed)
        return cls(start_db, stops, target, effort, round(chains * more), round(rounds * more))

    def first_rung(self, trials: Trials) -> float:
        """Below the start, frames are simply counted. A chain is stalled for too long there."""
        return self.start_db if trials.watched else min([self.start_db, *self.stops])

    def last_rung(self) -> float:
        return math.inf if self.target_ber else max(self.stops)

    def next_rung(self, trials: Trials, ebn0_db: float) -> float:
        """One step on, cut short at the next stop."""
        if ebn0_db < self.start_db:
            return min(stop for stop in (*self.stops, self.start_db) if stop > ebn0_db)
        step = step_from(trials, ebn0_db)
        later = [stop for stop in self.stops if ebn0_db < stop < ebn0_db + 1.2 * step]
        return min(later) if later else round(ebn0_db + step, 5)
