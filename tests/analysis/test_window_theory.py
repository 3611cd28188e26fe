"""Density evolution of staircase codes."""

import json

import numpy as np
import pytest
from feclink import InputError, Link, analysis, fec
from feclink.analysis._plots.curves import _limit
from feclink.analysis._results.curve import Curve
from feclink.analysis._sweeps.counting import _search_start
from feclink.fec._tables.evolution import half_iteration, llr_distribution, word_transitions
from feclink.fec._tables.window_evolution import window_keeps_up
from scipy.special import gammainc
from support import feclink

CODE = "staircase:254,230"


@pytest.mark.parametrize("t, errors_in_a_word", [(2, 3.588), (3, 5.754)])
def test_without_miscorrections_a_long_window_reaches_the_potential_threshold(t, errors_in_a_word):
    def keeps_up(c):
        return window_keeps_up(lambda x: c / 1000 * gammainc(t, 1000 * x), c / 1000, 30, 2000)

    assert keeps_up(errors_in_a_word - 0.002) and not keeps_up(errors_in_a_word + 0.002)


@pytest.mark.parametrize("decoder", ["ibdd", "ibdd-sr", "ibdd-cr"])
def test_a_plain_recursion_with_no_tables_stalls_just_below_the_threshold(decoder):
    code, window, iterations = fec.code_of(CODE), 7, 3

    def last_error_rate(ebn0_db):
        channel = llr_distribution(code, "bpsk", ebn0_db)
        x = {-1: 0.0} | dict.fromkeys(range(101), channel.below(0))
        for head in range(100):
            for block in list(range(head, max(head - window + 1, -1), -1)) * iterations:
                mean = (x[block - 1] + x[block + 1]) / 2
                outcomes = word_transitions(code.component, mean, False)
                x[block] = half_iteration(outcomes, channel, decoder, mean).x_out
        return mean * x[block] / channel.below(0)

    found = analysis.threshold(code, "bpsk", decoder, window=window, iterations=iterations)
    assert last_error_rate(found + 0.005) < 1e-10 < last_error_rate(found - 0.005)


def test_coupling_beats_the_product_code_and_gains_from_a_longer_window():
    short, long = (analysis.threshold(CODE, window=window) for window in (4, 12))
    assert analysis.shannon_limit(fec.code_of(CODE).rate) < long < min(short, analysis.threshold("254,230"))


def test_the_command_puts_g709s_threshold_above_its_rated_raw_ber_and_below_the_genies():
    result = feclink("threshold", "--code", "g709.2", "--decoder", "ibdd", "--window", "8", "--json")
    found = json.loads(result.stdout)
    assert (found["code"], found["window"]) == ("g709.2", 8) and 4.5e-3 < found["pre_fec_ber"] < 5.754 / 1022


def test_plots_and_searches_use_it():
    link = Link(code=CODE, modulation="bpsk", decoder="ibdd", window=5)
    curve = Curve.of(link, None)
    assert _limit(curve, "threshold", "ebn0_db") == analysis.threshold(CODE, "bpsk", "ibdd", window=5)
    assert _search_start(curve, link) == np.round(analysis.threshold(CODE, "bpsk", "ibdd", iterations=12), 2)
    assert _limit(Curve.of(Link(code="ofec", decoder="ibdd"), None), "threshold", "ebn0_db") is None


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: analysis.threshold("ofec"), "oFEC is neither"),
        (lambda: analysis.threshold("bch:255,231"), "is neither"),
        (lambda: analysis.threshold("255,231", window=7), "no window"),
        (lambda: analysis.threshold(CODE, window=1), "the window"),
        (lambda: analysis.threshold(CODE, decoder="anchor"), "ibdd-sr"),
        (lambda: analysis.trajectory(fec.code_of(CODE), "bpsk", "ibdd", 4), "only a product code"),
    ],
)
def test_what_theory_does_not_cover_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
