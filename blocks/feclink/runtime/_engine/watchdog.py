"""Noticing a worker that a signal has stopped, as all frames queue up behind it.

The system is asked, so a worker that is only slow or silent is never taken for a stopped one.
"""

import collections
import logging
import threading
import time
from collections.abc import Callable

from feclink.runtime._engine.stage import RunError
from feclink.runtime._engine.worker import Worker
from feclink.runtime._graph.signals import Signals

_LOOK_SECONDS = 0.1
_NOTABLE_SECONDS = 0.5  # a profiler or a CPU limiter stops a process for less
_log = logging.getLogger("feclink")


class Watchdog:
    """The run waits for a stopped worker as for a silent peer: until it should end, and a little longer.

    It has its own thread, as the one that talks to a worker blocks if that stops in mid-message.
    """

    def __init__(self, workers: list[Worker], signals: Signals, fail: Callable[[RunError], None]) -> None:
        self._workers, self._signals, self._fail = workers, signals, fail
        self.stopped: dict[Worker, str] = {}  # with the name of the signal
        # Looks are counted, not seconds, as this process may have been stopped along with its workers.
        self._looks = collections.Counter[Worker]()
        self._messages: dict[Worker, int] = {}
        self._closed = threading.Event()

    def start(self) -> None:
        if self._workers:
            threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not (self._closed.wait(_LOOK_SECONDS) or self._signals.aborted.is_set()):
            for worker in self._workers:
                self._look_at(worker)
        for worker in self.stopped:
            worker.kill()  # which frees a thread that waits for the rest of its message

    def _look_at(self, worker: Worker) -> None:
        stopped_by = worker.stopped_by()
        has_spoken = worker.messages != self._messages.get(worker)
        self._messages[worker] = worker.messages
        if stopped_by is None or has_spoken or worker.state == "done":
            self._looks[worker] = 0
            self.stopped = {other: name for other, name in self.stopped.items() if other is not worker}
            return
        self._looks[worker] += 1
        seconds = self._looks[worker] * _LOOK_SECONDS
        if seconds < _NOTABLE_SECONDS:
            return
        what_happened = f"{worker.description} was stopped by {stopped_by}"
        if worker not in self.stopped:
            self.stopped = self.stopped | {worker: stopped_by}  # a new one, as other threads read it
            _log.warning("The run waits, as %s; `kill -CONT %d` resumes it.", what_happened, worker.pid)
        if self._signals.out_of_patience(time.monotonic() - seconds):
            self._fail(RunError(f"{what_happened} and not resumed; the frames on their way were not counted"))
