"""The search for a better table, by CMA-ES."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from feclink._base.errors import InputError
from feclink._link import Link
from feclink.analysis._limits import shannon_limit
from feclink.fec import ChaseWeights, CombiningTable

_SEARCHED_DB, _HALVINGS = 12.0, 10  # for the first SNR, above the Shannon limit

Table = TypeVar("Table", CombiningTable, ChaseWeights)
Progress = Callable[[int, float, float], None]  # generation, Eb/N0, bad share

_POPULATION = 24
_LOG_STEP, _FAIL_STEP = 0.08, 0.25  # the first search radius: in ln(disagree), and relative to the mean fail


def moved(start: CombiningTable, for_disagree: np.ndarray, for_fail: np.ndarray) -> CombiningTable:
    """Move each entry by so many search radii."""
    disagree = np.minimum(start.disagree * np.exp(_LOG_STEP * for_disagree), 30).round(4)
    fail_step = _FAIL_STEP * max(float(np.mean(start.fail)), 0.2)
    fail = np.clip(start.fail + fail_step * for_fail, 0, disagree).round(4)
    return replace(start, disagree=tuple(disagree.tolist()), fail=tuple(fail.tolist()))


def search(
    table_at: Callable[[np.ndarray], Table],
    costs: Callable[[list[Table]], list[float]],
    *,
    parameters: int,
    generations: int,
    seed: int,
) -> Table:
    """Start from the position 0, and call `costs` once in each generation."""
    from cmaes import CMA

    strategy, means = CMA(np.zeros(parameters), 1.0, population_size=_POPULATION, seed=seed), []
    for _ in range(generations):
        positions = [strategy.ask() for _ in range(_POPULATION)]
        found = costs([table_at(position) for position in positions])
        strategy.tell(list(zip(positions, found, strict=True)))
        means.append(strategy.mean)
    # The last means scatter around the best.
    return table_at(np.mean(means[-max(1, generations // 3) :], axis=0))


def waterfall(link: Link, is_bad: Callable[[float], Any]) -> float:
    """The Eb/N0 at which `is_bad` turns false."""
    low = shannon_limit(link.fec_code.rate, link.modulation)
    high = highest = low + _SEARCHED_DB
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_bad(middle) else (low, middle)
    if high == highest:
        raise InputError(
            f"most trials still have errors at Eb/N0 {highest:.0f} dB, so there is nothing to tune on; "
            "give more iterations, a longer window or a milder channel"
        )
    return high


def own_table(link: Link) -> CombiningTable | None:
    return link.table if isinstance(link.table, CombiningTable) else None
