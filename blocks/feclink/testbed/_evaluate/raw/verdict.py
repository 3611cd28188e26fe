"""Is a figure the link's, or may it be the receiver's failure? The capture itself is asked.

A poor figure is no reason to refuse. Errors that look like the sent symbols, or like a clean signal, are.
"""

from typing import NoReturn

import numpy as np

from feclink._base.errors import InputError
from feclink.testbed._evaluate.raw import diagnosis, witnesses
from feclink.testbed._evaluate.raw.lock import Lock
from feclink.testbed._evaluate.raw.recording import Burst
from feclink.testbed._evaluate.raw.spectrum import Spectrum
from feclink.testbed._evaluate.raw.witnesses import Output

_NOTABLE_DB = 0.2
_LARGEST_WANDER_DB = 1  # long fibres turn a laser's phase noise into some wander, which is the link's
_LARGEST_RIVAL = 0.1  # of the signal's power. A weaker one is an echo
_LARGEST_REPEATING = 0.5  # of the signal's power. Even a hard limiter distorts less
_LARGEST_MIRROR = 0.8
_BLIND_EXCESS_DB = 4
_POOR_DB = 10  # above this, wrong symbols are too few to mean a wrong lock
_MOST_LOST = 0.05  # of the symbols, in gaps that the envelope does not show
_BROKEN_DB = 6  # below this, a lock that breaks must be borne out by the spectrum
_SPECTRUM_AGREES_DB = 0.5
_BURIED_DB = -3
_SPECTRUM_DIFFERS_DB = 6


def refuse(snr_db: float, reason: str) -> NoReturn:
    raise InputError(
        f"no figure is given, since the {snr_db:.1f} dB that was found may be the receiver's failure "
        f"and not the link's: {reason}"
    )


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio + 1e-30))


def _check_rivals(output: Output, pattern: np.ndarray, snr_db: float) -> list[str]:
    if witnesses.mirror_share(output) > _LARGEST_MIRROR:
        refuse(snr_db, "only one axis of tx shows in rx, so it matches as well with I and Q swapped")
    if (repeating := witnesses.repeating_power(output)) > _LARGEST_REPEATING:
        share = min(repeating / output.noise, 1)
        refuse(snr_db, f"{share:.0%} of the errors' power is no noise, but repeats with the pattern")
    rival = witnesses.rival_of(output, pattern)
    share = min(rival.power / output.noise, 1)
    if -_decibels(1 - share) < _NOTABLE_DB:
        return []
    if rival.strongest < rival.power / 4:
        what = "tx itself, at many delays that the equaliser does not reach"
    else:
        what = (
            f"column {rival.source} of " * (len(pattern) > 1)
            + f"tx itself, {abs(rival.delay):,} symbols {'late' if rival.delay > 0 else 'early'}"
            + " with I and Q swapped" * rival.is_mirrored
        )
    if rival.power > _LARGEST_RIVAL:
        refuse(snr_db, f"{share:.0%} of the errors' power is {what}")
    return [f"{share:.0%} of the errors' power is {what}; it counts as noise"]


def _check_blindly(output: Output, snr_db: float) -> None:
    own_db = -_decibels(output.noise)
    if own_db < _POOR_DB and (excess := witnesses.blind_snr_db(output) - own_db) > _BLIND_EXCESS_DB:
        refuse(
            snr_db,
            f"the symbols lie as near to the points as at {snr_db + excess:.0f} dB or more, but often to "
            "other points than tx has. So tx matches what was sent only in part",
        )


def _check_tracking(output: Output, pattern: np.ndarray, lock: Lock, snr_db: float) -> list[str]:
    is_separable = len(lock.recording.samples) > 1
    if is_separable and (lost_db := witnesses.varying_crosstalk_db(output, pattern)) > _NOTABLE_DB:
        refuse(snr_db, f"the polarisation turns faster than it is followed, which costs {lost_db:.1f} dB")
    lost_db = witnesses.varying_response_db(output, pattern)
    wander = f"the timing or the echoes wander, and are not followed, which costs {lost_db:.1f} dB or more"
    if lost_db > _LARGEST_WANDER_DB:
        refuse(snr_db, wander)
    return [wander] * (lost_db > _NOTABLE_DB)


def _check_envelope(
    lock: Lock, bursts: list[Burst], pattern: np.ndarray, esn0_db: float, snr_db: float
) -> None:
    """A link that drops out gets quieter, and one that is jammed gets louder. A lost lock changes nothing."""
    recording = lock.recording
    lost = sum(gap.symbols for gap in diagnosis.gaps(recording, bursts, pattern) if gap.is_steady)
    share = lost / (lost + sum(burst.count for burst in bursts))
    breaks = diagnosis.breaks_in_steady_power(recording, bursts)
    is_poor = esn0_db < _BROKEN_DB
    if share <= _MOST_LOST and not (breaks and is_poor):
        return
    by_spectrum = Spectrum(recording).snr_db(lock.carrier) if recording.pulse else None
    if by_spectrum is not None and abs(by_spectrum - esn0_db) < _SPECTRUM_AGREES_DB:
        return
    reason = f"the lock broke {breaks:,} time{'s' * (breaks != 1)} while the power of rx held steady"
    if share > _MOST_LOST:
        reason += f", which lost {share:.0%} of the symbols"
    elif by_spectrum is None or by_spectrum < esn0_db:
        return
    if by_spectrum is not None:
        reason += f", and the signal's band stands {by_spectrum:.0f} dB above the noise beside it"
    refuse(snr_db, reason)


def _check_spectrum(lock: Lock, esn0_db: float, snr_db: float) -> None:
    """Interference within the band could bury the signal so, but a false lock is likelier."""
    if esn0_db > _BURIED_DB or not lock.recording.pulse:
        return
    by_spectrum = Spectrum(lock.recording).snr_db(lock.carrier)
    if by_spectrum is not None and by_spectrum - esn0_db > _SPECTRUM_DIFFERS_DB:
        refuse(snr_db, f"the signal's band stands {by_spectrum:.0f} dB above the noise beside it")


def judge(
    lock: Lock, bursts: list[Burst], outputs: list[Output], pattern: np.ndarray, snr_db: float
) -> list[str]:
    """Raises an InputError, or else gives warnings. `snr_db` is the figure as it would be stated."""
    notes = []
    for output in outputs:
        own = _check_rivals(output, pattern, snr_db) + _check_tracking(output, pattern, lock, snr_db)
        _check_blindly(output, snr_db)
        notes += [f"column {output.source} of tx: " * (len(outputs) > 1) + note for note in own]
    noise = np.mean([output.noise * (1 + (output.sent.dtype.kind != "c")) for output in outputs])
    _check_envelope(lock, bursts, pattern, -_decibels(float(noise)), snr_db)
    _check_spectrum(lock, -_decibels(float(noise)), snr_db)
    return notes
