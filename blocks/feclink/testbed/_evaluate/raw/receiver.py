"""From a raw capture to symbols that line up with the sent ones, and what each stage gained."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.modem import Pulse
from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.gain import fitted_gain, gain_and_offset, snr_db, stated_noise
from feclink.testbed._evaluate.raw import diagnosis, verdict
from feclink.testbed._evaluate.raw.lock import Lock, find_lock
from feclink.testbed._evaluate.raw.phase import others_gain
from feclink.testbed._evaluate.raw.polarisation import degrees_turned
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.separation import separated
from feclink.testbed._evaluate.raw.synchronise import Synchronised, synchronise
from feclink.testbed._evaluate.raw.witnesses import Output
from feclink.testbed._evaluate.span import MIN_SYMBOLS

STAGES = {
    "frequency": "frequency offset",
    "dispersion": "chromatic dispersion",
    "clock": "clock offset",
    "phase": "phase noise and slips",
    "turning": "turning polarisation",
    "equaliser": "linear equaliser",
    "polarisation": "polarisation mixing",
    "iq": "I/Q image and DC",
}
_LARGEST_CLOCK_PPM = 1000
_POOR_DB = 6  # below this, a wrong rate is looked for
_PROVING_SYMBOLS = 2000  # a burst this long could not be followed at a wrong rate
_UNRELATED_DB = -12


class Recovered(NamedTuple):
    pairs: list[Aligned]
    report: dict[str, Any]
    warnings: list[str]


def _without_dc(samples: np.ndarray, sps: float) -> np.ndarray:
    """A mean that the data itself could have stays: removing it would be an error."""
    mean = samples.mean(axis=1, keepdims=True, dtype=complex)
    is_offset = np.abs(mean) ** 2 > 20 * sps * samples.var(axis=1, keepdims=True) / samples.shape[1]
    return (samples - mean * is_offset).astype(np.complex64)


def _offsets_in_bursts(lock: Lock, pattern: np.ndarray) -> np.ndarray:
    """What is left in real samples. The capture's mean misses it where the light is off between bursts."""
    recording = lock.recording
    sent = np.hstack([burst.sent(pattern) for burst in lock.bursts])
    received = np.hstack([recording.symbols(replace(burst, frequency=0)) for burst in lock.bursts])
    offsets, is_sent = np.zeros((len(received), 1), np.float32), sent.all(axis=0)
    for row, theirs in enumerate(received[:, is_sent]):
        fits = [gain_and_offset(ours, theirs, is_certain=False) for ours in sent[:, is_sent]]
        offsets[row] = max(fits, key=lambda fit: abs(fit[0]))[1].real
    return offsets / np.float32(np.sqrt(recording.sps))  # the matched filter's gain for DC


def _nominal(burst: Burst, sps: float) -> Burst:
    """At the stated clock, and on time in the middle."""
    return replace(burst, start=burst.start + (burst.step - sps) * burst.count / 2, step=sps)


