"""Sending a stream to GNU Radio."""

import logging
from dataclasses import dataclass

import numpy as np
import zmq

from feclink._errors import InputError, require_range
from feclink.runtime._peer import PeerBlock
from feclink.runtime._ports import ANY, Port
from feclink.runtime._security import Security
from feclink.runtime._wire import Mismatch
from feclink.testbed._gnuradio import MESSAGE_ITEMS, PATTERNS, REQUEST, GnuRadioFormat, item_type
from feclink.testbed._pmt import tag_header

_log = logging.getLogger("feclink")


@dataclass(frozen=True)
class BridgeSent:
    items_sent: int


class GnuRadioSink(PeerBlock):
    """Feeds a GNU Radio PULL, SUB or REQ source, and waits while that is slow or absent.

    It binds, unless the endpoint starts with `connect:`. At the end it sends `flush` zeros after
    symbols, which push the last frame through the peer's filters.
    """

    takes = ANY
    _linger_ms = 3000
    sent = 0
    finished = False

    def __init__(
        self,
        endpoint: str,
        wire: GnuRadioFormat | None = None,
        *,
        flush: int = 16384,
        timeout: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        super().__init__(endpoint, True, timeout, Security(allow_remote=allow_remote))
        require_range("flush", flush, 0, 10**8, whole=True)
        self.wire, self.flush = wire or GnuRadioFormat(), flush

    def _socket_type(self) -> int:
        return PATTERNS[self.wire.pattern][0]

    def configure(self, *inputs: Port) -> None:
        self._item = item_type(inputs[0])

    def start(self) -> None:
        self.sent, self.finished, self._subscribers, self._gave_up = 0, False, 0, False
        self._request: tuple[list[bytes], int] | None = None
        if self.wire.pattern == "pub-sub":
            self._socket.zmq.xpub_nodrop = True
        self._socket.watch()

    def _listen(self) -> None:
        socket = self._socket
        while self.wire.pattern != "push-pull" and not self._request and socket.zmq.poll(0):
            *envelope, message = socket.zmq.recv_multipart()
            if self.wire.pattern == "pub-sub" and self.wire.key.encode().startswith(message[1:]):
                self._subscribers += 1 if message[:1] == b"\1" else -1
            elif self.wire.pattern == "pub-sub":
                theirs = message[1:80].decode(errors="replace")
                self._complain(
                    Mismatch(f"the key differs: GNU Radio subscribes to {theirs!r}, not {self.wire.key!r}")
                )
            elif len(message) == REQUEST.size:
                self._request = envelope, REQUEST.unpack(message)[0]
            else:
                socket.refuse("a request is not a count of items")

    def _complain(self, mismatch: Mismatch) -> None:
        if not self.sent:
            raise InputError(f"{mismatch}; set both alike")
        self._socket.refuse(mismatch)

    def _room(self) -> int:
        """How many items the peer can take now."""
        self._listen()
        if self.wire.pattern == "req-rep":
            return min(self._request[1] or 1, MESSAGE_ITEMS) if self._request else 0
        return MESSAGE_ITEMS if self.wire.pattern == "push-pull" or self._subscribers > 0 else 0

    def _try_to_send(self, items: np.ndarray, frame_items: int) -> int:
        if not len(items := items[: self._room()]):
            return 0
        header = b""
        if self.wire.pass_tags:
            starts = (
                range(self.sent + -self.sent % frame_items, self.sent + len(items), frame_items)
                if frame_items > 1
                else ()
            )
            header = tag_header(self.sent, [(at, (at - self._origin) // frame_items) for at in starts])
        envelope = self._request[0] if self._request else [self.wire.key.encode()] if self.wire.key else []
        try:
            self._socket.zmq.send_multipart([*envelope, header + items.tobytes()], zmq.NOBLOCK)
        except zmq.Again:
            return 0
        self._request, self.sent = None, self.sent + len(items)
        self._heard()
        return len(items)

    def _send(self, items: np.ndarray, frame_items: int = 1) -> None:
        while len(items) and not self._gave_up:
            taken = self._try_to_send(items, frame_items)
            items = items[taken:]
            if not taken:
                # A full XPUB socket gives no event when it has room again.
                brief = self._subscribers > 0
                self._await(
                    "GNU Radio", zmq.POLLOUT if self.wire.pattern == "push-pull" else zmq.POLLIN, brief
                )
                self._gave_up = self._gives_up()

    def process(self, frames: np.ndarray) -> None:
        port, items = self._inputs[0], frames.astype(self._item, copy=False).ravel()
        self._origin = self.sent - self.batch.first * port.size
        self._send(-items if self.wire.flip_llrs and port.kind == "llrs" else items, port.size)

    def finish(self) -> None:
        if self.sent and self._item.kind == "c":
            self._send(np.zeros(self.flush, self._item))
        if self._gave_up:
            _log.warning("GNU Radio at %s stopped taking items before the end.", self._endpoint.address)
        self.finished = True

    def report(self) -> BridgeSent:
        return BridgeSent(self.sent)
