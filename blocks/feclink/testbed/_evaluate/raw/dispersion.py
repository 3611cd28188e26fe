"""Chromatic dispersion: its removal in the frequency domain, and its exact amount once tx is found.

A fibre multiplies the spectrum by exp(j pi spread f^2), with f in symbol rates from the carrier. So `spread`
is the delay, in symbols, between two frequencies that lie one symbol rate apart.
"""

import copy
import math

import numpy as np
from scipy import fft

from feclink._base.errors import InputError, require_range
from feclink.testbed._evaluate.raw.recording import Burst, Recording, phasors

LARGEST_SPREAD = 1500  # symbols. 2,000 km at 64 GBd and 17 ps/nm/km make 1,116
_SECONDS_SQUARED_PER_PS_NM = 1e-3 * 1550e-9**2 / 299_792_458  # wavelength^2 / c, at 1550 nm
_LOWEST_SYMBOL_RATE = 1e6
_RINGING = 16  # symbols by which the filter's response outlasts its delays
_LARGEST_REST = 48  # symbols of spread that `rest_of_spread` can see
_FINE_STEP = 0.05
_INTERPOLATION = 4
_WORTH_REMOVING = 1.2  # the rise of the correlation's peak. The equaliser takes less, as it takes echoes


def in_ps_nm(spread: float, symbol_rate: float) -> float:
    return spread / (_SECONDS_SQUARED_PER_PS_NM * symbol_rate**2)


def spread_of(ps_nm: float | None, symbol_rate: float | None) -> float | None:
    """What the user states, in symbols."""
    if symbol_rate is not None and not 0 < symbol_rate < math.inf:
        raise InputError(f"the symbol rate must be above zero, not {symbol_rate}")
    if not ps_nm:
        return ps_nm
    require_range("the dispersion in ps/nm", ps_nm, -1e7, 1e7)
    if symbol_rate is None or symbol_rate < _LOWEST_SYMBOL_RATE:
        raise InputError("--dispersion is in ps/nm, so it needs the symbol rate, as in --symbol-rate 32G")
    return ps_nm / in_ps_nm(1, symbol_rate)


def inverse_response(spread: float, frequencies: np.ndarray) -> np.ndarray:
    return phasors(-spread / 2 * frequencies**2)


def edge_of(recording: Recording, spread: float) -> int:
    """The samples at each end whose symbols were spread beyond the capture."""
    width = 1 + (recording.pulse.rolloff if recording.pulse else 0)
    return math.ceil((abs(spread) * width / 2 + _RINGING) * recording.sps)


class Undispersed(Recording):
    """A recording with `spread` removed around the carrier at `centre` symbol rates. Its edges are blank."""

    def __init__(self, recording: Recording, spread: float, centre: float) -> None:
        vars(self).update(vars(recording))
        self.edge = edge_of(recording, spread)
        self._dispersed, self._spread, self._centre = recording.samples, spread, centre
        self.samples = self._removed(recording.samples)

    def _removed(self, samples: np.ndarray) -> np.ndarray:
        """What wraps round the transform's ends lands in the edges."""
        size = fft.next_fast_len(self.length)
        # A band that passes half the sample rate comes back at the other side.
        from_carrier = (fft.fftfreq(size) - self._centre / self.sps + 0.5) % 1 - 0.5
        spectra = fft.fft(samples, size)
        spectra *= inverse_response(self._spread, from_carrier * self.sps)
        removed = fft.ifft(spectra, overwrite_x=True)[:, : self.length]
        removed[:, : self.edge] = removed[:, self.length - self.edge :] = 0
        return np.ascontiguousarray(removed)

    def filtered(self, burst: Burst, margin: int = 0, *, mirrored: bool = False) -> np.ndarray:
        """A receiver makes its mirror image after the fibre, so the image is that of the dispersed signal."""
        source = copy.copy(self)
        if mirrored:
            source.samples = self._removed(self._dispersed.conj())
        return Recording.filtered(source, burst, margin)


def _cross_spectra(recording: Recording, blocks: list[Burst], pattern: np.ndarray) -> np.ndarray:
    """Of the correlation with tx near zero lag: a row for each block and pair of polarisations."""
    reach, per, rows = _LARGEST_REST + _RINGING, recording.per_symbol, []
    for block in blocks:
        received = recording.filtered(block, reach)
        sent = np.zeros((len(pattern), received.shape[1]), np.complex64)
        sent[:, : per * block.count : per] = block.sent(pattern)
        correlations = fft.ifft(fft.fft(received)[:, None] * fft.fft(sent).conj())
        rows += list(correlations[..., : 2 * reach * per].reshape(-1, 2 * reach * per))
    return fft.fft(np.array(rows))


def rest_of_spread(
    recording: Recording, blocks: list[Burst], pattern: np.ndarray, removed: float
) -> tuple[float, float]:
    """The spread beyond `removed` that makes the correlation with tx sharpest, and that peak's power.

    The phase must hold still within each of the `blocks`.
    """
    spectra = _cross_spectra(recording, blocks, pattern)
    frequencies = fft.fftfreq(spectra.shape[1], 1 / recording.per_symbol)

    def peak(rest: float) -> float:
        sharpened = fft.fftshift(spectra * inverse_response(rest, frequencies), axes=1)
        correlations = fft.ifft(sharpened, _INTERPOLATION * len(frequencies))
        return float((np.abs(correlations) ** 2).sum(axis=0).max())

    coarse = max(range(-_LARGEST_REST, _LARGEST_REST + 1), key=peak)
    rest = float(max(coarse + np.arange(-1, 1, _FINE_STEP), key=peak))
    if abs(removed) < _LARGEST_REST and peak(rest) < _WORTH_REMOVING * peak(-removed):
        rest = -removed
    return rest, peak(rest)
