"""Each burst's timing, frequency and phase, by turns with a model of what the channel makes of tx."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from feclink.testbed._evaluate.raw.phase import carriers
from feclink.testbed._evaluate.raw.polarisation import followed_polarisation, turned
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.timing import TimingFit
from feclink.testbed._evaluate.raw.tracking import vertex
from feclink.testbed._evaluate.slips import Slip, find_slips, turns_of
from feclink.testbed._evaluate.span import block_size

_FITTED = 8000  # symbols
_LONGEST_REACH = 20
_CUTS = 5  # how often a burst may be cut in two at jumps of its timing
_PLAIN_ROUNDS, _ROUNDS = 2, 4  # a model with memory would absorb the timing, so the first have none


class Synchronised(NamedTuple):
    bursts: list[Burst]
    carriers: np.ndarray  # (polarisations, symbols of all bursts), with the slips
    slips: list[list[Slip]]  # for each polarisation, at the capture's samples
    jones: np.ndarray | None = None  # (symbols of all bursts, received, sent), if the polarisation turns


def _modelled(sent: list[np.ndarray], received: list[np.ndarray], reach: int) -> list[np.ndarray]:
    """What a widely linear channel, the same for every burst, predicts. It holds none of the noise."""
    ours = np.hstack([np.pad(each, ((0, 0), (reach, reach))) for each in sent])
    ours = np.vstack([ours, ours.conj()]) if reach and ours.dtype.kind == "c" else ours
    lengths = [each.shape[1] for each in sent]
    places = np.arange(sum(lengths)) + reach * (1 + 2 * np.repeat(np.arange(len(sent)), lengths))
    stride = -(-len(places) // _FITTED)
    windows = ours[:, places[::stride] - np.arange(-reach, reach + 1)[:, None]]
    terms = windows.reshape(-1, windows.shape[2]).astype(complex)
    gram = terms.conj() @ terms.T
    gram += 1e-6 * gram.diagonal().mean() * np.eye(len(gram))
    taps = np.linalg.solve(gram, terms.conj() @ np.hstack(received)[:, ::stride].T)
    expected = [
        sum(np.convolve(row, own, "same") for row, own in zip(ours, each.reshape(len(ours), -1), strict=True))
        for each in taps.T
    ]
    return np.split(np.array(expected)[:, places], np.cumsum(lengths)[:-1], axis=1)


def _strongest(sent: list[np.ndarray], received: list[np.ndarray]) -> list[np.ndarray]:
    """For each received polarisation, the sent one that it most resembles, whatever the phase does."""
    products = np.hstack(received)[:, None] * np.hstack(sent).conj()
    sums = np.add.reduceat(products, np.arange(0, products.shape[2], 64), axis=2)
    sources = (np.abs(sums) ** 2).sum(axis=2).argmax(axis=1)
    return [each[sources] for each in sent]


def _spread(sent: list[np.ndarray], expected: list[np.ndarray], reach: int) -> int:
    """How many symbols to each side hold 95% of a symbol's energy after the channel."""
    ours, theirs = (np.hstack(each)[:, :_FITTED] for each in (sent, expected))
    lags = np.arange(-reach, reach + 1)
    powers = [np.sum(np.abs(theirs @ np.roll(ours, lag, axis=1).conj().T) ** 2) for lag in lags]
    within = np.cumsum(np.bincount(np.abs(lags), powers))
    return int(np.searchsorted(within, 0.95 * within[-1]))


def _slips(expected: np.ndarray, received: np.ndarray, symmetry: int) -> list[list[Slip]]:
    pairs = zip(expected, received, strict=True)
    return [find_slips(ours, theirs, block_size(ours, theirs) // 4, symmetry) for ours, theirs in pairs]


def _retuned(burst: Burst, products: np.ndarray) -> Burst:
    size = fft.next_fast_len(8 * burst.count)
    powers = fft.fftshift((np.abs(fft.fft(products.astype(np.complex64), size)) ** 2).sum(axis=0))
    turns = (vertex(powers / (powers.max() + 1e-30), int(powers.argmax())) - size // 2) / size
    return replace(burst, frequency=burst.frequency + turns / burst.step)


def synchronise(
    recording: Recording, bursts: list[Burst], pattern: np.ndarray, symmetry: int, cuts: int = _CUTS
) -> Synchronised:
    """The phase may slip by multiples of a turn divided by `symmetry`."""
    sent = [burst.sent(pattern) for burst in bursts]
    reach = min(_LONGEST_REACH, max(1, sum(burst.count for burst in bursts) // (60 * len(pattern))))
    received = [recording.symbols(burst) for burst in bursts]
    jones = followed_polarisation(sent, received)
    arriving = list(map(turned, jones, sent)) if jones else sent
    expected = arriving if jones else _strongest(sent, received)

    def tracked(guard: int = 0) -> tuple[list[list[list[Slip]]], list[np.ndarray], list[np.ndarray]]:
        slips = [_slips(ours, theirs, symmetry) for ours, theirs in zip(expected, received, strict=True)]
        turns = [
            np.array([turns_of(own, burst.count) for own in rows])
            for burst, rows in zip(bursts, slips, strict=True)
        ]
        smooth = carriers(
            expected, [theirs / turn for theirs, turn in zip(received, turns, strict=True)], guard
        )
        return slips, turns, [gain * turn for gain, turn in zip(smooth, turns, strict=True)]

    for round_ in range(_ROUNDS):
        _, turns, gains = tracked()
        steady = [theirs / gain for theirs, gain in zip(received, gains, strict=True)]
        if jones and round_ == _PLAIN_ROUNDS:  # by now the timing is right
            jones = followed_polarisation(sent, steady) or jones
            arriving = list(map(turned, jones, sent))
        expected = _modelled(arriving, steady, reach if round_ >= _PLAIN_ROUNDS else 0)
        moved = []
        for burst, ours, theirs, turn, gain in zip(bursts, expected, received, turns, gains, strict=True):
            burst = TimingFit(recording, burst, ours * gain).retimed() if recording.pulse else burst
            moved.append(_retuned(burst, theirs * (ours * turn).conj()))
        bursts = moved
        received = [recording.symbols(burst) for burst in bursts]
    slips, _, gains = tracked(_spread(arriving, expected, reach))
    if recording.pulse and cuts:
        fits = zip(bursts, expected, gains, strict=True)
        pieces = [
            each for burst, ours, gain in fits for each in TimingFit(recording, burst, ours * gain).pieces()
        ]
        if len(pieces) > len(bursts):
            return synchronise(recording, pieces, pattern, symmetry, cuts - 1)
    placed = [
        [
            Slip(round(burst.start + slip.at * burst.step), slip.degrees)
            for burst, rows in zip(bursts, slips, strict=True)
            for slip in rows[row]
        ]
        for row in range(len(recording.samples))
    ]
    return Synchronised(bursts, np.hstack(gains), placed, np.concatenate(jones) if jones else None)
