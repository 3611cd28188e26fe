"""Where in the sent pattern a short window of the capture lies, and at which frequency."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from feclink.testbed._evaluate.raw.recording import phasors

LARGEST_OFFSET = 0.3  # of the symbol rate
_STEP = 0.7  # between the frequencies that are tried, in turns over a window
_CHANCE = 16  # unrelated data passes once in e to this power


class Anchor(NamedTuple):
    place: int  # in the pattern, of the window's first symbol
    phase: int  # which of the window's values for each symbol fits best
    frequency: float  # turns per symbol
    swapped: bool  # I and Q
    strength: float  # near the number of polarisation pairs for unrelated data

    @property
    def carrier(self) -> float:
        """The frequency as recorded, before I and Q are put in order."""
        return -self.frequency if self.swapped else self.frequency


class PatternSearch:
    """Correlates windows of `width` symbols with every place in a pattern that goes round."""

    def __init__(self, pattern: np.ndarray, width: int) -> None:
        self.width, self._period = width, pattern.shape[1]
        self._pattern = pattern[:, np.arange(self._period + width) % self._period].astype(np.complex64)
        self._size = fft.next_fast_len(self._period + width)
        self._spectra = fft.fft(self._pattern, self._size)

    def find(
        self, window: np.ndarray, around: float, spread: float, may_swap: bool, likely: float | None = None
    ) -> Anchor | None:
        """`window` is (phases, polarisations, symbols), with a carrier within `spread` of `around`.

        Frequencies nearest to `likely`, or else to `around`, are tried first.
        """
        energy = np.sum(np.abs(window) ** 2, axis=2, keepdims=True).mean(axis=1, keepdims=True)
        window = window / np.sqrt(energy + 1e-30)
        forms = np.array([window, window.conj()] if may_swap else [window])
        steps = int(spread * self.width / _STEP)
        carriers = around + _STEP / self.width * np.arange(-steps, steps + 1)
        pairs = window.shape[1] * len(self._pattern)
        needed = np.log(self._period * len(carriers)) + _CHANCE + 3 * (pairs - 1)
        first = around if likely is None else likely
        for carrier in sorted(carriers, key=lambda each: abs(each - first)):
            power, place = self._best_place(forms, carrier)
            if power > needed and (anchor := self._refined(forms, place)).strength > needed:
                # Shifts and mirror images of a PRBS match it in part, and may pass first. At the exact
                # frequency they all compete.
                _, rival = self._best_place(forms, anchor.carrier)
                return max(anchor, self._refined(forms, rival), key=lambda each: each.strength)
        return None

    def _best_place(self, forms: np.ndarray, carrier: float) -> tuple[float, int]:
        turns = phasors(-carrier * np.arange(self.width))
        turned = forms * np.array([turns, turns.conj()])[: len(forms), None, None]
        spectra = fft.fft(turned, self._size).conj()[..., None, :] * self._spectra
        powers = (np.abs(fft.ifft(spectra, overwrite_x=True)[..., : self._period]) ** 2).sum(axis=(2, 3))
        return float(powers.max()), int(powers.argmax() % self._period)

    def _refined(self, forms: np.ndarray, place: int) -> Anchor:
        """The first frequency to pass may be a sidelobe, or a mirror image."""
        sent = self._pattern[:, place : place + self.width]
        sent = sent / np.sqrt(max(np.mean(np.abs(sent) ** 2), 1))
        size = 32 * self.width
        powers = (np.abs(fft.fft(forms[..., None, :] * sent.conj(), size)) ** 2).sum(axis=(2, 3))
        swapped, phase, peak = np.unravel_index(powers.argmax(), powers.shape)
        return Anchor(place, int(phase), float(fft.fftfreq(size)[peak]), bool(swapped), float(powers.max()))
