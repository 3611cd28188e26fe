from dataclasses import replace

import numpy as np
import pytest
from feclink import SYMBOLS, Block, Flowgraph, InputError, Link, analysis, modem, testbed
from support import SHARED, feclink_json, needs_shared

LINK = Link(modulation="16qam")
MEASURED = SHARED / "testbed" / "opendpd-64qam.npz"


def sent(count, modulation="16qam", seed=0):
    return np.random.default_rng(seed).choice(modem.Constellation(modulation).points, count)


def noisy(symbols, esn0_db=15, seed=1):
    noise = np.random.default_rng(seed).normal(
        0, np.sqrt(0.5 * 10 ** (-esn0_db / 10)), (*symbols.shape, 2)
    ) @ [1, 1j]
    return symbols + noise


def evaluate(tx, rx, link=LINK):
    return testbed.evaluate(tx, rx, link, frames=2)


TX = sent(5000)
RX = noisy(TX)


@needs_shared
@pytest.mark.slow
def test_the_measured_amplifier(tmp_path):
    files = "--tx", f"{MEASURED}:tx", "--rx", f"{MEASURED}:rx", "--plot", tmp_path / "p.png"
    found = feclink_json(
        "evaluate", *files, "--modulation", "64qam", "--decoder", "ibdd", "--decoder", "ibdd-cr"
    )
    assert (found["symbols"], round(found["snr_db"], 1), round(found["ser"], 3)) == (8850, 20.3, 0.025)
    assert (found["independent_bits"], found["ber"]) == (53_100, {"ibdd": 0, "ibdd-cr": 0})
    assert (tmp_path / "p.png").stat().st_size > 10_000


@needs_shared
@pytest.mark.parametrize("name", ["sigmf", "cf32", "sc16", "sc8", "cu8", "npy", "npz", "mat", "mat73", "csv"])
def test_the_measured_amplifier_from_every_format(tmp_path, name):
    class Once(Block):
        def __init__(self, symbols):
            self.symbols, self.gives = symbols, SYMBOLS.of(symbols.shape)

        def process(self):
            return None if self.batch.first else self.symbols[None]

    for role, symbols in np.load(MEASURED).items():
        Flowgraph().connect(
            Once(symbols / 4.7), testbed.CaptureSink(tmp_path / f"{role}.{name}", format=name)
        ).run()
    found = testbed.evaluate(
        tmp_path / f"tx.{name}", tmp_path / f"rx.{name}", Link(modulation="64qam"), frames=1, format=name
    )
    assert (found.symbols, round(found.snr_db, 1)) == (8850, 20.3)
    # Rounding to 8 bits moves each decision boundary by up to 4% of its distance from the points.
    assert found.ser == pytest.approx(0.0254, abs=0.003 if name.endswith("8") else 0.0001)


@pytest.mark.parametrize(
    "settings", [{"ebn0_db": 7.58}, {"ebn0_db": 7.68, "llr_bits": 3}, {"ebn0_db": 4.13, "modulation": "bpsk"}]
)
@pytest.mark.slow
def test_on_awgn_it_agrees_with_the_link_and_with_theory(settings):
    link = Link(**settings)
    tx = sent(2_000_000, link.modulation)
    found = testbed.evaluate(tx, noisy(tx, link.esn0_db), link, frames=600)
    same = replace(link, ebn0_db=link.ebn0_db + found.snr_db - link.esn0_db).run(2000)
    low, high = found.decoders["ibdd-cr"]["ber_interval"]
    assert low < same.ber < high and found.ber["ibdd-cr"] == pytest.approx(same.ber, rel=0.35)
    assert found.snr_db == pytest.approx(link.esn0_db, abs=0.02)
    assert found.pre_fec_ber == pytest.approx(analysis.uncoded_ber(link.modulation, link.esn0_db), rel=0.015)
    limit = Link(modulation=link.modulation, ebn0_db=analysis.shannon_limit(found.ngmi, link.modulation))
    assert limit.esn0_db + 10 * np.log10(found.ngmi / link.product_code.rate) == pytest.approx(
        link.esn0_db, abs=0.04
    )


def test_decoding_the_same_bits_again_does_not_narrow_the_interval():
    few, many = (testbed.evaluate(TX, noisy(TX, 12.3), LINK, frames=frames) for frames in (20, 400))
    assert few.independent_bits == many.independent_bits == 20_000
    assert many.decoders["ibdd-cr"]["ber_interval"] == pytest.approx(
        few.decoders["ibdd-cr"]["ber_interval"], rel=0.3, abs=1e-6
    )


