"""The whole numbers that iBDD-WC runs on, from its weights."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.fec._codes.bch import BchCode
from feclink.fec._decoders.confidence_state import (
    EIGHTHS,
    LOWEST_MARGIN,
    MARGINS,
    MOST_CONFIDENCE,
    PATTERNS,
    STEPS_PER_CONFIDENCE,
    UNIT_SLOPE,
)
from feclink.fec._tables.confidence_weights import ConfidenceWeights, patterns_of

UNITS = {"bias": EIGHTHS, "slope": UNIT_SLOPE, "gain": 64}  # each weight is rounded to these parts of 1
_SPARE_CHECKS = 8
_OVERRULING = 8  # two words with this confidence outweigh any LLR
_ENOUGH = 9 * EIGHTHS  # a word tries no more once its odds exceed its cost by this much


class Schedule(NamedTuple):
    """Each has a row for each entry of the weights."""

    steps: np.ndarray  # odds, slope, enough, test bits, then the patterns
    tables: np.ndarray  # the confidence of each margin


def _most_confidence(component: BchCode) -> int:
    """A word with few checks may claim less.

    Else a wrong codeword costs the words that cross it all their confidence, and none of them can mend it.
    """
    return min(max(component.n - component.k - _SPARE_CHECKS, _OVERRULING), MOST_CONFIDENCE)


def schedule_of(
    weights: ConfidenceWeights, components: Sequence[BchCode], turns: Sequence[int], tries: int
) -> Schedule:
    """For each entry of the weights, `components` has the words' code, and `turns` their earlier turns."""
    bias, slope, gain = (np.rint(np.array(getattr(weights, name)) * unit) for name, unit in UNITS.items())
    steps, all_turns = [], max(turns, default=0) + 1
    for index, (component, turn) in enumerate(zip(components, turns, strict=True)):
        odds = round((component.n - component.k) * math.log(2) * EIGHTHS) + bias[index]
        # An extended code sets the weakest bit by each word's parity.
        patterns = [pattern << component.extended for pattern in patterns_of(turn, tries, all_turns)]
        test_bits = max(*patterns, int(component.extended)).bit_length()
        if test_bits > component.n:
            raise InputError(f"{tries} tries need longer words than {component.n} bits; give fewer tries")
        steps.append([odds, slope[index], _ENOUGH, test_bits, *patterns])
    margins = (LOWEST_MARGIN + np.arange(MARGINS)) / EIGHTHS
    confidences = np.rint(np.outer(gain / UNITS["gain"], np.logaddexp(0, margins)))
    limits = np.array([_most_confidence(component) for component in components]).reshape(-1, 1)
    tables = STEPS_PER_CONFIDENCE * np.minimum(confidences, limits)
    return Schedule(np.array(steps, np.int64).reshape(len(steps), PATTERNS + tries), tables.astype(np.int8))
