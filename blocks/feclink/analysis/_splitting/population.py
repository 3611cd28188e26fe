"""Failing trials, distributed as those of some class probabilities are, and led to other probabilities."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from feclink.analysis._splitting import moves
from feclink.analysis._splitting.trials import Trials

_FROZEN_SHARE = 0.01
_COUNTED_PER_CHAIN = 8  # the failures that are counted set the whole curve's scale
_RAREST_COUNTED = 0.005
_MEMORY = 200  # proposals, over which a move's success is averaged

Event = Callable[[np.ndarray], np.ndarray]  # tells for each trial whether it fails


class Pace(NamedTuple):
    """How much a move dares."""

    kept_share: float  # of its proposals
    most_redrawn: float  # of a trial
    shortest_stride: float


# Redrawing more than this would cost much beside the decoding.
CAREFUL = Pace(kept_share=0.2, most_redrawn=1 / 6, shortest_stride=1.5)
# A soft decoder on a chain is chaotic: about half of all proposals are lost, however few bits they change.
# And most of a weight's noise comes from bits far from the failure, which must be renewed at every chance.
BOLD = Pace(kept_share=0.1, most_redrawn=1, shortest_stride=1)
# A decoder that adds LLRs takes ten times as long as redrawing a whole frame. Its strong bits make most of
# a weight's noise, and it seldom notices if all are redrawn at once.
FREE = Pace(kept_share=0.2, most_redrawn=1, shortest_stride=1)


@dataclass
class Move:
    """One way to redraw bits. It learns a stride at which enough of its proposals are kept."""

    bits: range
    among: np.ndarray | None = None  # the classes that it redraws
    pace: Pace = CAREFUL
    stride: float = 20.0
    kept_share: float = field(init=False)

    def __post_init__(self) -> None:
        self.kept_share = self.pace.kept_share
        self.stride = min(self.stride, len(self.bits))

    def comb(self, count: int, random: np.random.Generator) -> moves.Comb:
        stride = round(min(self.stride * random.uniform(1, 1.4), len(self.bits)))
        starts = self.bits.start + random.integers(stride, size=count)
        return moves.Comb(starts, stride, self.bits.stop)

    def learn(self, kept: int, proposed: int, trial_bits: int) -> None:
        share, weight = kept / proposed, min(1, proposed / _MEMORY)
        self.kept_share += weight * (share - self.kept_share)
        wanted = self.stride * math.exp(math.sqrt(weight) * 2 * (self.pace.kept_share - share))
        shortest = max(len(self.bits) / (self.pace.most_redrawn * trial_bits), self.pace.shortest_stride)
        self.stride = min(max(wanted, shortest), len(self.bits))

    @property
    def slowness(self) -> float:
        """The number of moves that it takes to renew its bits."""
        return self.stride / max(self.kept_share, self.pace.kept_share)


class Population:
    """Each trial is a Markov chain that only ever fails. `rate` is the probability of such a failure.

    A round takes one move from each list of `own_moves`, and the slow ones more often.
    """

    def __init__(
        self,
        trials: Trials,
        event: Event,
        levels: np.ndarray,
        own_moves: list[list[Move]],
        random: np.random.Generator,
    ) -> None:
        self._trials, self._event, self._levels = trials, event, levels
        self._moves, self._random, self._codes = own_moves, random, trials.classes.codes
        self.rate = 0.0

    def fill(self, probabilities: np.ndarray, size: int) -> bool:
        """Count failures, and keep `size` of them. Gives False if they are too rare."""
        table, wanted = moves.sampler(probabilities, self._codes), _COUNTED_PER_CHAIN * size
        batch = self._trials.batches(wanted)[0].stop
        kept: list[np.ndarray] = []
        tried = failed = 0
        while failed < wanted and tried * _RAREST_COUNTED < failed + 3:
            drawn = moves.drawn(table, self._levels, batch, self._random)
            bad = drawn[self._event(drawn)]
            kept.extend(bad[: size - len(kept)].copy())
            tried, failed = tried + batch, failed + len(bad)
        if failed < wanted:
            return False
        self.chains, self.probabilities, self.rate = np.array(kept), probabilities, failed / tried
        return True

    def fill_from(self, tries: int, probabilities: np.ndarray, size: int) -> None:
        """The same with a set number of trials. A few failures are repeated, and with none the rate is 0."""
        table, failed = moves.sampler(probabilities, self._codes), 0
        kept: list[np.ndarray] = []
        for batch in self._trials.batches(tries):
            drawn = moves.drawn(table, self._levels, batch.stop - batch.start, self._random)
            bad = drawn[self._event(drawn)]
            kept.extend(bad[: size - len(kept)].copy())
            failed += len(bad)
        self.probabilities, self.rate = probabilities, failed / tries
        self.chains = np.resize(kept, (size if kept else 0, len(self._levels)))

    @property
    def is_frozen(self) -> bool:
        return any(move.kept_share < _FROZEN_SHARE for move in self._moves[0])

    def _move(self, move: Move, probabilities: np.ndarray, values: np.ndarray, scores: np.ndarray) -> None:
        table, kept = moves.sampler(probabilities, self._codes, move.among), 0
        comb = move.comb(len(self.chains), self._random)
        for batch in self._trials.batches(len(self.chains)):
            chains, own = self.chains[batch], comb._replace(starts=comb.starts[batch])
            before = np.empty((len(chains), len(move.bits) // comb.stride + 1), np.int8)
            changes, key = np.empty(len(chains)), moves.new_key(self._random)
            moves.propose(table, self._levels, own, key, chains, before, values, changes)
            is_kept = self._event(chains)
            moves.take_back(own, is_kept, chains, before)
            scores[batch] += changes * is_kept
            kept += int(is_kept.sum())
        move.learn(kept, len(self.chains), len(self._levels))

    def lead_to(self, probabilities: np.ndarray, rounds: int) -> None:
        """Go there in `rounds` equal steps, each weighed and followed by all moves. Then resample."""
        ratios, size = np.log(probabilities / self.probabilities), len(self.chains)
        values = np.zeros((len(ratios), 256))
        values[:, self._codes.view(np.uint8)] = ratios
        scores, log_weights = np.empty(size), np.zeros(size)
        moves.score(values, self._levels, self.chains, scores)
        for done in range(1, rounds + 1):
            # The norms of the distributions on the way cancel, and those at both ends are 1.
            log_weights += scores / rounds
            on_the_way = self.probabilities * np.exp(ratios * done / rounds)
            for choices in self._moves:
                odds = np.sqrt([move.slowness for move in choices])
                move = choices[self._random.choice(len(odds), p=odds / odds.sum())]
                self._move(move, on_the_way, values, scores)
        weights = np.exp(log_weights - log_weights.max())
        self.rate *= math.exp(log_weights.max()) * float(weights.mean())
        teeth = (np.arange(size) + self._random.random()) / size  # systematic resampling
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), teeth).clip(max=size - 1)
        self.chains, self.probabilities = self.chains[chosen], probabilities
