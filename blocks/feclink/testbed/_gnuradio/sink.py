"""Sending a stream to GNU Radio."""

import logging
import math
import time
from dataclasses import dataclass

import numpy as np
import zmq

from feclink._base.errors import FeclinkError, InputError, require_range
from feclink.modem import require_no_fading
from feclink.runtime import ANY, Mismatch, PeerBlock, Port, Security
from feclink.testbed._gnuradio.backlog import Backlog, ReaderPace
from feclink.testbed._gnuradio.format import (
    FLUSH_ITEMS,
    MESSAGE_ITEMS,
    PATTERNS,
    REQUEST,
    GnuRadioFormat,
    item_type,
)
from feclink.testbed._gnuradio.pmt import SENDER, tag_header

_SLOWEST_ITEMS_PER_SECOND = 10_000  # a reader that is slower than this may be taken for dead
_DEFAULT_QUEUE_ITEMS = 1000 * MESSAGE_ITEMS  # at ZeroMQ's default high-water mark
_SILENT_SECONDS = 5.0
_SECOND_SUBSCRIPTION_MS = 500
_log = logging.getLogger("feclink")


@dataclass(frozen=True)
class BridgeSent:
    items_sent: int
    items_undelivered: int  # of frames, at the end
    reader_items_per_second: float | None  # once GNU Radio's queue has been full twice


