"""Captures from photodiodes, SerDes lanes and sound cards, made without feclink's pulses."""

import json

import numpy as np
import pytest
from feclink import InputError, Link, modem, testbed
from scipy import signal
from support import SHARED, feclink, feclink_json, needs_shared

FAILING = SHARED / "failing"
LEVELS = np.random.default_rng(0).integers(0, 4, 4000)
PAM4 = (2 * LEVELS - 3) / np.sqrt(5)
NRZ = np.sign(PAM4)
GRAY = np.array([0, 1, 3, 2])  # the level of each pair of bits


def noise(shape, snr_db, seed=1):
    return np.random.default_rng(seed).normal(0, 10 ** (-snr_db / 20), shape)


def evaluate(tx, rx, modulation="pam4", **settings):
    return testbed.evaluate(tx, rx, Link(modulation=modulation, code="bch:255,231", **settings), frames=1)


def root_raised_cosine(symbols, sps, rolloff):
    """Pulses of unit energy, made from their spectrum."""
    count = round(len(symbols) * sps)
    harmonics = np.fft.fftfreq(count, 1 / count).round().astype(int)
    edge = np.clip((np.abs(harmonics) / len(symbols) - 0.5) / rolloff + 0.5, 0, 1)
    wave = np.fft.ifft(np.fft.fft(symbols)[harmonics % len(symbols)] * np.cos(np.pi / 2 * edge)) * sps**0.5
    return wave if np.iscomplexobj(symbols) else wave.real


def prbs(exponents, count, seed=0):
    bits = [1, *np.random.default_rng(seed).integers(0, 2, exponents[0] - 1).tolist()]
    while len(bits) < count:
        bits.append(sum(bits[-each] for each in exponents) % 2)
    return np.array(bits)


def gray_pairs(bits):
    return (2 * GRAY[bits.reshape(-1, 2) @ [2, 1]] - 3) / np.sqrt(5)


@pytest.mark.parametrize("equalize", [False, True])
@pytest.mark.parametrize("tx", [PAM4, LEVELS, LEVELS + 1, 0.2 + 0.25 * LEVELS])
def test_gain_and_offset_are_fitted_to_levels_of_any_offset(tx, equalize):
    errors = noise(4000, 15)
    found = evaluate(tx, 0.4 + 0.1 * (PAM4 + errors), equalize=equalize)
    assert found.snr_db == pytest.approx(-10 * np.log10(errors.var()), abs=0.1) and not found.warnings
    assert found.polarisations[0]["offset"] == pytest.approx([0.4, 0], abs=0.003)
    assert found.is_direct and "without DC" in found.snr_convention
    if equalize:
        assert found.receiver["snr_before_db"] == pytest.approx(found.snr_db, abs=0.05)


def test_a_burst_in_darkness_has_the_offset_of_its_own_levels():
    errors = noise(8000, 15)
    light = root_raised_cosine(np.pad(PAM4[:1000] + 3, 500), 4, 0.35)
    found = evaluate(LEVELS[:1000], light + errors, sps=4)
    lit_throughout = evaluate(LEVELS[:1000], (light + errors)[2000:6000], sps=4)
    assert found.snr_db == pytest.approx(lit_throughout.snr_db, abs=0.2)
    assert found.polarisations[0]["offset"] == pytest.approx([1.5, 0], abs=0.02)


def test_labels_are_not_taken_for_levels():
    with pytest.raises(InputError, match="--tx-as integers"):
        evaluate(GRAY[LEVELS], PAM4 + noise(4000, 20))


def test_uneven_levels_lower_the_rlm():
    found = evaluate(LEVELS, np.array([-1, -0.3, 0.36, 1])[LEVELS] + noise(4000, 40))
    assert found.polarisations[0]["rlm"] == pytest.approx(0.9, abs=0.005)


OBLONG = np.add.outer([-3, -1, 1, 3], [1j, -1j]).ravel()


@pytest.mark.parametrize(
    "points, snr_db", [([0.2, 1], 8.55), ([0, 1], 9), ([1 + 1j, -1 - 1j], 3.4), (OBLONG, 3)]
)
def test_the_equaliser_gains_nothing_on_white_noise_whatever_the_points(points, snr_db):
    constellation = modem.Constellation.from_points(np.array(points))
    tx = np.random.default_rng(2).choice(constellation.points, 6000)
    errors = noise(6000, snr_db) if constellation.is_real else noise((6000, 2), snr_db + 3.01) @ [1, 1j]
    plain = evaluate(tx, tx + errors, constellation)
    assert plain.snr_db == pytest.approx(snr_db, abs=0.2)
    for rx, settings in (
        (tx + errors, {"equalize": True}),
        (root_raised_cosine(tx + errors, 3, 0.35), {"sps": 3}),
    ):
        found = evaluate(tx, rx, constellation, **settings)
        assert found.snr_db == pytest.approx(plain.snr_db, abs=0.05)
        assert all("frames of bits" in warning for warning in found.warnings)
        assert found.polarisations[0]["offset"] == pytest.approx([0, 0], abs=0.03)
        assert found.pre_fec_ber == pytest.approx(plain.pre_fec_ber, rel=0.05)
        assert found.receiver["stages"][-1]["snr_db"] == pytest.approx(found.snr_db, abs=0.01)


