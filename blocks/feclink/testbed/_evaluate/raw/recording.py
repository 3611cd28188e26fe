"""A capture's samples, and their matched filter's output at the times of a burst's symbols."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from feclink.modem import Polyphase, Pulse

_PHASES_PER_SYMBOL = 1024
_RINGING = 24  # samples to each side, over which a short pulse's band-limited edges die away
_NODES_PER_SAMPLE = 4
# Pulses of one symbol's length, by the time from their middle. A root-raised-cosine filter cuts their band.
SHORT_PULSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "nrz": np.ones_like,
    "rz": lambda times: np.abs(times) < 0.25,
    "half-sine": lambda times: np.cos(np.pi * times),
}


@dataclass(frozen=True)
class Burst:
    """A stretch of the capture that follows the sent pattern without a break."""

    first: int  # the first symbol's place in the pattern, which may go round many times
    count: int
    start: float  # the sample at which the first symbol peaks
    step: float  # samples per symbol
    frequency: float  # turns per sample

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.count)

    def part(self, first: int, count: int) -> "Burst":
        return replace(self, first=self.first + first, count=count, start=self.start + first * self.step)

    def sent(self, pattern: np.ndarray) -> np.ndarray:
        return pattern[:, (self.first + np.arange(self.count)) % pattern.shape[1]]


def phasors(turns: np.ndarray) -> np.ndarray:
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def _root_raised_cosine(pulse: Pulse) -> Polyphase:
    """Its band ends at half the sample rate, since beyond that lie only images of the signal."""
    pulse = replace(pulse, rolloff=min(pulse.rolloff, pulse.sps - 1))
    phases = math.ceil(_PHASES_PER_SYMBOL / pulse.sps)
    return Polyphase(lambda lags: pulse.response(lags / pulse.sps), pulse.span * pulse.sps, phases)


def _short_pulse(name: str, sps: float) -> Polyphase:
    """The integral of the pulse times the waveform that the samples stand for, which is a sum of sincs."""
    count = 4 * math.ceil(_NODES_PER_SAMPLE * sps / 4)
    nodes = (np.arange(count) + 0.5) / count - 0.5
    weights = SHORT_PULSES[name](nodes)
    weights = weights / weights.sum() * math.sqrt(sps)

    def response(lags: np.ndarray) -> np.ndarray:
        taper = np.cos(np.pi / 2 * np.clip((np.abs(lags) - sps / 2) / _RINGING, 0, 1)) ** 2
        return np.sinc(lags[..., None] - sps * nodes) @ weights * taper

    return Polyphase(response, sps / 2 + _RINGING, math.ceil(_PHASES_PER_SYMBOL / sps))


class Recording:
    """`samples` has a row for each polarisation. Without a pulse, each sample is a symbol."""

    edge = 0  # samples at each end that hold no whole symbols

    def __init__(self, samples: np.ndarray, pulse: Pulse | None) -> None:
        self.samples, self.pulse = samples, pulse
        self.sps, self.per_symbol = (pulse.sps, 2) if pulse else (1.0, 1)
        self.length = samples.shape[1]
        if pulse:
            self._filter = _root_raised_cosine(pulse)

    def matched_to(self, name: str) -> "Recording":
        """The same samples, through the filter that matches one of the `SHORT_PULSES`."""
        other = copy.copy(self)
        other._filter = _short_pulse(name, self.sps)
        return other

    def filtered(self, burst: Burst, margin: int = 0, *, mirrored: bool = False) -> np.ndarray:
        """`per_symbol` values for each symbol, and for `margin` more on each side, at zero frequency."""
        start, step = burst.start - margin * burst.step, burst.step / self.per_symbol
        count = (burst.count + 2 * margin) * self.per_symbol
        reach = self._filter.reach + 1 if self.pulse else 0
        places = np.arange(math.floor(start) - reach, math.ceil(start + count * step) + reach)
        piece = self.samples.take(places, axis=1, mode="clip") * ((places >= 0) & (places < self.length))
        piece = (piece.conj() if mirrored else piece) * phasors(-burst.frequency * (places - burst.start))
        if not self.pulse:
            return piece
        return np.array([self._filter.at(row, start - places[0], step, count) for row in piece])

    def symbols(self, burst: Burst) -> np.ndarray:
        return self.filtered(burst)[:, :: self.per_symbol]

    def clearance(self, burst: Burst) -> np.ndarray:
        """How many symbols lie between each one and the nearer end of the capture."""
        return (np.minimum(burst.times, self.length - 1 - burst.times) - self.edge) / self.sps
