"""Where a sweep's chunks run: in local processes, or on a Dask cluster."""

import contextlib
import copy
import functools
import importlib.util
import logging
import multiprocessing.resource_tracker
import os
import pickle
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from feclink._base.cores import reserve_descriptors, usable_cores
from feclink._base.errors import FeclinkError, InputError, require_range
from feclink._base.users_code import pickled_with_source
from feclink._link import Link
from feclink._version import __version__
from feclink.meters import BerReport, BerSink, Counts

_CONNECT_SECONDS = 10


class Workers(NamedTuple):
    executor: Executor
    size: Callable[[], int]  # a cluster may grow or shrink
    share_memory: bool = False


def packed(link: Link) -> bytes:
    """With the source of a user's parts, for workers that cannot see their files."""
    try:
        return pickled_with_source(link, [link.code, link._choice.maker, link.interleaver, *link.channel])
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"a part of the link cannot be sent to the workers ({error}); open files and the like in "
            "its start method, or run with --processes 1"
        ) from None


@functools.lru_cache(maxsize=64)  # a user's kernels are then compiled once in each worker
def _unpacked(link: bytes) -> Link:
    return pickle.loads(link)


def received(link: Link | bytes, version: str) -> Link:
    """A link in a worker, from a sweep of that version."""
    if version != __version__:
        raise FeclinkError(f"a worker has feclink {__version__}, and the sweep {version}; install the same")
    return _unpacked(link) if isinstance(link, bytes) else link


def with_fresh_blocks(link: Link, ebn0_db: float) -> Link:
    """What a block remembers must not reach the next run, or the counts would depend on their order."""
    try:
        blocks = copy.deepcopy(link.channel)
    except TypeError as error:
        raise InputError(
            f"a channel block cannot be copied ({error}); make that in its start method"
        ) from None
    return replace(link, ebn0_db=ebn0_db, channel=blocks)


def _run(link: Link, first: int, frames: int) -> BerReport:
    return link.run(frames, first_frame=first)


def uncounted_frames(link: Link) -> int:
    """Of a coupled code's chunk: two windows after its easy start, and one before its weak end."""
    return 3 * link.tail_frames


def _chain(link: Link, first: int, frames: int) -> BerReport:
    """The chains' numbers are spread out, so that none shares noise with the ends of another."""
    start, lead = first * (1 + uncounted_frames(link)), uncounted_frames(link) - link.tail_frames
    sink = BerSink(counted=range(start + lead, start + lead + frames))
    return link.flowgraph(frames=lead + frames, first_frame=start, sink=sink).run()[sink]


def simulate(
    link: Link | bytes, ebn0_db: float, first: int, frames: int, version: str = __version__
) -> tuple[Counts, float]:
    """One chunk: its counts depend on the link and the frame numbers alone. Lost frames are not in them."""
    link = with_fresh_blocks(received(link, version), ebn0_db)
    report = (_chain if link.fec_code.memory else _run)(link, first, frames).whole_run
    if report.frames > frames:
        raise FeclinkError(f"{frames} frames were sent and {report.frames} came; a block must not add frames")
    return report, report.bits / report.info_bps if report.info_bps else 0


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the sweep, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """A process started here never hears the terminal's signals, not even while it imports."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def local_workers(processes: int | None) -> Iterator[Workers]:
    count = usable_cores() if processes is None else processes
    require_range("processes", count, 1, 256, whole=True)
    if count == 1:
        executor = ThreadPoolExecutor(1)
        try:
            yield Workers(executor, lambda: 1, share_memory=True)
        finally:
            executor.shutdown(cancel_futures=True)
        return
    import loky  # unlike multiprocessing, it does not run the user's script again in each worker

    reserve_descriptors(2 * count, count)
    with _deaf_children():  # these start helper processes, and unblock SIGINT after that
        multiprocessing.resource_tracker.ensure_running()
        pool = loky.ProcessPoolExecutor(
            count, initializer=_follow_parent, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
        )
    try:
        with _deaf_children():
            pool.submit(int)  # the first task starts the workers
        yield Workers(pool, lambda: count)
    except KeyboardInterrupt:
        pool.shutdown(kill_workers=True)  # a run of splitting may take minutes
        raise
    except loky.BrokenProcessPool:
        raise FeclinkError(
            "a worker process died; run the same command again to go on from the saved counts"
        ) from None
    finally:
        pool.shutdown()


def _require_feclink_on(client: Any, scheduler: str) -> None:
    """The scheduler unpacks each task too, so it needs feclink as the workers do."""
    found = {
        f"the Dask scheduler at {scheduler}": client.run_on_scheduler(importlib.util.find_spec, "feclink")
    }
    for address, spec in client.run(importlib.util.find_spec, "feclink").items():
        found[f"the Dask worker at {address}"] = spec
    for name, spec in found.items():
        if spec is None:
            raise FeclinkError(f"{name} lacks feclink; install it for the scheduler and for each worker")


def _is_lost(client: Any) -> bool:
    """The client may take a moment to see that its connection has closed."""
    deadline = time.monotonic() + 1
    while client.status == "running" and time.monotonic() < deadline:
        time.sleep(0.05)
    return client.status != "running"


@contextlib.contextmanager
def _quiet_once_lost(client: Any) -> Iterator[None]:
    """A client that has lost its scheduler logs tracebacks of its own closing, which hide the cause."""
    from distributed.comm import CommClosedError

    def is_connected(record: logging.LogRecord) -> bool:
        # A result that is being fetched fails in the event loop, before the client sees the loss.
        is_cut_off = bool(record.exc_info and isinstance(record.exc_info[1], CommClosedError))
        return client.status == "running" and not is_cut_off

    logs = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    for log in logs:
        log.addFilter(is_connected)
    try:
        yield
    finally:
        for log in logs:
            log.removeFilter(is_connected)


@contextlib.contextmanager
def _explaining_missing_modules() -> Iterator[None]:
    """The error may come as it is, or within a block's or a decoder's."""
    try:
        yield
    except (FeclinkError, ModuleNotFoundError) as error:
        if not (missing := re.search(r"No module named '([^'.]+)", str(error))):
            raise
        raise FeclinkError(
            f"a Dask worker lacks the module {missing[1]}; install it for each worker, or put its "
            "folder on their PYTHONPATH. A file of your own is sent along if you import it at the top of "
            "the part's file, not inside a method"
        ) from None


@contextlib.contextmanager
def cluster_workers(scheduler: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise FeclinkError("a cluster needs Dask: install feclink with its extra, feclink[cluster]") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FeclinkError(
            f"no Dask scheduler answers at {scheduler} ({error}); start one with `dask scheduler`"
        ) from None
    with _quiet_once_lost(client), client:
        try:
            _require_feclink_on(client, scheduler)
            executor = client.get_executor(pure=False)
            with _explaining_missing_modules():
                yield Workers(executor, lambda: max(1, sum(client.nthreads().values())))
        except FeclinkError:
            raise
        except Exception as error:
            # What Dask raises for a lost scheduler depends on the moment and on its version.
            if _is_lost(client):
                raise FeclinkError(
                    f"the Dask scheduler at {scheduler} has gone; start it again, and run the same command "
                    "to go on from the saved counts"
                ) from None
            if isinstance(error, distributed.KilledWorker | ImportError | distributed.CancelledError):
                raise FeclinkError(
                    f"the cluster failed ({error}); check that each worker has feclink, and run again"
                ) from None
            if isinstance(error, distributed.comm.CommClosedError):
                raise FeclinkError(f"the cluster failed ({error}); run the same command again") from None
            raise
