"""Which stretch of a PRBS a capture carries.

Every bit of a PRBS is a sum of the bits of its state. So the state is solved for, from the surest of the
received bits, and no period is searched.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from feclink._base.errors import InputError
from feclink.testbed._evaluate.polynomials import Polynomial

_BLOCK_SYMBOLS, _MOST_BLOCKS = 512, 8
_TIMINGS = 16  # tried within one symbol of a raw capture
_BANDWIDTH = 0.6  # of the symbol rate, to each side
_ANGLES = 32  # tried within one turn of symmetry
_SIGMAS = 5  # by which each bit of the label must agree better than chance
_PREDICTED_FROM = 6  # earlier symbols


class Prbs(NamedTuple):
    """`state` is its bits from symbol `at` on."""

    polynomial: Polynomial
    is_inverted: bool
    state: np.ndarray
    at: int

    def bits(self, symbols: int, bits_per_symbol: int) -> np.ndarray:
        before, order = self.at * bits_per_symbol, self.polynomial.order
        earlier = _continued(self.state[::-1], self.polynomial.backwards(), order + before)[order:]
        later = _continued(self.state, self.polynomial, symbols * bits_per_symbol - before)
        return np.concatenate([earlier[::-1], later]) ^ self.is_inverted

    def __str__(self) -> str:
        terms = str(self.polynomial) + ", inverted" * self.is_inverted
        return f"{self.polynomial.name or 'a PRBS'} ({terms})"


def _continued(state: np.ndarray, polynomial: Polynomial, count: int) -> np.ndarray:
    """The square of the polynomial is a recurrence too, so the steps can double in size."""
    order = known = len(state)
    values = np.zeros(max(count, order), state.dtype)
    values[:order] = state
    while known < count:
        stride = 1 << (known // order).bit_length() - 1
        size = min(polynomial.exponents[-1] * stride, count - known)
        for exponent in polynomial.exponents:
            values[known : known + size] ^= values[known - exponent * stride :][:size]
        known += size
    return values[:count]


def _solved_state(sums: np.ndarray, bits: np.ndarray, order: int) -> np.ndarray:
    """Gaussian elimination on the first equations that are independent. `sums` are masks of the state."""
    pivots: dict[int, int] = {}  # by the highest unknown; an equation's lowest bit is its right side
    for mask, bit in zip(sums, bits, strict=True):
        equation = int(mask) << 1 | int(bit)
        while equation.bit_length() in pivots:
            equation ^= pivots[equation.bit_length()]
        if equation > 1:
            pivots[equation.bit_length()] = equation
        if len(pivots) == order:
            break
    solution = 1
    for length, equation in sorted(pivots.items()):
        solution |= (equation & solution).bit_count() % 2 << length - 1
    return np.array([solution >> place & 1 for place in range(1, order + 1)], bool)


def _distances(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.abs(values[:, None] - points) ** 2


def _orientations(block: np.ndarray, points: np.ndarray, symmetry: int) -> Iterator[np.ndarray]:
    """The block at the scale of the points, in each turn and mirror image that puts it on them."""
    block = (block - block.mean()) / block.std()
    angles = np.fft.fftfreq(_ANGLES) * 2 * np.pi / symmetry
    for image in block, block.conj():
        misfits = [_distances(image * np.exp(1j * angle), points).min(axis=1).sum() for angle in angles]
        for turn in range(symmetry):
            yield image * np.exp(1j * (angles[np.argmin(misfits)] + 2 * np.pi * turn / symmetry))


def _soft_bits(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(symbols, bits): positive for a 1, and the larger the surer."""
    distances, labels = _distances(values, points), np.arange(len(points))
    ones = [labels >> place & 1 == 1 for place in reversed(range(len(points).bit_length() - 1))]
    return np.stack([distances[:, ~one].min(1) - distances[:, one].min(1) for one in ones], axis=1)


def _fits(soft: np.ndarray, standard: Polynomial, at: int) -> Iterator[tuple[float, Prbs]]:
    """For each polarity and direction, the share of right bits at the label's worst place, and the PRBS."""
    bits, surest = soft.ravel() > 0, np.argsort(-np.abs(soft), axis=None)
    for polynomial in standard, standard.backwards():  # some generators run the sequence backwards
        sums = _continued(1 << np.arange(standard.order), polynomial, len(bits))
        for is_inverted in False, True:
            state = _solved_state(sums[surest], bits[surest] ^ is_inverted, standard.order)
            if state.any():
                is_right = _continued(state, polynomial, len(bits)) == bits ^ is_inverted
                agreement = is_right.reshape(soft.shape).mean(axis=0).min()
                yield float(agreement), Prbs(polynomial, is_inverted, state, at)