def _scaled(sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    scaled = received / others_gain(sent, received)
    return (scaled if sent.dtype.kind == "c" else scaled.real).astype(sent.dtype)


def _noise(sent: np.ndarray, received: np.ndarray) -> float:
    """Relative to the signal, as the evaluation states it."""
    return stated_noise(sent, _scaled(sent, received) - sent) / float(np.mean(np.abs(sent) ** 2, dtype=float))


def _early_stages(raw: Recording, lock: Lock, sync: Synchronised) -> dict[str, np.ndarray]:
    """The symbols before the equaliser, as (polarisations, symbols), with one more correction each time."""
    recording, nominal = lock.recording, [_nominal(burst, raw.sps) for burst in sync.bursts]
    stages = {"before": [raw.symbols(replace(burst, frequency=0)) for burst in nominal]}
    stages["frequency"] = [raw.symbols(burst) for burst in nominal]
    if lock.spread:
        stages["dispersion"] = [recording.symbols(burst) for burst in nominal]
    if raw.pulse:
        stages["clock"] = [recording.symbols(burst) for burst in sync.bursts]
    timed = np.hstack(list(stages.values())[-1])
    steady = timed / sync.carriers
    # Each burst has a gain and a phase of its own from the start, so the carrier's mean is taken out.
    cuts = np.cumsum([burst.count for burst in sync.bursts])[:-1]
    carriers = np.split(sync.carriers, cuts, axis=1)
    means = [np.abs(own).mean(axis=1) * np.exp(1j * np.angle(own.sum(axis=1))) for own in carriers]
    gains = np.repeat(np.transpose(means), [burst.count for burst in sync.bursts], axis=1)
    return {name: np.hstack(parts) / gains for name, parts in stages.items()} | {"phase": steady}


def _report(sync: Synchronised, sps: float, noises: dict[str, float], taps: list[int]) -> dict[str, Any]:
    levels = {name: float(-10 * np.log10(noise + 1e-30)) for name, noise in noises.items()}
    names, counts = list(levels), [burst.count for burst in sync.bursts]
    bursts = [
        {
            "sample": float(burst.start),
            "symbols": burst.count,
            "frequency_offset": float(burst.frequency * sps),
            "clock_ppm": float((burst.step / sps - 1) * 1e6),
        }
        for burst in sync.bursts
    ]
    means = {
        name: float(np.average([burst[name] for burst in bursts], weights=counts))
        for name in ("frequency_offset", "clock_ppm")
    }
    stages = [
        {"stage": name, "snr_db": levels[name], "gain_db": levels[name] - levels[last]}
        for last, name in pairwise(names)
    ]
    return {"sps": sps, "snr_before_db": levels["before"], "stages": stages, "taps": taps, **means} | {
        "bursts": bursts
    }


def _warnings(
    raw: Recording, recording: Recording, sync: Synchronised, pattern: np.ndarray, report: dict[str, Any]
) -> list[str]:
    notes, level_db = diagnosis.unmatched(recording, sync.bursts), report["stages"][-1]["snr_db"]
    is_doubtful = level_db < _POOR_DB or notes or len(sync.bursts) > 1
    is_rate_proven = max(burst.count for burst in sync.bursts) > _PROVING_SYMBOLS
    if abs(report["clock_ppm"]) > _LARGEST_CLOCK_PPM:
        seen = recording.sps * (1 + report["clock_ppm"] / 1e6)
        notes.append(f"rx has {seen:.5g} samples per symbol, not {recording.sps:g}; try --sps {seen:.5g}")
    elif is_doubtful and not is_rate_proven and (advice := diagnosis.better_rate(raw, pattern, sync.bursts)):
        verdict.refuse(level_db, advice)
    if slips := sum(map(len, sync.slips)):
        notes.append(f"slips of the phase were undone, {slips:,} in all, as by a receiver with pilots")
    return notes


def recover(
    pattern: np.ndarray, samples: np.ndarray, pulse: Pulse | None, symmetry: int, spread: float | None = None
) -> Recovered:
    """`pattern` is one period of the sent points, and `samples` the capture: a row for each polarisation.

    `spread` is the dispersion in symbols, as far as the user knows it.
    """
    clipped = diagnosis.clipping(samples)
    scale = float(np.sqrt(np.mean(np.abs(samples.astype(complex)) ** 2)))
    samples = samples / np.float32(scale)
    centred = _without_dc(samples, pulse.sps if pulse else 1)
    lock = find_lock(Recording(centred, pulse), pattern, spread)
    if lock is None:
        raise InputError(diagnosis.why_no_match(Recording(centred, pulse), pattern, spread))
    if not lock.recording.samples.imag.any() and (offsets := _offsets_in_bursts(lock, pattern)).any():
        centred = centred - offsets
        lock = lock._replace(recording=Recording(centred, pulse))
    recording, swapped = lock.recording, lock.swapped
    raw = Recording(centred.conj() if swapped else centred, pulse)
    sync = synchronise(recording, lock.bursts, pattern, symmetry)
    early = _early_stages(raw, lock, sync)
    sent = np.hstack([burst.sent(pattern) for burst in sync.bursts])
    in_pattern = np.hstack([burst.first + np.arange(burst.count) for burst in sync.bursts]) % pattern.shape[1]
    lanes, matched_to = separated(recording, sync, sent, pattern.shape[1], early["phase"])

    pairs, outputs, noises = [], [], []
    for source, row, late, is_whole, _ in lanes:
        stages = {name: values[row] for name, values in early.items()} | late
        kept = np.flatnonzero((sent[source] != 0) & is_whole)
        ours, theirs = sent[source, kept], stages["iq"][kept]
        if len(kept) < MIN_SYMBOLS // 2 or snr_db(ours, theirs) < _UNRELATED_DB:
            raise InputError(
                f"column {source} of tx was not found in rx at the delay of the rest; "
                "evaluate each polarisation by itself, with FILE:NAME"
            )
        noises.append({name: _noise(ours, values[kept]) for name, values in stages.items()})
        first = sync.bursts[0]
        delay = round(first.start / raw.sps) - first.first % pattern.shape[1]
        delay = min(delay, delay + pattern.shape[1], key=abs)
        gain = scale * sync.carriers[row, 0] * fitted_gain(ours, stages.get("turning", stages["phase"])[kept])
        theirs, places = _scaled(ours, theirs), np.arange(len(kept))
        outputs.append(Output(ours, theirs, in_pattern[kept], source))
        pair = Aligned(ours, theirs, delay, gain, swapped, source, theirs, places, sync.slips[row])
        pairs.append(pair._replace(offset=scale * complex(np.mean(samples[row] - centred[row]))))
    weights = [len(pair.sent) for pair in pairs]
    pooled = {name: float(np.average([own[name] for own in noises], weights=weights)) for name in noises[0]}
    report = _report(sync, raw.sps, pooled, [lane.taps for lane in lanes])
    report["filter"] = matched_to
    report["dispersion_symbols"] = abs(lock.spread)  # the sign is only that of Q
    report["polarisation_turn_deg"] = 0.0 if sync.jones is None else degrees_turned(sync.jones)
    notes = clipped + diagnosis.dropouts(recording, sync.bursts, pattern)
    notes += _warnings(raw, recording, sync, pattern, report)
    notes += verdict.judge(lock, sync.bursts, outputs, pattern, report["stages"][-1]["snr_db"])
    return Recovered(pairs, report, notes)
