"""Why samples gave no frames, in words: what was seen, and what to try."""

from typing import NamedTuple

import numpy as np

from feclink.modem._waveform import measures
from feclink.modem._waveform.acquisition import LARGEST_CARRIER_OFFSET
from feclink.modem._waveform.finder import LARGEST_BARE_OFFSET, MATCH, preamble_scores, read_headers
from feclink.modem._waveform.framing import HEAD
from feclink.modem._waveform.pulse_finder import LARGEST_CLOCK_OFFSET

FEWEST_SAMPLES = 2048
_NARROWEST_BAND = 0.013
_OTHER_FORMAT = "the sample format is probably wrong"
_NOT_WHOLE = (
    "headers were found, but their frames did not end where they should: either samples are being lost "
    f"(look for overruns), or the rate is off by more than {1e6 * LARGEST_CLOCK_OFFSET:.0f} ppm"
)


class Search(NamedTuple):
    """What a finder looked for, and what it met."""

    sps: float | None  # None at one sample per symbol
    frame_samples: float
    is_real: bool  # the modulation
    samples: int
    headers: int


def _no_header(search: Search) -> str:
    limit = LARGEST_CARRIER_OFFSET if search.sps else LARGEST_BARE_OFFSET
    return (
        "but no header was found; check that it is feclink's waveform, strong enough, in the right sample "
        f"format, and tuned to within {100 * limit:g}% of the symbol rate"
    )


def _fills_its_range(values: np.ndarray) -> bool:
    """As the low bytes of wider numbers do."""
    counts = np.histogram(values.astype(float), 16)[0]
    return bool(counts.min() > 0.6 * counts.mean() and counts.max() < 1.5 * counts.mean())


def _wrong_format(samples: np.ndarray) -> str | None:
    sizes = np.abs(samples.view(np.float32)).astype(float)
    small, peak = np.percentile(sizes[sizes > 0], 25), sizes.max()
    if peak > 1e20 * small or peak > 1e30:
        return (
            f"values reach from {small:.0e} to {peak:.0e}, so {_OTHER_FORMAT}; try --format sc16, sc8 or cu8"
        )
    if _fills_its_range(samples.real) and not _fills_its_range(samples.imag):
        return (
            f"I fills its range evenly and Q does not, so {_OTHER_FORMAT}; "
            "try a wider one: --format sc16 or cf32"
        )
    return None


def _has_header(symbols: np.ndarray) -> bool:
    starts = np.flatnonzero(preamble_scores(symbols)[:-HEAD] > MATCH)[:64]
    return any(read_headers(symbols[None, start : start + HEAD])[0][0] for start in starts)


def _tolerance(sps: float) -> float:
    """Of a measured rate. The more samples a symbol has, the fewer symbols a snippet holds."""
    return max(100e-6, 20e-6 * sps)


def _rounded(sps: float) -> str:
    """With as few digits as the receiver needs."""
    candidates = (round(sps, digits) for digits in range(6))
    return f"{next(each for each in candidates if abs(each / sps - 1) < _tolerance(sps)):g}"


def _wrong_rate(sps: float, expected: float | None) -> str | None:
    if expected and abs(sps / expected - 1) < max(0.9 * LARGEST_CLOCK_OFFSET, _tolerance(sps)):
        return None
    seen = f"the signal has about {_rounded(sps)} samples per symbol, not {expected or 1:g}"
    if float(_rounded(sps)) < 2:
        return f"{seen}; the receiver needs 2 or more, so sample faster or resample"
    return f"{seen}; try --sps {_rounded(sps)}"


def _off_centre(band: measures.Band, sps: float) -> str | None:
    if abs(band.centre) * sps < LARGEST_CARRIER_OFFSET:
        return None
    return (
        f"the signal is centred at {band.centre:+.3f} of the sample rate, or {abs(band.centre) * sps:.0%} of "
        f"its symbol rate, and the receiver follows {LARGEST_CARRIER_OFFSET:.0%}; retune by that much"
    )


def _of_pulses(band: measures.Band, sps: float, search: Search) -> str:
    off_centre = None if search.headers else _off_centre(band, sps)
    if faults := list(filter(None, [_wrong_rate(sps, search.sps), off_centre])):
        return ". Also, ".join(faults)
    if search.headers:
        return (
            "headers were found and the rate is right, but no frame ended where it should, "
            "so samples are being lost; look for overruns, or lower the sample rate"
        )
    return f"the signal has the expected {search.sps:g} samples per symbol, {_no_header(search)}"


def _of_no_pulses(signal: np.ndarray, band: measures.Band | None, search: Search) -> str:
    if search.headers:
        return _NOT_WHOLE
    is_narrow = band and band.width < 0.2  # a radio's own filter passes more noise than that
    if measures.is_gaussian(signal) and not is_narrow:
        return (
            "the samples look like noise alone, with no symbol rate in them; check that the transmitter is "
            "on, and the frequency, the gain and the sample format"
        )
    if band and band.width < 0.6:
        return (
            f"a signal fills {band.width:.0%} of the band around {band.centre:+.2f} of the sample rate, "
            f"which suggests roughly {1 / band.width:.1f} samples per symbol; check that it is feclink's "
            "waveform, and give the exact figure as --sps"
        )
    hint = "; if it has one sample per symbol, leave out --sps" if search.sps else ""
    return f"a signal fills the whole band, {_no_header(search)}{hint}"


def _of_signal(samples: np.ndarray, search: Search) -> str:
    signal = measures.centred(samples)
    band = measures.occupied_band(signal)
    if band and band.width < _NARROWEST_BAND and not search.headers:
        return (
            f"the samples hold a tone or a very narrow signal, at {band.centre:+.3f} of the sample rate; "
            "check the frequency and the sample rate, and that the transmitter sends feclink's waveform"
        )
    if not search.is_real and not search.headers:
        if not samples.imag.any():
            return "the samples are real, and the modulation is not; give both I and Q"
        if abs(measures.impropriety(signal).imag) > 0.5:
            return (
                "I and Q are nearly the same signal; if the modulation is right, "
                f"{_OTHER_FORMAT}, so try a narrower one: --format sc8 or cu8"
            )
    if band and (sps := measures.samples_per_symbol(signal)):
        return _of_pulses(band, sps, search)
    if not search.headers and _has_header(signal):
        return "the signal has one sample per symbol; leave out --sps" if search.sps else _NOT_WHOLE
    return _of_no_pulses(signal, band, search)


def diagnose(samples: np.ndarray, search: Search) -> str:
    """`samples` are the strongest stretch of those that the search went through."""
    too_few = f"a frame takes {search.frame_samples:,.0f} samples, so record at least twice that"
    if len(samples) < FEWEST_SAMPLES:
        return too_few
    if not np.isfinite(samples).all():
        return f"some values are not finite, so {_OTHER_FORMAT}; try --format sc16, sc8 or cu8"
    if (samples == samples[0]).all():
        return "the samples are silent: they never change; check the source, its gain and its cable"
    if measures.wraps_around(samples):
        return "the values make no sense as they were read"  # the report's `wraps_around` says the rest
    seen = (not search.headers and _wrong_format(samples)) or _of_signal(samples, search)
    return f"{too_few}. Otherwise, {seen}" if search.samples < 2 * search.frame_samples else seen
