"""The shared half of every block that talks to another program: its socket, and its patience."""

import time
from dataclasses import dataclass
from typing import Any

import zmq

from feclink._errors import FeclinkError, require_range
from feclink.runtime._block import Block
from feclink.runtime._endpoint import Endpoint
from feclink.runtime._security import Security
from feclink.runtime._socket import OuterSocket

_POLL_MS = 50


@dataclass(frozen=True)
class ReceiverReport:
    frames_received: int
    frames_missed: int
    messages_refused: int
    disconnects: int


@dataclass(frozen=True)
class SenderReport:
    frames_delivered: int
    frames_unacknowledged: int
    replies_refused: int


class PeerBlock(Block):
    _linger_ms = 0

    def __init__(self, endpoint: str, binds: bool, timeout: float | None, security: Security | None) -> None:
        if timeout is not None:
            require_range("the timeout in seconds", timeout, 1e-3, 1e9)
        self._endpoint, self._timeout, self._security = Endpoint.parse(endpoint, binds), timeout, security
        self._opened: OuterSocket | None = None
        self._silent_seconds = 0.0

    def _socket_type(self) -> int:
        raise NotImplementedError

    @property
    def _socket(self) -> OuterSocket:
        if self._opened is None or self._opened.zmq.closed:
            self._opened = OuterSocket(self._socket_type(), self._endpoint, self._security)
        return self._opened

    def _await(self, what: str, event: Any = zmq.POLLIN, brief: bool = False) -> bool:
        """Wait briefly for the socket, and raise once the peer has been silent for the whole timeout."""
        socket, began = self._socket, time.monotonic()
        socket.watch()
        if self._waiting:
            self._waiting = socket.describe_wait(what), self._waiting[1]
        with self._idle(socket.describe_wait(what)):
            ready = bool(socket.zmq.poll(1 if brief else _POLL_MS, event))
        self._silent_seconds += 0 if self._signals.paused else time.monotonic() - began
        if self._timeout is not None and self._silent_seconds > self._timeout:
            raise FeclinkError(
                f"gave up after {self._timeout:g} s of waiting for {socket.describe_wait(what)}; "
                "start the other end, or raise the timeout"
            )
        return ready

    def _heard(self) -> None:
        self._waiting, self._silent_seconds = None, 0.0

    def _gives_up(self) -> bool:
        return self._signals.out_of_patience(time.monotonic() - self._silent_seconds)

    def close(self) -> None:
        self._waiting = None
        if self._opened:
            self._opened.close(self._linger_ms)
