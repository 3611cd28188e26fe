"""Comparisons: their figures against closed forms, what they keep apart, and their formats."""

import csv
import io
import itertools
import json
import math
import shutil
from dataclasses import replace

import pytest
from feclink import InputError, Link, analysis, channels
from matplotlib.text import Text
from scipy import stats
from support import ROOT, assert_clear_error, feclink, feclink_json

RESULTS = ROOT / "docs" / "results"
OLD = RESULTS / "bpsk-255.json"  # from before costs
SMALL = Link(code=(31, 21), modulation="bpsk", decoder="ibdd")
QUICK = {"target_ber": 1e-3, "min_frame_errors": 20, "max_frames": 300, "processes": 1}


@pytest.fixture(scope="module")
def small():
    return analysis.sweep(SMALL, decoders=["ibdd", "ibdd-cr"], **QUICK)


def test_a_row_meets_the_closed_forms_and_the_papers_limits():
    rows = analysis.compare(OLD).rows
    assert [row["decoder"] for row in rows] == ["iBDD-CR", "ideal iBDD", "iBDD-SR", "anchor decoding", "iBDD"]
    row, rate = rows[0], (231 / 255) ** 2
    assert (row["basis"], row["target_ber"], row["overhead"]) == (
        "counted",
        1e-6,
        pytest.approx(1 / rate - 1),
    )
    assert row["esn0_db"] == pytest.approx(row["ebn0_db"] + 10 * math.log10(rate), abs=1e-4)
    assert row["pre_fec_ber"] == pytest.approx(
        stats.norm.sf(math.sqrt(2 * 10 ** (row["esn0_db"] / 10))), 1e-3
    )
    gain = 20 * math.log10(stats.norm.isf(1e-6) / stats.norm.isf(row["pre_fec_ber"])) + 10 * math.log10(rate)
    low, high = row["net_coding_gain_interval_db"]
    assert low < row["net_coding_gain_db"] == pytest.approx(gain, abs=1e-3) and gain < high
    assert row["ebn0_db"] - row["shannon_gap_db"] == pytest.approx(2.23, abs=0.005)
    assert row["ebn0_db"] - row["hard_shannon_gap_db"] == pytest.approx(3.54, abs=0.005)


def test_an_older_file_shows_no_cost_and_cannot_be_drawn(tmp_path):
    comparison = analysis.compare(OLD)
    assert {row[name] for row in comparison.rows for name in row if "_bit" in name} == {None}
    assert "Latency" not in comparison.table()
    with pytest.raises(InputError, match="run their sweeps again"):
        comparison.plot(tmp_path / "gain.png")


@pytest.mark.slow
def test_other_targets_and_channels_are_ranked_apart(small):
    faded = analysis.sweep(SMALL.varied(channel=[channels.RayleighFading()]), **QUICK)
    comparison = analysis.compare([faded, small, RESULTS / "deep-g709-2.json", small])
    kinds = [(row["target_ber"], row["channel"].partition("(")[0], row["basis"]) for row in comparison.rows]
    plain = 1e-3, "noise alone", "counted"
    assert kinds == [(1e-15, "noise alone", "split"), plain, plain, (1e-3, "RayleighFading", "counted")]
    for format in "text", "markdown", "latex", "pgfplots":
        assert comparison.table(format).count(", noise alone") == 2
    assert [row["group"] for row in csv.DictReader(io.StringIO(comparison.table("csv")))] == list("1223")
    row = comparison.rows[-1]
    assert row["net_coding_gain_db"] is None and row["shannon_gap_db"] is None
    snr = 10 ** (row["esn0_db"] / 10)
    assert row["pre_fec_ber"] == pytest.approx((1 - math.sqrt(snr / (1 + snr))) / 2, rel=0.05)
    one = analysis.compare([small, RESULTS / "deep-g709-2.json"], target_ber=1e-15)
    assert len(one.rows) == 1 and "other targets: (31,21)², iBDD-CR" in one.table()


def test_schemes_that_differ_in_anything_have_different_names(small):
    others = [
        analysis.sweep(SMALL.varied(**setting), **QUICK) for setting in ({"seed": 5}, {"iterations": 2})
    ]
    rows = analysis.compare([small, *others]).rows
    assert {row["settings"] for row in rows if row["decoder"] == "iBDD"} == {
        "seed 1",
        "seed 5",
        "1 + 1 iterations",
    }


