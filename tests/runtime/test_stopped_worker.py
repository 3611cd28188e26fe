"""A worker that a signal has stopped is named, and one that is only slow is left alone."""

import ctypes
import json
import os
import signal
import threading

import psutil
import pytest
from feclink import BITS, Block, Flowgraph, RunError, meters
from feclink.runtime._graph import signals
from support import assert_clear_error, eventually, is_gone, meters_once


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(signals, "_GRACE_SECONDS", 0.3)
    monkeypatch.setattr(signals, "_OVERTIME_SECONDS", 0.3)


def started(block, frames=None, **options):
    graph = Flowgraph().connect(meters.BitSource(64, frames=frames), block, meters.BerSink())
    return graph.start(cuts=[block], **options)


def waits(reading):
    return " ".join(block["waiting"] or "" for block in reading["blocks"]).strip()


def test_a_stopped_worker_is_named_and_shows_no_rate_and_may_go_on_until_the_run_must_end(caplog):
    handle = started(meters.Throttle(1e5))
    pid = handle._workers[0].pid
    eventually(lambda: handle.meters().get("info_bps"))
    os.kill(pid, signal.SIGSTOP)
    eventually(lambda: f"pid {pid}" in waits(handle.meters()))
    during = handle.meters()
    assert during["info_bps"] is during["sent_bps"] is None and f"kill -CONT {pid}" in caplog.text

    os.kill(pid, signal.SIGCONT)
    eventually(lambda: (now := handle.meters())["frames"] > during["frames"] and now["info_bps"])
    assert not waits(handle.meters()) and handle.meters()["frames_lost"] == 0

    os.kill(pid, signal.SIGSTOP)
    handle.stop()
    with pytest.raises(RunError, match=f"pid {pid}.*stopped by SIGSTOP") as failure:
        handle.wait(60)
    assert failure.value.results.meters["frames"] > during["frames"] and not psutil.pid_exists(pid)


def test_the_duration_ends_a_run_whose_worker_stopped_in_the_middle_of_a_message():
    class Stops(Block):
        takes = gives = BITS

        def process(self, bits):
            return bits

        def report(self):
            """Far more than a pipe holds, so the timer's stop comes while it is being written."""
            if self.batch.count:
                threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGSTOP)).start()
                return bytes(20 << 20)

    with pytest.raises(RunError, match=r"running Stops.*stopped by SIGSTOP"):
        started(Stops(), duration=1).wait(60)


def test_a_worker_that_is_silent_while_it_compiles_or_works_is_not_taken_for_a_stopped_one(caplog):
    class Silent(Block):
        takes = gives = BITS

        def compile_kernels(self):
            ctypes.PyDLL(None).sleep(1)  # this keeps the interpreter's lock, so the worker can say nothing

        def process(self, bits):
            self.compile_kernels()
            return bits

    handle = started(Silent(), frames=1)
    eventually(lambda: handle.meters()["seconds"])
    handle.stop()
    assert handle.wait(60).meters["frames"] == 1 and "stopped" not in caplog.text


@pytest.mark.parametrize("ending", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_one_signal_ends_a_link_with_a_stopped_worker_and_leaves_no_process(start, ipc, ending):
    link = start("link", "--duration", "inf", "--processes", 2, "--control", ipc("c"), "--json")
    seen = meters_once(ipc("c"), lambda now: now["frames"] > 100)["frames"]
    family = link.descendants()
    worker = next(child for child in family if "_engine.worker" in " ".join(child.cmdline()))
    worker.suspend()
    link.send_signal(ending)
    assert_clear_error(link.wait(60), link.complaints, f"pid {worker.pid}", "ProductDecoder", "SIGSTOP")
    report = json.loads(link.output)
    assert report["frames"] >= seen and report["info_bps"] is None and all(map(is_gone, family))
