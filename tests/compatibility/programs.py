"""The programs whose numbers are pinned, by release. Those of the first release are in results.py."""

import dataclasses
import importlib

import numpy as np
from compatibility.pinned import SHORT_CODE, counts_of, fingerprint
from compatibility.results import FIRST_PROGRAMS, random_bits, run, short
from feclink import Link, analysis, channels, fec, modem

# Each SNR is in its code's waterfall, so that every count depends on the decoder's details.
EBN0_DB = {"pam4": 5.8, "pam8": 9.3, "8psk": 5.3, "32qam": 7.6, "128qam": 11.2}
CHAIN_EBN0_DB = {
    "ibdd": 3.8,
    "anchor": 3.4,
    "ideal-ibdd": 2.9,
    "ibdd-sr": 3.3,
    "ibdd-cr": 3.0,
    "ibdd-cr-dithered": 2.8,
    "chase": 1.6,
}
ESTIMATES = "ber", "fer", "ber_interval", "runs", "stall_ber", "textbook_floor"


def mine():
    """Imported late, as the first release cannot."""
    return importlib.import_module("compatibility.mine")


def product(ebn0_db, **settings):
    return Link(code=SHORT_CODE, ebn0_db=ebn0_db, **settings)


def chain(decoder="ibdd-cr", **settings):
    settings = {"code": "staircase:64,51", "modulation": "bpsk", "ebn0_db": CHAIN_EBN0_DB[decoder]} | settings
    return Link(decoder=decoder, **settings)


def repetition():
    return Link(code=mine().Repetition(), decoder=mine().Summing, modulation="bpsk", ebn0_db=7)


