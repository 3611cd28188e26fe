"""What a capture's spectrum shows without the sent symbols: its carrier, its dispersion and its SNR."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from feclink.testbed._evaluate.raw.dispersion import LARGEST_SPREAD, inverse_response
from feclink.testbed._evaluate.raw.recording import Recording

_EXCERPT = 16_384  # symbols
_SCANNED_BAND = 0.75  # symbol rates to each side of the carrier
_CARRIER_DOUBT = 0.05  # symbol rates
_CLOCK_DOUBT = 1e-3
_CHANCE = 12  # noise makes such a tone once in e to this power
_SCAN_STEP = 2  # symbols of spread, about the width of the dip
_GUESS_DOUBT, _FINE_STEP = 32, 0.25  # symbols of spread
_TONE_DOUBT = 10  # symbols of spread
_DIP_SIGMAS = 5
_MEDIAN_DEVIATION = 0.6745  # of a Gaussian, in sigmas
_FLAT_BAND = 0.2  # symbol rates to each side, in which the signal's level is read
_LEAST_FLOOR_BINS = 200


class Spectrum:
    """Of the capture's loudest stretch. Frequencies are in symbol rates."""

    def __init__(self, recording: Recording) -> None:
        self._sps, self._rolloff = recording.sps, recording.pulse.rolloff if recording.pulse else 0
        size = min(recording.length, fft.next_fast_len(int(_EXCERPT * self._sps)))
        energies = np.append(0, np.cumsum((np.abs(recording.samples) ** 2).sum(axis=0), dtype=float))
        start = int(np.argmax(energies[size:] - energies[:-size]))
        self._bins = fft.fft(recording.samples[:, start : start + size])
        self._powers = (np.abs(self._bins) ** 2).sum(axis=0, dtype=float)
        self._symbols = size / self._sps  # also the bins in one symbol rate
        self.carrier = self._band_centre() if recording.pulse else 0.0

    def _band_centre(self) -> float:
        """Where a band of one symbol rate, with soft edges, holds the most power."""
        held = uniform_filter1d(self._powers, round(self._symbols), mode="wrap")
        softness = max(self._rolloff, _CARRIER_DOUBT) * self._symbols
        held = uniform_filter1d(held, max(round(softness), 1), mode="wrap")
        return float(fft.fftfreq(len(held))[held.argmax()] * self._sps)

    def _band(self, centre: float, count: int, shift: int = 0) -> np.ndarray:
        first = round((self.carrier + centre) * self._symbols) - count // 2 + shift
        return self._bins.take(first + np.arange(count), axis=1, mode="wrap")

    def spread_by_clock_tone(self) -> tuple[float, bool]:
        """The band's two edges carry the same data, and dispersion delays one against the other.

        So X(f + 1/2) X*(f - 1/2) turns as exp(2j pi spread f), whatever the constellation.
        Gives the spread of the highest such tone, and whether that stands clear of the noise.
        """
        count = max(round((self._rolloff + _CARRIER_DOUBT) * self._symbols), 2)
        size = fft.next_fast_len(2 * count)
        spreads = fft.fftfreq(size) * self._symbols
        lower, doubt = self._band(-0.5, count).conj(), 1 + int(_CLOCK_DOUBT * self._symbols)
        height, spread = 0.0, 0.0
        for shift in range(-doubt, doubt + 1):
            products = self._band(0.5, count, shift)[:, None] * lower
            tones = (np.abs(fft.fft(products, size)) ** 2).sum(axis=(0, 1), dtype=float)
            tones *= np.abs(spreads) <= LARGEST_SPREAD
            tones *= len(lower) ** 2 / (np.sum(np.abs(products) ** 2, dtype=float) + 1e-30)
            height, spread = max((height, spread), (tones.max(), float(spreads[tones.argmax()])))
        needed = np.log(size * (2 * doubt + 1)) + _CHANCE + 2 * (len(lower) ** 2 - 1)
        return spread, bool(height > needed)

    def _power_variances(self, spreads: np.ndarray) -> np.ndarray:
        """Relative to the squared mean, with each of the evenly spaced `spreads` removed."""
        count = fft.next_fast_len(round(min(2 * _SCANNED_BAND, self._sps) * self._symbols))
        frequencies = (np.arange(count) - count // 2) / self._symbols
        band = self._band(0, count) * inverse_response(spreads[0], frequencies)
        step, variances = inverse_response(spreads[1] - spreads[0], frequencies), np.empty(len(spreads))
        for index in range(len(spreads)):
            power = (np.abs(fft.ifft(band)) ** 2).sum(axis=0)
            variances[index] = power.var() / (power.mean() ** 2 + 1e-30)
            band *= step
        return variances

    def aliases_of(self, spread: float, period: int) -> list[float]:
        """A pattern that repeats has clock tones a period apart. The steadiest power comes first."""
        spreads = np.arange((spread + LARGEST_SPREAD) % period - LARGEST_SPREAD, LARGEST_SPREAD, period)
        if len(spreads) < 2:
            return [spread]
        nearby = np.add.outer(spreads, np.arange(-_TONE_DOUBT, _TONE_DOUBT + 1, _SCAN_STEP))
        variances = np.array([self._power_variances(row) for row in nearby])
        steadiest = nearby[np.arange(len(nearby)), variances.argmin(axis=1)]
        return steadiest[np.argsort(variances.min(axis=1))].tolist()

    def steadiest_spread_near(self, guesses: list[float]) -> float:
        spreads = np.add.outer(guesses, np.arange(-_GUESS_DOUBT, _GUESS_DOUBT, _FINE_STEP))
        return float(spreads.flat[np.argmin([self._power_variances(row) for row in spreads])])

    def spread_by_steadiest_power(self) -> float | None:
        """Dispersion makes the signal Gaussian, so its power varies least where that is undone.

        This is slower than the clock tone, but needs no roll-off.
        """
        largest = min(LARGEST_SPREAD, self._symbols / 2)
        spreads = np.arange(-largest, largest, _SCAN_STEP)
        variances = self._power_variances(spreads)
        dips = np.median(variances) - variances
        sigma = np.median(np.abs(dips)) / _MEDIAN_DEVIATION
        return float(spreads[dips.argmax()]) if dips.max() > _DIP_SIGMAS * sigma else None

    def snr_db(self, carrier: float) -> float | None:
        """From the band's height over the floor beside it. Noise within the band alone goes unseen."""
        distances = np.abs((fft.fftfreq(len(self._powers)) - carrier / self._sps + 0.5) % 1 - 0.5) * self._sps
        floor = self._powers[distances > (1 + self._rolloff) / 2]
        if len(floor) < _LEAST_FLOOR_BINS:
            return None
        height = self._powers[distances < _FLAT_BAND].mean() / (floor.mean() + 1e-30)
        return float(10 * np.log10(height - 1)) if height > 1 else None
