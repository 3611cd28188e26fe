"""What the FEC would do on a measured link whose symbols carry none."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from feclink import modem
from feclink._base.errors import InputError, require_range
from feclink._formats.scratch import Spool
from feclink._link import Link
from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.delay import one_period
from feclink.testbed._evaluate.eye import eye_of_capture, eye_of_symbols
from feclink.testbed._evaluate.gain import noise_density, stated_noise
from feclink.testbed._evaluate.inputs import MAX_SYMBOLS, Signal, load, same_symbols
from feclink.testbed._evaluate.lanes import Matched, lane_by_lane, level_mismatch, snr_convention
from feclink.testbed._evaluate.margin import Channel, check_margin_ber, margin_of
from feclink.testbed._evaluate.matching import match_raw, match_symbols
from feclink.testbed._evaluate.raw.diagnosis import clipping
from feclink.testbed._evaluate.raw.dispersion import in_ps_nm, spread_of
from feclink.testbed._evaluate.raw.lock import blindly_undispersed
from feclink.testbed._evaluate.raw.passband import at_baseband
from feclink.testbed._evaluate.raw.recording import Recording
from feclink.testbed._evaluate.replay import decode_measured
from feclink.testbed._evaluate.sent_data import SentData
from feclink.testbed._evaluate.shaping import entropy_bits, llrs_with_priors, shaped_priors

_IMPLAUSIBLE_SNR_DB = 100


@dataclass(frozen=True)
class Evaluation:
    """`ber` and `decoders` are by decoder name. `gmi` and `entropy` are bits per symbol of a polarisation."""

    modulation: str
    symbols: int
    snr_db: float
    evm: float
    ser: float
    pre_fec_ber: float
    gmi: float
    ngmi: float
    independent_bits: int
    ber: dict[str, float]
    decoders: dict[str, dict[str, Any]]
    polarisations: list[dict[str, Any]]
    columns: dict[str, list[str]]  # what was read from each file
    warnings: list[str]
    received: np.ndarray = field(repr=False)  # aligned and scaled
    llrs: np.ndarray = field(repr=False)  # signed so that positive is right
    entropy: float = math.nan  # of the sent symbols
    esn0_db: float = math.nan  # as a Link states it: for PAM 3 dB below `snr_db`, and else the same
    constellation: modem.Constellation | None = field(default=None, repr=False)
    receiver: dict[str, Any] | None = None  # of a raw capture: its bursts, and what each stage gained
    margins: dict[str, dict[str, Any]] = field(default_factory=dict, kw_only=True)  # by decoder name
    snr_convention: str = ""  # what `snr_db` is, in words
    is_direct: bool = False  # real levels at baseband, as from a photodiode or a SerDes lane
    eye: np.ndarray | None = field(default=None, repr=False)  # of a real constellation: traces of two UI


class _Measured(NamedTuple):
    figures: dict[str, Any]
    exact: np.ndarray  # LLRs, signed so that positive is right
    used: np.ndarray  # those of the link's demapper
    energy: float  # of shaped symbols, relative to uniform ones
    esn0_db: float


def _measure(pair: Aligned, link: Link) -> _Measured:
    constellation, sent, received = link.constellation, pair.sent, pair.received
    n0 = noise_density(sent, received - sent)
    esn0_db = -10 * math.log10(n0 + 1e-30)
    if esn0_db > _IMPLAUSIBLE_SNR_DB:
        raise InputError(
            "rx holds the same symbols as tx, with no noise; swap the two, or pick with FILE:NAME"
        )
    signs = np.sign(constellation.demap(sent, 0))
    priors = shaped_priors(sent, constellation, len(one_period(sent)))
    energy = np.mean(np.abs(sent) ** 2, dtype=float)

    def demap(method: str) -> np.ndarray:
        if priors is None:
            return constellation.demap(received, esn0_db, method) * signs
        return llrs_with_priors(received, constellation, priors, n0, method) * signs

    exact = demap("exact")
    used = exact if link.demapper == "exact" else demap(link.demapper)
    figures = {
        "symbols": len(sent),
        "snr_db": 10 * math.log10(energy / stated_noise(sent, received - sent)),
        "ser": float(np.mean(constellation.nearest(received) != constellation.nearest(sent))),
        "tx_column": pair.source,
        "delay": pair.delay,
        "gain": abs(pair.gain),
        "phase_deg": math.degrees(np.angle(pair.gain)),
        "offset": [float(pair.offset.real), float(pair.offset.imag)],
        "rlm": level_mismatch(pair),
        "iq_swapped": pair.swapped,
        "slips": [{"symbol": slip.at, "degrees": slip.degrees} for slip in pair.slips],
        "entropy": float(constellation.bits_per_symbol) if priors is None else entropy_bits(priors),
    }
    return _Measured(figures, exact, used, 1 if priors is None else energy, 10 * math.log10(energy / n0))


def _eye(pairs: list[Aligned], received: np.ndarray, receiver: dict[str, Any] | None) -> np.ndarray:
    if receiver and receiver["sps"] > 1:
        samples = received[receiver.get("lane", 0)]
        return eye_of_capture(samples.conj() if pairs[0].swapped else samples, receiver)
    return eye_of_symbols(pairs[receiver.get("lane", 0) if receiver else 0].received)


def evaluate(
    tx: Signal,
    rx: Signal,
    link: Link,
    *,
    decoders: Sequence[Any] = (),
    frames: int = 1000,
    format: str | None = None,
    tx_format: str | None = None,
    rx_format: str | None = None,
    tx_as: str | None = None,
    alphabet: Signal | None = None,
    dispersion: float | None = None,
    symbol_rate: float | None = None,
    processes: int = 1,
    margin_ber: float | None = None,
) -> Evaluation:
    """Align `rx` with `tx` (arrays, FILE or FILE:NAME), measure the channel, and decode its LLRs.

    `link` gives the modulation, code, demapper and quantizer; its SNR is not used. Decoding more
    frames than the capture holds reuses its bits, so the BER's interval rests on `independent_bits`.
    `margins` are to the threshold for `margin_ber`; by default for 1e-4, if that is quick to simulate.

    `tx` may name a PRBS, as "prbs13q" or "x^9+x^5+1", or one for each lane with commas between.
    Or it holds what `tx_as` says: "bits", "bits-lsb-first" or "integers".
    Their points are those of `alphabet`, by label, or else the link's.
    With the link's `sps` or `equalize`, `rx` is a raw capture, and goes through a receiver first.
    That finds chromatic dispersion unaided, or near the `dispersion` in ps/nm, which needs the
    `symbol_rate` in Hz; 0 leaves it in. A figure that may be the receiver's failure raises an InputError.
    """
    require_range("the number of frames", frames, 1, 2**53, whole=True)
    check_margin_ber(margin_ber)
    spread = spread_of(dispersion, symbol_rate)
    is_raw = bool(link.sps or link.equalize or spread)
    links = replace(link, sps=None, rolloff=None, equalize=False).with_decoders(decoders)
    constellation, warnings = link.constellation, list[str]()
    chosen: dict[str, list[str]] = {}
    sent_data = SentData(tx, tx_as, alphabet, link)
    with contextlib.ExitStack() as resources:
        spool = Spool(resources, MAX_SYMBOLS + 1)  # one more shows that the stream was cut
        captured = load(rx, "rx", rx_format or format, spool, warnings, chosen)
        received, carrier = at_baseband(sent_data.lanes_apart(captured), link.sps)
        warnings += clipping(captured) if carrier else []
        try:
            symbols = sent_data.symbols(tx_format or format, received, chosen)
        except InputError:
            if not (sent_data.is_prbs and link.pulse):
                raise
            if (opened := blindly_undispersed(Recording(received, link.pulse), spread)) is None:
                raise
            symbols = sent_data.symbols(tx_format or format, opened, chosen)
        if sent_data.is_prbs:
            sent = np.asarray(symbols)
        else:
            sent = load(symbols, "tx", tx_format or format, spool, warnings, chosen)
    if sent.shape == received.shape and (sent == received).all():
        raise same_symbols(rx, rx_format or format)

    def match(tx: np.ndarray, rx: np.ndarray, notes: list[str]) -> Matched:
        if is_raw:
            return match_raw(tx, rx, link, spread, notes)
        return match_symbols(tx, rx, constellation, notes), None

    if len(received) > len(captured):
        pairs, receiver = lane_by_lane(match, sent, received, warnings)
    else:
        pairs, receiver = match(sent, received, warnings)
    if receiver:
        receiver["carrier"] = carrier + receiver["frequency_offset"] if carrier else None
        receiver["dispersion_ps_nm"] = symbol_rate and in_ps_nm(receiver["dispersion_symbols"], symbol_rate)
    sent_data.require_right_labels(pairs, sent)
    measured = [_measure(pair, link) for pair in pairs]
    figures, exact_parts, used_parts, energies, esn0s_db = zip(*measured, strict=True)
    exact, weights = np.concatenate(exact_parts), [figure["symbols"] for figure in figures]
    noise = float(np.average([10 ** (-figure["snr_db"] / 10) for figure in figures], weights=weights))
    n0 = float(np.average([10 ** (-esn0_db / 10) for esn0_db in esn0s_db], weights=weights))
    ngmi = 1 - float(np.logaddexp(0, -exact).mean(dtype=float)) / math.log(2)
    entropy = float(np.average([figure["entropy"] for figure in figures], weights=weights))
    shaping = constellation.bits_per_symbol - entropy
    if shaping > 1e-9:
        warnings.append(
            f"the sent symbols are shaped, with an entropy of {entropy:.2f} bits, "
            "so the LLRs and the GMI use their measured priors"
        )
    # A quantizer is designed for the measured noise, on the grid of uniform symbols.
    grid_noise = n0 * np.average(energies, weights=weights)
    llrs, ebn0_db = np.concatenate(used_parts), link.ebn0_db - link.esn0_db - 10 * math.log10(grid_noise)
    results = {
        each.decoder_name: decode_measured(replace(each, ebn0_db=ebn0_db), llrs, frames, processes)
        for each in links
    }
    channel = Channel(-10 * math.log10(n0), sum(weights), float(np.ptp(esn0s_db)), shaping > 1e-9)
    margins = {
        each.decoder_name: margin_of(each, channel, results[each.decoder_name], margin_ber)
        for each in links
        if margin_ber != 0
    }
    if (measured_frames := len(exact) / math.prod(link.fec_code.word_shape)) < 30:
        warnings.append(
            f"the capture holds only {measured_frames:.2g} frames of bits, so a decoded BER is a rough guide"
        )
    return Evaluation(
        constellation.name,
        sum(weights),
        -10 * math.log10(noise),
        math.sqrt(noise),
        float(np.average([figure["ser"] for figure in figures], weights=weights)),
        float(np.mean(llrs < 0)),
        ngmi * constellation.bits_per_symbol - shaping,
        ngmi,
        len(exact),
        {name: result["ber"] for name, result in results.items()},
        results,
        list(figures),
        dict(sorted(chosen.items(), reverse=True)),  # tx first
        warnings,
        np.concatenate([pair.received for pair in pairs]),
        exact,
        entropy,
        -10 * math.log10(n0),
        constellation,
        receiver,
        margins=margins,
        snr_convention=snr_convention(constellation),
        is_direct=constellation.is_real and not received.imag.any(),
        eye=_eye(pairs, received, receiver) if constellation.is_real else None,
    )
