"""Source and sink blocks that speak the stream format of GNU Radio's ZeroMQ blocks."""

import logging
import struct
import time
from dataclasses import dataclass

import numpy as np
import zmq

from feclink._errors import InputError, require_choice, require_range
from feclink.runtime._peer import PeerBlock
from feclink.runtime._ports import ANY, SAMPLES, Port, checked
from feclink.runtime._security import Security
from feclink.runtime._wire import MAX_FRAME_NUMBER, Malformed, Mismatch
from feclink.testbed._pmt import MAGIC, split_tags, tag_header

# By pattern: our sink's socket and our source's. XPUB, unlike PUB, says when a subscriber has joined.
PATTERNS = {
    "push-pull": (zmq.PUSH, zmq.PULL),
    "pub-sub": (zmq.XPUB, zmq.SUB),
    "req-rep": (zmq.ROUTER, zmq.DEALER),
}
_ITEMS = {"symbols": "complex64", "samples": "complex64", "llrs": "float32", "bits": "uint8"}
_MESSAGE_ITEMS = 32768
_REQUEST = struct.Struct("<I")
_log = logging.getLogger("feclink")


@dataclass(frozen=True)
class GnuRadioFormat:
    """The settings of GNU Radio's block: its socket `pattern`, `pass_tags`, and a PUB or SUB `key`.

    With `flip_llrs`, a positive LLR on the wire means 1, as in GNU Radio's soft decoders.
    """

    pattern: str = "push-pull"
    pass_tags: bool = False
    key: str = ""
    flip_llrs: bool = False

    def __post_init__(self) -> None:
        require_choice("socket pattern", self.pattern, PATTERNS)
        if self.key and self.pattern != "pub-sub":
            raise InputError("a key belongs to the pattern pub-sub; choose that, or drop the key")


def _item_type(port: Port) -> np.dtype:
    if port.kind not in _ITEMS:
        raise InputError(f"GNU Radio streams carry {', '.join(_ITEMS)}, not {port.kind}")
    return np.dtype(_ITEMS[port.kind])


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
        self._item = _item_type(inputs[0])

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
            elif len(message) == _REQUEST.size:
                self._request = envelope, _REQUEST.unpack(message)[0]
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
            return min(self._request[1] or 1, _MESSAGE_ITEMS) if self._request else 0
        return _MESSAGE_ITEMS if self.wire.pattern == "push-pull" or self._subscribers > 0 else 0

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


@dataclass(frozen=True)
class BridgeReceived:
    items_received: int
    items_skipped: int  # as the tags' offsets show; without tags, a loss cannot be seen here
    messages_refused: int
    disconnects: int


