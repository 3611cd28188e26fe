"""The plan for ChaseWeights, on a product code or a coupled one."""

import functools
from dataclasses import replace

import numpy as np

from feclink.analysis._tuning.plan import Budget, Plan, Space, Weights
from feclink.fec import LARGEST_ALPHA, LARGEST_GAMMA, ChaseWeights

_ALPHA_STEP, _GAMMA_STEP = 0.12, 0.4  # the first search radius; that of alpha is relative


def _directions(passes: int) -> np.ndarray:
    """(parameters, passes). Few parameters can be ranked with few frames: a level, a slope and both ends."""
    ends = 2 * np.eye(passes)[[0, -1]]
    return np.vstack([np.ones(passes), np.linspace(-1, 1, passes), ends])[:passes]


def _weights_at(start: ChaseWeights, directions: np.ndarray, position: np.ndarray) -> ChaseWeights:
    for_alpha, for_gamma = position.reshape(2, -1) @ directions
    alpha = np.minimum(start.alpha * np.exp(_ALPHA_STEP * for_alpha), LARGEST_ALPHA)
    gamma = np.clip(start.gamma + _GAMMA_STEP * for_gamma, -LARGEST_GAMMA, LARGEST_GAMMA)
    return replace(start, alpha=tuple(alpha.round(4).tolist()), gamma=tuple(gamma.round(4).tolist()))


class ChasePlan(Plan):
    budget = Budget(bits=2**20, fewest=3, most=200)
    chain_windows = 3
    pace = 10

    def start(self) -> Weights:
        assert self.decoder.weights
        return self.decoder.weights

    def space(self, start: ChaseWeights, stage: int) -> Space:
        directions = _directions(len(start.alpha))
        return Space(2 * len(directions), functools.partial(_weights_at, start, directions))
