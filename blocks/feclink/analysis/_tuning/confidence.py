"""The plan for ConfidenceWeights, on a product code or a coupled one."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from feclink.analysis._tuning.plan import Budget, Plan, Space, Weights
from feclink.fec import CONFIDENCE_RANGES, ConfidenceWeights

_BIAS_STEP, _SLOPE_STEP, _GAIN_STEP = 0.5, 0.08, 0.1  # the first search radius; that of gain is relative


def _directions(weights: ConfidenceWeights) -> np.ndarray:
    """(parameters, entries): a level, a slope and a bend along the turns that a word takes."""
    turns = weights._turns if weights.places else np.arange(len(weights.bias))
    along = 2 * (turns + 0.5) / len(turns) - 1
    return np.array([np.ones(len(turns)), along, 2 * along**2 - 1])[: len(turns)]


def _weights_at(start: ConfidenceWeights, doubt: float, position: np.ndarray) -> ConfidenceWeights:
    """The bias makes up for a change of slope at the usual `doubt`, so that the two move apart."""
    for_bias, for_slope, for_gain = position.reshape(3, -1) @ _directions(start)
    moved = {
        "bias": start.bias + _BIAS_STEP * for_bias + _SLOPE_STEP * doubt * for_slope,
        "slope": start.slope + _SLOPE_STEP * for_slope,
        "gain": start.gain * np.exp(_GAIN_STEP * for_gain),
    }
    columns: dict[str, Any] = {
        name: tuple(np.clip(column, *CONFIDENCE_RANGES[name]).round(4).tolist())
        for name, column in moved.items()
    }
    return replace(start, **columns)


class ConfidencePlan(Plan):
    budget = Budget(bits=2**22, fewest=4, most=300)
    chain_windows = 3
    pace = 10

    def about(self) -> dict[str, Any]:
        window = {"window": self.decoder.delay + 1} if self.link.fec_code.memory else {}
        return super().about() | window

    def start(self) -> Weights:
        assert self.decoder.weights
        return self.decoder.weights

    def space(self, start: ConfidenceWeights, stage: int) -> Space:
        code: Any = self.link.fec_code
        component = code.component if code.memory else code._sides[0]
        doubt = 2 * component.t  # about the errors of a word, where decoding just works
        return Space(3 * len(_directions(start)), functools.partial(_weights_at, start, doubt))
