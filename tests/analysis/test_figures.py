"""Figures for a paper: their size and limits, the legend's place, and tables for pgfplots."""

import numpy as np
import pytest
from feclink import InputError, Link, analysis
from matplotlib.image import imread
from support import ROOT, assert_clear_error, feclink

PAPER = ROOT / "docs" / "results" / "bpsk-255.json"


@pytest.fixture(scope="module")
def paper():
    return analysis.SweepResults.load(PAPER)


def points_under_the_legend(axes, results):
    box = axes.get_legend().get_window_extent()
    return box.count_contains(axes.transData.transform([(p["ebn0_db"], p["ber"]) for p in results.points]))


def test_a_figure_has_its_size_and_limits_and_the_legend_inside_where_it_fits(paper, tmp_path):
    axes = paper.plot(tmp_path / "a.png", size=(5, 4), xlim=(3.6, 4.7), ylim=(1e-9, 0.1), thresholds=False)
    height, width, _ = imread(tmp_path / "a.png").shape
    assert width / height == 5 / 4 and tuple(axes.figure.get_size_inches()) == (5, 4)
    assert axes.get_xlim() == (3.6, 4.7)  # though the hard limit, at 3.54 dB, would widen it
    assert axes.get_ylim() == (1e-9, 0.1)
    axes.figure.draw_without_rendering()
    assert axes.bbox.count_contains(axes.get_legend().get_window_extent().corners()) == 4
    assert points_under_the_legend(axes, paper) == 0


def test_in_a_narrow_figure_no_word_is_cut_off_and_a_legend_with_no_room_goes_below(paper, tmp_path):
    axes = paper.plot(tmp_path / "a.png", size=(2.4, 3.2), thresholds=False)
    axes.figure.draw_without_rendering()
    legend, caption = axes.get_legend().get_window_extent(), axes.xaxis.label.get_window_extent()
    assert legend.y1 <= caption.y0
    for box in legend, caption, axes.title.get_window_extent():
        assert axes.figure.bbox.count_contains(box.corners()) == 4


def columns_of(path):
    heading, *rows = (line.split() for line in path.read_text().splitlines() if not line.startswith("%"))
    return dict(zip(heading, np.array(rows, float).T, strict=True))


def test_the_table_for_pgfplots_has_each_curves_points_and_intervals(paper, tmp_path):
    paper.plot(path := tmp_path / "ber.dat")
    columns = columns_of(path)
    assert len(columns) == 5 * 5 and r"\addlegendentry{anchor decoding}" in path.read_text()
    own = [point for point in paper.points if point["decoder"] == "anchor"]
    x, y, minus, plus = (columns[f"{name}2"][: len(own)] for name in ("x", "y", "minus", "plus"))
    assert list(x) == [point["ebn0_db"] for point in own]
    assert y == pytest.approx([point["ber"] for point in own], rel=1e-6)
    intervals = np.array([point["ber_interval"] for point in own])
    assert np.column_stack([y - minus, y + plus]) == pytest.approx(intervals, rel=1e-5)


def test_a_search_that_overshot_is_left_out_but_a_point_that_was_asked_for_is_not(tmp_path):
    link = Link(code=(31, 21), modulation="bpsk", decoder="ibdd")
    results = analysis.sweep(link, [12], target_ber=1e-3, min_frame_errors=20, max_frames=300, processes=1)
    tried = {point["ebn0_db"]: point for point in results.points if point["ebn0_db"] != 12}
    empty = {at for at, point in tried.items() if not point["bit_errors"]}
    assert empty

    def bounded(**options):
        results.plot(tmp_path / "ber.dat", overwrite=True, **options)
        columns = columns_of(tmp_path / "ber.dat")
        return set(columns["x1"][columns["bound1"] > 0]), set(columns["x1"])

    assert bounded(probes=True)[0] == {12, *empty}
    bounds, shown = bounded()
    assert bounds == {12}
    assert min(shown) < results.targets[0]["ebn0_db"] < max(shown - {12})


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.png", {"size": (300, 200)}, "in inches"),
        ("a.png", {"size": "35"}, "two numbers"),
        ("a.png", {"xlim": (4, 4)}, "two different"),
        ("a.png", {"ylim": (0, 1)}, "logarithmic"),
        ("a.dat", {"ylim": (1e-6, 1)}, "is for a picture"),
    ],
)
def test_a_shape_that_cannot_be_drawn_is_refused_and_leaves_no_file(paper, tmp_path, name, options, words):
    with pytest.raises(InputError, match=words):
        paper.plot(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_takes_a_size_and_limits(tmp_path):
    out = tmp_path / "a.png"
    assert feclink("plot", PAPER, "-o", out, "--size", "4x2", "--ylim", "1e-7:1e-1").returncode == 0
    height, width, _ = imread(out).shape
    assert width == 2 * height
    refused = feclink("plot", PAPER, "-o", tmp_path / "b.png", "--size", "wide")
    assert_clear_error(refused.returncode, refused.stderr, "--size 3.5x2.6")
