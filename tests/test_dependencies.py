"""A real use of each dependency. tools/test-lowest runs these on the lowest versions that are allowed."""

import urllib.request

import numpy as np
import pytest
from feclink import Flowgraph, Link, analysis, meters, testbed
from feclink._formats.names import FORMATS
from support import assert_clear_error, counts, eventually, feclink, feclink_json

LINK = Link(ebn0_db=7.55)


def test_typer_enforces_required_options_and_gives_help():
    result = feclink("tx")
    assert_clear_error(result.returncode, result.stderr, "Missing", "out")
    assert "Eb/N0" in feclink("link", "--help").stdout


def test_two_processes_give_the_counts_that_this_seed_has_always_given():
    found = feclink_json("link", "--ebn0", 7.55, "--frames", 40, "--processes", 2)
    assert counts(found) == counts(LINK.run(40))
    assert (found["pre_fec_errors"], found["bit_errors"]) == (52007, 7825)


@pytest.mark.parametrize(
    "name, file_format",
    [(f"a.{name}", name) for name in FORMATS if name != "mat73"]
    + [("a.mat", "mat73"), ("a.sigmf-meta", None)],
)
def test_each_format_reads_its_own_recording(tmp_path, name, file_format):
    samples = np.exp(1j * np.arange(500)).astype(np.complex64)
    np.save(tmp_path / "in.npy", samples)
    sink = testbed.CaptureSink(tmp_path / name, format=file_format)
    Flowgraph().connect(testbed.CaptureSource(tmp_path / "in.npy"), sink).run()
    (read,) = testbed.read_capture(tmp_path / name)
    assert read / np.abs(read).mean() == pytest.approx(samples, abs=0.02)


@pytest.mark.slow
def test_a_sweep_runs_on_processes_and_on_a_cluster_and_is_drawn(tmp_path):
    import distributed

    local = analysis.sweep(LINK, [7.5], max_frames=50, processes=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster:
        remote = analysis.sweep(LINK, [7.5], max_frames=50, scheduler=cluster.scheduler_address)
    assert counts(remote.points[0]) == counts(local.points[0])
    analysis.plot([local], tmp_path / "ber.pdf")
    assert (tmp_path / "ber.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_tuning_gives_a_table():
    assert np.isfinite(analysis.tune(LINK, generations=4, frames=10).disagree).all()


def test_the_dashboard_and_the_terminal_view_show_a_run(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with meters.Dashboard(0) as page, LINK.flowgraph().start() as handle:
        page.serve(handle)
        eventually(lambda: handle.meters()["frames"])
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(page.url) as reply:
            assert b"<html" in reply.read()
        handle.stop()
        frames = meters.watch(handle).meters["frames"]
    assert f"{frames:,}" in capsys.readouterr().out
