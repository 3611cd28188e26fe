import csv
import json
from dataclasses import replace

import pytest
from feclink import InputError, Link, analysis
from feclink.fec import CombiningTable, design_table
from support import assert_clear_error, counts, eventually, feclink, feclink_json, is_gone

LINK = Link(modulation="bpsk")
GRID = {
    "ebn0_db": [4.15, 4.22],
    "decoders": ["ibdd-cr", "ibdd-sr"],
    "min_frame_errors": 60,
    "max_frames": 9000,
}
COMMAND = "sweep --modulation bpsk --ebn0 4.15:4.22:0.07 --decoder ibdd-cr --decoder ibdd-sr"
COMMAND += " --min-frame-errors 60 --max-frames 9000"


def all_counts(points):
    return [(point["decoder"], point["ebn0_db"], counts(point)) for point in points]


@pytest.fixture(scope="module")
def local():
    return analysis.sweep(LINK, **GRID, processes=1)


def test_a_point_has_the_counts_of_the_link_and_obeys_its_limits(local):
    assert len(local.points) == 4
    for point in local.points:
        assert counts(point) == counts(
            replace(LINK, ebn0_db=point["ebn0_db"], decoder=point["decoder"]).run(point["frames"])
        )
        assert point["frame_errors"] >= 60 or point["frames"] == 9000
    assert analysis.sweep(LINK, [9], max_frames=123, processes=1).points[0]["frames"] == 123


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_the_same_counts_and_leaves_no_worker(local, start, tmp_path):
    out = tmp_path / "ber.json"
    first = start(*COMMAND.split(), "--out", out, "--processes", 3)
    eventually(out.exists)
    family = first.descendants()
    first.kill()
    assert all_counts(json.loads(out.read_text())["points"]) != all_counts(local.points)
    eventually(lambda: all(map(is_gone, family)), seconds=20)
    resumed = feclink_json(
        *COMMAND.split(), "--out", out, "--csv", tmp_path / "ber.csv", "--plot", tmp_path / "ber.png"
    )
    assert (
        all_counts(resumed["points"])
        == all_counts(analysis.SweepResults.load(out).points)
        == all_counts(local.points)
    )
    rows = list(csv.DictReader((tmp_path / "ber.csv").read_text().splitlines()))
    assert [float(row["ber"]) for row in rows] == [point["ber"] for point in local.points]

    before, refused = out.read_bytes(), feclink(*COMMAND.split(), "--out", out, "--seed", 2)
    assert_clear_error(refused.returncode, refused.stderr, "seed 1, not 2")
    assert out.read_bytes() == before


@pytest.mark.slow
def test_points_are_listed_in_the_order_asked_whichever_was_saved_first(tmp_path):
    options = {"max_frames": 5, "processes": 1, "out": tmp_path / "ber.json"}
    analysis.sweep(LINK, [4.2], decoders=["anchor", "ibdd-sr"], **options)
    results = analysis.sweep(LINK, [4.2], decoders=["ibdd-cr", "ibdd-sr"], **options)
    assert [point["decoder"] for point in results.points] == ["anchor", "ibdd-cr", "ibdd-sr"]


def test_a_search_that_is_stopped_again_and_again_ends_as_an_unbroken_one(tmp_path):
    options = {"decoders": ["ibdd"], "target_ber": 3e-4, "min_frame_errors": 20, "processes": 1}
    out, resumed, stops = tmp_path / "ber.json", None, 0

    def stop_at_new_counts(point, share):
        if point["frames"] > saved.get(point["ebn0_db"], 0):
            raise KeyboardInterrupt

    while not resumed:
        saved = {p["ebn0_db"]: p["frames"] for p in analysis.SweepResults.load(out).points} if stops else {}
        try:
            resumed = analysis.sweep(LINK, **options, out=out, progress=stop_at_new_counts)
        except KeyboardInterrupt:
            stops += 1
    unbroken = analysis.sweep(LINK, **options)
    assert stops > 10 and all_counts(resumed.points) == all_counts(unbroken.points)
    assert resumed.targets == unbroken.targets


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_counts(local, tmp_path):
    import distributed
    import psutil

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)

        def kill_in_mid_sweep(point, share):
            if point["frames"] > 500 and not is_gone(victim):
                victim.kill()

        results = analysis.sweep(
            LINK, **GRID, scheduler=cluster.scheduler_address, progress=kill_in_mid_sweep
        )
        assert is_gone(victim)
    assert all_counts(results.points) == all_counts(local.points)


def test_the_target_search_finds_the_reference_point():
    (target,) = analysis.sweep(LINK, target_ber=1.16e-4, min_frame_errors=60, processes=1).targets
    low, high = target["ebn0_interval_db"]
    assert low < target["ebn0_db"] == pytest.approx(4.2, abs=0.012) and target["ebn0_db"] < high < low + 0.03


def test_the_search_does_not_wait_for_errors_far_below_the_target():
    one, two = (
        analysis.sweep(LINK, decoders=["ibdd"], target_ber=3e-4, min_frame_errors=20, processes=n)
        for n in (1, 2)
    )
    assert all_counts(one.points) == all_counts(two.points) and one.targets == two.targets
    assert one.targets[0]["frame_errors"] >= 20 and max(point["frames"] for point in one.points) < 2000


def test_a_target_out_of_reach_is_not_guessed():
    (target,) = analysis.sweep(LINK, target_ber=1e-9, max_frames=200, processes=1).targets
    assert (
        target["ebn0_db"] is None
        and target["ebn0_interval_db"][0] > 4.1
        and target["ebn0_interval_db"][1] is None
    )


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "not JSON"),
        ('{"a": 1}', "not a feclink sweep"),
        ('{"format": "feclink-sweep", "version": 1}', "damaged"),
    ],
)
def test_a_file_that_is_no_sweep_is_left_alone(tmp_path, text, message):
    (path := tmp_path / "mine.json").write_text(text)
    with pytest.raises(InputError, match=message):
        analysis.sweep(LINK, [4], out=path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    "suffix, magic", [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"no errors: 95% bound")]
)
def test_plots_in_every_format(local, tmp_path, suffix, magic):
    clean = analysis.sweep(LINK, [4.5], max_frames=50, processes=1)
    analysis.plot([local, clean], path := tmp_path / f"ber.{suffix}")
    assert magic in path.read_bytes()


@pytest.mark.slow
def test_tuning_beats_its_start_on_frames_that_it_never_saw(tmp_path):
    link = Link(code=(63, 51), modulation="bpsk", ebn0_db=3.6, seed=9)
    feclink_result = feclink(
        "tune",
        "--code",
        "63,51",
        "--modulation",
        "bpsk",
        "--decoder",
        "ibdd-cr",
        "--generations",
        40,
        "--frames",
        300,
        "-o",
        tmp_path / "t.json",
    )
    assert feclink_result.returncode == 0, feclink_result.stderr
    tuned = CombiningTable.load(tmp_path / "t.json")
    assert tuned.about["command"].startswith("feclink tune --code 63,51") and tuned != design_table(
        link.product_code
    )
    assert replace(link, table=tuned).run(20_000).frame_errors < 0.5 * link.run(20_000).frame_errors
