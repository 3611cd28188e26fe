"""Finding frames among shaped samples, and timing each by its own head and postamble.

Only these few symbols are filtered here. The rest of a frame is left to blocks that keep no state.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feclink.modem._waveform.acquisition import CARRIERS, scores_on_carriers
from feclink.modem._waveform.finder import MATCH, derotated, read_headers, turn_per_symbol
from feclink.modem._waveform.framing import HEAD, POSTAMBLE, PREAMBLE, WORD, Layout, head_symbols
from feclink.modem._waveform.header import Header
from feclink.modem._waveform.pulse import Pulse
from feclink.modem._waveform.tuning import mix
from feclink.runtime import Port

MARGIN = 8  # symbols before and after a frame, for the equaliser's taps
LARGEST_CLOCK_OFFSET = 500e-6
_SEARCH_SYMBOLS = 4096
_PROFILE = 3  # symbols on each side of a correlation's peak, which hold the nearest echoes
_EARLY_LATE_SLOPE = 2.4  # late minus early, for each symbol of timing error, over the peak
_HEAD_MATCH = MATCH / 2  # hours of noise pass the preamble and the CRC now and then, but not this too
_SLIP = 0.25  # symbols by which a postamble may be off its expected place, noise aside


class Found(NamedTuple):
    header: Header
    window: np.ndarray  # the samples of the frame and of its margins
    start: float  # where in the window its first symbol peaks
    step: float  # samples per symbol, as measured
    carrier: float  # of the window, in cycles per symbol
    time: float  # of its first symbol, in the stream


def window_length(layout: Layout, pulse: Pulse) -> int:
    symbols = layout.length * (1 + LARGEST_CLOCK_OFFSET) + _lead_symbols(pulse) + _PROFILE
    return _lead(pulse) + math.ceil(symbols * pulse.sps)


def _lead_symbols(pulse: Pulse) -> float:
    return pulse._matched.reach / pulse.sps + MARGIN + 6


def _lead(pulse: Pulse) -> int:
    return math.ceil(_lead_symbols(pulse) * pulse.sps)


def _correlations(halves: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Of values at half symbols with known symbols, for each lag in half symbols."""
    lags = np.empty(len(halves) - 2 * len(known) + 2, np.complex64)
    lags[::2], lags[1::2] = np.correlate(halves[::2], known), np.correlate(halves[1::2], known)
    return lags


def _timing_error(correlations: np.ndarray, peak: int) -> float:
    """In symbols. A known sequence's own sidelobes are symmetric, so they cancel."""
    early, prompt, late = correlations[peak - 1 : peak + 2].tolist()
    error = ((late - early) * prompt.conjugate()).real / (_EARLY_LATE_SLOPE * abs(prompt) ** 2 + 1e-300)
    return min(max(error, -0.5), 0.5)


def _agreement(unmodulated: np.ndarray) -> float:
    """As the preamble's score, over a whole head."""
    wide = unmodulated.astype(np.complex128)
    words = wide.reshape(-1, WORD).mean(axis=1)
    return float(abs(np.mean(words[1:] * words[:-1].conj())) / (np.mean(np.abs(wide) ** 2) + 1e-300))


class _Tuning(NamedTuple):
    """What is taken off the samples before the matched filter."""

    carrier: float  # cycles per symbol
    dc: complex


class _Head(NamedTuple):
    header: Header
    time: float  # of its middle
    tuning: _Tuning
    turn: float  # radians for each symbol, which that tuning left
    profile: np.ndarray  # the channel's power at lags around that time

    @property
    def carrier(self) -> float:
        return self.tuning.carrier + self.turn / math.tau


