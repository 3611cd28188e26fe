"""Every burst or repeat of the sent symbols in a capture."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.search import LARGEST_OFFSET, Anchor, PatternSearch
from feclink.testbed._evaluate.raw.tracking import Tracker
from feclink.testbed._evaluate.span import MIN_SYMBOLS

_WIDTHS = 128, 1024  # symbols in a window: for short bursts, then for weak or smeared signals
_HOP = 8
_OFFSET_BETWEEN_BURSTS = 0.012  # of the symbol rate
_EFFORT = 400_000  # pattern symbols times failed windows, after which a search gives up
_WHOLE_MATCH = 0.65  # of a window's power. A shift or mirror image of a PRBS explains at most about half
_CLEARLY_STRONGER = 1.3
_PARTIAL_LOSS = 0.35  # of the best burst's signal
_SAMPLED_BLOCKS = 5


class _Windows:
    """The capture, cut into overlapping windows of `width` symbols."""

    def __init__(self, recording: Recording, width: int) -> None:
        self.width, self._per = width, recording.per_symbol
        count = int(recording.length / recording.sps)
        self.values = recording.filtered(Burst(0, count, 0, recording.sps, 0))
        power = (np.abs(self.values[:, :: self._per]) ** 2).sum(axis=0, dtype=float)
        starts = np.arange(0, count - width + 1, _HOP)
        energies = uniform_filter1d(power, width)[starts + width // 2]
        self.loudest_first = starts[np.argsort(-energies)].tolist()
        self.is_spent = np.zeros(count, bool)  # by the window's first symbol

    def at(self, start: int) -> np.ndarray:
        window = self.values[:, start * self._per : (start + self.width) * self._per]
        return window.reshape(len(window), self.width, self._per).transpose(2, 0, 1)

    def spend(self, first: float, last: float) -> None:
        self.is_spent[max(int(first), 0) : max(int(last), 0) + 1] = True


class Sighting(NamedTuple):
    """A window of the capture in which the pattern shows."""

    anchor: Anchor
    start: int  # in symbols of the capture
    has_rival: bool  # a louder window matched in part
    window: Burst  # of the conjugate, if I and Q are swapped
    share: float  # of its power that the pattern explains, roughly


def _spaced_starts(windows: _Windows) -> Iterator[int]:
    """Loud windows first, and far from each other."""
    starts = np.array(windows.loudest_first)
    while len(starts):
        yield int(starts[0])
        starts = starts[np.abs(starts - starts[0]) > max(windows.width, len(windows.is_spent) / 50)]


def _best_anchor(windows: _Windows, pattern: np.ndarray, carrier: float) -> tuple[Anchor, int, bool] | None:
    """The loudest window may hold another's signal, or match only in part, so the next are tried too."""
    search, may_swap = PatternSearch(pattern, windows.width), pattern.dtype.kind == "c"
    most = np.clip(_EFFORT // 8 // max(pattern.shape[1], windows.width**2 // 32), 2, 24)
    starts = _spaced_starts(windows)
    for start in islice(starts, most):
        if anchor := search.find(windows.at(start), 0, LARGEST_OFFSET, may_swap, carrier):
            break
    else:
        return None
    loudest = start
    for other in islice(starts, 2 * most):
        if anchor.strength > _WHOLE_MATCH * windows.width * len(windows.values):
            break
        rival = search.find(windows.at(other), anchor.carrier, 0, may_swap)
        if not rival or rival.strength < _CLEARLY_STRONGER * anchor.strength:
            continue
        drift = (rival.place - anchor.place - (other - start)) % pattern.shape[1]
        if rival.swapped == anchor.swapped and min(drift, pattern.shape[1] - drift) < windows.width / 2:
            break  # the same lock, where the link is better
        anchor, start = rival, other
    return anchor, start, start != loudest


def sightings(recording: Recording, pattern: np.ndarray, carrier: float) -> Iterator[Sighting]:
    """The best of each width. `carrier` is a guess, in symbol rates, that shortens the search."""
    sps = recording.sps
    for width in sorted({min(width, int(recording.length / sps)) for width in _WIDTHS}):
        if width >= MIN_SYMBOLS and (found := _best_anchor(_Windows(recording, width), pattern, carrier)):
            anchor, start, has_rival = found
            first_sample = (start + anchor.phase / recording.per_symbol) * sps
            window = Burst(anchor.place, width, first_sample, sps, anchor.frequency / sps)
            yield Sighting(
                anchor, start, has_rival, window, anchor.strength / (width * len(recording.samples))
            )


def _powers(recording: Recording, burst: Burst, pattern: np.ndarray) -> tuple[float, float]:
    """Of the signal and of the rest, in a typical short block in which each symbol may reach the next."""
    signals, rests = [], []
    for first in np.linspace(0, burst.count - MIN_SYMBOLS, _SAMPLED_BLOCKS).astype(int):
        block = burst.part(first, MIN_SYMBOLS)
        terms = np.vstack([block.part(lag, block.count).sent(pattern) for lag in (-1, 0, 1)]).T
        received = recording.symbols(block).T
        fitted = terms @ np.linalg.lstsq(terms, received)[0]
        rests.append(np.sum(np.abs(received - fitted) ** 2) / (block.count - terms.shape[1]))
        signals.append(np.sum(np.abs(received) ** 2) / block.count - rests[-1])
    return float(np.median(signals)), float(np.median(rests))


def _matches_in_part(powers: tuple[float, float], best: tuple[float, float]) -> bool:
    """A fade takes signal and jamming adds noise. A shifted pattern turns the one into the other."""
    lost, added = best[0] - powers[0], powers[1] - best[1]
    return lost > _PARTIAL_LOSS * best[0] and lost / 2 < added < 2 * lost


def guard_of(recording: Recording) -> float:
    """The samples at each end in which pulses are cut off."""
    return recording.edge + (recording.pulse.span / 2 * recording.sps if recording.pulse else 0)


def bursts_around(recording: Recording, pattern: np.ndarray, sighting: Sighting) -> list[Burst]:
    """`recording` has I and Q in order."""
    sps, width, frequency = recording.sps, sighting.window.count, sighting.anchor.frequency
    windows, search = _Windows(recording, width), PatternSearch(pattern, width)
    starts, ends = [recording.length - 1 - guard_of(recording)], [guard_of(recording)]
    bursts: list[Burst] = []
    best, failures = None, 0
    for start in [sighting.start] * sighting.has_rival + windows.loudest_first:
        middle = (start + width / 2) * sps
        if windows.is_spent[start] or not recording.edge < middle < recording.length - recording.edge:
            continue
        if anchor := search.find(windows.at(start), frequency, _OFFSET_BETWEEN_BURSTS * 128 / width, False):
            free = (
                max((end for end in ends if end < middle), default=middle),
                min((begin for begin in starts if begin > middle), default=middle),
            )
            origin = start * recording.per_symbol + anchor.phase
            tracker = Tracker(recording, windows.values, pattern, anchor, origin)
            burst = None if tracker.straddles_a_break(width) else tracker.burst(width, free)
            if burst and burst.sent(pattern).any(axis=0).sum() >= MIN_SYMBOLS:
                powers = _powers(recording, burst, pattern)
                best = best or powers
                first, last = burst.start - sps / 2, burst.times[-1] + sps / 2
                windows.spend(first / sps - 0.8 * width, last / sps - 0.2 * width)
                if not _matches_in_part(powers, best):
                    bursts.append(burst)
                    starts.append(first)
                    ends.append(last)
                    failures = 0
                    continue
        windows.spend(start - width / 4, start + width / 4)
        if (failures := failures + 1) > np.clip(_EFFORT // pattern.shape[1], 16, 400):
            break
    return sorted(bursts, key=lambda burst: burst.start)
