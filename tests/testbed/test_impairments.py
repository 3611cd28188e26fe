"""What `evaluate` leaves out, undoes and describes."""

import re

import numpy as np
import pytest
from feclink import Link, modem, testbed
from support import SHARED, feclink_json, needs_shared

CAPTURES = SHARED / "testbed" / "captures"
N = np.arange(8000)


def sent(count, modulation="16qam", seed=0):
    return np.random.default_rng(seed).choice(modem.Constellation(modulation).points, count)


def noise(count, esn0_db, seed=1):
    return np.random.default_rng(seed).normal(0, np.sqrt(0.5 / 10 ** (esn0_db / 10)), (count, 2)) @ [1, 1j]


def evaluate(tx, rx, modulation="16qam"):
    return testbed.evaluate(tx, rx, Link(modulation=modulation), frames=1)


def said(result):
    return "\n".join(warning for warning in result.warnings if "frames of bits" not in warning)


TX = sent(8000)
NOISE = noise(8000, 20)


@pytest.mark.parametrize("esn0_db", [4, 20, 35])
@pytest.mark.parametrize(
    "before, count, after", [(40, 153, 60), (0, 120, 300), (700, 300, 9), (60_000, 153, 777)]
)
def test_silence_around_a_packet_is_left_out(before, count, after, esn0_db):
    rx = np.pad(TX[:count], (before, after)) + noise(before + count + after, esn0_db)
    found, alone = evaluate(TX[:count], rx), evaluate(TX[:count], rx[before : before + count])
    assert (found.symbols, found.polarisations[0]["delay"]) == (count, before)
    assert found.snr_db == pytest.approx(alone.snr_db)
    assert re.search("silence|left out" if esn0_db < 10 else f"{before + after:,} .* silence", said(found))


@pytest.mark.parametrize("period, run, esn0_db", [(51, 1, 20), (32, 1, 8), (4, 1, 20), (200, 8, 15)])
def test_pilots_that_tx_does_not_show_are_left_out(period, run, esn0_db):
    is_pilot = (N - 3) % period < run
    found = evaluate(TX, np.where(is_pilot, sent(8000, "qpsk", 5), TX) + noise(8000, esn0_db))
    assert found.symbols == np.sum(~is_pilot) and found.snr_db == pytest.approx(esn0_db, abs=0.2)
    assert f"{run} in every {period}, do not carry" in said(found)


@pytest.mark.parametrize("size", [3, 10, 20])
def test_periodic_noise_is_no_pilot(size):
    found = evaluate(TX, TX + NOISE * np.where(N % 51 == 25, size, 1))
    assert found.symbols == 8000 and "pilots" not in said(found)


@pytest.mark.parametrize("modulation, esn0_db", [("16qam", 13), ("qpsk", 6), ("64qam", 30)])
@pytest.mark.parametrize("slips", [{4700: 90}, {1000: -90, 2048: 180, 7000: 90}])
def test_slips_are_found_and_undone(slips, modulation, esn0_db):
    tx = sent(8000, modulation)
    degrees = sum(turn * (at <= N) for at, turn in slips.items())
    found = evaluate(tx, tx * np.exp(1j * np.radians(degrees)) + noise(8000, esn0_db), modulation)
    own = found.polarisations[0]["slips"]
    assert [slip["degrees"] for slip in own] == list(slips.values())
    assert [slip["symbol"] for slip in own] == pytest.approx(list(slips), abs=2)
    assert found.snr_db == pytest.approx(esn0_db, abs=0.2) and "undone" in said(found)


