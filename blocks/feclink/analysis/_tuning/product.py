"""The plan for a product code's table.

The SNR follows the table down from the code's threshold, to keep a fifth of the frames failing, which ranks
the candidates with the fewest frames.
"""

import functools

import numpy as np

from feclink.analysis._limits import threshold
from feclink.analysis._tuning.plan import Budget, Plan, Space, moved, own_table
from feclink.fec import CombiningTable, design_table

_BAD_SHARE = 0.2
_SHARE_OFFSET = 0.02  # keeps the logarithm of a share of 0 finite
_PACED_LENGTH = 255  # a shorter component has a wider waterfall, and so longer steps
_FIRST_BOOST, _BOOST_DECAY = 6, 0.8  # the first steps are longer, to reach the waterfall
_THRESHOLD_ITERATIONS = 12
_PERIOD, _FINE_STEP = 5, 0.7


def _directions(halves: int, is_coarse: bool) -> np.ndarray:
    """(parameters, halves): the ways in which a column may move.

    Few parameters can be ranked with few frames, so the search first moves the dither's whole cycle.
    """
    if not is_coarse:
        return np.eye(halves) * _FINE_STEP
    cycle = np.arange(halves) % _PERIOD == np.arange(min(_PERIOD, halves))[:, None]
    return np.vstack([cycle, np.linspace(-1, 1, halves), np.ones(halves)])


def _table_at(start: CombiningTable, directions: np.ndarray, position: np.ndarray) -> CombiningTable:
    return moved(start, *position.reshape(2, -1) @ directions)


class ProductPlan(Plan):
    budget = Budget(bits=2**26, fewest=10, most=500)
    fewest_trials = 10
    pace = 0.005

    def start(self) -> CombiningTable:
        link, soft = self.link, self.decoder.soft_iterations
        return own_table(link) or design_table(
            link.product_code, link.modulation, self.family, iterations=soft
        )

    def stages(self, generations: int) -> list[int]:
        coarse = generations // 4
        return [coarse, generations - coarse]

    def space(self, start: CombiningTable, stage: int) -> Space:
        directions = _directions(len(start.fail), is_coarse=stage == 0)
        return Space(2 * len(directions), functools.partial(_table_at, start, directions))

    def first_ebn0(self) -> float:
        return threshold(self.link.product_code, self.link.modulation, iterations=_THRESHOLD_ITERATIONS)

    def bad_share(self, is_bad: np.ndarray) -> float:
        return float(np.median(is_bad.mean(axis=1)))

    def step_db(self, bad_share: float, generation: int) -> float:
        boost = 1 + _FIRST_BOOST * _BOOST_DECAY**generation
        pace = self.pace * (_PACED_LENGTH / self.link.product_code.n) * boost
        return pace * float(np.log((bad_share + _SHARE_OFFSET) / _BAD_SHARE))

    def cost(self, errors: np.ndarray) -> np.ndarray:
        """The root rewards a frame that nearly decodes, without letting the worst ones decide."""
        return np.sqrt(errors)
