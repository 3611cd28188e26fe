"""What a search moves along, and what it reads there."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from feclink._base.errors import InputError

_LOGARITHMIC_SPAN = 30  # the ratio of the largest value to the smallest
_DIGITS = 5
_SNR_DECIMALS = 3


class NoFigure(Exception):
    """Its text says why, and what may help."""


class Reading(NamedTuple):
    """An error rate with its 95% interval. Each `level` has twice the frames of the one before."""

    at: float
    rate: float
    low: float
    high: float
    level: int = 0


class Crossing(NamedTuple):
    """`anchor` is the reading that it rests on, and `flank` the one that gave the slope."""

    at: float
    interval: tuple[float | None, float | None]
    anchor: Reading
    flank: Reading


@dataclass(frozen=True)
class Axis:
    """Eb/N0 from one start, or a setting within the range of its `starts`."""

    name: str
    starts: tuple[float, ...]
    is_snr: bool = False

    @classmethod
    def of_setting(cls, name: str, values: list[Any]) -> "Axis":
        if any(type(value) not in (int, float) for value in values) or len(set(values)) < 2:
            raise InputError(f"a search along {name} needs two numbers or more, as in --vary {name}=LOW,HIGH")
        return cls(name, tuple(sorted(set(values))))

    @property
    def is_whole(self) -> bool:
        return all(isinstance(value, int) for value in self.starts)

    @property
    def _is_logarithmic(self) -> bool:
        return 0 < self.starts[0] <= self.starts[-1] / _LOGARITHMIC_SPAN

    def between(self, start: float, end: float, share: float) -> float:
        """That share of the way, which may be negative."""
        return start * (end / start) ** share if self._is_logarithmic else start + share * (end - start)

    def rounded(self, value: float) -> float:
        if self.is_snr:
            return round(value, _SNR_DECIMALS)
        scale = value if self._is_logarithmic else self.starts[-1] - self.starts[0]
        return round(value, _DIGITS - 1 - math.floor(math.log10(scale)))

    def text(self, value: float) -> str:
        return f"Eb/N0 {value:.3f} dB" if self.is_snr else f"{self.name}={value:.10g}"