@pytest.mark.parametrize("sps, rolloff", [(1.1, 0.1), (1.1, None), (1.25, 0.1), (1.25, None), (1.6, 0.1)])
def test_fewer_than_two_samples_a_symbol(sps, rolloff):
    wave = root_raised_cosine(PAM4, sps, 0.1)
    found = evaluate(PAM4, wave + noise(len(wave), 15), sps=sps, rolloff=rolloff)
    assert found.snr_db == pytest.approx(15, abs=0.2)


@pytest.mark.parametrize(
    "pulse, name",
    [(np.ones(8), "nrz"), (np.r_[np.ones(4), np.zeros(4)], "rz"), (signal.windows.cosine(8), "half-sine")],
)
def test_other_pulses_reach_their_matched_filters_snr(pulse, name):
    pulse = pulse / np.linalg.norm(pulse)
    rx = np.kron(PAM4, pulse) + noise(32_000, 18)
    found = evaluate(PAM4, rx + 3, sps=8)
    assert found.snr_db == pytest.approx(-10 * np.log10(np.var(rx.reshape(-1, 8) @ pulse - PAM4)), abs=0.2)
    assert found.receiver["filter"] == name and found.receiver["carrier"] is None


@pytest.mark.parametrize("modulation, sps, carrier", [("bpsk", 5, 1.3), ("16qam", 4, 0.7), ("pam4", 12, 4.6)])
def test_a_real_signal_on_a_carrier(modulation, sps, carrier):
    tx = np.random.default_rng(3).choice(modem.Constellation(modulation).points, 4000)
    wave = root_raised_cosine(tx, sps, 0.35) * np.exp(2j * np.pi * carrier / sps * np.arange(4000 * sps) + 1j)
    found = evaluate(tx, np.sqrt(2) * wave.real + noise(len(wave), 19.01) + 0.5, modulation, sps=sps)
    assert found.esn0_db == pytest.approx(16, abs=0.2) and not found.is_direct
    assert found.receiver["carrier"] == pytest.approx(carrier, abs=1e-4)


@pytest.mark.parametrize(
    "name, exponents",
    [("PRBS13Q", (13, 12, 2, 1)), ("prbs31q", (31, 28)), ("prbs20", (20, 3)), ("1 + x^39 + x^58", (58, 39))],
)
def test_a_prbs_by_name_or_polynomial(name, exponents):
    tx = gray_pairs(1 - prbs(exponents, 6000))
    rx = 2 + tx + noise(3000, 16)
    assert evaluate(name, rx).snr_db == pytest.approx(evaluate(tx, rx).snr_db, abs=1e-3)


def test_a_prbs_is_found_behind_a_closed_eye():
    tx = gray_pairs(prbs((31, 28), 8000))
    wave = signal.lfilter([0.15], [1, -0.85], np.repeat(tx, 4))
    rx = wave + noise(len(wave), 36)
    found = evaluate("prbs31q", rx, sps=4)
    assert found.receiver["snr_before_db"] < 8
    assert found.snr_db == pytest.approx(evaluate(tx, rx, sps=4).snr_db, abs=0.1)


@pytest.mark.parametrize("sps", [None, 4])
def test_each_lane_has_its_own_prbs_delay_and_snr(sps):
    lanes = []
    for exponents, snr_db, skew in ((13, 12, 2, 1), 22, 0), ((9, 5), 17, 2):
        wave = np.repeat(gray_pairs(prbs(exponents, 8000)), sps or 1) / np.sqrt(sps or 1)
        lanes.append(np.roll(wave, skew if sps else 0) + noise(len(wave), snr_db, snr_db))
    found = evaluate("prbs13q,x^9+x^5+1", np.transpose(lanes), sps=sps)
    assert [own["snr_db"] for own in found.polarisations] == pytest.approx([22, 17], abs=0.25)
    assert not sps or found.receiver["lane"] == 1


@pytest.mark.parametrize("name, of_q", [("prbs15,prbs23", (23, 18)), ("prbs15", (15, 14))])
def test_i_and_q_may_be_lanes(name, of_q):
    tx = (gray_pairs(prbs((15, 14), 6000)) + 1j * gray_pairs(prbs(of_q, 6000, seed=5))) / np.sqrt(2)
    rx = 1j * tx + noise((3000, 2), 19) @ [1, 1j]
    assert evaluate(name, rx, "16qam").snr_db == pytest.approx(evaluate(tx, rx, "16qam").snr_db, abs=1e-3)


