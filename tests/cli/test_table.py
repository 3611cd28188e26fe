"""`feclink table` gives the weights that the kernels apply."""

import numpy as np
import pytest
from feclink import fec
from plain_decoders import on_grid
from support import feclink, feclink_json


def test_the_thresholds_in_use_are_those_of_the_plain_model():
    table = feclink_json("table", "--code", "31,21")
    for column in "disagree", "fail":
        assert table["in_use"][column] == [on_grid(weight) for weight in table[column]] != table[column]
    last_line = feclink("table", "--code", "31,21").stdout.splitlines()[-1].split()
    assert list(map(float, last_line[-2:])) == [column[-1] for column in table["in_use"].values()]


@pytest.mark.slow
def test_the_kernel_flips_a_failed_words_bit_just_below_the_threshold_in_use():
    table = fec.CombiningTable((0, 0), (0, 0), (0.3, 0.3))
    threshold = fec.weights_in_use(table)["fail"][0]
    llrs = np.where(np.random.default_rng(0).random((2, 63, 63)) < 0.5, -9.0, 9.0)
    llrs[:, np.arange(63), np.arange(63)] = [[threshold - 1e-4], [threshold + 1e-4]]
    below, above = fec.Decoder("63,39", table=table, plain_iterations=0).decode(llrs).bits
    assert threshold != 0.3 and below.diagonal().any() and not above.diagonal().any()


def test_the_chase_weights_in_use_are_those_of_its_kernel(tmp_path):
    weights = fec.ChaseWeights((0.7, 0.31), (-1.4, 0.33))
    weights.save(tmp_path / "weights.json")
    in_use = feclink_json("table", tmp_path / "weights.json")["in_use"]
    assert in_use["alpha"] == [179 / 256, 79 / 256]
    assert weights.gamma != tuple(in_use["gamma"]) == pytest.approx(weights.gamma, abs=0.05)
    given, rounded = (
        fec.Decoder("32,26", "chase", table=each).algorithm._schedule
        for each in (weights, fec.ChaseWeights(**in_use))
    )
    assert np.array_equal(given, rounded)
