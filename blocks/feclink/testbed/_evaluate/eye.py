"""The traces of an eye diagram, for real constellations."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

POINTS_PER_UI = 32
_TRACES = 3000
_REACH = 16  # samples to each side of the interpolator
_PHASE_SYMBOLS = 128  # over which a carrier's phase is taken as steady
_DRAWN_ROLLOFF = 0.8  # of the pulses that join bare symbols
_TWO_UI = np.linspace(-1, 1, 2 * POINTS_PER_UI + 1)


def _interpolated(samples: np.ndarray, times: np.ndarray, rolloff: float) -> np.ndarray:
    """By a raised-cosine pulse, which passes through every sample."""
    whole, values = np.floor(times).astype(int), np.zeros(times.shape, samples.dtype)
    for place in range(1 - _REACH, _REACH + 1):
        lags = times - whole - place
        taper = np.pi / 4 * (np.sinc(rolloff * lags + 0.5) + np.sinc(rolloff * lags - 0.5))
        window = np.cos(np.pi / 2 * lags / _REACH) ** 2
        values += samples.take(whole + place, mode="clip") * (np.sinc(lags) * taper * window)
    return values


def eye_of_symbols(symbols: np.ndarray) -> np.ndarray:
    """(traces, times over two unit intervals). Only the values at whole intervals were measured."""
    centres = np.arange(_REACH, len(symbols) - _REACH)[:_TRACES]
    return _interpolated(symbols, centres[:, None] + _TWO_UI, _DRAWN_ROLLOFF)


def eye_of_capture(samples: np.ndarray, receiver: dict[str, Any]) -> np.ndarray:
    """The same, of the unfiltered samples at the recovered clock, over the longest burst."""
    burst = max(receiver["bursts"], key=lambda each: each["symbols"])
    step = receiver["sps"] * (1 + burst["clock_ppm"] / 1e6)
    symbols = np.arange(1, burst["symbols"] - 1)[:_TRACES]
    times = burst["sample"] + step * (symbols[:, None] + _TWO_UI)
    if not samples.imag.any():
        return _interpolated(samples.real, times, 0)
    turns = burst["frequency_offset"] / receiver["sps"] * times
    traces = _interpolated(samples - samples.mean(), times, 0) * np.exp(-2j * np.pi * turns)
    # Real symbols, squared, show twice the carrier's phase.
    doubled = uniform_filter1d(traces[:, POINTS_PER_UI] ** 2, _PHASE_SYMBOLS)
    return (traces * np.exp(-0.5j * np.unwrap(np.angle(doubled)))[:, None]).real.astype(np.float32)