@pytest.mark.parametrize(
    "rx, look",
    [
        (TX + 0.2 * np.roll(TX, 2) + NOISE, "a linear equaliser"),
        (TX + 0.2 * np.roll(TX, 2).conj() + NOISE, "widely linear"),
        (TX * np.exp(1j * noise(8000, 17, 2).real) + NOISE, "phase noise"),
        (TX * (1 - 0.12 * np.abs(TX) ** 2) + NOISE, "compression"),
        (TX + 0.1 * np.exp(0.2j * np.pi * N) + NOISE, "tone at 0.1000"),
        (TX + NOISE * np.where(abs(N - 3000) < 400, 3, 1), "bursts"),
        (TX + NOISE * np.random.default_rng(3).choice([1, 6], 8000, p=[0.99, 0.01]), "heavy tails"),
        (TX + NOISE + NOISE.real, "one axis"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_that_are_not_white_noise_are_described(rx, look):
    assert re.search(f"not white noise: .*{look}", said(evaluate(TX, rx)))


def test_the_equalisers_gain_is_the_closed_forms():
    response = np.abs(np.fft.fft([1, 0.4], 1024)) ** 2
    unbiased_mmse = 1 / np.mean(0.01 / (response + 0.01)) - 1
    found = evaluate(TX, TX + 0.4 * np.roll(TX, 1) + NOISE)
    gain = float(re.search(r"gain ([\d.]+) dB", said(found))[1])
    assert found.snr_db + gain == pytest.approx(10 * np.log10(unbiased_mmse), abs=0.3)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("count, esn0_db", [(150, 6), (300, 30), (3000, -3), (20_000, 15)])
def test_white_noise_gets_no_warning(modulation, count, esn0_db):
    tx = sent(count, modulation, count)
    found = evaluate(tx, tx + noise(count, esn0_db, count + 1), modulation)
    assert (found.symbols, said(found)) == (count, "")


@pytest.mark.parametrize("n0", [0.1, 0.02, 0.001])
def test_the_gmi_of_shaped_symbols_is_the_integrals(n0):
    levels = np.arange(-7, 8, 2) / np.sqrt(42)
    priors = np.exp(-1.5 * levels**2) / np.exp(-1.5 * levels**2).sum()
    entropy = -priors @ np.log2(priors)
    y, step = np.linspace(-3, 3, 6001, retstep=True)
    joint = priors[:, None] * np.exp(-((y - levels[:, None]) ** 2) / n0) / np.sqrt(np.pi * n0) + 1e-300
    gray = np.arange(8) ^ np.arange(8) >> 1
    halves = [joint[(gray >> bit) & 1 == value].sum(axis=0) for bit in range(3) for value in (0, 1)]
    doubt = -sum(step * half @ np.log2(half / joint.sum(axis=0)) for half in halves)

    tx = np.random.default_rng(0).choice(levels, (40_000, 2), p=priors) @ [1, 1j]
    found = evaluate(tx, tx + noise(40_000, -10 * np.log10(n0)), "64qam")
    assert (found.entropy, found.gmi) == pytest.approx((2 * entropy, 2 * (entropy - doubt)), abs=0.025)
    assert found.gmi <= found.entropy and "shaped" in said(found)


def test_tx_and_rx_from_standard_input(tmp_path):
    np.savez(tmp_path / "both.npz", tx=TX, rx=TX + NOISE)
    with (tmp_path / "both.npz").open("rb") as both:
        files = "--tx", "-", "--rx", "-", "--format", "npz"
        found = feclink_json("evaluate", *files, "--modulation", "16qam", "--frames", 1, stdin=both)
    assert found["snr_db"] == pytest.approx(20, abs=0.1)


@needs_shared
@pytest.mark.parametrize(
    "name, modulation, symbols, snr_db, words",
    [
        ("short-packet", "16qam", 153, 19.5, "100 symbols of rx are silence"),
        ("pilots", "64qam", 7843, 18.6, "1 in every 51"),
        ("cycle-slip", "16qam", 8000, 13.0, "by -?90° at symbol 4,700"),
    ],
)
def test_the_forms_of_public_captures(name, modulation, symbols, snr_db, words):
    found = evaluate(CAPTURES / f"{name}.npz", CAPTURES / f"{name}.npz", modulation)
    assert (found.symbols, round(found.snr_db, 1)) == (symbols, snr_db) and re.search(words, said(found))


@needs_shared
def test_a_shaped_capture_a_pandas_table_and_radio_over_fibre():
    shaped = evaluate(CAPTURES / "shaped-64qam.npz", CAPTURES / "shaped-64qam.npz", "64qam")
    assert shaped.gmi < shaped.entropy == pytest.approx(5.67, abs=0.01)
    table = evaluate(CAPTURES / "sent.npy", CAPTURES / "pandas-header.csv")
    assert (table.polarisations[0]["delay"], round(table.snr_db, 2)) == (300, 20.01)
    arof = SHARED / "testbed" / "arof-16qam.mat"
    words = said(evaluate(f"{arof}:dataToSave[1]", f"{arof}:dataToSave[0]"))
    assert float(re.search(r"widely linear .*? gain ([\d.]+) dB", words)[1]) == pytest.approx(24.1, abs=0.2)
