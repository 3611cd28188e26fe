"""The coupled codes' decoders and Chase-Pyndiah: their cost, and G.709.2 at its rated input."""

import functools
import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from feclink import Link, analysis, channels, fec
from feclink._kernels.layouts import pack
from feclink._kernels.llr8 import compress
from timing import fastest, feclink, in_turn, megabits, ratio, table

STAIRCASE = "staircase:254,230"
_BITS = 2**24
_RESULTS, _COMPARED_AT_BER = Path(__file__).parents[2] / "docs" / "results", 1e-5
# Each near BER 1e-6 on BPSK. The first is the yardstick.
_CASES = (
    ("255,231", "ibdd-cr", 4.28, {}),
    (STAIRCASE, "ibdd", 4.55, {}),
    (STAIRCASE, "ibdd-cr-dithered", 3.84, {}),
    ("256,239", "chase", 3.73, {"soft_iterations": 4}),
)
# The Eb/N0 for BER 1e-6 on (255,231)² with BPSK.
_AT_THEIR_TARGETS = {"chase": 3.44, "ibdd-wc": 3.9, "ibdd-wc,tries=4": 3.59, "ibdd-wc,tries=8": 3.47}
_RATED_RAW_BER, _RATED_BITS = 4.5e-3, 1e11


def _decoding(name: str, decoder: str, ebn0_db: float, settings: dict[str, int]) -> tuple[Callable, int]:
    """A call that decodes one-byte LLRs, and the information bits in it."""
    link = Link(code=name, modulation="bpsk", decoder=decoder, ebn0_db=ebn0_db, **settings)
    code, bpsk = link.fec_code, link.constellation
    frames = _BITS // math.prod(code.word_shape)
    messages = np.random.default_rng(1).integers(0, 2, (frames, *code.message_shape), np.uint8)
    words = code.encode(messages)
    llrs = bpsk.demap(channels.awgn(bpsk.map(words), link.esn0_db), link.esn0_db)
    return functools.partial(link.fec_decoder()._decode_stream, compress(llrs), pack(words)), messages.size


def costs() -> None:
    calls, bits = zip(*(_decoding(*case) for case in _CASES), strict=True)
    for call in calls:
        call()
    seconds = np.array(fastest(*calls, seconds=6)) / bits
    rows = [
        (name, decoder, ebn0_db, megabits(1 / own), f"{own / seconds[0]:.3g}")
        for (name, decoder, ebn0_db, _), own in zip(_CASES, seconds, strict=True)
    ]
    table("Decoders on one core", ("Code", "Decoder", "Eb/N0", "Rate", "Cost a bit"), rows)

    def rate(*options: object) -> float:
        return feclink("link", "--duration", 3, *options)["info_bps"]

    g709 = functools.partial(rate, "--code", "g709.2", "--decoder", "ibdd", "--pre-fec-ber", _RATED_RAW_BER)
    ours, default = in_turn(g709, rate, rounds=3)
    row = megabits(np.median(ours)), megabits(np.median(default)), ratio(ours, default)
    table("Links on all cores, 16-QAM", ("G.709.2", "Default", "Ratio"), [row])


def confidence() -> None:
    """ibdd-wc beside chase, in CPU time."""
    cases = _AT_THEIR_TARGETS
    calls, bits = zip(
        *(_decoding("255,231", name, ebn0_db, {}) for name, ebn0_db in cases.items()), strict=True
    )

    def rate(call: Callable, size: int) -> float:
        began = time.process_time()
        call()
        return size / (time.process_time() - began)

    for call in calls:
        call()
    measures = (functools.partial(rate, call, size) for call, size in zip(calls, bits, strict=True))
    rates = dict(zip(cases, in_turn(*measures, rounds=9), strict=True))
    rows = [
        (name, cases[name], megabits(np.median(own)), ratio(own, rates["chase"]))
        for name, own in rates.items()
    ]
    table("Decoders of (255,231)² on one core", ("Decoder", "Eb/N0", "Rate", "Times chase"), rows)


def comparison() -> None:
    """The table of docs/performance.md: each stored curve's best point, and the decoder's speed there."""
    for path in sorted(_RESULTS.glob("coupled-*.json")):
        results = analysis.SweepResults.load(path)
        working = [point for point in results.points if point["ber"] <= _COMPARED_AT_BER]
        best = {point["decoder"]: point for point in sorted(working, key=lambda point: -point["ebn0_db"])}
        cases = [(results.settings["code"], name, point["ebn0_db"], {}) for name, point in best.items()]
        calls, bits = zip(*(_decoding(*case) for case in cases), strict=True)
        rows = [
            (
                name,
                f"{point['pre_fec_ber']:.2e}",
                f"{best['ibdd']['ebn0_db'] - point['ebn0_db']:.2f} dB",
                megabits(rate),
            )
            for (name, point), rate in zip(best.items(), np.divide(bits, fastest(*calls)), strict=True)
        ]
        table(results.settings["code"], ("Decoder", "Raw BER", "Gain", "Decoder's rate"), rows)


def rated_input() -> None:
    """iBDD sees only the errors, so they are put on the zero word, which is far quicker than noise."""
    code, random = fec.code_of("g709.2"), np.random.default_rng(1)
    decoder, llrs = fec.Decoder(code, "ibdd"), np.full((8, *code.word_shape), 64, np.int8)
    bits = raw_bits = raw_errors = errors = 0
    while bits < _RATED_BITS:
        wrong = np.cumsum(random.geometric(_RATED_RAW_BER, round(1.2 * _RATED_RAW_BER * llrs.size))) - 1
        wrong = wrong[wrong < llrs.size]
        llrs.flat[wrong] = -64
        decoded = decoder._decode_batch(llrs).bits
        llrs.flat[wrong] = 64
        raw_bits, raw_errors = raw_bits + llrs.size, raw_errors + len(wrong)
        bits += len(decoded) * math.prod(code.message_shape)
        errors += int(np.bitwise_count(decoded).sum()) if decoded.any() else 0
    row = f"{raw_errors / raw_bits:.4e}", f"{bits:.3e}", errors
    table("iBDD on G.709.2, one chain", ("Raw BER", "Bits", "Errors"), [row])