@pytest.mark.parametrize(
    "name, modulation, words",
    [
        ("prbs14", "pam4", "give its polynomial"),
        ("x^9+x^5", "pam4", "makes no PRBS"),
        ("x^99+x+1", "pam4", "from 7 to 62"),
        ("prbs13q", "bpsk", "--modulation pam4"),
        ("prbs7,prbs7,prbs7", "pam4", "names 3 lanes"),
        ("prbs13q", "pam4", "does not carry prbs13q"),
    ],
)
def test_a_wrong_prbs_is_refused(name, modulation, words):
    with pytest.raises(InputError, match=words):
        evaluate(name, PAM4 + noise(4000, 20), modulation)


def test_the_eye_is_open_in_the_middle_and_crosses_half_an_interval_away():
    wave = signal.convolve(np.repeat(NRZ, 8), np.hanning(7) / 3, "same")
    eye = evaluate(NRZ, 2 + np.roll(wave, 3) + noise(len(wave), 40), "bpsk", sps=8).eye
    openings = np.abs(eye - 2).min(axis=0)
    quarter = len(openings) // 4
    assert openings[2 * quarter] > 0.9 and openings[[quarter, 3 * quarter]].max() < 0.1


@pytest.mark.slow
def test_the_report_speaks_of_lanes(tmp_path):
    bits = prbs((13, 12, 2, 1), 4000)
    np.save(tmp_path / "rx.npy", np.repeat(bits, 4) + noise(16_000, 20))
    options = "--modulation", "NRZ", "--sps", 4, "--frames", 1, "--plot", tmp_path / "eye.png"
    said = feclink("evaluate", "--tx", "prbs13", "--rx", tmp_path / "rx.npy", *options).stdout
    assert all(words in said for words in ("NRZ symbols", "lane 0", "offset 0.", "FFE", "the SNR is Es/N0"))
    assert "carrier" not in said and (tmp_path / "eye.png").stat().st_size > 10_000


@needs_shared
def test_the_standards_prbs9q():
    symbols = json.loads((SHARED / "deployed" / "pam4_prbs9q.json").read_text())["gray_symbols"]
    levels = np.tile([int(each) for each in symbols], 4)
    rx = levels + noise(len(levels), 20)
    assert evaluate("prbs9q", rx).snr_db == pytest.approx(evaluate(levels, rx).snr_db, abs=1e-3)


@needs_shared
@pytest.mark.parametrize(
    "tx, rx, settings, snr_db, ber",
    [
        (FAILING / "pam4-sent.npy", "pam4-dc.npy", {}, 14.99, 4.73e-3),
        (FAILING / "pam4-sent.npy", "pam4-dc.npy", {"equalize": True}, 14.99, 4.73e-3),
        (FAILING / "pam4-levels.txt", "pam4-dc.npy", {}, 14.99, 4.73e-3),
        (FAILING / "pam4-sent.npy", "pam4-80gsa.npy", {"sps": 1.6, "rolloff": 0.1}, 15.03, None),
        ("prbs13", "prbs13q.npy", {}, 15.95, 1.56e-3),
    ],
)
def test_pam4_captures(tx, rx, settings, snr_db, ber):
    found = evaluate(tx, FAILING / rx, **settings)
    assert found.snr_db == pytest.approx(snr_db, abs=0.02)
    assert ber is None or found.pre_fec_ber == pytest.approx(ber, abs=1.5 / found.independent_bits)  # one bit


@needs_shared
@pytest.mark.slow
def test_a_scopes_capture_of_10g_ethernet():
    files = "--tx", FAILING / "nrz10g-bits.txt", "--rx", FAILING / "nrz10g.bin", "--rx-format", "rf32"
    rates = "--sample-rate", "40G", "--symbol-rate", "10.3125G"
    found = feclink_json("evaluate", *files, *rates, "--modulation", "nrz", "--frames", 1)
    assert found["esn0_db"] >= 29.1 and found["pre_fec_ber"] == 0


@needs_shared
def test_a_satellites_bpsk_in_mono_audio():
    found = evaluate(FAILING / "entrysat-bits.txt", FAILING / "entrysat.wav", "bpsk", sps=5)
    stages = {stage["stage"]: stage["snr_db"] for stage in found.receiver["stages"]}
    assert 9600 * found.receiver["carrier"] == pytest.approx(12_500, abs=5)
    # Plain NumPy receivers give 16.6 dB with the matched filter, and 23.3 dB with a held-out equaliser.
    assert stages["phase"] == pytest.approx(16.6, abs=0.2) and found.snr_db == pytest.approx(23.3, abs=0.3)
