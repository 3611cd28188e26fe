"""Where a sweep's chunks run: in local processes, or on a Dask cluster."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

from feclink._cores import usable_cores
from feclink._errors import FeclinkError, require_range
from feclink._link import Link
from feclink._version import __version__
from feclink.meters._counts import Counts

_CONNECT_SECONDS = 10


class Workers(NamedTuple):
    executor: Executor
    size: Callable[[], int]  # a cluster may grow or shrink


def simulate(link: Link, first: int, frames: int, version: str = __version__) -> tuple[Counts, float]:
    """One chunk: its counts depend on the link and the frame numbers alone."""
    if version != __version__:
        raise FeclinkError(f"a worker has feclink {__version__}, and the sweep {version}; install the same")
    report = link.run(frames, first_frame=first)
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
def local_workers(processes: int | None) -> Iterator[Workers]:
    count = usable_cores() if processes is None else processes
    require_range("processes", count, 1, 256, whole=True)
    if count == 1:
        executor = ThreadPoolExecutor(1)
        try:
            yield Workers(executor, lambda: 1)
        finally:
            executor.shutdown(cancel_futures=True)
        return
    import loky  # unlike multiprocessing, it does not run the user's script again in each worker

    pool = loky.ProcessPoolExecutor(
        count, initializer=_follow_parent, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        yield Workers(pool, lambda: count)
    except loky.BrokenProcessPool:
        raise FeclinkError(
            "a worker process died; run the same command again to go on from the saved counts"
        ) from None
    finally:
        pool.shutdown()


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
    with client:
        try:
            yield Workers(client.get_executor(pure=False), lambda: max(1, sum(client.nthreads().values())))
        except (distributed.KilledWorker, ImportError, OSError, distributed.CancelledError) as error:
            raise FeclinkError(
                f"the cluster failed ({error}); check that each worker has feclink, and run again"
            ) from None