class PulseFinder:
    """As Finder, it gives only frames with a valid header and a postamble in its place.

    Times count samples from the stream's start, and frames are taken one at a time, so that the way
    in which the stream is cut changes nothing.
    """

    def __init__(self, payload: Port, pulse: Pulse) -> None:
        self._layout, self._payload, self._pulse = Layout(payload.size), payload, pulse
        self._lead, self._length = _lead(pulse), window_length(self._layout, pulse)
        self._held, self._origin = np.zeros(2 * self._lead, np.complex64), -2 * self._lead
        self._time = -float(self._lead)  # of the next head if `_at_head`, else of the search
        self._at_head = False
        self._step: float | None = None  # of the last frame
        self._carrier = 0.0  # of the last head
        self.samples = self.frames = self.losses = self.headers = 0
        self.locked = False

    def feed(self, samples: np.ndarray) -> Iterator[Found]:
        self.samples += len(samples)
        return self._advance(samples)

    def flush(self) -> Iterator[Found]:
        """The last frame may end with the stream, with no margin after it."""
        was_locked, losses = self.locked, self.losses
        yield from self._advance(np.zeros(self._length - self._frame_samples() + self._lead, np.complex64))
        self.locked, self.losses = self.locked and was_locked, losses

    def _frame_samples(self) -> int:
        return math.floor(self._layout.length * self._pulse.sps * (1 - LARGEST_CLOCK_OFFSET))

    def _advance(self, samples: np.ndarray) -> Iterator[Found]:
        self._held = np.concatenate([self._held, samples.astype(np.complex64, copy=False)])
        stretch = min(_SEARCH_SYMBOLS, self._layout.length - HEAD)
        while self._time + self._length - self._lead < self._origin + len(self._held):
            if not self._at_head:
                self._search(stretch)
            elif found := self._take():
                self.locked = self._at_head = not found.header.is_end
                self.frames += self.locked
                yield found
            else:
                self.losses += self.locked
                self.locked = self._at_head = False
        spent = min(max(math.floor(self._time) - self._lead - self._origin, 0), len(self._held))
        self._held, self._origin = self._held[spent:], self._origin + spent

    def _samples_under(self, time: float, step: float, count: int) -> tuple[int, np.ndarray]:
        """Those that the filter needs for `count` outputs, and the time of the first."""
        reach = self._pulse._matched.reach
        first, last = math.floor(time) - reach + 1, math.floor(time + (count - 1) * step) + reach
        return first, self._held[first - self._origin : last + 1 - self._origin]

    def _dc(self, time: float, symbols: int) -> complex:
        samples = self._samples_under(time, self._pulse.sps, symbols)[1]
        return complex(samples.sum()) / len(samples)

    def _filtered(self, time: float, step: float, count: int, tuning: _Tuning) -> np.ndarray:
        first, samples = self._samples_under(time, step, count)
        centred = mix(samples, -tuning.carrier / self._pulse.sps, np.empty_like(samples), tuning.dc)
        return self._pulse._matched.at(centred, time, step, count, origin=first)

    def _search(self, symbols: int) -> None:
        """Go to the first valid header among the next `symbols`, and to its carrier, or past them."""
        half, spanned = self._pulse.sps / 2, symbols + PREAMBLE - 1
        dc = self._dc(self._time, spanned)
        grid = scores_on_carriers(
            lambda carrier: self._filtered(self._time, half, 2 * spanned, _Tuning(carrier, dc)), 2 * symbols
        )
        scores = grid.max(axis=0)
        for lag in np.flatnonzero(scores > MATCH).tolist():
            if scores[lag] < scores[max(lag - 2 * _PROFILE, 0) : lag + 2 * _PROFILE].max():
                continue
            time, carrier = self._time + lag * half, float(CARRIERS[grid[:, lag].argmax()])
            if head := self._read_head(time, self._pulse.sps, carrier):
                self._time, self._carrier, self._at_head = time, head.carrier, True
                return
        self._time += 2 * symbols * half

    def _around(self, time: float, step: float, symbols: int, reach: int, tuning: _Tuning) -> np.ndarray:
        """Half symbols, from `reach` symbols before `time` to as many after the last one."""
        return self._filtered(time - reach * step, step / 2, 2 * (symbols + 2 * reach), tuning)

    def _read_head(self, time: float, step: float, carrier: float) -> _Head | None:
        tuning = _Tuning(carrier, self._dc(time, HEAD))
        halves = self._around(time, step, HEAD, _PROFILE, tuning)
        symbols = halves[None, 2 * _PROFILE : 2 * (_PROFILE + HEAD) : 2]
        (header,), digits = read_headers(symbols)
        if header is None:
            return None
        known = head_symbols(digits)
        unmodulated = symbols * known
        if not self.locked and _agreement(unmodulated[0]) < _HEAD_MATCH:
            return None
        turn = turn_per_symbol(unmodulated)
        known = derotated(known, -turn)[0]
        correlations = _correlations(halves, known)
        error = _timing_error(correlations, 2 * _PROFILE)
        if abs(error) > 0.05:  # the detector is exact only near zero
            halves = self._around(time + error * step, step, HEAD, _PROFILE, tuning)
            correlations = _correlations(halves, known)
            error += _timing_error(correlations, 2 * _PROFILE)
        middle = time + (error + (HEAD - 1) / 2) * step
        return _Head(header, middle, tuning, float(turn[0]), np.abs(correlations[:-1]) ** 2)

    def _read_tail(self, head: _Head, step: float) -> tuple[float, float, bool]:
        """The time of the postamble's middle, how well it matches, and whether I and Q are swapped."""
        postamble = self._layout.postambles(head.header.number, 1)[:, :POSTAMBLE]
        upright, swapped = derotated(np.vstack([postamble, postamble.conj()]), np.array([-head.turn]))
        sps, distance = self._pulse.sps, self._layout.tail - (HEAD - 1) / 2
        drift = math.ceil(distance * LARGEST_CLOCK_OFFSET)
        time = head.time + distance * sps
        halves = self._around(time, sps, POSTAMBLE, drift + _PROFILE, head.tuning)
        # Matching the whole profile, not its peak, keeps head and tail on the same one of two echoes.
        fits = [
            np.correlate(np.abs(_correlations(halves, form)[:-1]) ** 2, head.profile)
            for form in (upright, swapped)
        ]
        is_swapped = bool(fits[1].max() > fits[0].max())
        known = swapped if is_swapped else upright
        time += (int(fits[is_swapped].argmax()) / 2 - drift) * sps
        for _ in range(2):
            halves = self._around(time, step, POSTAMBLE, 1, head.tuning)
            correlations = _correlations(halves, known)
            time += _timing_error(correlations, 2) * step
        symbols = halves[2 : 2 + 2 * POSTAMBLE : 2]
        match = abs(correlations[2]) ** 2 / (POSTAMBLE * np.vdot(symbols, symbols).real + 1e-300)
        return time + (POSTAMBLE - 1) / 2 * step, float(match), is_swapped

    def _take(self) -> Found | None:
        """The frame at `_time`. That moves past it, or to where the search should go on."""
        sps, expected = self._pulse.sps, self._step
        if not (head := self._read_head(self._time, expected or sps, self._carrier)):
            self._time += sps / 2
            return None
        head.header.require_fit(self._payload)
        self.headers += 1
        tail_time, match, is_swapped = self._read_tail(head, expected or sps)
        distance = self._layout.tail + (POSTAMBLE - 1) / 2 - (HEAD - 1) / 2
        step = (tail_time - head.time) / distance
        if match < MATCH or (expected and self._has_slipped(abs(step - expected) * distance / sps, match)):
            # Should the clock itself have changed, the next frame sets a new expectation.
            self._time, self._step = self._time + PREAMBLE * sps, expected if match < MATCH else None
            return None
        step = min(max(step, sps * (1 - LARGEST_CLOCK_OFFSET)), sps * (1 + LARGEST_CLOCK_OFFSET))
        start, first = head.time - (HEAD - 1) / 2 * step, math.floor(self._time) - self._lead
        window = self._held[first - self._origin :][: self._length]
        self._time, self._step = start + self._layout.length * step, step
        self._carrier = head.carrier  # so a crystal may drift as it warms up
        if is_swapped:
            return Found(head.header, window.conj(), start - first, step, -head.carrier, start)
        return Found(head.header, window, start - first, step, head.carrier, start)

    def _has_slipped(self, symbols: float, match: float) -> bool:
        """A few lost samples would pass for a clock offset, were it not for the frame before."""
        deviation = math.sqrt(max(1 / match - 1, 0) / POSTAMBLE) / _EARLY_LATE_SLOPE
        return symbols > _SLIP + 6 * deviation
