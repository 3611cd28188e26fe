"""Receiving a stream from GNU Radio."""

import time
from dataclasses import dataclass

import numpy as np
import zmq

from feclink._base.errors import InputError
from feclink.runtime import MAX_FRAME_NUMBER, SAMPLES, Malformed, Mismatch, PeerBlock, Port, Security, checked
from feclink.testbed._gnuradio.format import PATTERNS, REQUEST, REQUEST_ITEMS, GnuRadioFormat, item_type
from feclink.testbed._gnuradio.origin import Origin
from feclink.testbed._gnuradio.pmt import MAGIC, FrameTag, split_tags

_BATCH_ITEMS = 1 << 18  # of unframed samples, if that many wait
_MOST_MESSAGES = 256


@dataclass(frozen=True)
class BridgeReceived:
    items_received: int
    items_skipped: int  # as the tags' offsets show; without tags, a loss cannot be seen here
    messages_refused: int
    disconnects: int


class GnuRadioSource(PeerBlock):
    """Reads a GNU Radio PUSH, PUB or REP sink. It connects, unless the endpoint starts with `bind:`.

    It gives unframed samples, or frames of the port `gives`, cut from the stream's first item on,
    or with `pass_tags` from where the tags of a GnuRadioSink say that they begin.
    GNU Radio marks no end, so the stream lasts until the graph is stopped, or for `frames`.
    """

    received = skipped = 0
    is_trusted = joins_meters = True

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
        self._item = item_type(self._port)
        self._port = self._port.of(dtype=self._port.dtype or self._item.name)
        return self._port

    def start(self) -> None:
        self.received = self.skipped = self._messages = self._last_count = 0
        self._offset = 0  # of the next item, as GNU Radio counts
        self._origin = self._new_origin()
        self._held: list[np.ndarray] = []
        self._asked_at = -np.inf
        if self.wire.pattern == "pub-sub":
            self._socket.zmq.subscribe(b"")  # to all, so that a wrong key can be named
            if self.wire.key:
                self._socket.zmq.subscribe(self.wire.key)  # tells a GnuRadioSink that a key is expected
        self._socket.watch()

    def _new_origin(self) -> Origin:
        return Origin(self._port.size)

    @property
    def _position(self) -> int:
        """Items since the start of frame 0."""
        return 0 if self._origin.offset is None else self._offset - self._origin.offset

    def _has_begun(self) -> bool:
        return self.received > 0

    def seek_frame(self, frame: int) -> int:
        return 0

    def _ask(self) -> None:
        """A request that a restarted peer never saw is repeated."""
        if (
            self.wire.pattern == "req-rep"
            and time.monotonic() - self._asked_at > 1
            and self._socket.zmq.poll(0, zmq.POLLOUT)
        ):
            self._socket.zmq.send_multipart([b"", REQUEST.pack(REQUEST_ITEMS)])
            self._asked_at = time.monotonic()

    def _unwrap(self, parts: list[zmq.Frame]) -> tuple[int | None, list[FrameTag], memoryview]:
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
        return split_tags(data) if self.wire.pass_tags else (None, [], data)

    def _items(self, parts: list[zmq.Frame]) -> tuple[int, list[FrameTag], np.ndarray]:
        """A message's offset in GNU Radio's stream, its frame tags, and its items."""
        offset, tags, data = self._unwrap(parts)
        wanted = f"this end takes {self._item.name} items of {self._item.itemsize} bytes"
        if len(data) % self._item.itemsize:
            raise Mismatch(f"the item size differs: {wanted}, and GNU Radio sent {len(data)} bytes")
        if offset is not None and offset > MAX_FRAME_NUMBER:
            raise Malformed("the item offset is beyond 2^62")
        if offset is not None and self._messages == 1 and offset != self._offset:
            counted = offset - self._offset + self._last_count
            if counted > 0 and (size := self._last_count * self._item.itemsize / counted) in (1, 2, 4, 8, 16):
                raise Mismatch(f"the item size differs: {wanted}, and GNU Radio's have {size:g}")
        try:
            items = checked(np.frombuffer(data, self._item), Port(self._port.kind, (), self._item.name))
        except InputError as error:
            raise Mismatch(f"the item size or type differs: {wanted}, and {error}") from None
        return self._offset if offset is None else offset, tags, items

    def _receive(self) -> None:
        """Take in one message. A gap before it spoils the frame that it falls in."""
        parts, self._asked_at = self._socket.zmq.recv_multipart(copy=False), -np.inf
        self._ask()
        try:
            offset, tags, items = self._items(parts)
        except (Malformed, Mismatch) as error:
            if isinstance(error, Mismatch) and self._messages < 4:
                raise InputError(f"{error}; set both alike") from None
            self._socket.refuse(error)
            return
        self._heard()
        self._messages, self._last_count = self._messages + 1, len(items)
        if self._port.shape:
            self._origin.follow(offset, len(items), tags)
            if offset != self._offset:
                self._held = []
        if self.received:
            self.skipped += max(0, offset - self._offset)
        self._held.append(items)
        self.received += len(items)
        self._offset = offset + len(items)

    def _cut_frames(self, held: np.ndarray) -> np.ndarray:
        """The whole frames among the latest items. What may yet become a frame stays held."""
        size = self._port.size
        if self._origin.offset is None:
            self._held = [held[-self._origin.search_items :]]
            return held[:0]
        start = self._position - len(held)
        first = max(self._origin.first_frame, -(-start // size))
        held = held[first * size - start :]
        whole = len(held) // size
        self._held = [held[whole * size :]]
        ends = [end for end in (first + whole, self.frames, self._origin.end_frame) if end is not None]
        count = max(0, min(ends) - first)
        if count:
            self.batch.first = first
        return held[: count * size]

    def _whole_frames(self) -> np.ndarray:
        frames = np.concatenate([np.empty(0, self._item), *self._held])
        self._held = []
        if self._port.shape:
            frames = self._cut_frames(frames).reshape(-1, *self._port.shape)
        if self.wire.flip_llrs and self._port.kind == "llrs":
            return -frames
        return np.ascontiguousarray(frames if self._port.dtype == self._item.name else frames.real)

    def _has_ended(self) -> bool:
        items = self._position if self._port.shape else self._offset
        return self.frames is not None and items >= self.frames * self._port.size

    def process(self) -> np.ndarray | None:
        if self._has_ended():
            return None
        self._ask()
        if self._await("GNU Radio"):
            # One message at a time where a gap matters, so that the frames before it are kept.
            framed_messages = 1 if self.wire.pass_tags else 16
            enough = self.received + _BATCH_ITEMS
            for _ in range(framed_messages if self._port.shape else _MOST_MESSAGES):
                self._receive()
                if self.received >= enough or not self._socket.zmq.poll(0):
                    break
        return self._whole_frames()

    def report(self) -> BridgeReceived:
        socket = self._opened
        return BridgeReceived(
            self.received, self.skipped, *((socket.refused, socket.disconnects) if socket else (0, 0))
        )
