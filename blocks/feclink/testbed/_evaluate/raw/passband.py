"""A real signal on a carrier, as from a sound card or an IF stage, brought down to I and Q."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from feclink.testbed._evaluate.raw.recording import phasors

_FEWEST_SPS = 2  # below this, a band as wide as the symbol rate has no room beside its mirror image
_BINS_PER_SYMBOL_RATE = 64
_TONE_BINS = 9  # a median over these hides a tone
_STRONGER = 1.1  # than the band around zero, by which the band around a carrier must be


def _carrier(samples: np.ndarray, sps: float) -> float:
    """In turns per sample: the middle of the strongest band as wide as the symbol rate. 0 for baseband."""
    size = round(_BINS_PER_SYMBOL_RATE * sps)
    if not (count := samples.shape[1] // size):
        return 0
    segments = samples[:, : count * size].reshape(-1, size) * np.hanning(size)
    spectrum = np.mean(np.abs(fft.fft(segments)) ** 2, axis=0)
    spectrum = median_filter(spectrum, _TONE_BINS, mode="wrap")
    bands = uniform_filter1d(spectrum, _BINS_PER_SYMBOL_RATE + 1, mode="wrap")
    lowest = _BINS_PER_SYMBOL_RATE // 2
    peak = lowest + int(bands[lowest : size // 2 - lowest + 1].argmax())
    return peak / size if bands[peak] > _STRONGER * bands[0] else 0


def at_baseband(samples: np.ndarray, sps: float | None) -> tuple[np.ndarray, float]:
    """The samples, and the carrier that was removed from them, as a multiple of the symbol rate."""
    if not sps or sps < _FEWEST_SPS or samples.imag.any():
        return samples, 0
    centred = samples.real - samples.real.mean(axis=1, keepdims=True)
    if not (carrier := _carrier(centred, sps)):
        return samples, 0
    # The analytic signal has only the positive frequencies. The zeros keep the two ends apart.
    length = samples.shape[1]
    size = fft.next_fast_len(length + round(_BINS_PER_SYMBOL_RATE * sps))
    analytic = 2 * fft.ifft(fft.rfft(centred, size), size)[:, :length]
    return (analytic * phasors(-carrier * np.arange(length))).astype(np.complex64), carrier * sps