@pytest.mark.parametrize(
    "tx, rx, delay",
    [
        (TX * 1000, RX * 0.003 * np.exp(2j), 0),
        (TX * np.exp(0.3j), RX, 0),
        (TX, RX.imag + 1j * RX.real, 0),
        (TX, np.roll(RX, 1234), 1234),
        (TX, np.concatenate([np.zeros(77), RX, np.zeros(3000)]), 77),
        (TX, np.concatenate([noisy(sent(7777, seed=5)), RX, noisy(sent(9, seed=6))]), 7777),
        (np.concatenate([sent(300, seed=7), TX, sent(9000, seed=8)]), RX, -300),
        (np.tile(TX, 3), RX, 0),
        (np.pad(TX, 500), RX, -500),
        (np.stack([TX.real, TX.imag], 1), np.stack([RX.real, RX.imag], 1), 0),
        (TX, np.tile(RX, 3), 0),
    ],
)
def test_alignment_recovers_the_clean_result(tx, rx, delay):
    clean, found = evaluate(TX, RX), evaluate(tx, rx)
    assert found.symbols == pytest.approx(5000, abs=2) and found.polarisations[0]["delay"] == delay
    assert (found.snr_db, found.ser, found.gmi) == pytest.approx(
        (clean.snr_db, clean.ser, clean.gmi), abs=0.01
    )


def test_a_repeating_pattern_is_used_to_the_end():
    found = evaluate(TX[:511], noisy(np.tile(TX[:511], 20))[100:-50])
    assert found.symbols == 511 * 20 - 150 and found.snr_db == pytest.approx(15, abs=0.3)


@pytest.mark.parametrize("pilot", [0, np.exp(0.25j * np.pi)])
def test_pilots_nulls_and_gaps_between_bursts_are_no_noise(pilot):
    burst = np.pad(np.where(np.arange(1024) % 32 == 0, pilot, TX[:1024]), (0, 100))
    found = evaluate(burst, noisy(np.tile(burst, 10), 25))
    assert found.symbols == 10 * 992 and found.snr_db == pytest.approx(25, abs=0.15)


@pytest.mark.parametrize("esn0_db", [-8, -3, 2, 40])
def test_steady_noise_is_never_taken_for_a_slip(esn0_db):
    found = evaluate(sent(50_000), noisy(sent(50_000), esn0_db))
    assert found.symbols == 50_000 and found.snr_db == pytest.approx(esn0_db, abs=0.2)


def test_two_polarisations_are_matched_even_when_crossed():
    other = sent(5000, seed=3)
    found = evaluate(np.stack([TX, other], axis=1), np.stack([np.roll(noisy(other, 20, 4), 9) * 1j, RX]))
    assert [(own["tx_column"], own["delay"], round(own["snr_db"])) for own in found.polarisations] == [
        (1, 9, 20),
        (0, 0, 15),
    ]
    assert found.symbols == 10_000


@pytest.mark.parametrize(
    "tx, rx, message",
    [
        (TX, noisy(sent(5000, seed=9)), "no match"),
        (TX, RX * np.exp(0.05j * np.arange(5000)), "no match"),
        (sent(5000, "64qam"), RX, "are 64qam, not 16qam"),
        (sent(5000, "qpsk"), RX, "are qpsk, not 16qam"),
        (RX, TX, "swap the two"),
        (TX, TX, "same symbols"),
        (TX, np.where(np.arange(5000) == 7, np.nan, RX), "NaN"),
        (TX, RX * (np.abs(np.arange(5000) - 2500) > 200), "stops matching"),
        (TX[:50], RX[:50], "only 50"),
        (TX, RX.real, "rx is real"),
        (TX, np.where(np.arange(5000) == 7, 9.91e37, RX), "outlier .* symbol 7"),
    ],
)
def test_what_cannot_be_measured_is_refused(tx, rx, message):
    with pytest.raises(InputError, match=message):
        evaluate(tx, rx)


@pytest.mark.parametrize(
    "rx, message",
    [
        (np.delete(RX, 4000), "from symbol 400"),
        (RX * np.exp(1e-4j * np.arange(5000)), "varies"),
        (np.tile(RX, 2), "repeats"),
        (RX + 10, "DC offset"),
        (RX.real + 0.7j * RX.imag, "imbalance"),
        (np.stack([RX, noisy(TX, 30)]), "averaged"),
        (np.concatenate([RX, noisy(sent(5000, seed=4))]), "only 5,000 of rx's 10,000"),
    ],
)
def test_what_would_mislead_gets_a_warning(rx, message):
    assert any(message in warning for warning in evaluate(TX, rx).warnings)
    assert not any(message in warning for warning in evaluate(TX, RX).warnings)
