"""Lining up received symbols with the sent ones, and refusing when that cannot be trusted."""

from typing import NamedTuple

import numpy as np

from feclink._errors import InputError
from feclink._snr import BITS_PER_SYMBOL
from feclink.modem import Constellation

MIN_SYMBOLS = 100
_GRID_TOLERANCE = 0.15  # of half the spacing: room for 8-bit files and rounded CSV
_BLOCK = 128


class Aligned(NamedTuple):
    sent: np.ndarray
    received: np.ndarray  # at the scale and phase of `sent`
    delay: int  # received[i + delay] is sent[i]; for a repeating pattern, modulo its length
    gain: complex
    swapped: bool  # I and Q, or the sign of one of them
    source: int  # the sent polarisation


def _fit_grid(symbols: np.ndarray, constellation: Constellation) -> np.ndarray | None:
    """The symbols as exact points, if they are this constellation at some scale and phase."""
    values, points = symbols.astype(np.complex128), constellation.points
    fold = 2 if constellation.name == "bpsk" else 4
    if fold == 4 and not symbols.imag.any():
        return None
    rough = np.angle(np.mean(values**fold) / np.mean(points**fold)) / fold
    for phase in 0, rough:
        turned = values * np.exp(-1j * phase)
        gain = np.exp(1j * phase) * np.abs(turned.view(float)).max() / np.abs(points.real).max()
        for _ in range(5 if gain else 0):
            nearest = constellation._nearest(values / gain)
            errors = np.abs(values / gain - nearest)
            best = errors <= np.quantile(errors, 0.8)
            gain = np.vdot(nearest[best], values[best]) / np.vdot(nearest[best], nearest[best])
        if gain and np.quantile(errors, 0.8) < _GRID_TOLERANCE * abs(constellation._unit):
            # Pilots and nulls between the points become zeros, which are left out of every figure.
            stray = np.abs(values / gain - nearest) > 0.3 * abs(constellation._unit)
            if (
                stray.mean() > 0.2
                or len(np.unique(nearest[~stray].view(np.float32))) < 2**constellation._depth
            ):
                return None
            return np.where(stray, 0, nearest)
    return None


def _modulation_of(symbols: np.ndarray) -> str | None:
    return next(
        (name for name in BITS_PER_SYMBOL if _fit_grid(symbols, Constellation(name)) is not None), None
    )


def on_grid(sent: np.ndarray, constellation: Constellation, received: np.ndarray) -> np.ndarray:
    """The sent symbols as exact points, with zeros where the file has padding, nulls or pilots."""
    filled, points = np.abs(sent) > 0.02 * np.abs(sent).max(), np.zeros(len(sent), constellation._dtype)
    sent = sent[filled]
    if (fitted := _fit_grid(sent, constellation)) is not None:
        points[filled] = fitted
        return points
    if actual := _modulation_of(sent):
        raise InputError(
            f"the sent symbols are {actual}, not {constellation.name}; give --modulation {actual}"
        )
    if _modulation_of(received):
        raise InputError(
            "the tx symbols are noisy and the rx symbols clean; swap the two, or pick with FILE:NAME"
        )
    hint = (
        "give the clean symbols, one sample each"
        if sent.imag.any()
        else "they are real, so name I and Q: FILE:I,Q"
    )
    raise InputError(
        f"the sent symbols are not {constellation.name}, nor any modulation that feclink knows; {hint}"
    )