class GnuRadioSource(PeerBlock):
    """Reads a GNU Radio PUSH, PUB or REP sink. It connects, unless the endpoint starts with `bind:`.

    It gives unframed samples, or frames of the port `gives`, cut from the stream's first item on.
    GNU Radio marks no end, so the stream lasts until the graph is stopped, or for `frames`.
    """

    received = skipped = 0

    def __init__(
        self,
        endpoint: str,
        wire: GnuRadioFormat | None = None,
        *,
        gives: Port = SAMPLES,
        frames: int | None = None,
        timeout: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        super().__init__(endpoint, False, timeout, Security(allow_remote=allow_remote))
        self.wire, self.gives, self.frames = wire or GnuRadioFormat(), gives, frames
        self._port = gives

    def _socket_type(self) -> int:
        return PATTERNS[self.wire.pattern][1]

    def configure(self, *inputs: Port) -> Port:
        self._item = _item_type(self._port)
        self._port = self._port.of(dtype=self._port.dtype or self._item.name)
        return self._port

    def start(self) -> None:
        self.received = self.skipped = self._position = self._messages = self._last_count = 0
        self._held: list[np.ndarray] = []
        self._asked_at = -np.inf
        if self.wire.pattern == "pub-sub":
            self._socket.zmq.subscribe(b"")  # to all, so that a wrong key can be named
        self._socket.watch()

    def _seek(self, frame: int) -> int:
        return 0

    def _ask(self) -> None:
        """A request that a restarted peer never saw is repeated."""
        if (
            self.wire.pattern == "req-rep"
            and time.monotonic() - self._asked_at > 1
            and self._socket.zmq.poll(0, zmq.POLLOUT)
        ):
            self._socket.zmq.send_multipart([b"", _REQUEST.pack(_MESSAGE_ITEMS)])
            self._asked_at = time.monotonic()

    def _unwrap(self, parts: list[zmq.Frame]) -> tuple[int | None, memoryview]:
        key, data = parts[0].bytes[:80] if len(parts) > 1 else b"", parts[-1].buffer
        if (
            len(parts) > 2
            or not key.startswith(self.wire.key.encode()[:80])
            or (key and self.wire.pattern != "pub-sub")
        ):
            raise Mismatch(
                f"the key differs: GNU Radio sends {key.decode(errors='replace')!r}, not {self.wire.key!r}"
            )
        has_tags = data[: len(MAGIC)] == MAGIC
        if self.wire.pass_tags and not has_tags:
            raise Mismatch(
                "the tag setting differs: GNU Radio's block has pass_tags off, and this end has it on"
            )
        # Samples begin like a tag header once in 2^24 messages, so only the first few are suspected.
        if has_tags and not self.wire.pass_tags and self._messages < 4:
            raise Mismatch(
                "the tag setting differs: GNU Radio's block has pass_tags on, and this end has it off"
            )
        return split_tags(data) if self.wire.pass_tags else (None, data)

    def _items(self, parts: list[zmq.Frame]) -> tuple[int, np.ndarray]:
        """A message's position in the stream, and its items."""
        offset, data = self._unwrap(parts)
        wanted = f"this end takes {self._item.name} items of {self._item.itemsize} bytes"
        if len(data) % self._item.itemsize:
            raise Mismatch(f"the item size differs: {wanted}, and GNU Radio sent {len(data)} bytes")
        if offset is not None and offset > MAX_FRAME_NUMBER:
            raise Malformed("the item offset is beyond 2^62")
        if offset is not None and self._messages == 1 and offset != self._position:
            counted = offset - self._position + self._last_count
            if counted > 0 and (size := self._last_count * self._item.itemsize / counted) in (1, 2, 4, 8, 16):
                raise Mismatch(f"the item size differs: {wanted}, and GNU Radio's have {size:g}")
        try:
            items = checked(np.frombuffer(data, self._item), Port(self._port.kind, (), self._item.name))
        except InputError as error:
            raise Mismatch(f"the item size or type differs: {wanted}, and {error}") from None
        return self._position if offset is None else offset, items

    def _receive(self) -> None:
        """Take in one message. A gap before it spoils the frame that it falls in."""
        parts, self._asked_at = self._socket.zmq.recv_multipart(copy=False), -np.inf
        self._ask()
        try:
            position, items = self._items(parts)
        except (Malformed, Mismatch) as error:
            if isinstance(error, Mismatch) and self._messages < 4:
                raise InputError(f"{error}; set both alike") from None
            self._socket.refuse(error)
            position, items = self._position, np.empty(0, self._item)
        else:
            self._heard()
            self._messages, self._last_count = self._messages + 1, len(items)
        if position != self._position and self._port.shape:
            self._held = []
        self.skipped += max(0, position - self._position) * bool(self.received)
        self._held.append(items)
        self.received, self._position = self.received + len(items), position + len(items)

    def _whole_frames(self) -> np.ndarray:
        size, held = self._port.size, np.concatenate([np.empty(0, self._item), *self._held])
        start = self._position - len(held)
        first = -(-start // size)
        held = held[first * size - start :]
        count = (
            len(held) // size if self.frames is None else max(0, min(len(held) // size, self.frames - first))
        )
        self._held, frames = (
            [held[count * size :]],
            held[: count * size].reshape(count, *(self._port.shape or ())),
        )
        if count and self._port.shape:
            self.batch.first = first
        if self.wire.flip_llrs and self._port.kind == "llrs":
            return -frames
        return np.ascontiguousarray(frames if self._port.dtype == self._item.name else frames.real)

    def _has_ended(self) -> bool:
        return self.frames is not None and self._position >= self.frames * self._port.size

    def process(self) -> np.ndarray | None:
        if self._has_ended():
            return None
        self._ask()
        if self._await("GNU Radio"):
            # One message at a time where a gap matters, so that the frames before it are kept.
            for _ in range(1 if self.wire.pass_tags and self._port.shape else 16):
                self._receive()
                if not self._socket.zmq.poll(0):
                    break
        return self._whole_frames()

    def report(self) -> BridgeReceived:
        socket = self._opened
        return BridgeReceived(
            self.received, self.skipped, *((socket.refused, socket.disconnects) if socket else (0, 0))
        )
