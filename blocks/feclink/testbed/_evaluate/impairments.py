"""What the errors look like, where they are not white Gaussian noise."""

import numpy as np

from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.delay import one_period
from feclink.testbed._evaluate.gain import snr_db
from feclink.testbed._evaluate.raw.equaliser import Equaliser
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.synchronise import Synchronised, synchronise

_NOTABLE_DB = 0.3
_WEAK_LLRS = 3  # the mean noise over the typical one
_BLOCK = 128
_FITTED = 100_000  # symbols


def _power(values: np.ndarray) -> float:
    return float(np.mean(np.abs(values) ** 2)) + 1e-20


def _ratio_db(errors: np.ndarray, rest: np.ndarray) -> float:
    return float(10 * np.log10(_power(errors) / _power(rest)))


def _without_offset(sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    """The errors that a DC offset and an imbalance of I and Q do not explain."""
    terms = np.stack([sent, sent.conj(), np.ones(len(sent))], axis=1)
    return received - terms @ np.linalg.lstsq(terms, received)[0]


def _drift_db(pair: Aligned) -> float:
    """How much the SNR would rise if gain and phase were fitted block by block."""
    length = len(pair.sent) // _BLOCK * _BLOCK
    if not length:
        return 0
    sent, received = (values[:length].reshape(-1, _BLOCK).astype(complex) for values in pair[:2])
    gains = (received * sent.conj()).sum(axis=1) / (np.abs(sent) ** 2).sum(axis=1)
    return _ratio_db(received - sent, received - gains[:, None] * sent)


def _distortion_db(sent: np.ndarray, errors: np.ndarray) -> float:
    """How much of the errors the sent point explains, less what it would by chance."""
    _, point, counts = np.unique(sent, return_inverse=True, return_counts=True)
    if len(sent) < 10 * len(counts):
        return 0
    means = (np.bincount(point, errors.real) + 1j * np.bincount(point, errors.imag)) / counts
    by_chance = (len(counts) + 6 * np.sqrt(2 * len(counts))) / len(sent)
    return _ratio_db(errors, errors - means[point]) - 10 * np.log10(1 + by_chance)


def _equalised_gains_db(pair: Aligned, follows_phase: bool) -> dict[str, tuple[float, int]]:
    """What the equaliser of `--equalize` gains with each kind of model, and with how many taps."""
    positions = pair.positions[:_FITTED]
    first, count = int(positions[0]), int(positions[-1] - positions[0]) + 1
    sent = np.zeros((1, count), pair.sent.dtype)
    sent[0, positions - first] = pair.sent[:_FITTED]
    recording = Recording(pair.stream[None].astype(np.complex64), None)
    bursts = [Burst(0, count, first, 1, 0)]
    sync = (
        synchronise(recording, bursts, sent, 1)
        if follows_phase
        else Synchronised(bursts, np.ones((1, count)), [[]])
    )
    equaliser = Equaliser(recording, sync, sent, len(one_period(sent[0])))
    gains = {}
    for stage, model in equaliser.choose([0])[0].items():
        if model and model.reach:  # what one tap can mend is no interference
            kept = np.flatnonzero((sent[0] != 0) & (equaliser.clearance >= model.reach))
            ours, theirs = sent[0, kept], equaliser.apply(model, 0)[kept]
            gains[stage] = (
                snr_db(ours, theirs) - snr_db(ours, pair.stream[first + kept]),
                equaliser.taps(model),
            )
    return gains


def _interference(pair: Aligned, one_tap_db: float) -> str:
    """What an equaliser would gain, unless that is no more than one tap and its mirror image do."""
    gains, margin = _equalised_gains_db(pair, follows_phase=False), _NOTABLE_DB + 100 / len(pair.sent)
    if gains.get("iq", (0, 0))[0] < one_tap_db + margin:
        return ""
    gains = _equalised_gains_db(pair, follows_phase=True) or gains  # as --equalize would
    best, best_taps = gains["iq"]
    linear, taps = gains.get("equaliser", (0, 0))
    if best < linear + margin:
        return (
            "they look like intersymbol interference or coloured noise, and a linear equaliser of "
            f"{taps} taps would gain {linear:.1f} dB of SNR (--equalize)"
        )
    return (
        "they look like intersymbol interference with a mirror image, as from a skew or imbalance of I and "
        f"Q. A widely linear equaliser of {best_taps} taps would gain {best:.1f} dB of SNR (--equalize), "
        f"and a linear one {linear:.1f} dB"
    )


def _tone(errors: np.ndarray, positions: np.ndarray) -> str:
    series = np.zeros(positions[-1] - positions[0] + 1, complex)
    series[positions - positions[0]] = errors
    shares = np.abs(np.fft.fft(series, 4 * len(series)) / len(errors)) ** 2 / _power(errors)
    if shares.max() < 0.05 + 40 / len(errors):
        return ""
    frequency = np.fft.fftfreq(len(shares))[shares.argmax()]
    return f"{shares.max():.0%} of their power is a tone at {frequency:.4f} times the symbol rate"


def _spread(sent: np.ndarray, errors: np.ndarray) -> str:
    """The first way in which the errors' distribution is not a circular Gaussian's."""
    chance = 6 / np.sqrt(len(sent))
    is_real = not sent.imag.any()
    powers = np.abs(errors) ** 2 / _power(errors)
    if not is_real:
        radial = errors * sent.conj() / np.abs(sent)
        lean = np.mean(radial**2).real / _power(errors)
        if abs(lean) > 0.1 + chance:
            kind, way = ("phase", "around") if lean < 0 else ("amplitude", "to and from")
            return (
                f"they look like {kind} noise: {(1 + abs(lean)) / 2:.0%} of their power goes {way} the origin"
            )
        if (ellipse := abs(np.mean(errors**2)) / _power(errors)) > 0.1 + chance:
            return f"{(1 + ellipse) / 2:.0%} of their power lies along one axis of the plane"
    if np.mean(powers**2) > (3 if is_real else 2) * (1.1 + 2 * chance):
        ranks = np.argsort(np.argsort(powers))
        kind = "come in bursts" if np.corrcoef(ranks[1:], ranks[:-1])[0, 1] > chance else "have heavy tails"
        largest = np.sort(powers)[-(len(powers) // 100) :].sum() / len(powers)
        return f"they {kind}, and the largest 1% hold {largest:.0%} of their power"
    if (likeness := abs(np.vdot(errors[:-1], errors[1:])) / len(errors) / _power(errors)) > 0.1 + chance:
        return f"they are coloured, with a correlation of {likeness:.2f} between neighbours"
    return ""


def _weak_llrs(pair: Aligned) -> list[str]:
    """A warning if a few large errors set the noise level, from which all LLRs get their scale."""
    powers = np.abs(pair.received - pair.sent) ** 2
    gaussian_median = np.log(2) if pair.sent.dtype.kind == "c" else 0.455
    excess = float(powers.mean() * gaussian_median / (np.median(powers) + 1e-20))
    if excess < _WEAK_LLRS:
        return []
    return [
        f"a typical symbol has {10 * np.log10(excess):.0f} dB less noise than the mean, so most LLRs are far "
        "too weak. That lowers the GMI, and a soft decoder may do much worse than ibdd"
    ]


def describe_errors(pair: Aligned, is_equalised: bool = False) -> list[str]:
    """Warnings, of which white Gaussian noise gets none."""
    sent, received = (values[:_FITTED].astype(complex) for values in pair[:2])
    errors = _without_offset(sent, received)
    offset, drift = _ratio_db(received - sent, errors), _drift_db(pair)
    distortion = _distortion_db(sent, errors)
    interference = "" if is_equalised else _interference(pair, offset)

    notes = []
    # An equaliser mends these too, and its gain is then the figure that counts.
    if offset > _NOTABLE_DB / 2 + 20 / len(sent) and not interference:
        notes.append(
            f"a DC offset or an imbalance of I and Q costs {offset:.1f} dB of SNR; check the scaling"
        )
    if drift > _NOTABLE_DB:
        notes.append(f"gain or phase varies along the capture, which costs {drift:.1f} dB of SNR")

    looks = [_tone(errors, pair.positions[:_FITTED]), interference]
    if distortion > _NOTABLE_DB:
        looks.append(f"they depend on the sent point, as with compression, which costs {distortion:.1f} dB")
    if not any(looks) and drift <= _NOTABLE_DB:  # each of those would show in the distribution too
        looks.append(_spread(sent, errors))
    return notes + [f"the errors are not white noise: {look}" for look in looks if look] + _weak_llrs(pair)