def one_period(values: np.ndarray) -> np.ndarray:
    """The shortest start of which the whole is an exact repetition."""
    probe, size = values[:64].tobytes(), values.itemsize
    data, at = values.tobytes(), 0
    for _ in range(1000):
        if (at := data.find(probe, at + size)) < 0:
            break
        if at % size == 0 and data[at:] == data[:-at]:
            return values[: at // size]
    return values


def _best_lag(pattern: np.ndarray, received: np.ndarray) -> tuple[float, int, bool]:
    """The cyclic correlation's peak, in units of its mean power; its lag; and whether I and Q are swapped."""
    folded = (
        np.pad(received, (0, -len(received) % len(pattern)))
        .reshape(-1, len(pattern))
        .sum(axis=0, dtype=complex)
    )
    folded -= folded.mean()
    spectrum, peaks = np.fft.fft(pattern).conj(), []
    for swapped in (False, True) if pattern.dtype.kind == "c" else (False,):
        power = np.abs(np.fft.ifft(np.fft.fft(folded.conj() if swapped else folded) * spectrum)) ** 2
        peaks.append(
            (float(power.max() / (np.median(power) / np.log(2) + 1e-300)), int(power.argmax()), swapped)
        )
    return max(peaks)


def _block_size(sent: np.ndarray, received: np.ndarray) -> int:
    """Long enough for a match to stand out from the noise in every block."""
    length = max(len(sent) // _BLOCK, 1) * min(_BLOCK, len(sent))
    ours, theirs = (
        values[:length].reshape(-1, min(_BLOCK, len(sent))).astype(complex) for values in (sent, received)
    )
    energies = (np.abs(ours) ** 2).sum(axis=1) * (np.abs(theirs) ** 2).sum(axis=1) + 1e-300
    best = np.quantile(np.abs((theirs * ours.conj()).sum(axis=1)) ** 2 / energies, 0.999)
    return _BLOCK * (1 if best > 0.65 else 4 if best > 0.35 else 16)


def _matching_span(sent: np.ndarray, received: np.ndarray, edges: np.ndarray) -> tuple[int, int, list[str]]:
    """Where the two match. What lies before or after whole repetitions of the pattern is no loss."""
    size = _block_size(sent, received)
    blocks = np.unique(np.append(np.arange(0, len(sent) - size // 2, size), 0))
    sums, sent_energy, energy = (
        np.add.reduceat(values.astype(complex), blocks)
        for values in (received * sent.conj(), np.abs(sent) ** 2, np.abs(received) ** 2)
    )
    coherence = np.abs(sums) ** 2 / (sent_energy.real * energy.real + 1e-300)
    good = coherence > max(0.4 * np.quantile(coherence, 0.999), 10 / size)
    if not good.any():
        raise InputError(
            "tx and rx do not match well enough to measure: the SNR is below -10 dB, or the phase spins"
        )
    first, last = np.flatnonzero(good)[[0, -1]]
    if not good[first : last + 1].all():
        lost = blocks[first + good[first:].argmin()]
        raise InputError(
            f"rx stops matching tx near symbol {lost}, and matches again later; cut the capture there"
        )

    def edge(block: int, inward: int) -> int:
        """The likeliest first matching symbol, looking from one end."""
        inner = np.clip(block + inward, first, last)
        gain, at = sums[inner] / sent_energy[inner], blocks[block] + size // 2
        near = np.arange(max(at - 2 * size, 0), min(at + 2 * size, len(sent)))[::inward]
        noise = max(1 / coherence[inner] - 1, 1e-6) + 0.01
        surprise = np.abs(received[near] / gain - sent[near]) ** 2 / noise - np.log(2 + 1 / noise) - 1
        cuts = np.append(near, near[-1] + inward) + (inward < 0)
        # The pattern's own ends are the likely places, so one noisy symbol there does not move the cut.
        likelihood = np.append(0, np.cumsum(surprise.clip(None, 20))) + 12 * np.isin(cuts, edges)
        return int(cuts[likelihood.argmax()])

    start, stop = edge(first, 1), edge(last, -1)
    notes = [
        f"rx does not match tx {side} symbol {at}, so that part was left out; is there a slip?"
        for side, at in (("before", start), ("from", stop))
        if at not in edges
    ]
    return start, stop, notes


def align(patterns: list[np.ndarray], received: np.ndarray) -> tuple[Aligned, list[str]]:
    """Match one received polarisation with whichever sent one it carries. Gives warnings too."""
    (peak, lag, swapped), source = max(
        (_best_lag(pattern, received), i) for i, pattern in enumerate(patterns)
    )
    pattern = patterns[source]
    if peak < np.log(len(pattern)) + 16:  # chance reaches this once in a million
        raise InputError(
            "no match between tx and rx at any delay; check that they are the same run, at one sample "
            "per symbol, equalised, and with the frequency offset removed"
        )
    received = received.conj() if swapped else received
    sent = np.resize(np.roll(pattern, lag), len(received))
    edges = np.unique([0, *range(lag, len(received), len(pattern)), len(received)])
    if len(kept := np.flatnonzero(sent)) < MIN_SYMBOLS:
        raise InputError("no match between tx and rx: rx lies in the padding of tx; check the two files")
    sent, received = sent[kept], received[kept]
    start, stop, notes = _matching_span(sent, received - np.mean(received), np.searchsorted(kept, edges))
    if stop - start < MIN_SYMBOLS:
        raise InputError(
            f"no match between tx and rx beyond {max(stop - start, 0)} symbols; check the two files"
        )
    if not notes and len(kept) - (stop - start) >= np.count_nonzero(pattern):
        notes.append(f"only {stop - start:,} of rx's {len(kept):,} symbols match tx; the rest was left out")
    sent, received, start = sent[start:stop], received[start:stop].astype(complex), int(kept[start])
    gain = complex(np.vdot(sent.astype(complex), received) / np.sum(np.abs(sent) ** 2, dtype=float))
    received = (received / gain if pattern.dtype.kind == "c" else (received / gain).real).astype(
        pattern.dtype
    )
    delay = start if start and start in edges else min(lag, lag - len(pattern), key=abs)
    return Aligned(sent, received, delay, gain, swapped, source), notes


def offset_db(aligned: Aligned) -> float:
    """How much the SNR would rise if a DC offset and an imbalance of I and Q were removed."""
    sent, received = (values[:100_000].astype(complex) for values in aligned[:2])
    terms = np.stack([sent, sent.conj(), np.ones(len(sent))], axis=1)
    rest = received - terms @ np.linalg.lstsq(terms, received)[0]
    return float(
        10 * np.log10((np.mean(np.abs(received - sent) ** 2) + 1e-20) / (np.mean(np.abs(rest) ** 2) + 1e-20))
    )


def drift_db(aligned: Aligned) -> float:
    """How much the SNR would rise if gain and phase were fitted block by block."""
    length = len(aligned.sent) // _BLOCK * _BLOCK
    if not length:
        return 0
    sent, received = (values[:length].reshape(-1, _BLOCK).astype(complex) for values in aligned[:2])
    gains = (received * sent.conj()).sum(axis=1, keepdims=True) / (np.abs(sent) ** 2).sum(
        axis=1, keepdims=True
    )
    whole, blockwise = (np.mean(np.abs(received - fitted * sent) ** 2) + 1e-20 for fitted in (1, gains))
    return float(10 * np.log10(whole / blockwise))
