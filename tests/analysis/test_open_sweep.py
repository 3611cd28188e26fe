"""Sweeps of users' parts, of varied settings and of the raw BER."""

import csv
import json
import math
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from feclink import SYMBOLS, Block, InputError, Link, analysis, channels
from scipy import stats
from support import assert_clear_error, counts, feclink, feclink_json

PARTS = """
import numpy as np
from feclink import SYMBOLS, Block

class RowsOnly:
    def __init__(self, code):
        self.code = code

    def decode(self, llrs):
        return self.code.component.decode(llrs < 0).words[:, : self.code.k, : self.code.k]

class Clipper(Block):
    takes = gives = SYMBOLS

    def __init__(self, level):
        self.level = level

    def process(self, symbols):
        return (symbols * np.minimum(1, self.level / np.abs(symbols))).astype(symbols.dtype)
"""
LINK = Link(modulation="bpsk")
FEW = {"max_frames": 10, "processes": 1}


def command(folder, *more):
    mine = folder / "mine.py"
    parts = ["--decoder", "ibdd-cr", "--decoder", f"{mine}:RowsOnly", "--channel", f"{mine}:Clipper"]
    return "sweep", *parts, "--ebn0", "7.8,8.2", "--max-frames", 50, *more


def all_counts(points):
    return [(p["decoder"], p["varied"], p["ebn0_db"], counts(p)) for p in points]


@pytest.mark.slow
def test_users_parts_resume_on_two_processes_and_run_on_a_cluster_without_their_file(tmp_path):
    import distributed

    (tmp_path / "mine.py").write_text(PARTS)
    out = tmp_path / "ber.json"
    feclink_json(*command(tmp_path, "--vary", "level=1.3", "--processes", 1, "--out", out))
    both = "--vary", "level=1.2,1.3"
    resumed = feclink_json(*command(tmp_path, *both, "--processes", 2, "--out", out))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        remote = feclink_json(*command(tmp_path, *both, "--scheduler", cluster.scheduler_address))
    assert len(resumed["points"]) == 8 and all_counts(resumed["points"]) == all_counts(remote["points"])

    before = out.read_bytes()
    for name, edit in ("RowsOnly", ("llrs < 0", "llrs <= 0")), ("Clipper", ("minimum(1,", "minimum(2,")):
        (tmp_path / "mine.py").write_text(PARTS.replace(*edit))
        refused = feclink(*command(tmp_path, *both, "--out", out))
        assert_clear_error(refused.returncode, refused.stderr, f"another version of {name}")
    assert out.read_bytes() == before

    (tmp_path / "mine.py").unlink()
    axes = analysis.SweepResults.load(out).plot(tmp_path / "ber.png")
    assert {"iBDD-CR, level 1.2", "RowsOnly, level 1.3"} <= set(axes.get_legend_handles_labels()[1])
    assert not [name for name in sys.modules if name.startswith("mine")]


def test_varied_curves_have_the_counts_of_their_links_and_join_an_old_file(tmp_path):
    out = tmp_path / "ber.json"
    analysis.sweep(LINK, [4.1], out=out, **FEW)
    assert json.loads(out.read_text())["version"] == 1
    analysis.sweep(LINK, [4.1], vary={"iterations": [4]}, out=out, **FEW)
    analysis.sweep(LINK, [4.1], vary={"iterations": [6, 4]}, out=out, **FEW)
    assert json.loads(out.read_text())["version"] == 3
    results = analysis.SweepResults.load(out)
    assert [point["varied"]["iterations"] for point in results.points] == [12, 6, 4]
    for point in results.points:
        assert counts(point) == counts(LINK.varied(ebn0_db=4.1, **point["varied"]).run(10))
    with pytest.raises(InputError, match="seed 1, not 2"):
        analysis.sweep(replace(LINK, seed=2), [4.1], vary={"iterations": [8]}, out=out, **FEW)

    axes = results.plot(x="iterations", y="fer")
    assert list(axes.lines[0].get_xdata()) == [4, 6, 12] and axes.get_ylabel() == "Frame error rate"
    assert "iterations" in repr(results) and results._repr_html_().count("<tr>") == 4
    results.to_csv(tmp_path / "ber.csv")
    rows = csv.DictReader((tmp_path / "ber.csv").read_text().splitlines())
    assert [row["varied_iterations"] for row in rows] == ["12", "6", "4"]