def test_what_gives_no_threshold_is_named(small):
    grid = analysis.sweep(SMALL, [4], max_frames=10, processes=1)
    too_deep = analysis.sweep(SMALL, **QUICK | {"target_ber": 1e-9, "max_frames": 10})
    notes = "\n".join(analysis.compare([small, grid, too_deep]).notes)
    assert "had no --target-ber: (31,21)², iBDD" in notes and "no figure: (31,21)², ibdd" in notes
    with pytest.raises(InputError, match="run their sweeps with --target-ber"):
        analysis.compare(grid)


def test_the_formats_escape_a_users_names():
    class Odd:
        label = "=50% of_it | #1"

        def __init__(self, code):
            self.code = code

        def decode(self, llrs):
            return llrs[:, : self.code.k, : self.code.k] < 0

    Odd.__name__ = Odd.__qualname__ = Odd.label
    comparison = analysis.compare(analysis.sweep(SMALL, decoders=[Odd], **QUICK))
    assert r"& =50\% of\_it \textbar{} \#1 &" in comparison.table("latex")
    assert r"| =50% of\_it \| #1 |" in comparison.table("markdown")
    (row,) = csv.DictReader(io.StringIO(comparison.table("csv")))
    assert row["decoder"] == "'=50% of_it | #1"
    # No decoding: the gain is the loss of rate.
    assert (
        float(row["net_coding_gain_low_db"])
        < 20 * math.log10(21 / 31)
        < float(row["net_coding_gain_high_db"])
    )


@pytest.mark.slow
def test_the_command_gives_rows_and_files_and_overwrites_nothing(tmp_path):
    table = tmp_path / "table.tex"
    printed = feclink_json("compare", OLD, "-o", table)
    assert [row["ebn0_db"] for row in printed["rows"]] == [
        row["ebn0_db"] for row in analysis.compare(OLD).rows
    ]
    assert table.read_text() == analysis.compare(OLD).table("latex")
    own = shutil.copy(OLD, tmp_path / "results.txt")
    for arguments, words in [
        ((OLD, "-o", table), "--force"),
        ((own, "-o", own, "--force"), "a file of their own"),
        ((OLD, "-o", tmp_path / "table.doc"), ".md"),
        ((OLD, "--cost", "latency"), "add --plot"),
    ]:
        refused = feclink("compare", *arguments)
        assert_clear_error(refused.returncode, refused.stderr, words)


@pytest.mark.parametrize(
    ("link", "how", "basis"),
    [
        (SMALL, QUICK, "counted"),
        (
            Link(code="bch:63,45", modulation="bpsk"),
            {"method": "splitting", "runs": 3, "target_ber": 1e-8},
            "split",
        ),
    ],
)
def test_counted_costs_are_those_of_the_link_at_the_rows_threshold(link, how, basis, tmp_path):
    analysis.sweep(link, out=tmp_path / "ber.json", **how | {"processes": 1})
    (row,) = analysis.compare(tmp_path / "ber.json").rows
    report = replace(link, ebn0_db=row["ebn0_db"]).run(row["cost_frames"])
    assert row["basis"] == basis and row["bdd_calls_per_bit"] > 0 and row["check_updates_per_bit"] is None
    for name in "bdd_calls_per_bit", "worst_bdd_calls_per_bit", "message_bits_per_bit", "stored_bits":
        assert row[name] == getattr(report, name)


@pytest.mark.slow
def test_the_picture_has_a_panel_for_each_target_and_no_name_on_another(tmp_path):
    comparison = analysis.compare([*sorted(RESULTS.glob("counted-*.json")), RESULTS / "deep-kp4.json"])
    deep, counted = comparison.plot(tmp_path / "gain.png", cost="bdd-calls")
    assert "BER 1e-15" in deep.get_title() and "BER 1e-05" in counted.get_title()
    assert "Not known for: DVB-S2" in counted.get_xlabel()
    rows = [row for row in comparison.rows[1:] if row["bdd_calls_per_bit"]]
    assert [text.xy for text in counted.texts] == [
        (r["bdd_calls_per_bit"], r["net_coding_gain_db"]) for r in rows
    ]
    counted.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text).padded(-1) for text in counted.texts]  # without their leaders
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_damaged_target_is_refused(tmp_path):
    document = json.loads(OLD.read_text())
    document["targets"][0]["ebn0_db"] = "4.6"
    (path := tmp_path / "ber.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"ber\.json"):
        analysis.compare(path)
