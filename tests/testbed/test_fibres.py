"""Dispersion, turning polarisations and shifted patterns, on captures that feclink did not make."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_captures import TOLERANCE_DB, Capture, drawn
from feclink import InputError, Link, testbed
from support import SHARED, feclink, feclink_json, needs_shared

SCOPE = "--sps", 2.5, "--rolloff", 0.1, "--frames", 1


def files(name, sent):
    path = SHARED / "failing" / name
    return "--tx", f"{path}:{sent}", "--rx", f"{path}:CH1,CH2,CH3,CH4"


def gains(result):
    return {stage["stage"]: stage["gain_db"] for stage in result.receiver["stages"]}


@needs_shared
@pytest.mark.slow
def test_two_polarisations_with_skew_after_80_km():
    arguments = "evaluate", *files("fibre-80km.mat", "txSymb"), *SCOPE, "--symbol-rate", "32G"
    found = feclink_json(*arguments)
    assert (len(found["receiver"]["bursts"]), found["snr_db"]) == (1, pytest.approx(13.9, abs=0.2))
    assert found["receiver"]["dispersion_ps_nm"] == pytest.approx(80 * 17, abs=30)
    printed = feclink(*arguments, "--dispersion", 1200).stdout
    assert "dispersion 1,3" in printed and "ps/nm" in printed and "chromatic dispersion" in printed


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("sent", ["full", "part"])
def test_one_prbs_on_both_polarisations(sent):
    found = feclink_json("evaluate", *files("shifted-prbs.mat", sent), *SCOPE)
    assert found["snr_db"] == pytest.approx(17.92, abs=0.2)
    assert not any(own["iq_swapped"] for own in found["polarisations"])


@pytest.mark.parametrize("kilometres", [20, 40, 60])
def test_nothing_but_dispersion_and_noise(kilometres):
    result = Capture(ps_nm=17 * kilometres).evaluated()
    assert result.snr_db == pytest.approx(14, abs=0.2)
    assert result.receiver["dispersion_ps_nm"] == pytest.approx(17 * kilometres, abs=25)
    assert all("frames of bits" in warning for warning in result.warnings)


def test_2000_km_at_64_gbd():
    result = Capture(ps_nm=34_000, symbol_rate=64e9, offset=0.1, skew=0.1, is_swapped=True).evaluated()
    assert result.snr_db == pytest.approx(14, abs=0.2)
    assert result.receiver["dispersion_ps_nm"] == pytest.approx(34_000, abs=25)
    assert gains(result)["dispersion"] > 15


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"rolloff": 1e-9}, {"pattern": "prbs", "sps": 1.1, "rolloff": 0.02}])
def test_dispersion_is_found_with_no_roll_off(changes):
    capture = Capture(ps_nm=9000, **changes)
    result = replace(capture, rolloff=0.02).evaluated(capture.made())
    assert result.snr_db == pytest.approx(14, abs=0.3)


def test_a_stated_dispersion_may_be_rough_and_lie_beyond_the_search():
    capture = Capture(ps_nm=60_000, symbol_rate=64e9)
    result = capture.evaluated(dispersion=59_800)
    assert result.snr_db == pytest.approx(14, abs=0.2)
    assert result.receiver["dispersion_ps_nm"] == pytest.approx(60_000, abs=25)


def test_without_the_symbol_rate_the_dispersion_is_in_symbols():
    receiver = Capture(ps_nm=1000).evaluated(symbol_rate=None).receiver
    # 32 GHz are 0.2564 nm at 1550 nm, so their delays differ by 256.4 ps, in symbols of 31.25 ps.
    assert (receiver["dispersion_ps_nm"], receiver["dispersion_symbols"]) == (
        None,
        pytest.approx(8.2, abs=0.2),
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"dispersion": 1000, "symbol_rate": None}, "needs the symbol rate"),
        ({"dispersion": float("nan")}, "dispersion in ps/nm"),
        ({"dispersion": 1e6}, "spreads each symbol over 8,2"),
        ({"symbol_rate": -1}, "above zero"),
    ],
)
def test_a_dispersion_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Capture(symbols=2000).evaluated(**options)


def test_a_photodiode_has_lost_the_phase_that_dispersion_needs():
    with pytest.raises(InputError, match="rx is real"):
        Capture(modulation="pam4", is_detected=True, symbols=2000).evaluated(dispersion=100)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [2, 1])
def test_a_turning_polarisation_is_followed(rows):
    capture = Capture(polarisations=2, esn0_db=20, turn=3, skew=0.1, ps_nm=3000, symbols=20_000)
    sent, samples = capture.made()
    if rows == 1:
        sent, (wave,) = replace(capture, polarisations=1, esn0_db=99, skew=0).made()
        angles = np.linspace(0, 3, len(wave))
        noise = np.random.default_rng(0).normal(0, np.sqrt(0.01 / 2), (2, len(wave), 2)) @ [1, 1j]
        samples = wave / wave.std() / np.sqrt(2) * np.array([np.cos(angles), np.sin(angles)]) + noise
    result = capture.evaluated((sent, samples))
    assert result.snr_db == pytest.approx(20, abs=0.2)
    assert gains(result)["turning"] > 10


@pytest.mark.slow
def test_the_senders_image_is_undone_behind_a_turning_polarisation():
    sent, _ = Capture(polarisations=2).made()
    symbols = sent + 0.1 * sent.conj()
    angles = np.linspace(0, 1, sent.shape[1])
    cos, sin = np.cos(angles), np.sin(angles)
    arrived = np.array([cos * symbols[0] - sin * symbols[1], sin * symbols[0] + cos * symbols[1]])
    arrived += np.random.default_rng(1).normal(0, np.sqrt(0.01 / 2), (*sent.shape, 2)) @ [1, 1j]
    result = testbed.evaluate(sent, arrived, Link(equalize=True), frames=1)
    assert result.snr_db == pytest.approx(20 - 10 * np.log10((1.1**-2 + 0.9**-2) / 2), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("stated", [None, 16_000])
def test_a_prbs_is_found_by_name_through_a_fibre(stated):
    _, samples = Capture(modulation="qpsk", pattern="prbs", ps_nm=17_000, offset=0.01).made()
    link = Link(modulation="qpsk", sps=2, rolloff=0.1)
    result = testbed.evaluate("x^15+x^14+1", samples, link, frames=1, dispersion=stated, symbol_rate=32e9)
    assert result.snr_db == pytest.approx(14, abs=0.2)


@pytest.mark.slow
def test_a_pattern_may_be_shorter_than_the_spread():
    result = Capture(ps_nm=20_000, symbol_rate=64e9, pattern="repeating", period=127).evaluated()
    assert result.snr_db == pytest.approx(14, abs=0.2)


def test_the_symbols_spread_over_lost_samples_are_left_out():
    capture = Capture(ps_nm=20_000, symbol_rate=64e9)
    sent, samples = capture.made()
    result = capture.evaluated((sent, np.delete(samples, np.s_[8000:8101], axis=1)))
    assert (len(result.receiver["bursts"]), result.snr_db) == (2, pytest.approx(14, abs=0.2))


def test_a_still_polarisation_is_not_followed():
    result = Capture(polarisations=2, linewidth=1e-5, symbols=3000).evaluated()
    assert "turning" not in gains(result) and "dispersion" not in gains(result)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_a_part_of_a_prbs_is_not_matched_with_a_shift_of_it(seed):
    sent, _ = Capture(seed, "qpsk", polarisations=2, pattern="prbs").made()
    sent[1] = np.roll(sent[0], 3500)
    symbols = sent[:, :9000] + np.random.default_rng(seed).normal(0, 0.1, (2, 9000, 2)) @ [1, 1j]
    symbols[:, 4000:] *= 1.05  # so the search starts where only one polarisation matches, at a shift
    result = testbed.evaluate(sent[:, :4000], symbols, Link(modulation="qpsk", equalize=True), frames=1)
    assert (result.symbols, result.snr_db) == (pytest.approx(8000, abs=10), pytest.approx(17, abs=0.2))


@pytest.mark.parametrize(
    "seed", [2, 29, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 10, 22))]
)
def test_drawn_captures_give_their_snr(seed):
    capture = drawn(seed)
    assert capture.evaluated().esn0_db == pytest.approx(capture.esn0_db, abs=TOLERANCE_DB)