class GnuRadioSink(PeerBlock):
    """Feeds a GNU Radio PULL, SUB or REQ source, and waits while that is slow or absent.

    It binds, unless the endpoint starts with `connect:`. At the end it sends `flush` zeros after
    symbols, which push the last frame through the peer's filters. Then it waits until the peer has
    taken everything, and raises if it has not.
    """

    takes = ANY
    is_trusted = joins_meters = True
    _linger_ms = 3000
    sender = SENDER  # the source that its tags name
    sent = _undelivered = 0
    sent_at = 0.0
    finished = False

    def __init__(
        self,
        endpoint: str,
        wire: GnuRadioFormat | None = None,
        *,
        flush: int = FLUSH_ITEMS,
        timeout: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        super().__init__(endpoint, True, timeout, Security(allow_remote=allow_remote))
        require_range("flush", flush, 0, 10**8, whole=True)
        self.wire, self.flush = wire or GnuRadioFormat(), flush
        self._pace = ReaderPace()

    def _socket_type(self) -> int:
        return PATTERNS[self.wire.pattern][0]

    def configure(self, *inputs: Port) -> None:
        if inputs[0].kind in ("symbols", "samples"):
            require_no_fading(inputs[0], "GNU Radio")
        self._item = item_type(inputs[0])

    def start(self) -> None:
        self.sent = self._undelivered = 0
        self.finished = self._gave_up = self._is_ending = self._is_paced = False
        self._linger_ms = type(self)._linger_ms
        self._subscriptions: set[bytes] = set()
        self._request: tuple[list[bytes], int] | None = None
        self._backlog, self._pace = Backlog(self._socket, self._item.itemsize), ReaderPace()
        if self.wire.pattern == "pub-sub":
            self._socket.zmq.xpub_nodrop = True
        self._socket.watch()

    def _has_begun(self) -> bool:
        return self.sent > 0

    def _listen(self) -> None:
        socket = self._socket
        while self.wire.pattern != "push-pull" and not self._request and socket.zmq.poll(0):
            *envelope, message = socket.zmq.recv_multipart()
            if self.wire.pattern == "pub-sub":
                self._note_subscription(message[1:], joins=message[:1] == b"\1")
            elif len(message) == REQUEST.size:
                self._request = envelope, REQUEST.unpack(message)[0]
            else:
                socket.refuse("a request is not a count of items")

    def _note_subscription(self, theirs: bytes, joins: bool) -> None:
        ours = self.wire.key
        if not joins:
            self._subscriptions.discard(theirs)
        elif not ours.encode().startswith(theirs):
            name = theirs[:80].decode(errors="replace")
            self._complain(Mismatch(f"the key differs: GNU Radio subscribes to {name!r}, not {ours!r}"))
        elif theirs or not ours:
            self._subscriptions.add(theirs)
        # A SUB with no key takes ours for samples. A GnuRadioSource subscribes to all, then to its key.
        elif not self._subscriptions and not self._socket.zmq.poll(_SECOND_SUBSCRIPTION_MS):
            self._complain(Mismatch(f"the key differs: GNU Radio's SUB has none, and this end has {ours!r}"))

    def _complain(self, mismatch: Mismatch) -> None:
        if not self.sent:
            raise InputError(f"{mismatch}; set both alike")
        self._socket.refuse(mismatch)

    def _room(self) -> int:
        """How many items the peer can take now."""
        self._listen()
        if self.wire.pattern == "req-rep":
            return min(self._request[1] or 1, MESSAGE_ITEMS) if self._request else 0
        return MESSAGE_ITEMS if self.wire.pattern == "push-pull" or self._subscriptions else 0

    def _tag_header(self, count: int, frame_items: int) -> bytes:
        if not self.wire.pass_tags:
            return b""
        next_start = self.sent + -self.sent % frame_items
        starts = range(next_start, self.sent + count, frame_items) if frame_items > 1 else ()
        numbered = [(at, (at - self._origin) // frame_items) for at in starts]
        return tag_header(self.sent, numbered, self.sender)

    def _try_to_send(self, items: np.ndarray, frame_items: int) -> int:
        items = items[: self._room()]
        if not len(items):
            return 0
        data = self._tag_header(len(items), frame_items) + items.tobytes()
        key = [self.wire.key.encode()] if self.wire.key else []
        try:
            self._backlog.send(self._request[0] if self._request else key, data, len(items))
        except zmq.Again:
            return 0
        self._request, self.sent_at = None, time.monotonic()
        self._watch_queue(self._silent_seconds)
        self.sent += len(items)
        self._heard()
        return len(items)

    def _watch_queue(self, stalled_seconds: float) -> None:
        if self._pace.note(self.sent, stalled_seconds):
            _log.info("GNU Radio reads %s items a second.", f"{self._pace.items_per_second:,.0f}")

    def _awaited(self) -> str:
        if not self._socket.is_connected:
            return "GNU Radio"
        if self.sent:
            return "room in GNU Radio's queue (a small high-water mark makes such waits short)"
        if self.wire.pattern == "req-rep":
            return "GNU Radio's request (a REQ source serves one run; restart its flowgraph)"
        return "GNU Radio"

    def _gives_up(self) -> bool:
        """A full ZeroMQ queue takes nothing until it is half empty, so a healthy reader can seem dead."""
        queued = min(self.sent, _DEFAULT_QUEUE_ITEMS) if self._socket.is_connected else 0
        emptying_seconds = queued / 2 / _SLOWEST_ITEMS_PER_SECOND
        if (
            self._is_ending
            and self._timeout in (None, math.inf)
            and self._silent_seconds > _SILENT_SECONDS + emptying_seconds
        ):
            return True
        # ZeroMQ takes messages a moment before it tells of the connection, so only a hang-up counts.
        if self._is_ending and self._socket.disconnects and not self._socket.is_connected:
            return True
        return self._signals.out_of_patience(time.monotonic() - self._silent_seconds, emptying_seconds)

    def _send(self, items: np.ndarray, frame_items: int = 1) -> int:
        """Gives the number of items that the peer never made room for."""
        event = zmq.POLLOUT if self.wire.pattern == "push-pull" else zmq.POLLIN
        while len(items) and not self._gave_up:
            taken = self._try_to_send(items, frame_items)
            items = items[taken:]
            if not taken:
                # A full XPUB socket gives no event when it has room again.
                self._await(self._awaited(), event, brief=bool(self._subscriptions))
                self._gave_up = self._gives_up()
        return len(items)

    def process(self, frames: np.ndarray) -> None:
        port, items = self.input_ports[0], frames.astype(self._item, copy=False).ravel()
        if self.wire.flip_llrs and port.kind == "llrs":
            items = -items
        self._origin = self.sent - self.batch.first * port.size
        self._is_paced = self.batch.number("rate_bps") is not None
        self._undelivered += self._send(items, port.size)
        self._backlog.measure()

    def finish(self) -> None:
        if self._gave_up and not self.sent:
            awaited = self._socket.describe_wait(self._awaited())
            raise FeclinkError(f"nothing was sent, after waiting for {awaited}; start the other end")
        self._is_ending, self._frames_end = True, self.sent
        if self.sent and self._item.kind == "c":
            self._send(np.zeros(self.flush, self._item))
        self._see_delivered()
        self.finished = True

    def _drain(self) -> int:
        """Closing a socket drops what it still holds. Gives the items that the peer never took."""
        left = self._backlog.measure()
        while left and not self._gave_up:
            self._await(self._awaited(), event=0, brief=True)
            now_left = self._backlog.measure()
            if now_left != left:
                self._heard()
            left, self._gave_up = now_left, self._gives_up()
        return left

    def _see_delivered(self) -> None:
        address, flushed = self._endpoint.address, self.sent - self._frames_end
        self._undelivered += max(0, self._drain() - flushed)
        self._heard()
        if self._undelivered:
            self._linger_ms = 0
            raise FeclinkError(
                f"GNU Radio at {address} did not take the last {self._undelivered:,} items; let its "
                "flowgraph run to the end, and check that its tag setting and item size are this end's"
            )
        if self._socket.disconnects and self._socket.is_connected:
            _log.warning("GNU Radio at %s left and came back. What was on its way then is lost.", address)
        # REQ has no queue, and a long run outweighs it.
        if self.wire.pattern != "req-rep" and not self._is_paced and self.sent < 20 * _DEFAULT_QUEUE_ITEMS:
            _log.info(
                "The throughput is the rate into GNU Radio's queue, which may still hold frames. "
                "For a radio's own rate, give --rate or a small high-water mark."
            )

    def report(self) -> BridgeSent:
        return BridgeSent(self.sent, self._undelivered, self._pace.items_per_second)
