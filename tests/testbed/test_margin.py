"""The margin to a decoder's threshold, and the bound on the decoded BER."""

import math

import numpy as np
import pytest
import scipy.io
from feclink import InputError, Link, channels, testbed
from feclink.testbed._evaluate.waterfall import NoThreshold, Waterfall
from scipy.optimize import brentq
from scipy.stats import norm
from support import feclink

HAMMING = Link(code="bch:7,4", modulation="bpsk", decoder="bdd")
SHORT = Link(code=(63, 51), modulation="16qam")


def capture(link, esn0_db, count=20_000):
    sent = np.random.default_rng(0).choice(link.constellation.points, count)
    return sent, channels.awgn(sent, esn0_db)


def hamming_ber(esn0_db):
    """Exact: the code is perfect, so each pattern of errors ends on the one codeword beside it."""
    p = norm.sf(math.sqrt(2 * 10 ** (esn0_db / 10)))
    patterns_and_errors = {2: 21 * 3, 3: 7 * 3 + 28 * 4, 4: 7 * 4 + 28 * 3, 5: 21 * 4, 6: 7 * 7, 7: 7}
    return sum(total * p**w * (1 - p) ** (7 - w) for w, total in patterns_and_errors.items()) / 7


def test_the_margin_of_hammings_code_agrees_with_its_closed_form():
    threshold_db = brentq(lambda esn0_db: hamming_ber(esn0_db) - 2e-3, 0, 10)
    found = testbed.evaluate(*capture(HAMMING, 7), HAMMING, frames=10, margin_ber=2e-3).margins["bdd"]
    low, high = found["interval_db"]
    assert found["threshold_esn0_db"] == pytest.approx(threshold_db, abs=0.1)
    assert low < 7 - threshold_db < high < low + 0.8


@pytest.mark.slow
def test_each_decoder_and_quantizer_has_its_own_threshold_which_fresh_noise_confirms():
    link = SHORT.varied(llr_bits=2)
    found = testbed.evaluate(
        *capture(link, 10), link, decoders=["ibdd-cr", "ibdd"], frames=10, margin_ber=1e-3
    )
    for name, margin in found.margins.items():
        ebn0_db = link.ebn0_db - link.esn0_db + margin["threshold_esn0_db"]
        worse, better = (link.varied(decoder=name, seed=9, ebn0_db=ebn0_db + by) for by in (-0.1, 0.1))
        assert worse.run(2000).ber > 1e-3 > better.run(2000).ber
    assert found.margins["ibdd-cr"]["margin_db"] > found.margins["ibdd"]["margin_db"] + 0.2


@pytest.mark.slow
def test_no_margin_where_the_threshold_does_not_apply():
    def reason(sent, received, **options):
        (margin,) = testbed.evaluate(sent, received, SHORT, frames=10, **options).margins.values()
        assert margin["margin_db"] is None
        return margin["reason"]

    sent, received = capture(SHORT, 12)
    assert "--margin-ber" in reason(sent, received)
    shaped = sent[(np.abs(sent) < 0.5) | (np.arange(len(sent)) % 3 == 0)]
    assert "shaped" in reason(shaped, channels.awgn(shaped, 15), margin_ber=1e-2)
    other = np.random.default_rng(1).permutation(sent)
    assert "differ by" in reason([sent, other], [received, channels.awgn(other, 16)], margin_ber=1e-2)
    # Rare huge errors spoil the SNR, and cost few bits.
    spiky = channels.awgn(sent, 25) + 3.2 * np.random.default_rng(2).choice(
        [1, -1, 0], len(sent), p=[0.01, 0.01, 0.98]
    )
    assert "far from Gaussian" in reason(sent, spiky, margin_ber=1e-2)
    with pytest.raises(NoThreshold, match="slow"):
        Waterfall(SHORT, 1e-4, most_seconds=0).threshold()
    with pytest.raises(InputError, match="margin"):
        testbed.evaluate(sent, received, SHORT, margin_ber=1e-15)


@pytest.mark.parametrize("frames", [1, 10])
def test_a_bound_on_the_ber_is_not_above_the_raw_ber(frames):
    found = testbed.evaluate(*capture(Link(), 16.5, 10_000), Link(), frames=frames)
    assert found.pre_fec_ber == pytest.approx(1e-3, rel=0.4)
    assert 0 < found.decoders["ibdd-cr"]["ber_interval"][1] <= found.pre_fec_ber


def test_the_report_says_what_the_margin_is_for_and_gives_no_idle_bound(tmp_path):
    sent, received = capture(HAMMING, 12, 2000)
    np.savez(path := tmp_path / "a.npz", tx=sent, rx=received)
    link = "--code", "bch:7,4", "--modulation", "bpsk", "--decoder", "bdd"
    report = feclink("evaluate", "--tx", path, "--rx", path, *link, "--margin-ber", 0.01).stdout
    assert "assuming Gaussian noise: a BER of 1.0e-02 needs" in report
    assert "too few before FEC" in report and "BER <" not in report


def test_a_capture_that_equals_the_sent_symbols_gets_a_list_of_its_file(tmp_path):
    sent, received = capture(SHORT, 20, 500)
    scipy.io.savemat(path := tmp_path / "a.mat", {"symbols": sent, "a": received.real, "b": received.imag})
    with pytest.raises(InputError, match=r"same symbols.*holds symbols, a, b"):
        testbed.evaluate(path, path, SHORT)
