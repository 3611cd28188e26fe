"""The root-raised-cosine pulse, at any number of samples per symbol."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink.modem._waveform.polyphase import Polyphase

DEFAULT_ROLLOFF = 0.35
_FEWEST_SPS = 1.1
_FEWEST_STREAMED_SPS = 2
_PHASES_PER_SYMBOL = 1024  # rounding the time to these stays 60 dB below the signal


def _as_samples(values: np.ndarray, what: str) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "fic" or not np.isfinite(array).all():
        raise InputError(f"the {what} must be one row of finite numbers")
    return array.astype(np.complex64)


@dataclass(frozen=True)
class Pulse:
    """A root-raised-cosine pulse of unit energy. So white noise of N0/2 on each sample means that Es/N0.

    >>> pulse = Pulse(2.5)
    >>> pulse.match(pulse.shape([1, -1j, 1]))[:3].round(2) + 0
    array([1.+0.j, 0.-1.j, 1.+0.j], dtype=complex64)
    """

    sps: float  # samples per symbol, whole or not: 2 or more, or 1.1 for `evaluate`
    rolloff: float = DEFAULT_ROLLOFF  # the signal is (1 + rolloff) times the symbol rate wide

    def __post_init__(self) -> None:
        require_range("the samples per symbol", self.sps, _FEWEST_SPS, 256)
        require_range("the roll-off", self.rolloff, 0.02, 1)

    def _require_streamable(self) -> None:
        if self.sps < _FEWEST_STREAMED_SPS:
            raise InputError(
                f"the samples per symbol must be from 2 to 256, not {self.sps:g}; only evaluate takes fewer"
            )

    @property
    def span(self) -> int:
        """The symbols on each side of the peak, beyond which the pulse is cut off."""
        return 4 * math.ceil((2 / self.rolloff + 2) / 4)

    def response(self, times: np.ndarray) -> np.ndarray:
        """The pulse at times in symbols from its peak."""
        b, t = self.rolloff, np.abs(np.asarray(times, float))
        # The formula is 0/0 at two places, where its value beside them is as good.
        t = np.where((t < 1e-7) | (np.abs(4 * b * t - 1) < 1e-7), t + 1e-6, t)
        numerator = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
        value = numerator / (np.pi * t * (1 - (4 * b * t) ** 2))
        return np.where(t < self.span, value, 0) / math.sqrt(self.sps)

    @functools.cached_property
    def largest_gain(self) -> float:
        """No sample's I or Q exceeds the largest of the symbols' by more than this factor."""
        times = np.linspace(0, 1, _PHASES_PER_SYMBOL + 1)[:, None] + np.arange(-self.span - 1, self.span + 1)
        return float(np.abs(self.response(times)).sum(axis=1).max())

    @functools.cached_property
    def _shaper(self) -> Polyphase:
        return Polyphase(self.response, self.span, _PHASES_PER_SYMBOL)

    @functools.cached_property
    def _matched(self) -> Polyphase:
        phases = math.ceil(_PHASES_PER_SYMBOL / self.sps)
        return Polyphase(lambda lags: self.response(lags / self.sps), self.span * self.sps, phases)

    def shape(self, symbols: np.ndarray) -> np.ndarray:
        """Symbols -> samples, with both tails. Symbol k peaks at the sample (span + k) sps."""
        padded = np.pad(_as_samples(symbols, "symbols"), 2 * self.span + 1)
        count = math.ceil((len(symbols) + 2 * self.span) * self.sps)
        return self._shaper.at(padded, self.span + 1, 1 / self.sps, count)

    def match(self, samples: np.ndarray, start: float | None = None, per_symbol: int = 1) -> np.ndarray:
        """The matched filter's output, `per_symbol` times for each symbol, from the sample `start` on.

        `start` need not be whole. By default it is where `shape` puts the first symbol.
        """
        start = self.span * self.sps if start is None else start
        require_range("the first symbol's sample", start, 0, max(len(samples) - 1, 0))
        require_range("the outputs per symbol", per_symbol, 1, 64, whole=True)
        reach, step = self._matched.reach, self.sps / per_symbol
        count = math.floor((len(samples) - 1 - start) / step) + 1
        return self._matched.at(
            np.pad(_as_samples(samples, "samples"), reach + 1), start + reach + 1, step, count
        )
