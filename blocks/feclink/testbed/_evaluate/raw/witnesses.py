"""Measurements of a receiver's output that tell noise from the receiver's own failure."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

_NEAR = 48  # symbols to each side, which the equaliser reaches
_TAIL = 1024  # symbols to each side, over which a faint smear is summed
_CHANCE = 16  # noise makes such a peak once in e to this power
_SIGMAS = 6
_BLOCKS = 16, 64, 256  # symbols, for fast changes and for faint ones
_LOPSIDED = 0.5  # |E s^2| / E |s|^2, above which points are much like their mirror image
_NEIGHBOURS = 4  # symbols to each side
_JUDGED = 100_000  # symbols
_BLIND_SYMBOLS = 8000
_BLIND_SNRS_DB = np.arange(-10.0, 42, 2)


class Output(NamedTuple):
    """One polarisation after the receiver."""

    sent: np.ndarray
    received: np.ndarray  # at the scale of `sent`
    places: np.ndarray  # in the pattern
    source: int  # the pattern's row

    @property
    def errors(self) -> np.ndarray:
        return self.received - self.sent

    @property
    def noise(self) -> float:
        """Relative to the signal."""
        return _power(self.errors) / _power(self.sent)


class Rival(NamedTuple):
    """The pattern at other delays than the lock's. Powers are relative to the signal."""

    power: float  # of all that stand out from noise
    strongest: float
    delay: int  # this and the rest are of the strongest
    source: int
    is_mirrored: bool


def _power(values: np.ndarray) -> float:
    return float(np.mean(np.abs(values) ** 2, dtype=float)) + 1e-30


def rival_of(output: Output, pattern: np.ndarray) -> Rival:
    """Correlates the errors with each row of the pattern and its conjugate, at every delay."""
    period, errors = pattern.shape[1], output.errors
    folded = np.bincount(output.places, errors.real, period) + 1j * np.bincount(
        output.places, errors.imag, period
    )
    forms = np.array([pattern, pattern.conj()] if pattern.dtype.kind == "c" else [pattern])
    sums = fft.ifft(fft.fft(folded.astype(np.complex64)) * fft.fft(forms).conj())
    powers = (np.abs(sums) / (len(errors) * _power(output.sent))) ** 2
    is_real = pattern.dtype.kind != "c"
    floor = np.median(powers) / (0.455 if is_real else np.log(2))  # the mean, for Gaussian sums
    delays = np.rint(fft.fftfreq(period) * period).astype(int)
    powers[..., np.abs(delays) <= _NEAR] = floor
    is_peak = powers > (1 + is_real) * (np.log(powers.size) + _CHANCE) * floor
    tail = powers[0][:, np.abs(delays) <= _TAIL] - floor
    smear = tail.sum() if tail.sum() > _SIGMAS * np.sqrt(2 * tail.size) * floor else 0
    mirrored, source, place = np.unravel_index(powers.argmax(), powers.shape)
    power, strongest = max(smear, powers[is_peak].sum()), powers.max() * is_peak.any()
    return Rival(float(power), float(strongest), int(delays[place]), int(source), bool(mirrored))


def repeating_power(output: Output) -> float:
    """Of the errors that come again with each repeat of the pattern, relative to the signal."""
    errors, counts = output.errors, np.bincount(output.places)
    if (pairs := np.sum(counts * (counts - 1))) < len(errors):
        return 0
    sums = np.bincount(output.places, errors.real) + 1j * np.bincount(output.places, errors.imag)
    shared = np.sum(np.abs(sums) ** 2) - len(errors) * _power(errors)
    by_chance = _SIGMAS * _power(errors) * np.sqrt(2 / pairs)
    return float(max(shared / pairs - by_chance, 0) / _power(output.sent))


def blind_snr_db(output: Output) -> float:
    """The SNR at which Gaussian noise leaves symbols as far from their nearest points as these are.

    It does not ask which point was sent. Where the points blur together it is the lowest that fits.
    """
    stride = -(-len(output.sent) // _BLIND_SYMBOLS)
    sent, received = output.sent[::stride].astype(complex), output.received[::stride].astype(complex)
    points = KDTree(np.unique(sent).view(float).reshape(-1, 2))

    def distances(values: np.ndarray) -> np.ndarray:
        scaled = values * np.sqrt(_power(sent) / _power(values))
        return points.query(scaled.view(float).reshape(-1, 2))[0] ** 2

    noise = np.random.default_rng(0).normal(size=(len(sent), 2)) @ [1, 1j * (output.sent.dtype.kind == "c")]
    noise *= np.sqrt(_power(sent) / _power(noise))
    seen = distances(received)
    farthest = seen.mean() + _SIGMAS * seen.std() / np.sqrt(len(seen))
    for snr_db in _BLIND_SNRS_DB:
        if distances(sent + noise * 10 ** (-snr_db / 20)).mean() < farthest:
            return float(snr_db - np.diff(_BLIND_SNRS_DB)[0])
    return float(_BLIND_SNRS_DB[-1])


def mirror_share(output: Output) -> float:
    """The gain of the sent symbols' conjugate over their own. Near 1, only one axis of them arrives."""
    sent = output.sent.astype(complex)
    if abs(np.mean(sent**2)) > _LOPSIDED * _power(sent):
        return 0
    own, mirrored = np.linalg.lstsq(np.transpose([sent, sent.conj()]), output.received)[0]
    return float(abs(mirrored) / (abs(own) + 1e-30))


def _varying_db(errors: np.ndarray, terms: list[np.ndarray]) -> float:
    """What the errors would lose if each term had a gain of its own in each block, beyond luck's share.

    The terms must be unrelated to each other.
    """
    errors = errors[:_JUDGED]
    rows = np.array([term[:_JUDGED] for term in terms], np.complex64)
    errors = errors - (rows.conj() @ errors / (np.sum(np.abs(rows) ** 2, axis=1) + 1e-30)) @ rows
    largest = 0.0
    for block in _BLOCKS:
        count = len(errors) // block
        ours = rows[:, : count * block].reshape(len(rows), count, block)
        theirs = errors[: count * block].reshape(count, block)
        energies = np.sum(np.abs(theirs) ** 2, axis=1, dtype=float)
        products = theirs * ours.conj()
        # Without each product's own square, noise adds nothing on average.
        pairs = np.abs(products.sum(axis=2)) ** 2 - np.sum(np.abs(products) ** 2, axis=2)
        excess = np.sum(pairs / (np.sum(np.abs(ours) ** 2, axis=2) + 1e-30), dtype=float)
        if excess > _SIGMAS * np.sqrt(2 * len(rows) * np.sum(energies**2)) / block:
            largest = max(largest, excess / energies.sum())
    return float(-10 * np.log10(1 - min(largest, 0.999)))


def varying_crosstalk_db(output: Output, pattern: np.ndarray) -> float:
    """The SNR lost to a leak from the other polarisation that changes along the capture."""
    if len(pattern) < 2:
        return 0
    other = pattern[1 - output.source, output.places]
    other = other - output.sent * np.vdot(output.sent, other) / np.vdot(output.sent, output.sent)
    return _varying_db(output.errors, [other])


def varying_response_db(output: Output, pattern: np.ndarray) -> float:
    """The SNR lost to leaks from neighbouring symbols that change, as when the timing wanders."""
    own, places = pattern[output.source], output.places[:_JUDGED]
    lags = [lag for lag in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if lag]
    return _varying_db(output.errors, [own.take(places + lag, mode="wrap") for lag in lags])
