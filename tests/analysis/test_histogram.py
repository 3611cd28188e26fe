"""The histogram method, against exact laws and on channels for which its models are false."""

import csv
import itertools
import json

import numpy as np
import pytest
from feclink import SYMBOLS, Block, InputError, Link, analysis, channels
from feclink.analysis._histogram import checks, sampler
from feclink.analysis._histogram.chain import Chain, law
from feclink.analysis._histogram.fit import Fit
from scipy.stats import binom

N, T = 544, 15
SMALL = {"code": "rs:63,47", "modulation": "bpsk"}
QUICK = {"method": "histogram", "processes": 1, "max_frames": 30_000}


def test_the_chains_law_is_the_sum_over_all_paths():
    chain, n, t = Chain(0.2, 0.5, 0.3), 5, 2
    begins = 0.2 / (1 + 0.5 / 0.7) / (1 - 0.2 + 0.2 / (1 + 0.5 / 0.7))
    steps = np.zeros((4, 4))  # right, first, second, later
    for state, goes_on in enumerate([0, 0.5, 0.3, 0.3]):
        steps[state, :2] = (1 - goes_on) * (1 - begins), (1 - goes_on) * begins
        steps[state, min(state + 1, 3)] += goes_on
    stationary = np.linalg.matrix_power(steps, 200)[0]
    sums = np.zeros((4, t + 2))
    for path in itertools.product(range(4), repeat=n):
        chance = stationary[path[0]] * steps[path[:-1], path[1:]].prod()
        sums[:, min(np.count_nonzero(path), t + 1)] += chance * np.array([1, *map(path.count, (1, 2, 3))])
    assert stationary[0] == pytest.approx(0.8)
    assert np.allclose(np.vstack(law(chain, n, t)), sums)


def binned(probabilities):
    return np.append(probabilities[: T + 1], probabilities[T + 1 :].sum())


def behind_a_dfe(begins, goes_on, ways=1, precode=False):
    """The exact law, by a recursion over PAM4 symbols. The axes are the slicer's state, a hit, the count."""
    steps = np.array([[1 - begins, begins], [1 - goes_on, goes_on]])
    now = np.zeros((2, 2, 60))
    now[:, 0, 0] = np.linalg.matrix_power(steps, 1000)[0]
    for _ in range(N):
        for _ in range(5):
            before, now = now, np.zeros_like(now)
            for old, new in itertools.product((0, 1), repeat=2):
                is_hit = old != new if precode else new
                now[new] += steps[old, new] * (
                    np.outer([0, 1], before[old].sum(0)) if is_hit else before[old]
                )
        counted = now[:, 0] + np.roll(now[:, 1], 1, axis=1)
        now = np.zeros_like(now)
        now[:, 0] = np.linalg.matrix_power(steps, 5 * (ways - 1)).T @ counted
    return binned(now.sum(axis=(0, 1)))


def fitted(probabilities, codewords):
    return Fit(np.random.default_rng(1).multinomial(codewords, probabilities / probabilities.sum()), N)


def ratio_of(fit):
    return fit.estimate(lambda chain: fit.expected(chain)[-1] / fit.counts.sum())


@pytest.mark.parametrize(
    "burst", [(2.94e-5, 0.75), (4.18e-4, 0.375), (1.6e-4, 0.75, 1, True), (2.6e-4, 0.75, 2)], ids=str
)
def test_a_dfes_bursts_are_extrapolated_from_their_histogram(burst):
    exact = behind_a_dfe(*burst)
    fit = fitted(exact, 20_000_000)
    _, low, high = ratio_of(fit)
    assert checks.misfit(fit) is None
    assert not fit.is_independent
    assert low < exact[-1] < high < 1.6 * low


def at_means(means, shares):
    return binned(np.average([binom.pmf(np.arange(N + 1), N, mean / N) for mean in means], 0, shares))