def diagonal_zipper():
    word, bit = np.indices((12, 32))
    blocks_on, source = np.divmod(word - 1 - bit // 2, 12)
    return fec.ZipperCode(fec.BchCode(64, 51), np.dstack([-blocks_on, source, bit]), "diagonal")


def ring():
    points = np.exp(2j * np.pi * np.arange(8) / 8)
    return modem.Constellation.from_points(points, [0, 1, 3, 2, 7, 6, 5, 4], "ring")


def figures(point):
    """A point's noise, and its counts or its estimates."""
    found = {name: point[name] for name in ("decoder", "varied", "ebn0_db") if name in point}
    if point.get("method") == "splitting":
        return found | {name: point[name] for name in ESTIMATES}
    return found | counts_of(point)


def swept(link, *ebn0_db, **options):
    def program():
        results = analysis.sweep(link(), ebn0_db, processes=1, **{"max_frames": 40} | options)
        return [figures(point) for point in results.points]

    return program


def split(link, *ebn0_db):
    def program():
        results = analysis.sweep(link(), ebn0_db, method="splitting", runs=3, effort=0.25, processes=1)
        return [figures(point) for point in results.points]

    return program


def coupled_arrays():
    code, line = fec.code_of("staircase:64,51"), fec.OfecLine("16qam")
    words = code.encode(random_bits(20, *code.message_shape))
    llrs = 4 * (1.0 - 2 * words) + 2.4 * channels.gaussian(20, words[0].size).reshape(words.shape)
    decoded = fec.Decoder(code, "ibdd", window=4).decode(llrs).bits
    return [fingerprint(array) for array in (words, decoded, line.encode(random_bits(298_368)))]


def constellation_arrays():
    found = {}
    for constellation in *map(modem.Constellation, EBN0_DB), ring():
        noisy = channels.awgn(constellation.map(random_bits(2, 210)), 12.0)
        llrs = [constellation.demap(noisy, 12.0, method) for method in ("max-log", "exact")]
        arrays = [fingerprint(array) for array in (constellation.points, *llrs)]
        found[constellation.name] = [constellation.uncoded_ber(12), *arrays]
    return found


def settings_as_given():
    link = chain("chase", window=6, test_bits=3, soft_iterations=2)
    decoder = link.fec_decoder()
    changed = dataclasses.replace(link, test_bits=4).varied(window=7)
    return {
        "fields": [link.window, link.test_bits, link.soft_iterations, changed.window, changed.test_bits],
        "derived": [link.decoder_name, link.tail_frames, link.is_framed, link.fec_code.rate, decoder.delay],
        "settings": link.settings(),
        "decoders": {code: fec.decoders_for(fec.code_of(code)) for code in ("bch:63,45", "staircase:64,51")},
    }


def later_theory():
    clipped = short(channel=[mine().Clipper(1.2)])
    return {
        "raw BER": [analysis.ebn0_for_pre_fec_ber(link, 0.05) for link in (short(), clipped)],
        "uncoded": analysis.uncoded_ber("32qam", 15),
        "limit": analysis.shannon_limit(0.82, "pam4", "hard"),
    }


def waveforms():
    """Of the transmitter. The counts behind the waveform receiver may change."""
    sent = modem.Constellation("qpsk").map(random_bits(1, 600))[0]
    return [fingerprint(pulse.shape(sent)) for pulse in (modem.Pulse(4), modem.Pulse(2.5, rolloff=0.2))]


LATER_PROGRAMS = {
    "decoder anchor": run(lambda: product(6.3, decoder="anchor")),
    "decoder chase": run(lambda: product(4.3, decoder="chase"), 12),
    "chase's settings": run(lambda: product(5, decoder="chase", test_bits=3, soft_iterations=2), 12),
    **{f"staircase {name}": run(lambda name=name: chain(name)) for name in CHAIN_EBN0_DB},
    "staircase's settings": run(lambda: chain(window=4, soft_iterations=3, plain_iterations=1, seed=5)),
    "staircase on QAM": run(lambda: chain(modulation="16qam", ebn0_db=6, llr_bits=3)),
    "own zipper": run(lambda: chain(code=diagonal_zipper())),
    "ofec": run(lambda: Link(code="ofec", ebn0_db=7.9), 6),
    "g709.2": run(lambda: Link(code="g709.2", modulation="bpsk", decoder="ibdd", ebn0_db=5.4), 3),
    "one BCH word": run(lambda: Link(code="bch:63,45", modulation="bpsk", ebn0_db=4), 300),
    "extended product": run(lambda: Link(code=(64, 51), ebn0_db=6.2)),
    **{f"max-log {name}": run(lambda name=name: product(EBN0_DB[name], modulation=name)) for name in EBN0_DB},
    "exact 8psk": run(lambda: product(5.3, modulation="8psk", demapper="exact")),
    "own points": run(lambda: product(5.8, modulation=ring())),
    "lloyd-max quantizer": run(lambda: short(llr_bits=3)),
    "fading": run(lambda: product(8.3, channel=[channels.RayleighFading()])),
    "quantized fading": run(lambda: product(8.5, channel=[channels.RayleighFading(seed=4)], llr_bits=3)),
    "phase noise": run(lambda: short(channel=[channels.Impairments(linewidth=1e-5, delay=9)]), 12),
    "own decoder": run(lambda: product(7.2, decoder=mine().RowsAndColumns)),
    "own decoder with a delay": run(lambda: product(6.8, decoder=mine().Pipelined)),
    "own code": run(repetition),
    "own channel": run(lambda: short(channel=[mine().Clipper(1.2)])),
    "varied iterations": swept(short, 5.9, decoders=["ibdd-cr", "ibdd"], vary={"iterations": [2, 6]}),
    "varied test bits": swept(
        lambda: product(5, decoder="chase"), 4.6, vary={"test_bits": [2, 4]}, max_frames=8
    ),
    "varied window": swept(chain, 3.2, vary={"window": [3, 5]}),
    "varied modulation": swept(
        short, pre_fec_ber=[0.08], vary={"modulation": ["bpsk", "pam4"], "seed": [1, 2]}
    ),
    "varied block": swept(lambda: short(channel=[mine().Clipper(1)]), esn0_db=[9], vary={"level": [1.2, 2]}),
    "split word": split(lambda: Link(code="bch:63,45", modulation="bpsk"), 8, 12),
    "split product": split(lambda: Link(code=(64, 51), modulation="bpsk", decoder="ibdd"), 5),
    "coupled arrays": coupled_arrays,
    "constellation arrays": constellation_arrays,
    "settings as given": settings_as_given,
    "later theory": later_theory,
    "waveforms": waveforms,
}
PROGRAMS = {"23e943a": FIRST_PROGRAMS, "f901229": LATER_PROGRAMS}
SLOW = "ofec", "g709.2", "split product"
