"""The search for a target along a setting."""

import math

import pytest
from feclink import SYMBOLS, Block, InputError, Link, analysis
from feclink.analysis._sweeps.approach import Approach
from feclink.analysis._sweeps.axis import Axis, NoFigure, Reading


def crossing(rate, starts, target):
    def read(at, level):
        return Reading(at, rate(at), rate(at) / 1.1, rate(at) * 1.1)

    return Approach(Axis.of_setting("x", starts), target, read).crossing()


@pytest.mark.parametrize(
    ("rate", "starts", "answer"),
    [
        (lambda x: 1e-9 * math.exp(12 * x**2), [0.0, 1.0], 0.4),
        (lambda x: math.exp(-x) / (1 + math.exp(-x)), [-20.0, 40.0], 13),
        (lambda x: 1e-8 + x**2, [1e-7, 1e-1], 3e-4),
    ],
)
def test_it_finds_where_a_rising_or_falling_rate_crosses(rate, starts, answer):
    found = crossing(rate, starts, rate(answer))
    low, high = found.interval
    assert low < answer < high
    assert abs(math.log(rate(found.at) / rate(answer))) < 0.08
    assert 0.12 < abs(math.log(rate(high) / rate(low))) < 0.3


def test_a_whole_setting_gets_the_last_value_that_meets_the_target():
    assert crossing(lambda x: 2.0**-x, [1, 40], 1.5 * 2.0**-17)[:2] == (17, (17, 17))
    assert crossing(lambda x: 2.0 ** (x - 50), [1, 40], 1.05 * 2.0**-17)[:2] == (33, (32, 33))


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        (lambda x: 0.1, "above it"),
        (lambda x: 1e-9, "below it"),
        (lambda x: 0.1 if x < 0.3 else 1e-9, "jumps"),
        (lambda x: 1e-9 + (x - 0.5) ** 2, "more than once"),
    ],
)
def test_a_rate_with_no_single_crossing_gets_no_figure(rate, cause):
    with pytest.raises(NoFigure, match=cause):
        crossing(rate, [0.0, 0.5, 1.0], 1e-4)


class Loss(Block):
    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, loss_db: float = 0.0):
        self.loss_db = loss_db

    def process(self, symbols):
        return symbols * 10 ** (-self.loss_db / 20)


def test_a_loss_is_found_where_the_snr_would_be(tmp_path):
    def along():
        link, vary = Link(code="bch:63,45", modulation="bpsk", channel=[Loss()]), {"loss_db": [1.0, 6.0]}
        return analysis.sweep(link, [8], vary=vary, along="loss_db", out=tmp_path / "loss.json", **options)

    options = {"target_ber": 1e-3, "processes": 1, "max_frames": 10_000}
    (by_snr,) = analysis.sweep(Link(code="bch:63,45", modulation="bpsk"), **options).targets
    results = along()
    (target,) = results.targets
    assert target["value"] == pytest.approx(8 - by_snr["ebn0_db"], abs=0.08)
    assert "meets BER 0.001 up to loss_db=" in str(results)
    assert str(along()) == str(results)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": {"iterations": [2, 9]}, "target_ber": 1e-3}, "an SNR"),
        ({"ebn0_db": 7, "target_ber": 1e-3}, "needs its range"),
        ({"ebn0_db": 7, "vary": {"iterations": [2]}, "target_ber": 1e-3}, "two numbers"),
    ],
)
def test_a_search_needs_a_range_a_target_and_an_snr(options, cause):
    with pytest.raises(InputError, match=cause):
        analysis.sweep(Link(code=(63, 45)), along="iterations", **options)
