"""The one loop of tuning: CMA-ES ranks candidates on fresh frames, while the SNR follows them."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from feclink._base.errors import InputError
from feclink._link import Link
from feclink.analysis._limits import shannon_limit
from feclink.analysis._tuning.plan import BAD_SHARE, Plan, Space, Weights
from feclink.analysis._tuning.trials import Trials

Progress = Callable[[int, float, float], None]  # generation, Eb/N0, bad share

_POPULATION = 24
_SEARCHED_DB, _HALVINGS = 12.0, 10  # for the first SNR, above the Shannon limit


class Tuner:
    def __init__(
        self, link: Link, plan: Plan, frames: int | None, pool: Executor, progress: Progress
    ) -> None:
        self._link, self._plan, self._pool, self._progress = link, plan, pool, progress
        self._trials = Trials(link, plan, frames)
        self._generation, self.ebn0_db = 0, 0.0

    def tuned(self, generations: int) -> Weights:
        weights = self._plan.start()
        known_db = self._plan.first_ebn0()
        self.ebn0_db = self._waterfall(weights) if known_db is None else known_db
        for stage, count in enumerate(self._plan.stages(generations)):
            weights = self._search(self._plan.space(weights, stage), count)
        return self._trials.source.as_used(weights)

    def _waterfall(self, weights: Weights) -> float:
        """The Eb/N0 at which the set share of trials is bad, by bisection."""
        low = shannon_limit(self._link.fec_code.rate, self._link.modulation)
        high = highest = low + _SEARCHED_DB
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            errors = self._trials.errors(self._trials.draw(middle), weights)
            low, high = (middle, high) if np.mean(errors > 0) > BAD_SHARE else (low, middle)
        if high == highest:
            raise InputError(
                f"most trials still have errors at Eb/N0 {highest:.0f} dB, so there is nothing to tune on; "
                "give more iterations, a longer window or a milder channel"
            )
        return high

    def _search(self, space: Space, generations: int) -> Weights:
        from cmaes import CMA

        strategy = CMA(np.zeros(space.parameters), 1.0, population_size=_POPULATION, seed=self._link.seed)
        means = []
        for _ in range(generations):
            positions = [strategy.ask() for _ in range(_POPULATION)]
            costs = self._costs([space.weights_at(position) for position in positions])
            strategy.tell(list(zip(positions, costs, strict=True)))
            means.append(strategy.mean)
        # The last means scatter around the best.
        return space.weights_at(np.mean(means[-max(1, generations // 3) :], axis=0))

    def _costs(self, candidates: list[Weights]) -> list[float]:
        """One generation. All candidates meet the same frames."""
        errors_of = functools.partial(self._trials.errors, self._trials.draw(self.ebn0_db))
        errors = np.array(list(self._pool.map(errors_of, candidates)))
        bad_share = self._plan.bad_share(errors > 0)
        self.ebn0_db += self._plan.step_db(bad_share, self._generation)
        self._generation += 1
        self._progress(self._generation, self.ebn0_db, bad_share)
        return self._plan.cost(errors).sum(axis=1).tolist()
