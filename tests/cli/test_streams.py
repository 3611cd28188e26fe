"""Outputs go through links and into streams, and `-` is standard input or output."""

import concurrent.futures
import io
import json
import os
import stat
import subprocess
import tarfile

import numpy as np
import psutil
import pytest
from feclink import Flowgraph, InputError, Link, RunError, analysis, fec, meters, runtime, testbed
from feclink._base.files import read_json, replacing
from support import FECLINK, assert_clear_error, counts, eventually, feclink

SAMPLES = np.exp(1j * np.arange(30_000)).astype(np.complex64)


def record(path, **options):
    np.save(source := path.parent / "in.npy", SAMPLES)
    sink = testbed.CaptureSink(path, overwrite=True, **options)
    Flowgraph().connect(testbed.CaptureSource(source), sink).run()


def send_file(path):
    (source := path.parent / "in.bin").write_bytes(SAMPLES.tobytes())
    Flowgraph().connect(meters.FileSource(source, 100), meters.FileSink(path, overwrite=True)).run()


def save_table(path):
    Link().fec_decoder().table.save(path, overwrite=True)


def results():
    return analysis.sweep(Link(), [7.5], max_frames=2, processes=1)


WRITERS = {
    **dict.fromkeys(["a.cf32", "a.sc8", "a.cu8", "a.npy", "a.csv", "a.sigmf-data"], record),
    "a.bin": send_file,
    "table.json": save_table,
    "ber.png": lambda path: analysis.plot([results()], path, thresholds=False, shannon=False, overwrite=True),
}


def through_fifo(path, write):
    os.mkfifo(path)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        read = pool.submit(path.read_bytes)
        write(path)
    assert path.is_fifo()
    return read.result()


@pytest.mark.parametrize("name", WRITERS)
def test_links_and_fifos_get_what_a_file_gets_and_stay(tmp_path, name):
    write = WRITERS[name]
    plain, links, fifos, behind = folders = [tmp_path / own for own in ("plain", "links", "fifos", "behind")]
    for folder in folders:
        folder.mkdir()
    write(plain / name)
    expected = (plain / name).read_bytes()
    assert through_fifo(fifos / name, write) == expected

    (links / name).symlink_to("../behind/target")
    write(links / name)  # the link leads nowhere yet
    (target := behind / "target").write_text("old")
    target.chmod(0o640)
    write(links / name)
    assert (links / name).is_symlink() and target.read_bytes() == expected
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert not list(tmp_path.glob("*/.*"))


def test_a_hard_link_stays_one_file_and_a_failure_changes_nothing(tmp_path):
    (first := tmp_path / "a.json").write_text("old")
    (second := tmp_path / "b.json").hardlink_to(first)
    with pytest.raises(ZeroDivisionError), replacing(second) as partial:
        partial.write_text("half")
        raise ZeroDivisionError
    assert first.read_text() == "old"
    save_table(second)
    assert first.samefile(second) and fec.CombiningTable.load(first)


def test_a_link_guards_its_file_and_a_loop_is_named(tmp_path):
    (tmp_path / "file").write_text("old")
    (tmp_path / "a.cf32").symlink_to("file")
    (tmp_path / "loop.cf32").symlink_to("loop.cf32")
    for name, cause in ("a.cf32", "exists"), ("loop.cf32", "loop"):
        with pytest.raises(InputError, match=cause):
            testbed.CaptureSink(tmp_path / name)


def test_keys_go_through_links(tmp_path):
    (tmp_path / "a.key_secret").symlink_to("vault")
    runtime.generate_keys(tmp_path / "a")
    assert "secret-key" in (tmp_path / "vault").read_text()
    assert stat.S_IMODE((tmp_path / "vault").stat().st_mode) == 0o600


def test_sigmf_keeps_the_case_of_its_extension(tmp_path):
    record(tmp_path / "A.SIGMF-META")
    record(tmp_path / "B.SIGMF")
    assert sorted(os.listdir(tmp_path)) == ["A.SIGMF-DATA", "A.SIGMF-META", "B.SIGMF", "in.npy"]
    assert (tmp_path / "A.SIGMF-DATA").read_bytes() == SAMPLES.tobytes()
    piped = through_fifo(tmp_path / "B", lambda path: record(path, format="sigmf"))
    for data in piped, (tmp_path / "B.SIGMF").read_bytes():
        with tarfile.open(fileobj=io.BytesIO(data)) as archive:
            assert archive.extractfile("B/B.sigmf-data").read() == SAMPLES.tobytes()


@pytest.mark.parametrize("name", ["cf32", "sc16", "sc8", "cu8"])
def test_a_fifo_gives_the_samples_of_the_file_even_in_odd_pieces(tmp_path, name):
    record(file := tmp_path / f"a.{name}")
    os.mkfifo(fifo := tmp_path / "fifo")
    sink = testbed.CaptureSink(tmp_path / "out.cf32")
    handle = Flowgraph().connect(testbed.CaptureSource(fifo, format=name), sink).start()
    with fifo.open("wb", buffering=0) as writer:
        writer.write(file.read_bytes()[:1001])
        eventually(lambda: sink.report().samples_written)
        writer.write(file.read_bytes()[1001:])
    handle.wait()
    assert (testbed.read_capture(tmp_path / "out.cf32") == testbed.read_capture(file)).all()


