"""From a raw capture to symbols that line up with the sent ones, and what each stage gained."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.modem import Pulse
from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.gain import fitted_gain, snr_db, stated_noise
from feclink.testbed._evaluate.raw import diagnosis
from feclink.testbed._evaluate.raw.bursts import find_bursts
from feclink.testbed._evaluate.raw.equaliser import Equaliser
from feclink.testbed._evaluate.raw.phase import others_gain
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.synchronise import Synchronised, synchronise
from feclink.testbed._evaluate.span import MIN_SYMBOLS

STAGES = {
    "frequency": "frequency offset",
    "clock": "clock offset",
    "phase": "phase noise and slips",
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


def _nominal(burst: Burst, sps: float) -> Burst:
    """At the stated clock, and on time in the middle."""
    return replace(burst, start=burst.start + (burst.step - sps) * burst.count / 2, step=sps)


def _routes(sent: np.ndarray, steady: np.ndarray) -> list[tuple[int, int]]:
    """The sent polarisations that can be recovered, each with the received one that holds most of it."""
    likeness = np.abs(sent.conj() @ steady.T) / np.linalg.norm(steady, axis=1)
    if likeness.shape == (2, 2):
        return [(0, 0), (1, 1)] if likeness.trace() >= likeness[::-1].trace() else [(0, 1), (1, 0)]
    source, row = np.unravel_index(likeness.argmax(), likeness.shape)
    return [(int(source), int(row))]


def _scaled(sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    scaled = received / others_gain(sent, received)
    return (scaled if sent.dtype.kind == "c" else scaled.real).astype(sent.dtype)


def _noise(sent: np.ndarray, received: np.ndarray) -> float:
    """Relative to the signal, as the evaluation states it."""
    return stated_noise(sent, _scaled(sent, received) - sent) / float(np.mean(np.abs(sent) ** 2, dtype=float))


def _early_stages(raw: Recording, recording: Recording, sync: Synchronised) -> dict[str, np.ndarray]:
    """The symbols before the equaliser, as (polarisations, symbols), with one more correction each time."""
    nominal = [_nominal(burst, raw.sps) for burst in sync.bursts]
    stages = {
        "before": [recording.symbols(replace(burst, frequency=0)) for burst in nominal],
        "frequency": [recording.symbols(burst) for burst in nominal],
    }
    if raw.pulse:
        stages["clock"] = [recording.symbols(burst) for burst in sync.bursts]
    timed = np.hstack(stages.get("clock", stages["frequency"]))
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


def _warnings(recording: Recording, sync: Synchronised, report: dict[str, Any]) -> list[str]:
    notes = diagnosis.unmatched(recording, sync.bursts)
    is_rate_proven = max(burst.count for burst in sync.bursts) > _PROVING_SYMBOLS
    if abs(report["clock_ppm"]) > _LARGEST_CLOCK_PPM:
        seen = recording.sps * (1 + report["clock_ppm"] / 1e6)
        notes.append(f"rx has {seen:.5g} samples per symbol, not {recording.sps:g}; try --sps {seen:.5g}")
    elif (report["stages"][-1]["snr_db"] < _POOR_DB or notes) and not is_rate_proven:
        notes += diagnosis.wrong_rate(recording)
    if slips := sum(map(len, sync.slips)):
        notes.append(f"slips of the phase were undone, {slips:,} in all, as by a receiver with pilots")
    return notes


def recover(pattern: np.ndarray, samples: np.ndarray, pulse: Pulse | None, symmetry: int) -> Recovered:
    """`pattern` is one period of the sent points, and `samples` the capture: a row for each polarisation."""
    clipped = diagnosis.clipping(samples)
    scale = float(np.sqrt(np.mean(np.abs(samples.astype(complex)) ** 2)))
    samples = samples / np.float32(scale)
    centred = _without_dc(samples, pulse.sps if pulse else 1)
    bursts, swapped = find_bursts(Recording(centred, pulse), pattern)
    if not bursts:
        raise InputError(diagnosis.why_no_match(Recording(samples, pulse)))
    raw, recording = (Recording(each.conj() if swapped else each, pulse) for each in (samples, centred))
    sync = synchronise(recording, bursts, pattern, symmetry)
    early = _early_stages(raw, recording, sync)
    sent = np.hstack([burst.sent(pattern) for burst in sync.bursts])
    sources, rows = zip(*_routes(sent, early["phase"]), strict=True)
    equaliser = Equaliser(recording, sync, sent[list(sources)], pattern.shape[1])

    pairs, taps, noises = [], [], []
    for output, models in enumerate(equaliser.choose(list(rows))):
        source, row, model = sources[output], rows[output], models["iq"]
        outputs = {each: equaliser.apply(each, output) for each in set(models.values()) if each}
        stages = {name: values[row] for name, values in early.items()}
        stages |= {name: outputs[each] if each else stages["phase"] for name, each in models.items()}
        kept = np.flatnonzero((sent[source] != 0) & (equaliser.clearance >= (model.reach if model else 0)))
        ours, theirs = sent[source, kept], stages["iq"][kept]
        if len(kept) < MIN_SYMBOLS // 2 or snr_db(ours, theirs) < _UNRELATED_DB:
            raise InputError(
                f"column {source} of tx was not found in rx at the delay of the rest; "
                "evaluate each polarisation by itself, with FILE:NAME"
            )
        noises.append({name: _noise(ours, values[kept]) for name, values in stages.items()})
        taps.append(equaliser.taps(model))
        first = sync.bursts[0]
        delay = round(first.start / raw.sps) - first.first % pattern.shape[1]
        delay = min(delay, delay + pattern.shape[1], key=abs)
        gain = scale * sync.carriers[row, 0] * fitted_gain(ours, stages["phase"][kept])
        theirs, places = _scaled(ours, theirs), np.arange(len(kept))
        pair = Aligned(ours, theirs, delay, gain, swapped, source, theirs, places, sync.slips[row])
        pairs.append(pair._replace(offset=scale * complex(np.mean(samples[row] - centred[row]))))
    weights = [len(pair.sent) for pair in pairs]
    pooled = {name: float(np.average([own[name] for own in noises], weights=weights)) for name in noises[0]}
    report = _report(sync, raw.sps, pooled, taps) | {"filter": equaliser.matched_to}
    dropouts = diagnosis.dropouts(sync.bursts, pattern)
    return Recovered(pairs, report, clipped + dropouts + _warnings(recording, sync, report))