def test_a_file_of_the_first_release_becomes_version_3_with_its_points(tmp_path):
    old = Path(__file__).parents[1] / "compatibility/fixtures/23e943a/sweeps/whole.json"
    out, before = shutil.copyfile(old, tmp_path / "ber.json"), analysis.SweepResults.load(old)
    analysis.sweep(Link(**before.settings), [5.7], vary={"seed": [77]}, out=out, **FEW)
    after = analysis.SweepResults.load(out).points
    assert json.loads(out.read_text())["version"] == 3 and after[-1]["varied"] == {"seed": 77}
    assert [counts(point) for point in after[:-1]] == [counts(point) for point in before.points]


def test_lost_frames_are_counted_and_end_a_point():
    link = Link(channel=[channels.Impairments()])
    results = analysis.sweep(link, [-30], min_frame_errors=10, processes=1)
    (point,) = results.points
    assert (point["frames"], point["ber"]) == (0, None) and point["frames_lost"] >= 10
    assert "Lost" in repr(results)


def test_the_noise_for_a_raw_ber():
    ebn0_db = analysis.ebn0_for_pre_fec_ber(LINK, 0.01)
    assert stats.norm.sf(math.sqrt(2 * LINK.fec_code.rate * 10 ** (ebn0_db / 10))) == pytest.approx(
        0.01, 1e-4
    )
    link = Link(channel=[channels.Impairments(linewidth=2e-5)])
    (point,) = analysis.sweep(link, pre_fec_ber=[0.02], max_frames=39, processes=1).points
    assert point["pre_fec_ber"] == pytest.approx(0.02, 0.04)


def test_plain_bch_meets_aff3ct():
    link = Link(code="bch:255,231", modulation="bpsk")
    results = analysis.sweep(link, [5, 6], target_ber=1.09e-3, min_frame_errors=500, processes=1)
    points = {point["ebn0_db"]: point for point in results.points}
    for ebn0_db, ber, fer in (5, 3.21e-3, 1.61e-1), (6, 2.69e-4, 1.44e-2):
        assert points[ebn0_db]["ber"] == pytest.approx(ber, 0.12)
        assert points[ebn0_db]["fer"] == pytest.approx(fer, 0.12)
    assert results.targets[0]["ebn0_db"] == pytest.approx(5.5, abs=0.06)


class Late(Block):
    takes = gives = SYMBOLS
    frame_delay = 3

    def start(self):
        self._held = None

    def process(self, symbols):
        if self._held is None:
            self._held = np.zeros((3, *symbols.shape[1:]), symbols.dtype)
        joined = np.concatenate([self._held, symbols])
        self._held = joined[-3:]
        return joined[:-3]


def test_a_delay_changes_no_count_across_chunks():
    plain, late = (
        analysis.sweep(Link(channel=blocks), [7.6], max_frames=90, processes=1).points[0]
        for blocks in ([], [Late()])
    )
    assert counts(late) == counts(plain) and plain["bit_errors"] and not late["frames_lost"]


def test_few_iterations_still_leave_one_to_the_soft_decoder():
    link = Link(decoder="chase").varied(iterations=2)
    assert (link.soft_iterations, link.plain_iterations) == (1, 1)


def test_a_decoder_alone_has_the_colour_that_it_has_beside_others(tmp_path):
    alone = analysis.sweep(LINK, [4.1], decoders=["ibdd"], **FEW).plot(tmp_path / "alone.png")
    both = analysis.sweep(LINK, [4.1], decoders=["ibdd-cr", "ibdd"], **FEW).plot(tmp_path / "both.png")
    colours = {line.get_label(): line.get_color() for line in both.lines}
    assert alone.lines[0].get_color() == colours["iBDD"] != colours["iBDD-CR"]