def test_a_silent_fifo_can_be_stopped_and_an_empty_one_is_an_error(tmp_path):
    os.mkfifo(fifo := tmp_path / "in.sc8")
    graph = Flowgraph().connect(testbed.CaptureSource(fifo), testbed.CaptureSink(tmp_path / "out.cf32"))
    graph.start().stop()
    assert graph.wait(20).meters["samples_written"] == 0
    graph.start()
    fifo.write_bytes(b"")
    with pytest.raises(RunError, match="before its first sample"):
        graph.wait(20)


def piped(*arguments, **options):
    result = subprocess.run([*FECLINK, *map(str, arguments)], capture_output=True, timeout=200, **options)
    assert result.returncode == 0, result.stderr
    return result


def test_tx_pipes_into_rx_with_its_report_aside(tmp_path):
    options = "--format", "sc8", "--processes", 1, "--json"
    sent = piped("tx", "--out", "-", "--frames", 12, *options, cwd=tmp_path)
    assert json.loads(sent.stderr.splitlines()[-1])["samples_written"] * 2 == len(sent.stdout)
    found = counts(json.loads(piped("rx", "--in", "-", *options, input=sent.stdout).stdout))
    assert (found["frames"], found["bit_errors"]) == (12, 0) and not os.listdir(tmp_path)


@pytest.mark.slow
def test_fewer_blocks_than_the_window_holds_are_an_error(tmp_path):
    code, path = ("--code", "staircase:62,44"), tmp_path / "short.cf32"
    assert feclink("tx", *code, "--frames", 3, "--out", path).returncode == 0
    result = feclink("rx", *code, "--in", path, "--window", 12)
    assert_clear_error(result.returncode, result.stderr, "none was counted", "--window")


@pytest.mark.slow
def test_an_endless_tx_streams_in_constant_memory_until_its_reader_leaves():
    command = [*FECLINK, "tx", "--out", "-", "--format", "cf32", "--duration", "inf", "--processes", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as sender:
        sizes = []
        for _ in range(2):
            assert all(len(sender.stdout.read(10**6)) == 10**6 for _ in range(200))
            sizes.append(psutil.Process(sender.pid).memory_info().rss)
        sender.stdout.close()
        complaints = sender.stderr.read().decode()
    assert sender.returncode == 0 and "closed the pipe" in complaints and "Traceback" not in complaints
    assert sizes[1] - sizes[0] < 100e6


def test_arrays_go_through_pipes(tmp_path):
    bits = np.random.default_rng(0).integers(0, 2, (3, 231, 231))
    np.save(given := io.BytesIO(), bits)
    encoded = piped("encode", "-", "-o", "-", input=given.getvalue(), cwd=tmp_path)
    words = np.load(io.BytesIO(encoded.stdout))
    assert (words[:, :231, :231] == bits).all() and b"Encoded 3" in encoded.stderr
    np.save(given := io.BytesIO(), 20.0 - 40.0 * words)
    decoded = piped("decode", "-", "-o", "-", input=given.getvalue(), cwd=tmp_path)
    assert (np.load(io.BytesIO(decoded.stdout)) == bits).all() and not os.listdir(tmp_path)


def test_a_sweep_gives_a_stream_one_document(tmp_path):
    command = "sweep", "--ebn0", 7.5, "--max-frames", 4, "--processes", 1, "--out"
    printed = piped(*command, "-", cwd=tmp_path)
    assert json.loads(printed.stdout)["points"][0]["frames"] == 4 and not os.listdir(tmp_path)
    sent = through_fifo(tmp_path / "ber.json", lambda path: piped(*command, path))
    assert json.loads(sent)["points"][0]["frames"] == 4


def test_a_log_goes_to_standard_output(tmp_path):
    logged = piped("link", "--frames", 5, "--processes", 1, "--log", "-", cwd=tmp_path)
    assert json.loads(logged.stdout.splitlines()[-1])["frames"] == 5 and not os.listdir(tmp_path)


def test_a_link_to_where_standard_output_goes_is_standard_output(tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    (tmp_path / "link").symlink_to(log)
    with log.open("a") as output:
        subprocess.run([*FECLINK, "table", "-o", tmp_path / "link"], stdout=output, check=True)
    assert json.loads(log.read_text().removeprefix("before\n"))["format"].startswith("feclink")
    assert log.read_text().startswith("before\n")


@pytest.mark.parametrize(
    "text", ["[" * 200_000, '{"a":' * 200_000, "1" * 5000], ids=["list", "map", "digits"]
)
def test_json_beyond_pythons_limits_is_a_clear_error(tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=r"a\.json is (nested too deeply|not JSON)"):
        read_json(tmp_path / "a.json")
