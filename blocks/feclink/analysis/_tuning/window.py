"""The plan for the table of a coupled code's sliding window."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from feclink._link import Link
from feclink.analysis._tuning.plan import Budget, Plan, Space, moved, own_table
from feclink.fec import CombiningTable, ZipperCode, rule_directions, rule_table


def _table_at(
    start: CombiningTable, for_disagree: np.ndarray, for_fail: np.ndarray, position: np.ndarray
) -> CombiningTable:
    """The mean `fail` may not grow, since each flip of a weak bit takes time."""
    first, second = np.split(position, [len(for_disagree)])
    table = moved(start, first @ for_disagree, second @ for_fail)
    if not 0 < sum(start.fail) < sum(table.fail):
        return table
    fail = np.array(table.fail) * sum(start.fail) / sum(table.fail)
    return replace(table, fail=tuple(fail.round(4).tolist()))


class WindowPlan(Plan):
    budget = Budget(bits=2**24, fewest=6, most=100)
    chain_windows = 4
    pace = 5

    def __init__(self, link: Link, code: ZipperCode) -> None:
        super().__init__(link)
        self._window = self.decoder.delay + 1
        self._rule = rule_table(code, self.family, self._window, self.decoder.soft_iterations)

    def about(self) -> dict[str, Any]:
        return super().about() | {"window": self._window}

    def start(self) -> CombiningTable:
        return own_table(self.link) or self._rule

    def space(self, start: CombiningTable, stage: int) -> Space:
        directions = rule_directions(start, self.family)
        return Space(sum(map(len, directions)), functools.partial(_table_at, start, *directions))