def _lanes_fit(soft: np.ndarray, lanes: Sequence[Polynomial], at: int) -> tuple[float, list[Prbs]]:
    """By how much the worst lane agrees better than chance could, and each lane's PRBS."""
    size, surpluses, found = len(soft), [], []
    for polynomial, own in zip(lanes, np.split(soft, len(lanes), axis=1), strict=True):
        if not (fits := list(_fits(own, polynomial, at))):
            return -1, []
        agreement, prbs = max(fits, key=lambda fit: fit[0])
        forced = polynomial.order / own.shape[1]  # the bits that gave the state agree in any case
        surpluses.append(agreement - 0.5 - (forced + _SIGMAS * math.sqrt(size)) / (2 * size))
        found.append(prbs)
    return min(surpluses), found


def _without_echoes(symbols: np.ndarray) -> np.ndarray:
    """Less what the symbols before predict. That opens an eye which a lossy channel's long tail has shut."""
    centred = symbols - symbols.mean()
    earlier = sliding_window_view(np.pad(centred, (_PREDICTED_FROM, 0))[:-1], _PREDICTED_FROM)
    return centred - earlier @ np.linalg.lstsq(earlier, centred)[0]


def _rough_symbols(samples: np.ndarray, size: int, symmetry: int, whitens: bool) -> np.ndarray:
    """With no known symbols there is only a low pass, timing, and the carrier's offset."""
    harmonics = np.fft.fftfreq(len(samples), 1 / len(samples)).round().astype(int)
    is_passed = np.abs(harmonics) < _BANDWIDTH * size
    spectrum = np.zeros(_TIMINGS * size, complex)
    spectrum[harmonics[is_passed]] = np.fft.fft(samples - samples.mean())[is_passed]
    timings = np.fft.ifft(spectrum).reshape(size, _TIMINGS).T
    timings = np.array([_without_echoes(each) for each in timings]) if whitens else timings
    # Interference between symbols makes their amplitudes more like those of noise.
    powers = np.abs(timings) ** 2
    symbols = timings[np.argmin(powers.var(axis=1) / powers.mean(axis=1) ** 2)]
    if not samples.imag.any():
        return symbols
    tones = np.abs(np.fft.fft(symbols**symmetry, 32 * size))
    offset = np.fft.fftfreq(len(tones))[tones.argmax()] / symmetry
    return symbols * np.exp(-2j * np.pi * offset * np.arange(size))


def _blocks(
    received: np.ndarray, size: int, symmetry: int, sps: float | None, whitens: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Runs of `size` symbols, each with its place. They are spread over the capture, but for its silences."""
    length = round(size * (sps or 1))
    runs = received[: len(received) // length * length].reshape(-1, length)
    powers = runs.var(axis=1)
    loud = np.flatnonzero(powers > powers.max() / 2)
    for index in loud[:: max(-(-len(loud) // _MOST_BLOCKS), 1)]:
        run = runs[index].astype(complex)
        if sps:
            yield round(index * length / sps), _rough_symbols(run, size, symmetry, whitens)
        else:
            yield index * length, _without_echoes(run) if whitens else run


def find_prbs(
    lanes: Sequence[Polynomial],
    received: np.ndarray,
    points: np.ndarray,
    symmetry: int,
    sps: float | None = None,
) -> list[Prbs]:
    """Each lane gives an equal share of a label's bits. One polynomial may stand for two lanes.

    `points` are by label, with no mean and unit energy. They look the same in `symmetry` turns.
    """
    size = int(np.clip(len(received) / (sps or 1), 1, _BLOCK_SYMBOLS))
    bits_per_symbol = len(points).bit_length() - 1
    layouts = [lanes, [*lanes, *lanes]] if len(lanes) == 1 and bits_per_symbol % 2 == 0 else [lanes]
    for whitens in False, True:
        softs = [
            (at, _soft_bits(values, points))
            for at, block in _blocks(received, size, symmetry, sps, whitens)
            for values in _orientations(block, points, symmetry)
        ]
        for layout in layouts:
            fits = (_lanes_fit(soft, layout, at) for at, soft in softs)
            surplus, found = max(fits, key=lambda fit: fit[0], default=(-1, []))
            if surplus >= 0:
                return found
    names = " and ".join(lane.name or str(lane) for lane in lanes)
    raise InputError(
        f"rx does not carry {names}, or is too distorted to show it; check the order, the modulation and "
        "the rate, give --alphabet if the labels are not feclink's, or give the sent symbols"
    )
