"""A worker process, and the caller's side of it.

The two talk over a pair of anonymous pipes, which nobody else can open. Either side reads the end
of its pipe as the other's death. Frames do not go this way: they go over ZeroMQ.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import traceback
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle

from feclink._base.errors import InputError
from feclink._base.worker_process import worker_process
from feclink.runtime._engine.host import Host, HostStatus
from feclink.runtime._engine.placement import Stage
from feclink.runtime._engine.stage import RunError
from feclink.runtime._graph.signals import Signals

_STATUS_SECONDS = 0.1


class Worker:
    def __init__(self, process: int, stages: list[Stage]) -> None:
        self.status = HostStatus({}, {})
        self.state = "starting"
        self.messages = 0  # how many have come from it
        self.number = process
        self.block_names = [step.name for stage in stages for step in stage.steps]
        try:
            self._stages = cloudpickle.dumps(stages)
        except Exception as error:
            raise InputError(
                f"one of {', '.join(self.block_names)} cannot be copied to a worker process ({error}); "
                "open files and sockets in the block's start method, or run with processes=1"
            ) from None
        self._child, our_out, our_in = worker_process()
        self.pid = self._child.pid
        self._commands, self.replies = Connection(our_out, readable=False), Connection(our_in, writable=False)

    @property
    def description(self) -> str:
        blocks = " to ".join(dict.fromkeys([self.block_names[0], self.block_names[-1]]))
        return f"worker {self.number} (pid {self.pid}, running {blocks})"

    def stopped_by(self) -> str | None:
        """The name of the signal that holds it stopped now, if one does."""
        if not hasattr(os, "waitid"):  # macOS, before Python 3.13
            return None
        try:
            stop = os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:  # listen() reports a dead worker
            return None
        return signal.Signals(stop.si_status).name if stop and stop.si_code == os.CLD_STOPPED else None

    def kill(self) -> None:
        self._child.kill()

    def tell(self, *command: Any) -> None:
        with contextlib.suppress(OSError):  # listen() reports a dead worker
            self._commands.send(command)

    def load(self, folder: Path) -> None:
        self.tell(self._stages, self.number, folder, sys.path)

    def listen(self) -> None:
        """Take in the worker's messages; raise if it has failed or died."""
        try:
            while self.replies.poll():
                self.state, detail = pickle.loads(self.replies.recv_bytes())
                self.messages += 1
                if self.state == "failed":
                    raise RunError(*detail)
                self.status = detail or self.status
        except (EOFError, OSError):
            code = self._child.wait()
            how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with status {code}"
            raise RunError(f"{self.description} {how}") from None

    def close(self) -> None:
        self._commands.close()
        self.replies.close()
        try:
            self._child.wait(0 if self.state == "starting" else 1.5)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()


def _serve(host: Host, signals: Signals, folder: Path, commands: Connection, replies: Connection) -> None:
    def reply(state: str, detail: Any = None) -> None:
        replies.send_bytes(cloudpickle.dumps((state, detail)))

    host.open()
    host.connect(folder)
    host.go([])
    reply("running")
    while not (host.join(0) or host.error):
        if commands.poll(_STATUS_SECONDS / 10 if signals.stopping.is_set() else _STATUS_SECONDS):
            commands.recv()
            signals.stop()
        reply("running", host.status())
    if not host.error:
        host.close_blocks()
    if host.error:
        raise host.error
    reply("done", host.status())
    while True:  # the sockets stay open until the caller has had every acknowledgement
        commands.recv()


def main() -> None:
    commands, replies = (
        Connection(int(sys.argv[1]), writable=False),
        Connection(int(sys.argv[2]), readable=False),
    )
    signals, host = Signals(), None
    with contextlib.suppress(EOFError, BrokenPipeError):
        stages, process, folder, sys.path[:] = commands.recv()  # the user's blocks may be on that path
        try:
            host = Host(pickle.loads(stages), process, signals)
            _serve(host, signals, folder, commands, replies)
        except (EOFError, BrokenPipeError):
            raise
        except Exception as error:
            message = str(error) if isinstance(error, RunError) else f"worker {process} failed: {error!r}"
            replies.send_bytes(
                pickle.dumps(("failed", (message, getattr(error, "trace", traceback.format_exc()))))
            )
    signals.abort()
    if host and host.join(1):
        host.close_blocks()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(0)  # a thread may be stuck in a block
