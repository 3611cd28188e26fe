"""The weights of iBDD-WC, and its test patterns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._base.files import loading_document, require_writable, save_document
from feclink.fec._codes.code import Code
from feclink.fec._tables.table import MAX_ITERATIONS

VERSION = 1
_KIND = "confidence-weights"
CONFIDENCE_RANGES = {"bias": (-30, 30), "slope": (0, 4), "gain": (0, 4)}
# Each weight at a word's first turn, and after its last.
_RULE = {"bias": (4.4, 5.4), "slope": (1.22, 1.22), "gain": (0.65, 1.25)}
_TEST_BITS = 7
_WEAKEST_COST = 0.6  # in the steps by which the next bits' magnitudes rise
_SHORTEST_CYCLE = 16  # in turns, with one try


@dataclass(frozen=True)
class ConfidenceWeights:
    """The weights of ibdd-wc. A word whose best codeword has some cost sends the confidence

        w = gain * ln(1 + 1 / (exp(cost - odds) + exp(cost - rival))), with
        odds = (n - k) ln 2 + bias - slope * sum(ln(1 + exp(-|x|))).

    A product code has an entry for each half-iteration, rows first. A coupled code has `places` entries
    for each iteration, from the window's newest block. `about` says where the weights came from.
    """

    bias: tuple[float, ...]
    slope: tuple[float, ...]
    gain: tuple[float, ...]
    places: int | None = None
    about: Mapping[str, Any] = field(default_factory=dict, compare=False)
    _decoder = "ibdd-wc"

    def __post_init__(self) -> None:
        for name, (least, most) in CONFIDENCE_RANGES.items():
            weights = tuple(getattr(self, name))
            for weight in weights:
                require_range(f"each {name}", weight, least, most)
            object.__setattr__(self, name, tuple(map(float, weights)))
        if self.places is not None:
            require_range("the weights' places", self.places, 1, 200, whole=True)
        if not len(self.bias) == len(self.slope) == len(self.gain) or len(self.bias) % self._passes:
            raise InputError(
                f"bias, slope and gain need the same length, with {self._passes} for each iteration"
            )
        require_range("the weights' iterations", self.iterations, 0, MAX_ITERATIONS)

    @property
    def _passes(self) -> int:
        return self.places or 2

    @property
    def iterations(self) -> int:
        return len(self.bias) // self._passes

    @property
    def _turns(self) -> np.ndarray:
        """For each entry, the turns that its words have had before."""
        return _window_turns(self.iterations, self.places) if self.places else np.arange(len(self.bias)) // 2

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        save_document(require_writable(path, overwrite), _KIND, VERSION, self._fields())

    @classmethod
    def load(cls, path: str | Path) -> "ConfidenceWeights":
        with loading_document(path, _KIND, VERSION) as document:
            columns = {name: document[name] for name in CONFIDENCE_RANGES}
            return cls(**columns, places=document["places"], about=dict(document.get("about", {})))

    def _fields(self) -> dict[str, Any]:
        columns = {name: list(getattr(self, name)) for name in CONFIDENCE_RANGES}
        return {"about": dict(self.about), "places": self.places, **columns}

    def __str__(self) -> str:
        lines = [f"{name}: {value}" for name, value in self.about.items()]
        lines.append(f"{'iteration':>9}  {'words':<8}" + "".join(f"{name:>10}" for name in CONFIDENCE_RANGES))
        sides = [f"age {age}" for age in range(self.places)] if self.places else ["rows", "columns"]
        for index, weights in enumerate(zip(self.bias, self.slope, self.gain, strict=True)):
            iteration, side = divmod(index, self._passes)
            cells = "".join(f"{weight:>10.4f}" for weight in weights)
            lines.append(f"{iteration + 1:>9}  {sides[side]:<8}{cells}")
        return "\n".join(lines)


def _along(shares: np.ndarray, code: Code, places: int | None) -> ConfidenceWeights:
    columns: dict[str, Any] = {
        name: tuple(np.interp(shares, (0, 1), ends).round(4).tolist()) for name, ends in _RULE.items()
    }
    return ConfidenceWeights(**columns, places=places, about={"code": code.name, "decoder": "ibdd-wc"})


def product_rule(code: Code, iterations: int) -> ConfidenceWeights:
    """One rule serves every code and modulation, since the odds follow the word's own LLRs."""
    return _along(np.linspace(0, 1, 2 * iterations, endpoint=False), code, None)


def window_rule(code: Code, iterations: int, places: int) -> ConfidenceWeights:
    turns = _window_turns(iterations, places)
    return _along(turns / max(len(turns), 1), code, places)


def _window_turns(iterations: int, places: int) -> np.ndarray:
    return np.add.outer(np.arange(iterations), iterations * np.arange(places)).ravel()


def _likely_cost(pattern: int) -> float:
    """The magnitudes of the weakest bits rise about evenly with their rank."""
    return round(sum(rank + _WEAKEST_COST for rank in range(_TEST_BITS) if pattern >> rank & 1), 6)


_PATTERNS = sorted(range(1 << _TEST_BITS), key=_likely_cost)


def patterns_of(turn: int, tries: int, turns: int) -> list[int]:
    """Those of one of a word's `turns`. Each is a mask over its weakest bits, with bit 0 the weakest.

    A word goes through them from the likeliest. Its input changes meanwhile, so in time it starts again.
    """
    cycle = round(max(_SHORTEST_CYCLE, turns / 2) / math.sqrt(tries))  # in turns
    cycle = min(cycle, len(_PATTERNS) // tries)
    first = turn % cycle * tries
    return _PATTERNS[first : first + tries]