def test_independent_errors_are_told_from_bursts():
    exact = at_means([1.3], [1])
    fit = fitted(exact, 1_000_000)
    assert fit.is_independent
    assert ratio_of(fit)[0] == pytest.approx(exact[-1], rel=0.03)


@pytest.mark.parametrize("strong", [(20, 1e-5), (6, 1e-3), (3, 0.02)], ids=str)
def test_a_histogram_with_rare_strong_noise_is_refused(strong):
    mean, share = strong
    assert checks.misfit(fitted(at_means([1.2, mean], [1, share]), 1_000_000))


@pytest.mark.slow
def test_points_and_targets_meet_the_binomial_law_and_are_marked(tmp_path, monkeypatch):
    def sweep():
        options = {"pre_fec_ber": [1e-3], "target_flr": 1e-12, "out": tmp_path / "deep.json"}
        return analysis.sweep(Link(**SMALL), **options, **QUICK)

    def wrong_symbols(raw_ber):
        return binom.pmf(np.arange(64), 63, 1 - (1 - raw_ber) ** 6)

    results = sweep()
    point, (target,) = results.points[0], results.targets
    low, high = point["codeword_error_ratio_interval"]
    assert low < wrong_symbols(1e-3)[9:].sum() < high < 1e-7
    low, high = point["ber_interval"]
    assert low < wrong_symbols(1e-3)[9:] @ np.arange(9, 64) / (63 * 6) < high
    low, high = (wrong_symbols(ber)[9:].sum() * (1 + 640 / 282) for ber in target["pre_fec_ber_interval"])
    assert low < 1e-12 < high
    assert str(results).count("modelled") == 3
    results.to_csv(tmp_path / "deep.csv")
    rows = list(csv.DictReader((tmp_path / "deep.csv").read_text().splitlines()))
    assert {row["method"] for row in rows} == {"histogram"}
    assert float(rows[0]["frame_loss_ratio_high"]) == point["frame_loss_ratio_interval"][1]
    assert str(analysis.SweepResults.load(tmp_path / "deep.json")) == str(results)

    simulate, frames = sampler._simulate, []
    monkeypatch.setattr(sampler, "_simulate", lambda *task: frames.append(task[1].frames) or simulate(*task))
    again = sweep()
    assert json.dumps([again.points, again.targets]) == json.dumps([results.points, results.targets])
    assert max(frames) == 1


@pytest.mark.slow
def test_a_plot_says_that_its_points_are_modelled():
    axes = analysis.sweep(Link(**SMALL), [7.5, 8], **QUICK).plot(y="flr")
    assert "modelled" in axes.get_title()
    assert axes.lines[0].get_linestyle() == "--"


class Drift(Block):
    """Each frame has an SNR of its own."""

    takes = gives = SYMBOLS
    stateless = True

    def process(self, symbols):
        decibels = 0.5 * channels.gaussian(len(symbols), 1, first_frame=self.batch.first)
        return symbols * 10 ** (decibels / 20)


@pytest.mark.parametrize(
    ("block", "reason"),
    [
        (Drift(), "fading|drifts"),
        ("gilbert-elliott,gap=1e9,length=10", "too rare"),
        ("gilbert-elliott,gap=1e5,length=1000,rise_db=0.5", "bursts of up to"),
    ],
)
def test_a_channel_that_the_models_cannot_describe_gets_no_figure(block, reason):
    results = analysis.sweep(Link(**SMALL, channel=[block]), [7.5], **QUICK)
    assert not results.points
    assert results._lacks_figures
    assert any(word in results.warnings[0] for word in reason.split("|"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target_ber": 1e-9, "method": "histogram"}, "Reed-Solomon"),
        ({"target_flr": 1e-9}, "--method histogram"),
        ({"target_flr": 1e-9, "target_ber": 1e-9, "method": "histogram"}, "not both"),
    ],
)
def test_what_the_method_cannot_do_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        analysis.sweep(Link(code="bch:63,45"), **options)
