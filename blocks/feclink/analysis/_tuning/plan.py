"""What the loop asks of a kind of weights: where they start, how they move, and how the SNR follows."""

import abc
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feclink._link import Link
from feclink.fec import CombiningTable, Weights as Weights, typical_fail

BAD_SHARE = 1 / 3  # of the trials
_LOG_STEP, _FAIL_STEP = 0.08, 0.25  # the first search radius: in ln(disagree), and relative to the mean fail
_LARGEST_THRESHOLD = 30


class Space(NamedTuple):
    """The weights around some start, which is the position 0. A unit is one search radius."""

    parameters: int
    weights_at: Callable[[np.ndarray], Weights]


class Budget(NamedTuple):
    """The trials of a generation, unless the user gives its frames."""

    bits: int
    fewest: int
    most: int


class Plan(abc.ABC):
    budget: Budget
    fewest_trials = 1  # that a user may ask for
    chain_windows: int  # the length of a coupled code's trial
    pace: float  # of the SNR

    def __init__(self, link: Link) -> None:
        self.link, self.decoder = link, link.fec_decoder()
        self.frame_bits = math.prod(link.fec_code.word_shape)
        self.family = link._choice.family

    @abc.abstractmethod
    def start(self) -> Weights: ...

    @abc.abstractmethod
    def space(self, start: Any, stage: int) -> Space: ...

    def about(self) -> dict[str, Any]:
        link = self.link
        return {"code": link.fec_code.name, "modulation": link.constellation.name, "decoder": self.family}

    def stages(self, generations: int) -> list[int]:
        """The generations of each search. One starts where the last ended."""
        return [generations]

    def first_ebn0(self) -> float | None:
        """None to search for the waterfall."""
        return None

    def bad_share(self, is_bad: np.ndarray) -> float:
        """From (candidate, trial)."""
        return float(np.mean(is_bad))

    def step_db(self, bad_share: float, generation: int) -> float:
        """A larger frame has a steeper waterfall."""
        return self.pace / math.sqrt(self.frame_bits) * (bad_share - BAD_SHARE)

    def cost(self, errors: np.ndarray) -> np.ndarray:
        """Under the cube root a stall weighs only some ten stray errors, so a floor buys no waterfall."""
        return np.cbrt(errors)


def moved(start: CombiningTable, for_disagree: np.ndarray, for_fail: np.ndarray) -> CombiningTable:
    """Move each entry by so many search radii."""
    disagree = np.minimum(start.disagree * np.exp(_LOG_STEP * for_disagree), _LARGEST_THRESHOLD).round(4)
    fail_step = _FAIL_STEP * typical_fail(start)
    fail = np.clip(start.fail + fail_step * for_fail, 0, disagree).round(4)
    return replace(start, disagree=tuple(disagree.tolist()), fail=tuple(fail.tolist()))


def own_table(link: Link) -> CombiningTable | None:
    return link.table if isinstance(link.table, CombiningTable) else None
