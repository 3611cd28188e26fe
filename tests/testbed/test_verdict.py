"""A figure that may be the receiver's failure is refused, and a link that is truly bad gets its own."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_captures import Capture
from feclink import InputError, Link, testbed
from scipy.signal import resample
from support import feclink

CLEAN = Capture(esn0_db=20, symbols=5000)


def noise(shape, power, seed=0):
    return np.random.default_rng(seed).normal(0, np.sqrt(power / 2), (*shape, 2)) @ [1, 1j]


def unit(capture):
    sent, samples = capture.made()
    return sent, samples / samples.std()


def refusal(capture, made=None, **options):
    with pytest.raises(InputError) as caught:
        capture.evaluated(made, **options)
    return str(caught.value)


def test_a_pattern_that_matches_only_in_part_is_refused_by_the_command(tmp_path):
    sent, samples = CLEAN.made()
    np.save(tmp_path / "tx.npy", sent.real + 1j * sent.imag[:, ::-1])
    np.save(tmp_path / "rx.npy", samples)
    done = feclink("evaluate", "--tx", "tx.npy", "--rx", "rx.npy", "--sps", 2, "--rolloff", 0.1, cwd=tmp_path)
    assert done.returncode and not done.stdout and "receiver's failure" in done.stderr


def test_symbols_that_are_clean_but_others_are_refused():
    sent, samples = CLEAN.made()
    sent[:, ::3] = np.random.default_rng(0).permutation(sent[0, ::3])
    assert "matches what was sent only in part" in refusal(CLEAN, (sent, samples))


def test_a_strong_rival_is_refused_and_a_weak_one_is_an_echo():
    sent, samples = unit(CLEAN)
    late = np.pad(samples, ((0, 0), (600, 0)))[:, :-600]
    assert "tx itself, 300 symbols late" in refusal(CLEAN, (sent, samples + 0.6 * late))
    result = CLEAN.evaluated((sent, samples + 0.1 * late))
    assert result.snr_db == pytest.approx(17, abs=0.3)
    assert "tx itself, 300 symbols late" in " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("kilometres", [40, 60, 300, 1000])
def test_dispersion_that_is_left_in_gives_the_right_figure_or_none(kilometres):
    try:
        result = replace(CLEAN, ps_nm=17 * kilometres).evaluated(dispersion=0)
    except InputError as error:
        assert "receiver's failure" in str(error) or "leave out --dispersion" in str(error)
    else:
        assert result.snr_db == pytest.approx(20, abs=0.3)


@pytest.mark.slow
def test_advice_on_a_wrong_dispersion_has_been_tried():
    assert "found with 4 times that dispersion" in refusal(replace(CLEAN, ps_nm=20_000), dispersion=5000)


@pytest.mark.slow
def test_a_rate_is_advised_only_if_tx_is_found_there():
    capture = Capture(sps=4, rolloff=0.35, symbols=2000)
    sent, samples = capture.made()
    assert "try --sps" in refusal(replace(capture, sps=5), (sent, samples))
    assert "try --sps" not in refusal(replace(capture, sps=5), (sent[:, ::-1], samples))


@pytest.mark.slow
def test_a_polarisation_that_turns_too_fast_is_refused():
    assert "turns faster" in refusal(replace(CLEAN, polarisations=2, turn=60))


@pytest.mark.slow
def test_a_false_lock_on_a_short_pattern_is_refused():
    capture = replace(CLEAN, ps_nm=20_000, symbol_rate=64e9, pattern="repeating", period=127)
    assert "repeats with the pattern" in refusal(capture, dispersion=1455)


@pytest.mark.slow
def test_a_figure_far_below_what_the_spectrum_shows_is_refused():
    sent, samples = unit(CLEAN)
    in_band = np.abs(np.fft.fftfreq(samples.shape[1], 1 / 2)) < 0.55
    interference = np.fft.ifft(np.fft.fft(noise(samples.shape, 6)) * in_band)
    assert "band stands" in refusal(CLEAN, (sent, samples + interference))


def test_a_wandering_clock_is_refused():
    sent, samples = CLEAN.made()
    fine, places = resample(samples[0], 64 * samples.shape[1]), np.arange(samples.shape[1])
    wandering = fine.take(np.rint(64 * (places + 0.2 * np.sin(places / 30))).astype(int), mode="clip")
    assert "timing or the echoes wander" in refusal(CLEAN, (sent, wandering[None]))


def test_a_lost_lock_is_not_blamed_on_dropouts():
    sent, samples = unit(replace(CLEAN, esn0_db=40))
    in_band = unit(replace(CLEAN, seed=1, esn0_db=40))[1]
    samples += 0.1 * in_band  # so the spectrum cannot vouch for the figure
    samples[:, 3000:5000] = in_band[:, 7000:9000]
    assert "the power of rx held steady" in refusal(CLEAN, (sent, samples))
    samples[:, 3000:5000] = 0
    assert "lost in dropouts" in CLEAN.evaluated((sent, samples)).warnings[0]


@pytest.mark.parametrize(
    "modulation, esn0_db, ps_nm", [("qpsk", -5, 0), ("qpsk", -3, 5000), ("64qam", 2, 5000)]
)
def test_a_noisy_link_gets_its_figure(modulation, esn0_db, ps_nm):
    result = Capture(modulation=modulation, esn0_db=esn0_db, ps_nm=ps_nm).evaluated()
    assert result.snr_db == pytest.approx(esn0_db, abs=0.3)


def test_a_link_with_interference_in_its_band_gets_its_figure():
    sent, samples = unit(replace(CLEAN, esn0_db=40))
    in_band = np.abs(np.fft.fftfreq(samples.shape[1], 1 / 2)) < 0.6
    interference = np.fft.ifft(np.fft.fft(noise(samples.shape, 2)) * in_band)
    assert CLEAN.evaluated((sent, samples + interference)).snr_db == pytest.approx(0, abs=0.3)


def test_a_link_that_saturates_gets_its_figure():
    sent, _ = CLEAN.made()
    limited = sent / np.abs(sent) + noise(sent.shape, 0.1)
    errors = limited / (np.vdot(sent, limited) / np.vdot(sent, sent)) - sent
    result = testbed.evaluate(sent, limited, Link(equalize=True), frames=1)
    assert result.snr_db == pytest.approx(-10 * np.log10(np.mean(np.abs(errors) ** 2)), abs=0.1)
