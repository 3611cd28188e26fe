"""Finding frames in a stream of samples, at any delay, gain and phase."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feclink._kernels.phasors import unit_phasors
from feclink.modem._waveform.framing import (
    HEAD,
    POSTAMBLE,
    PREAMBLE,
    WORD,
    Layout,
    head_signs,
    head_symbols,
    read_digits,
)
from feclink.modem._waveform.header import NUMBERS, Header
from feclink.runtime import Port

# Both scores are S / (S + N) on a match, and pass 0.3 by chance less than once in 1e7.
MATCH = 0.3
LARGEST_BARE_OFFSET = 0.025  # of the carrier, at one sample per symbol. Beyond it, weak signals lose frames
_SEARCH_SAMPLES = 4096
_PIECES = PREAMBLE // WORD


class Run(NamedTuple):
    """Consecutive frames."""

    header: Header  # of the first
    frames: np.ndarray
    tags: dict[str, np.ndarray]
    sample: float  # of the stream, at which the last one begins


def preamble_scores(samples: np.ndarray) -> np.ndarray:
    """For each start, how well the pieces' correlations agree. A frequency offset leaves that whole."""
    count, signs = len(samples) - PREAMBLE + 1, head_signs()[:PREAMBLE].reshape(_PIECES, WORD)
    samples = samples.astype(np.complex128)
    pieces = [np.correlate(samples[WORD * index :], piece)[:count] for index, piece in enumerate(signs)]
    agreement = np.abs(sum(later * earlier.conj() for earlier, later in itertools.pairwise(pieces)))
    energy = np.convolve(np.abs(samples) ** 2, np.ones(PREAMBLE), "valid")
    return agreement / (energy * (_PIECES - 1) * WORD**2 / PREAMBLE + 1e-300)


def turn_per_symbol(unmodulated: np.ndarray) -> np.ndarray:
    """The frequency offset of each row, in radians, up to 1/32 of the symbol rate."""
    pieces = unmodulated.reshape(len(unmodulated), -1, WORD).sum(axis=2, dtype=np.complex128)
    return np.angle((pieces[:, 1:] * pieces[:, :-1].conj()).sum(axis=1)) / WORD


def derotated(rows: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return rows * unit_phasors(-turn[:, None] * np.arange(rows.shape[1]))


def header_digits(heads: np.ndarray) -> np.ndarray:
    return read_digits(derotated(heads, turn_per_symbol(heads[:, :PREAMBLE] * head_signs()[:PREAMBLE])))


def read_headers(heads: np.ndarray) -> tuple[list[Header | None], np.ndarray]:
    digits = header_digits(heads)
    return [Header.parse(row) for row in digits], digits


def _leading(holds: np.ndarray) -> int:
    """How many are true before the first that is not."""
    return len(holds) if holds.all() else int(holds.argmin())


class Finder:
    """Gives only frames whose header passes its CRC and whose postamble is where it belongs.

    So a frame that lost samples is left out, and the next whole one is found. In the frames that it
    gives, I and Q are the right way round, and head and tail have had their modulation removed.
    """

    def __init__(self, payload: Port) -> None:
        self._layout, self._payload = Layout(payload.size), payload
        self._held = np.zeros(PREAMBLE, np.complex64)  # a filter may have eaten the first few samples
        self._at_header = False
        self.samples = self.frames = self.losses = 0
        self.locked = False

    def feed(self, samples: np.ndarray) -> Iterator[Run]:
        """Yield runs of consecutive frames. An end frame comes alone."""
        self.samples += len(samples)
        held, length = np.concatenate([self._held, samples]), self._layout.length
        while len(held) >= (length if self._at_header else HEAD + PREAMBLE):
            if not self._at_header:
                held = held[self._search(held[: _SEARCH_SAMPLES + HEAD + PREAMBLE]) :]
            elif run := self._take(held[: len(held) // length * length].reshape(-1, length)):
                (header, frames), sample = run, self.samples - len(held)
                held, self.locked = held[frames.size :], not header.is_end
                self.frames += len(frames) * self.locked
                yield Run(header, frames, {}, sample + frames.size - length)
                self._at_header = self.locked
            else:
                # The search starts at this very place, since the frame may only have begun early or late.
                self.losses += self.locked
                held, self.locked, self._at_header = held[1:], False, False
        self._held = held.copy()

    def _search(self, samples: np.ndarray) -> int:
        """How many samples to skip: up to a valid header, or all that cannot begin one."""
        starts = np.flatnonzero(preamble_scores(samples[: PREAMBLE - HEAD]) > MATCH)
        for start in starts.tolist():
            if (header := read_headers(samples[None, start : start + HEAD])[0][0]) is not None:
                header.require_fit(self._payload)
                self._at_header = True
                return start
        return len(samples) - HEAD + 1

    def _take(self, candidates: np.ndarray) -> tuple[Header, np.ndarray] | None:
        """The frames that it gives are changed in place."""
        digits = header_digits(candidates[:, :HEAD])
        if (first := Header.parse(digits[0])) is None:
            return None
        first.require_fit(self._payload)
        most, tail = 1 if first.is_end else min(len(digits), NUMBERS - first.number), self._layout.tail
        count = _leading((digits[:most] == first.digits(most)).all(axis=1))
        heads = candidates[:count, :HEAD] * head_symbols(digits[:count])
        ends = derotated(candidates[:count, tail : tail + POSTAMBLE], turn_per_symbol(heads)).astype(
            np.complex128
        )
        postambles = self._layout.postambles(first.number, count)
        needed = MATCH * POSTAMBLE * (np.abs(ends) ** 2).sum(axis=1)
        upright, swapped = (
            np.abs((ends * form[:, :POSTAMBLE]).sum(axis=1)) ** 2 for form in (postambles.conj(), postambles)
        )
        whole = _leading(np.maximum(upright, swapped) > needed)
        frames, is_swapped = candidates[:whole], (swapped > upright)[:whole]
        frames[:, :HEAD] = heads[:whole]
        frames[is_swapped] = frames[is_swapped].conj()
        frames[:, tail:] *= postambles[:whole].conj()
        return (first, frames) if whole else None
