"""A running flowgraph."""

import copy
import multiprocessing.connection
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.cores import reserve_descriptors
from feclink._base.errors import InputError
from feclink._base.worker_process import end_unused
from feclink.runtime._engine.head import Head, LiveChanges
from feclink.runtime._engine.hop import descriptors
from feclink.runtime._engine.host import Host, HostStatus
from feclink.runtime._engine.janitor import Janitor
from feclink.runtime._engine.meters import BlockMeters, as_dict
from feclink.runtime._engine.placement import Stage
from feclink.runtime._engine.stage import RunError
from feclink.runtime._engine.watchdog import Watchdog
from feclink.runtime._engine.worker import Worker
from feclink.runtime._graph.block import Block, RoundTrip
from feclink.runtime._graph.plan import Step
from feclink.runtime._graph.signals import Aborted, Signals

METERS_VERSION = 1
_WATCH_SECONDS = 0.05
_RATES = "info_bps", "sent_bps"  # averages up to the latest frame, which would stay up in a standstill


class Results(dict[Block, Any]):
    """Each block's report, by block. `meters` is the last reading of `Handle.meters`."""

    meters: dict[str, Any]


class Handle:
    """Reads and steers a running graph. `Flowgraph.start` makes it; any thread may use it."""

    def __init__(self, chains: list[list[Step]], stages: list[Stage], duration: float | None) -> None:
        self._steps = {step.name: step for chain in chains for step in chain}
        self._signals, self._lock = Signals(), threading.RLock()
        last_of_type = {type(step.block): step.block for step in self._steps.values()}
        self._overshadowed = {step.block for step in self._steps.values()} - set(last_of_type.values())
        self._signals.duration = duration
        self._live = LiveChanges(self._signals)
        self._heads = [Head(chain, self._signals, self._live) for chain in chains]
        self._host = Host([stage for stage in stages if 0 in stage.processes], 0, self._signals)
        self._stages, self._workers = stages, list[Worker]()
        self._watchdog = Watchdog(self._workers, self._signals, self._host.fail)
        self._ended = threading.Event()
        self._seconds: float | None = None
        self._interrupted = self._owes_interrupt = False
        self._at_end: list[Callable[[], None]] = []
        try:
            self._launch()
        except BaseException:
            self._signals.abort()
            self._close()
            raise

    def _launch(self) -> None:
        processes = 1 + max(max(stage.processes) for stage in self._stages)
        if processes > 1:
            hops = [stage.outlet for stage in self._stages if stage.outlet]
            sockets = max(sum(descriptors(hop, process) for hop in hops) for process in range(processes))
            reserve_descriptors(sockets + 2 * processes, processes)  # and two pipes to each worker
        for process in range(1, processes):
            self._workers.append(Worker(process, [s for s in self._stages if process in s.processes]))
        end_unused()
        self._watchdog.start()
        self._host.open()  # before the workers load, so that they find the kernels in the cache
        # Settings are tried on these copies, which are never run.
        self._shadows = {name: copy.copy(step.block) for name, step in self._steps.items()}
        folder = None
        if self._workers:
            # An ipc path holds about 100 characters, which a deep temporary folder would exceed.
            folder = Path(
                tempfile.mkdtemp("", "feclink-", None if len(tempfile.gettempdir()) < 64 else "/tmp")
            )
            self._at_end.append(Janitor(folder).clean_up)
            for worker in self._workers:
                worker.load(folder)
        self._host.connect(folder)
        while any(worker.state == "starting" for worker in self._workers):
            self._listen()
        self._meters = BlockMeters(self._stages)
        threading.Thread(target=self._supervise, daemon=True).start()

    def _listen(self, timeout: float = _WATCH_SECONDS) -> None:
        multiprocessing.connection.wait([worker.replies for worker in self._workers], timeout)
        for worker in self._workers:
            worker.listen()
            if worker.status.is_stopping and not self._signals.stopping.is_set():
                self.stop()  # a block in that worker asked for it

    def _supervise(self) -> None:
        try:
            self._host.go(self._heads)
            while not (self._host.join(_WATCH_SECONDS) or self._signals.aborted.is_set()):
                self._listen(0)
            self._seconds = self._signals.elapsed()
            while not self._signals.aborted.is_set() and any(w.state != "done" for w in self._workers):
                self._listen()
            self._listen(0)
        except RunError as error:
            self._host.fail(error)
        except Aborted:
            pass
        finally:
            self._seconds = self._seconds or self._signals.elapsed()
            self._host.join(2)
            self._close()
            self._ended.set()

    def _close(self) -> None:
        self._watchdog.close()
        for worker in self._workers:
            worker.close()
        self._host.close()
        for clean_up in self._at_end:
            clean_up()

    @property
    def running(self) -> bool:
        return not self._ended.is_set()

    def stop(self) -> None:
        """Stop the sources. Frames already on their way still arrive, and are counted."""
        with self._lock:
            self._signals.set_paused(False)
            self._signals.stop()
            for worker in self._workers:
                worker.tell("stop")

    def pause(self) -> None:
        with self._lock:
            self._signals.set_paused(not self._signals.stopping.is_set())

    def resume(self) -> None:
        with self._lock:
            self._signals.set_paused(False)

    def reset(self) -> None:
        """Start fresh counts at the next frame. The old ones stay in the reports, as earlier segments."""
        self._live.add([])

    def set(self, block: Block | str | None = None, /, **settings: Any) -> None:
        """Change settings, all at one frame boundary. Without `block`, each goes to the block that has it."""
        with self._lock:
            trials: dict[str, Block] = {}
            changes = []
            for attribute, value in settings.items():
                value = value.item() if isinstance(value, np.generic) else value
                if not isinstance(value, str | int | float | None):
                    raise InputError(f"{attribute} must be a number, a string or None")
                name = self._owner(block, attribute)
                setattr(trials.setdefault(name, copy.copy(self._shadows[name])), attribute, value)
                changes.append((name, attribute, value))
            self._shadows |= trials
            self._live.add(changes)

    def _name(self, block: Block | str) -> str:
        block = block.back if isinstance(block, RoundTrip) else block
        for name, step in self._steps.items():
            if block is step.block or block == name:
                return name
        raise InputError(f"the graph has no block {block!r}; it has {', '.join(self._steps)}")

    def _owner(self, block: Block | str | None, attribute: str) -> str:
        names = list(self._steps) if block is None else [self._name(block)]
        owners = [name for name in names if attribute in self._steps[name].block.settable]
        if len(owners) > 1:
            raise InputError(f"{' and '.join(owners)} each have {attribute}; name the block")
        if not owners:
            offered = ", ".join(a for name in names for a in self._steps[name].block.settable) or "nothing"
            raise InputError(f"{attribute!r} cannot be set here; what can be set is: {offered}")
        return owners[0]

    def peek(self, block: Block | str) -> np.ndarray | None:
        """A recent output frame of a block in this process; None until one has passed since the first ask."""
        runner = self._host.steps.get(self._name(block))
        if runner:
            runner.peek_wanted = True
        return runner.peeked if runner else None

    def _statuses(self) -> list[HostStatus]:
        return [*(worker.status for worker in self._workers), self._host.status()]

    def _state(self) -> str:
        if not self.running:
            return "failed" if self._host.error else "ended"
        return (
            "stopping" if self._signals.stopping.is_set() else "paused" if self._signals.paused else "running"
        )

    def meters(self) -> dict[str, Any]:
        """The graph's state, the fields of its blocks' reports, and each block's load.

        The reports of your own blocks, and of all but the last block of a type, are in `reports` by name.
        """
        with self._lock:
            statuses = self._statuses()
            reports = {name: step.report for status in statuses for name, step in status.steps.items()}
            fields: dict[str, Any] = {"reports": {}}
            for name, step in self._steps.items():
                if step.block.joins_meters is not True or step.block in self._overshadowed:
                    fields["reports"] |= {name: own} if (own := as_dict(reports.get(name))) else {}
                else:
                    fields |= as_dict(reports.get(name))
            shadows = self._shadows.values()
            load = self._meters.read(statuses, None if self.running else self._seconds)
            meters = {
                "version": METERS_VERSION,
                **fields,
                "state": self._state(),
                "interrupted": self._interrupted,
                "error": str(self._host.error) if self._host.error else None,
                "seconds": self._seconds or self._signals.elapsed(),
                "progress": next((p for head in self._heads if (p := head.progress()) is not None), None),
                "processes": 1 + len(self._workers),
                "settings": {name: getattr(block, name) for block in shadows for name in block.settable},
                "choices": {name: names for block in shadows for name, names in block.choices().items()},
                **load,
                "too_slow": load["bottleneck"] if fields.get("behind_schedule") else None,
            }
            self._show_stopped_workers(meters)
            return meters

    def _show_stopped_workers(self, meters: dict[str, Any]) -> None:
        for worker, signal_name in self._watchdog.stopped.items():
            meters |= {name: None for name in (*_RATES, "too_slow") if name in meters}
            first = next(block for block in meters["blocks"] if block["name"] == worker.block_names[0])
            first["waiting"] = f"worker {worker.number} (pid {worker.pid}), which {signal_name} has stopped"

    def wait(self, timeout: float | None = None) -> Results:
        """Wait for the end. Ctrl-C stops the graph; a second one gives up the frames on their way.

        After Ctrl-C an endless run returns its results. A run with an end of its own (a number of
        frames, a file or a duration) raises KeyboardInterrupt, once, with them in its `results`.
        Raises RunError if a block failed, and TimeoutError if the graph is still running at `timeout`.
        """
        if not self._await_end(timeout):
            raise TimeoutError(f"the flowgraph is still running after {timeout} s")
        results = Results()
        for status in self._statuses():
            results |= {self._steps[name].block: step.report for name, step in status.steps.items()}
        results.meters = self.meters()
        if self._host.error:
            self._host.error.results = results
            raise self._host.error
        if self._owes_interrupt:
            self._owes_interrupt = False
            interrupt = KeyboardInterrupt("the run was cut short; its counts so far are in `results`")
            interrupt.results = results  # type: ignore[attr-defined]
            raise interrupt
        return results

    def _await_end(self, timeout: float | None) -> bool:
        while True:
            try:
                return self._ended.wait(timeout)
            except KeyboardInterrupt:
                self._take_keyboard_interrupt()

    def _take_keyboard_interrupt(self) -> None:
        """Short counts must not pass for a whole run's, so `wait` raises it again after the drain."""
        self._owes_interrupt = any(head.progress() is not None for head in self._heads)
        self._interrupt()

    def _interrupt(self) -> None:
        if not self.running:
            return
        self._interrupted = True
        if self._signals.stopping.is_set():
            self._host.fail(RunError("interrupted twice: the frames on their way were not counted"))
        self.stop()

    def __enter__(self) -> "Handle":
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        if error[0] is None:
            self.wait()
        else:
            self._ended.wait()
