"""What a stretch of samples shows with no knowledge of its frames. Frequencies are in cycles per sample.

The streaming receiver and `evaluate` both measure clipping and the symbol rate here.
"""

from typing import NamedTuple

import numpy as np

_SEGMENT = 512
_AT_THE_RAIL, _NEAR_THE_RAIL, _BESIDE_THE_RAIL = 0.01, 0.03, 0.05  # of the way from a rail to the middle
_FEWEST_CLIPPED, _LEAST_CLIPPED_SHARE = 8, 1e-4
_SAMPLED_VALUES = 1 << 15
_FEWEST_LEVELS = 64  # a clean constellation has fewer, and sits at its extremes by right
_SHAPED = 2.0  # how far a band must stand above the rest of the spectrum
_LINE = 25.0  # times the median power of its neighbours, which noise passes in one bin of 3e7
_LINE_ANYWHERE = 40.0  # the same where every bin is a candidate: one in 1e12
_NEIGHBOURS = 64  # bins, over which a spectrum's floor is taken as flat
_LOWEST_RATE = 1 / 40  # below this lie the lines of the bursts' own envelope
_ONE_PER_SAMPLE = 0.95  # a higher symbol rate shows no pulses
_RATE_SAMPLES = 1 << 18
_PADDING = 8


class Band(NamedTuple):
    centre: float
    width: float  # of a flat band with the same power and height


def centred(samples: np.ndarray) -> np.ndarray:
    """Without DC, and in a type that holds the fourth power of any float32."""
    wide = samples.astype(np.complex128)
    return wide - wide.mean()


def power_spectrum(samples: np.ndarray, bins: int) -> np.ndarray:
    """The mean periodogram, from minus half the sample rate up. It needs at least `bins` samples."""
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins)[:: bins // 2]
    spectra = np.fft.fft(segments * np.hanning(bins))
    return np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0))


def _clipped(values: np.ndarray) -> np.ndarray | None:
    """Which values of one converter are piled up at its rails, where otherwise they would thin out."""
    high, low = float(values.max()), float(values.min())
    if not 0 < (half_range := high / 2 - low / 2) < np.inf:
        return None

    def within(share: float) -> np.ndarray:
        return (values >= high - share * half_range) | (values <= low + share * half_range)

    at_rails = within(_AT_THE_RAIL)
    piled = np.count_nonzero(at_rails)
    if piled < max(_FEWEST_CLIPPED, _LEAST_CLIPPED_SHARE * len(values)):
        return None
    near = np.count_nonzero(within(_NEAR_THE_RAIL)) - piled
    beside = np.count_nonzero(within(_BESIDE_THE_RAIL)) - piled - near
    is_a_level = beside <= near / 4  # of a constellation with next to no noise, which has a gap beside it
    if is_a_level or piled <= near + beside:
        return None
    levels = np.unique(values[:: 1 + len(values) // _SAMPLED_VALUES])
    return at_rails if len(levels) >= _FEWEST_LEVELS else None


def share_at_rails(samples: np.ndarray) -> float:
    """Of samples whose I or Q is clipped. Each branch of each row has its own rails, wherever they lie."""
    count = 0
    for row in np.atleast_2d(samples):
        if branches := [each for each in map(_clipped, (row.real, row.imag)) if each is not None]:
            count += int(np.count_nonzero(np.any(branches, axis=0)))
    return count / samples.size


def wraps_around(samples: np.ndarray) -> bool:
    """Are the values commonest at both ends of an 8-bit range, as when its sign bit is misread?"""
    sizes = np.abs(samples[:4096].view(np.float32))
    if not 0 < sizes.max() < np.inf or not 4 < len(np.unique(sizes)) <= 256:
        return False
    counts = np.histogram(sizes, 16, (0, sizes.max()))[0]
    quarters = counts.reshape(4, 4).sum(axis=1)
    rises = (np.diff(quarters) >= 0).all() and quarters[0] < 0.1 * quarters[3]
    return bool(rises and counts[-1] > 0.8 * counts.max() and not share_at_rails(samples))


def impropriety(signal: np.ndarray) -> complex:
    """0 if I and Q are alike and unrelated, and of size 1 if the samples lie on a line."""
    return complex(np.mean(signal**2) / np.mean(np.abs(signal) ** 2))


def is_gaussian(signal: np.ndarray) -> bool:
    """By the fourth moment, which modulation lowers."""
    power = np.abs(signal) ** 2
    expected = 2 + abs(impropriety(signal)) ** 2
    return bool(abs(np.mean(power**2) / power.mean() ** 2 - expected) < 0.06 * expected)


def occupied_band(signal: np.ndarray) -> Band | None:
    """None if the spectrum is flat."""
    bins = _SEGMENT if len(signal) >= 32 * _SEGMENT else _SEGMENT // 8
    spectrum = power_spectrum(signal, bins)
    smooth = np.mean([np.roll(spectrum, shift) for shift in range(-2, 3)], axis=0)
    floor = np.percentile(smooth, 10)
    if smooth.max() <= _SHAPED * floor:
        return None
    excess = np.maximum(smooth - floor, 0)
    excess[excess < 0.1 * excess.max()] = 0
    turns = np.exp(2j * np.pi * (np.arange(bins) / bins - 0.5))
    centre = np.angle(excess @ turns) / (2 * np.pi)
    return Band(float(centre), float(excess.sum() ** 2 / (excess @ excess) / bins))


def _power_lines(rows: np.ndarray, centre: float) -> np.ndarray:
    """The spectrum of the rows' joint power, from 0 to the sample rate, in _PADDING bins for each sample."""
    count = rows.shape[1]
    spectra = np.roll(np.fft.fft(rows), count // 2 - round(centre * count), axis=1)
    doubled = np.fft.ifft(spectra, 2 * count)  # at twice the rate, so that a line has no alias
    power = (np.abs(doubled) ** 2).sum(axis=0)
    tapered = (power - power.mean()) * np.hanning(len(power))
    return np.abs(np.fft.rfft(tapered, _PADDING * len(power))) ** 2


def _line_near(lines: np.ndarray, rate: float) -> int | None:
    first, last = (round(share * rate * (len(lines) - 1)) for share in (0.6, 1.4))
    peak = first + int(lines[first : last + 1].argmax())
    reach = max(peak // 20, 16 * _PADDING)
    return peak if lines[peak] > _LINE * np.median(lines[max(peak - reach, 0) : peak + reach]) else None


def _line_anywhere(lines: np.ndarray) -> int | None:
    first, width = round(_LOWEST_RATE * len(lines)), _NEIGHBOURS * _PADDING
    if not (count := (len(lines) - first) // width):
        return None
    stretches = lines[first : first + count * width].reshape(count, width)
    floors = np.median(stretches, axis=1, keepdims=True)
    standing = np.where(stretches > _LINE_ANYWHERE * floors, stretches, 0)
    return first + int(standing.argmax()) if standing.any() else None


def samples_per_symbol(samples: np.ndarray) -> float | None:
    """From the line that pulses leave in the spectrum of their power. Rows are polarisations.

    A weak line counts if it lies near the band's width. None if no line shows more than one sample a symbol.
    """
    rows = np.array([centred(row[:_RATE_SAMPLES]) for row in np.atleast_2d(samples)])
    if rows.shape[1] < _NEIGHBOURS:
        return None
    band = occupied_band(rows.ravel())
    lines = _power_lines(rows, band.centre if band else 0)
    peak = (band and _line_near(lines, band.width)) or _line_anywhere(lines)
    if not peak or peak >= _ONE_PER_SAMPLE * (len(lines) - 1):
        return None
    return (len(lines) - 1) / peak
