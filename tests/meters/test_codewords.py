"""A Reed-Solomon link's codeword counts, from the sink to files and plots."""

import csv
import dataclasses
import json
import math

import numpy as np
import pytest
from feclink import FeclinkError, InputError, Link, analysis, fec, meters
from scipy import stats

SMALL = Link(code="rs:15,11,ways=3", modulation="bpsk", ebn0_db=4)


def symbol_error_ratio(link):
    raw_ber = stats.norm.sf(math.sqrt(2 * link.fec_code.rate * 10 ** (link.ebn0_db / 10)))
    return 1 - (1 - raw_ber) ** link.fec_code.symbol_bits


def test_the_histogram_is_binomial_although_many_codewords_are_miscorrected():
    report, errors = SMALL.run(frames=20_000), stats.binom(15, symbol_error_ratio(SMALL))
    expected = 60_000 * np.array([*errors.pmf([0, 1, 2]), errors.sf(2)])
    assert stats.chisquare(report.symbol_error_histogram, expected).pvalue > 0.01
    assert report.codeword_error_ratio == report.symbol_error_histogram[-1] / 60_000
    low, high = report.codeword_error_ratio_interval
    assert low < errors.sf(2) < high < 1.06 * low
    assert report.whole_run.symbol_error_histogram == report.symbol_error_histogram


@pytest.mark.parametrize(("ways", "published"), [(1, 9.2e-13), (2, 1.7e-12), (4, 3.4e-12)])
def test_the_frame_loss_ratios_of_ethernet_at_a_raw_ber_of_2_4e_4(ways, published):
    bad = stats.binom.sf(15, 544, 1 - (1 - 2.4e-4) ** 10)
    assert meters.frame_loss_ratio(bad, ways, 5140) == pytest.approx(published, rel=0.02, abs=0)


def test_a_link_s_frame_loss_ratio_allows_for_its_ways():
    report = Link(code="kp4,ways=2", modulation="bpsk", ebn0_db=6.4).run(frames=100)
    assert 0 < report.frame_loss_ratio == pytest.approx(2.125 * report.codeword_error_ratio)
    assert report.frame_loss_ratio_interval[1] == pytest.approx(
        2.125 * report.codeword_error_ratio_interval[1]
    )


@pytest.mark.parametrize(("ebn0_db", "interval"), [(14, (0, 0.03)), (0, (0.97, 1))])
def test_no_bad_codewords_or_no_good_ones_give_the_rule_of_three(ebn0_db, interval):
    report = Link(code="kr4", modulation="bpsk", ebn0_db=ebn0_db).run(frames=100)
    assert report.codeword_error_ratio_interval == pytest.approx(interval, abs=1e-4)


def test_the_interval_allows_for_codewords_that_fail_together():
    frames = {"frames": 1000, "bits": 4000 * 5140, "codewords": 4000, "codeword_errors": 40}
    apart, together = (
        meters.CodewordCounts(
            **frames, squared_codeword_errors=squares, interleaved_codewords=4
        ).codeword_rates()["codeword_error_ratio_interval"]
        for squares in (40, 160)
    )
    assert apart == pytest.approx(stats.binomtest(40, 4000).proportion_ci(), rel=0.02)
    assert together == pytest.approx(stats.binomtest(10, 1000).proportion_ci(), rel=0.02)


class Silent:
    def __init__(self, code):
        self.code = code

    def decode(self, llrs):
        return self.code.decode(llrs < 0).messages


class Miscounting(Silent):
    def decode(self, llrs):
        return fec.Decoding(super().decode(llrs), counts={"symbol_errors": np.zeros(len(llrs), int)})


def test_a_decoder_that_tells_nothing_gets_a_ratio_but_no_histogram():
    ours, silent = (dataclasses.replace(SMALL, decoder=each).run(frames=1000) for each in ("bdd", Silent))
    assert silent.symbol_error_histogram is None
    assert 0.95 * ours.codeword_errors < silent.codeword_errors <= ours.codeword_errors
    with pytest.raises(FeclinkError, match=r"shape \(frames, 3\)"):
        dataclasses.replace(SMALL, decoder=Miscounting).run(frames=10)


def test_other_codes_tell_nothing_of_codewords(tmp_path):
    link = Link(code="bch:31,21", modulation="bpsk")
    assert not [name for name in vars(link.run(frames=5)) if "codeword" in name or "symbol" in name]
    results = analysis.sweep(link, [4], max_frames=50, processes=1, out=tmp_path / "bch.json")
    assert "codeword" not in (tmp_path / "bch.json").read_text()
    with pytest.raises(InputError, match="needs a Reed-Solomon code"):
        analysis.plot(results, tmp_path / "bch.png", y="cer")


def test_a_resumed_sweep_has_the_counts_of_one_run(tmp_path):
    path, whole = tmp_path / "rs.json", SMALL.run(frames=300)
    for frames in 100, 300:
        results = analysis.sweep(SMALL, [4], max_frames=frames, min_frame_errors=999, processes=1, out=path)
    assert results.points[0]["symbol_error_histogram"] == whole.symbol_error_histogram
    assert f"{whole.frame_loss_ratio:.3e}" in analysis.table(results.points)
    results.to_csv(tmp_path / "rs.csv")
    (row,) = csv.DictReader((tmp_path / "rs.csv").read_text().splitlines())
    columns = "symbol_errors_0", "symbol_errors_1", "symbol_errors_2", "codeword_errors"
    assert tuple(int(row[name]) for name in columns) == whole.symbol_error_histogram
    assert float(row["codeword_error_ratio_high"]) == whole.codeword_error_ratio_interval[1]
    axes = analysis.plot(results, tmp_path / "rs.svg", y="cer")
    assert axes.lines[0].get_ydata().tolist() == [whole.codeword_error_ratio]
    document = json.loads(path.read_text())
    document["points"][0]["symbol_error_histogram"][0] += 1
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="does not agree"):
        analysis.SweepResults.load(path)
