"""Finding the sent symbols in a capture, through whatever dispersion it has."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.testbed._evaluate.raw.bursts import Sighting, bursts_around, sightings
from feclink.testbed._evaluate.raw.dispersion import Undispersed, edge_of, rest_of_spread
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.spectrum import Spectrum
from feclink.testbed._evaluate.span import MIN_SYMBOLS

_NEGLIGIBLE_SPREAD = 3  # symbols. The search finds tx through this much
_REFINED_SYMBOLS = 2048
_SHORT_PERIOD = 4096  # symbols. Such a pattern has clock tones, and weak matches, at wrong spreads too
_MOST_ALIASES = 4
_CLEAR_MATCH = 0.4  # the share of a window's power that tx explains


class Lock(NamedTuple):
    recording: Recording  # with I and Q in order, and the dispersion removed
    bursts: list[Burst]
    swapped: bool  # I and Q
    spread: float  # symbols
    carrier: float  # symbol rates


class _Fibre(NamedTuple):
    sharpness: float
    spread: float  # this and the carrier are as recorded, whether or not I and Q are swapped
    carrier: float


def _without(recording: Recording, spread: float, carrier: float) -> Recording:
    return Undispersed(recording, spread, carrier) if spread else recording


def _upright(recording: Recording, swapped: bool) -> Recording:
    return Recording(recording.samples.conj(), recording.pulse) if swapped else recording


def _leaves_symbols(recording: Recording, spread: float) -> bool:
    return recording.length - 2 * edge_of(recording, spread) >= 2 * MIN_SYMBOLS * recording.sps


def _guesses(spectrum: Spectrum, period: int | None = None) -> Iterator[float]:
    """Spreads to try, the likeliest and cheapest first."""
    by_tone, is_clear = spectrum.spread_by_clock_tone()
    if is_clear:
        yield by_tone
    if (by_power := spectrum.spread_by_steadiest_power()) is not None:
        yield by_power
    yield 0
    yield from spectrum.aliases_of(by_tone, period)[:_MOST_ALIASES] if period else [by_tone]


def _refined(recording: Recording, pattern: np.ndarray, sighting: Sighting, guess: float) -> _Fibre:
    """`recording` has `guess` removed. The conjugate has the opposite dispersion and carrier."""
    sign, window = -1 if sighting.anchor.swapped else 1, sighting.window
    around = _REFINED_SYMBOLS // (2 * window.count)
    blocks = [window.part(index * window.count, window.count) for index in range(-around, around + 1)]
    upright = _upright(recording, sighting.anchor.swapped)
    rest, peak = rest_of_spread(upright, blocks, pattern, sign * guess)
    sharpness = peak / (len(blocks) * window.count**2)
    return _Fibre(sharpness, guess + sign * rest, sign * sighting.anchor.frequency)


def _fibre(
    recording: Recording, pattern: np.ndarray, guesses: Iterator[float], carrier: float
) -> _Fibre | None:
    """The guess under which tx shows best, made exact."""
    fibres, tried = [], list[float]()
    for guess in guesses:
        guess = guess if abs(guess) >= _NEGLIGIBLE_SPREAD else 0
        is_new = all(abs(guess - other) >= _NEGLIGIBLE_SPREAD for other in tried)
        if not is_new or (guess and not _leaves_symbols(recording, guess)):
            continue
        tried.append(guess)
        trial = _without(recording, guess, carrier)
        if sighting := next(sightings(trial, pattern, carrier), None):
            fibres.append(_refined(trial, pattern, sighting, guess))
            if pattern.shape[1] > _SHORT_PERIOD or sighting.share > _CLEAR_MATCH:
                break
    return max(fibres, default=None)


def _stated_guesses(recording: Recording, stated: float) -> Iterator[float]:
    """Instruments differ in the sign of Q, which is also that of the dispersion."""
    if not recording.samples.imag.any():
        raise InputError("rx is real, so it has lost the phase that --dispersion needs; leave that out")
    if not _leaves_symbols(recording, stated):
        raise InputError(
            f"that dispersion spreads each symbol over {abs(stated):,.0f} others, and rx holds only "
            f"{recording.length / recording.sps:,.0f}; check --dispersion (ps/nm) and --symbol-rate, "
            "or record for longer"
        )
    return iter((stated, -stated))


def _clear_of_breaks(bursts: list[Burst], edge: int) -> list[Burst]:
    """Where samples were lost, `edge` samples on each side lack part of their spread symbols."""
    if not edge:
        return bursts
    is_break = [after.start - before.times[-1] < edge for before, after in pairwise(bursts)]
    clear = []
    for burst, early, late in zip(bursts, [False, *is_break], [*is_break, False], strict=False):
        cut = round(edge / burst.step)
        clear.append(burst.part(early * cut, burst.count - (early + late) * cut))
    return [burst for burst in clear if burst.count >= MIN_SYMBOLS]


def find_lock(recording: Recording, pattern: np.ndarray, stated: float | None = None) -> Lock | None:
    """The dispersion is looked for near the `stated` spread, or anywhere. With 0, none is removed."""
    if recording.length < MIN_SYMBOLS * recording.sps:
        return None
    spectrum = Spectrum(recording)
    fibre: _Fibre | None = _Fibre(0, 0, spectrum.carrier)
    if stated:
        fibre = _fibre(recording, pattern, _stated_guesses(recording, stated), spectrum.carrier)
    elif stated is None and recording.pulse and recording.samples.imag.any():
        fibre = _fibre(recording, pattern, _guesses(spectrum, pattern.shape[1]), spectrum.carrier)
    if fibre is None:
        return None
    searched = _without(recording, fibre.spread, fibre.carrier)
    for sighting in sightings(searched, pattern, fibre.carrier):
        swapped, upright = sighting.anchor.swapped, searched
        spread, carrier = (-fibre.spread, -fibre.carrier) if swapped else (fibre.spread, fibre.carrier)
        if swapped:
            upright = _without(_upright(recording, swapped), spread, carrier)
        if bursts := _clear_of_breaks(bursts_around(upright, pattern, sighting), upright.edge):
            return Lock(upright, bursts, swapped, spread, carrier)
    return None


def blindly_undispersed(recording: Recording, stated: float | None) -> np.ndarray | None:
    """The samples with their eye opened, for when tx must be read from them. None if nothing is removed."""
    if stated == 0 or not recording.samples.imag.any() or not _leaves_symbols(recording, 0):
        return None
    spectrum = Spectrum(recording)
    guesses = [stated, -stated] if stated else [next(_guesses(spectrum))]
    spread = spectrum.steadiest_spread_near(guesses)
    return Undispersed(recording, spread, spectrum.carrier).samples if spread else None
