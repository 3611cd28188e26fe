import numpy as np
import pytest
from feclink import analysis
from feclink.fec import BchCode, ProductCode, design_table

CODES = {255: ProductCode(BchCode(255, 231)), 511: ProductCode(BchCode(511, 484))}


@pytest.mark.parametrize(
    "n, modulation, unlimited, within_12",
    [  # for ibdd-cr, ibdd-sr and ibdd, from an independent plain model of the paper
        (255, "bpsk", (4.064, 4.119, 4.189), (4.101, 4.16, 4.23)),
        (511, "bpsk", (4.763, 4.806, 4.874), (4.793, 4.839, 4.907)),
        (255, "16qam", (7.507, 7.569, 7.65), (7.548, 7.615, 7.696)),
        (255, "64qam", (11.459, 11.527, 11.62), (11.503, 11.578, 11.671)),
        (255, "256qam", (15.781, 15.858, 15.963), (15.83, 15.913, 16.019)),
    ],
)
def test_thresholds_match_the_reference(n, modulation, unlimited, within_12):
    for iterations, expected in (None, unlimited), (12, within_12):
        found = [
            analysis.threshold(CODES[n], modulation, name, iterations=iterations)
            for name in ("ibdd-cr", "ibdd-sr", "ibdd")
        ]
        assert found == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    "modulation, ebn0_db, halves",
    [
        (
            "bpsk",
            4.1,
            {
                0: (0.019991, 0.96072, 4.4115, 0.16522),
                10: (0.013573, 1.7617, 5.9597, 0.39284),
                18: (0.009522, 2.4728, 7.2051, 0.66193),
            },
        ),
        (
            "16qam",
            7.55,
            {
                0: (0.020001, 0.95967, 4.4092, 0.16498),
                10: (0.013438, 1.7819, 5.9963, 0.39976),
                19: (0.0067039, 3.189, 8.3834, 0.9616),
            },
        ),
    ],
)
def test_tables_match_the_reference(modulation, ebn0_db, halves):
    steps, table = (
        analysis.trajectory(CODES[255], modulation, "ibdd-cr", ebn0_db),
        design_table(CODES[255], modulation),
    )
    for half, expected in halves.items():
        assert steps[half][:4] == pytest.approx(expected, rel=0.002)
    for half in 10, 11:
        assert (table.agree[half], table.disagree[half], table.fail[half]) == pytest.approx(
            halves[10][1:], rel=0.02
        )


@pytest.mark.parametrize("n, hard, soft", [(255, 3.54, 2.23), (511, 4.36, 3.15)])
def test_shannon_limits_match_the_paper(n, hard, soft):
    limits = [analysis.shannon_limit(CODES[n].rate, "bpsk", kind) for kind in ("hard", "soft")]
    assert limits == pytest.approx([hard, soft], abs=0.01)
    assert analysis.shannon_limit(CODES[n].rate, "qpsk") == pytest.approx(limits[1], abs=1e-3)


def test_net_coding_gain_is_measured_from_uncoded_bpsk():
    assert analysis.net_coding_gain(4.29, 1e-6) == pytest.approx(10.53 - 4.29, abs=0.005)
    assert analysis.net_coding_gain(0, 1e-15) == pytest.approx(14.99, abs=0.005)


@pytest.mark.parametrize("n, k, x", [(255, 231, 0.015), (128, 113, 0.02), (195, 171, 0.02)])
def test_transition_probabilities_match_the_real_decoder(n, k, x):
    """The binomial weight spectrum is approximate, and makes the two rare probabilities low by up to 15%."""
    bch, random = BchCode(n, k), np.random.default_rng(0)
    words, positions = (
        (random.random((150_000, n), np.float32) < x).view(np.uint8),
        random.integers(0, n, 150_000),
    )
    measured = []
    for channel_is_wrong in 1, 0:
        words[np.arange(len(words)), positions] = channel_is_wrong
        decoded, corrected = bch.decode(words)
        in_error, failed = decoded[np.arange(len(words)), positions] == 1, corrected < 0
        measured += [np.mean(in_error & ~failed), np.mean(~in_error & ~failed), failed.mean()]
    for found, predicted in zip(measured, analysis.transitions(ProductCode(bch), x), strict=True):
        assert predicted == pytest.approx(
            found, rel=0.02 if found > 0.2 else 0.2, abs=4 * np.sqrt(found / len(words))
        )
