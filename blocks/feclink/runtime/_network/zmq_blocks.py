"""The blocks that join separate programs into one link. docs/formats.md has the protocol."""

import collections
import logging
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from feclink._base.errors import FeclinkError, InputError
from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.ports import ANY, Port, checked, frame_bytes
from feclink.runtime._network import wire
from feclink.runtime._network.labelled import Labelled
from feclink.runtime._network.peer import PeerBlock, ReceiverReport, SenderReport
from feclink.runtime._network.security import Security
from feclink.runtime._network.wire import Header, Malformed, Mismatch

_WINDOW, _WINDOW_BYTES = 8, 8 << 20  # sent and not yet acknowledged
_MESSAGE_BYTES = 4 << 20  # on a slow link the source makes smaller batches, and so smaller messages
_HEARTBEAT_SECONDS = 0.1
_RESEND_SECONDS = 0.5
_SUCCESSION_SECONDS = 1.0  # a newcomer replaces a peer that has been silent this long
# What happened to a stream on its way. A receiver that starts before its sender cannot have these notes.
_NOTES_OF_THE_WAY = ("fading_stages",)
_log = logging.getLogger("feclink")
Frames = np.ndarray | Labelled


class _Conversation(PeerBlock):
    """A ROUTER on the side that binds, so that it answers one peer, and a DEALER on the other."""

    _linger_ms = 500  # for the last acknowledgement, or the reason for a refusal
    _start_up_seconds = 60.0  # a first run compiles its kernels after it has connected
    _route: bytes | None = None
    _route_heard_at = _spoke_at = -np.inf
    _has_carried_frames = False

    def _socket_type(self) -> int:
        return zmq.ROUTER if self._endpoint.binds else zmq.DEALER

    def _say(self, *parts: Any, route: bytes | None = None, is_last: bool = False) -> None:
        """Whatever matters is repeated until it is acknowledged, so only a last word waits for room."""
        route, self._spoke_at = route or self._route, time.monotonic()
        if self._endpoint.binds and not route:
            return
        socket, flags = self._socket.zmq, zmq.NOBLOCK
        if is_last:
            socket.sndtimeo, flags = self._linger_ms, zmq.Flag(0)
            if route:
                socket.router_mandatory = True  # or a full queue drops the message
        try:
            socket.send_multipart([route, *parts] if route else parts, flags, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            self._spoke_at = -np.inf

    def _heartbeat_due(self) -> bool:
        return time.monotonic() - self._spoke_at > _HEARTBEAT_SECONDS

    def _parse(self, header: Header, parts: list[zmq.Frame]) -> Any:
        raise NotImplementedError

    def _messages(self) -> Iterator[tuple[Header, Any]]:
        """The peer's valid messages that are waiting. A flood cannot hold the caller for long."""
        socket = self._socket
        for _ in range(256):
            try:
                parts = socket.zmq.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            route = parts.pop(0).bytes if self._endpoint.binds else None
            try:
                header = wire.unpack_header(parts[0].buffer)
                if header["type"] == "refuse":
                    reason = "".join(filter(str.isprintable, str(header.get("reason"))[:300]))
                    self._refuse(Mismatch(reason), route, answer=False)
                    continue
                content = self._parse(header, parts[1:])
            except Malformed as error:
                socket.refuse(error)
            except Mismatch as error:
                self._refuse(error, route, answer=True)
            else:
                if route == self._route or time.monotonic() - self._route_heard_at > _SUCCESSION_SECONDS:
                    self._route, self._route_heard_at = route, time.monotonic()
                    yield header, content

    def _refuse(self, mismatch: Mismatch, route: bytes | None, answer: bool) -> None:
        """Both ends should say what differs. But a stranger must not end a link that already runs."""
        is_fatal = not self._has_carried_frames
        if answer:
            self._say(wire.pack_header("refuse", reason=str(mismatch)), route=route, is_last=is_fatal)
        if is_fatal:
            raise InputError(f"{mismatch}; give both ends of {self._endpoint.address} the same settings")
        self._socket.refuse(mismatch)


class ZmqSink(_Conversation):
    """Sends frames to a ZmqSource in another program, and waits while that one is slow or absent.

    It binds, unless the endpoint starts with `connect:`. `timeout` bounds any one wait, in seconds.
    """

    takes = ANY
    is_trusted = joins_meters = True

    def __init__(
        self, endpoint: str, *, timeout: float | None = None, security: Security | None = None
    ) -> None:
        super().__init__(endpoint, True, timeout, security)
        self._unacknowledged = collections.deque[tuple[Batch, Frames | None]]()  # None is the end
        self._delivered = self._abandoned = 0

    def configure(self, *inputs: Port) -> None:
        wire.require_sendable(inputs[0])
        self._stream = wire.port_fields(inputs[0])
        self._frame_bytes = frame_bytes(inputs[0])
        self._per_message = max(1, _MESSAGE_BYTES // self._frame_bytes)

    def _noise_seed(self) -> int | None:
        """A channel at the far end takes the stream's seed."""
        (port,) = self.input_ports
        return port.notes.get("seed", 1) if port.kind in ("symbols", "samples") else None

    def start(self) -> None:
        self._unacknowledged.clear()
        self._delivered = self._abandoned = self._sent_up_to = self._expected = 0
        self._established = self._has_carried_frames = self._done = self._reads_labels = False
        self._sent_at = 0.0
        self._socket.watch()

    def _parse(self, header: Header, parts: list[zmq.Frame]) -> int:
        if header["type"] not in ("credit", "done") or parts:
            raise Malformed("expected a credit; is the other end a sender too?")
        return wire.whole_number(header, "next")

    def _listen(self) -> None:
        for header, expected in self._messages():
            # A credit that answers no hello only says that a receiver is there.
            self._established |= header.get("accepted") is True
            self._done |= header["type"] == "done"
            self._reads_labels = header.get("reads_labels") is True  # a successor may be an older program
            self._expected = expected
            waiting = self._unacknowledged
            while waiting and waiting[0][1] is not None and waiting[0][0].end <= expected:
                self._delivered += waiting.popleft()[0].count
                self._has_carried_frames = True
                self._heard()
            if not waiting or self._done:  # a receiver that answers but takes nothing is as good as silent
                self._heard()
            if header.get("idle") is True and time.monotonic() - self._sent_at > _RESEND_SECONDS:
                for index in range(len(waiting)):
                    self._transmit(index)

    def _transmit(self, index: int) -> None:
        """The oldest message follows nothing, so that a restarted receiver takes it."""
        batch, frames = self._unacknowledged[index]
        after = self._unacknowledged[index - 1][0].end if index else 0
        fields = wire.batch_fields(batch) | {"after": after, "stream": self._stream}
        if isinstance(frames, Labelled) and self._reads_labels:
            fields["points"], frames = frames.points.tobytes(), frames.labels
        elif isinstance(frames, Labelled):
            frames = frames.expanded()
        if frames is None:
            self._say(wire.pack_header("end", **fields))
        else:
            self._say(wire.pack_header("frames", **fields), frames, *wire.array_tags(batch).values())
        self._sent_at = time.monotonic()

    def _wait(self) -> bool:
        """One short wait for the receiver; False once a stopping run has waited long enough."""
        if self._heartbeat_due():
            self._say(wire.pack_header("hello", stream=self._stream))
        self._await("a receiver")
        self._listen()
        return not self._gives_up()

    def _has_begun(self) -> bool:
        return self._established

    def first_frame_wanted(self) -> int:
        while not (self._established or self._signals.stopping.is_set()):
            self._wait()
        return self._expected

    def _queue(self, batch: Batch, frames: Frames | None) -> None:
        self._listen()
        self._unacknowledged.append((batch, frames))
        self._transmit(len(self._unacknowledged) - 1)
        self._sent_up_to = batch.end

    def _is_window_full(self) -> bool:
        sizes = [len(frames) * self._frame_bytes for _, frames in self._unacknowledged if frames is not None]
        return len(sizes) >= _WINDOW or sum(sizes) + _MESSAGE_BYTES > _WINDOW_BYTES

    def process(self, frames: Frames) -> None:
        self.first_frame_wanted()
        frames = frames if isinstance(frames, Labelled) else np.ascontiguousarray(frames)
        step = min(self._per_message, wire.MAX_LIST_LENGTH) if self.batch.tags else self._per_message
        for values in wire.array_tags(self.batch).values():
            step = min(step, max(1, _MESSAGE_BYTES // values[0].nbytes))
        for start in range(0, len(frames), step):
            while self._is_window_full():
                if not self._wait():
                    self._abandoned += len(frames) - start
                    return
            part = self.batch.part(start, start + step)
            if part.first < self._sent_up_to:
                raise InputError("the frame numbers went back, which a receiver would take for repeats")
            self._queue(part, frames[start : start + step])

    def finish(self) -> None:
        address = self._endpoint.address
        if not self._established:
            raise FeclinkError(f"nothing was sent, as no receiver answered at {address}; start the other end")
        self._queue(self.batch, None)
        while not self._done and self._wait():
            pass
        # On a round trip, the frames that do not come back are counted as lost.
        if self._undelivered() and not self._departs:
            raise FeclinkError(
                f"the receiver at {address} acknowledged {self._delivered:,} frames, but not the last "
                f"{self._undelivered():,}; it ended or stalled first, so let it run as long as the sender"
            )
        if not self._done:
            _log.warning("The receiver at %s did not acknowledge the end.", address)

    def _undelivered(self) -> int:
        return self._abandoned + sum(batch.count for batch, _ in self._unacknowledged.copy())

    def report(self) -> SenderReport:
        refused = self._opened.refused if self._opened else 0
        return SenderReport(self._delivered, self._undelivered(), refused)


class ZmqSource(_Conversation):
    """Receives the frames of a ZmqSink. It connects, unless the endpoint starts with `bind:`.

    A sender whose stream or notes differ from `gives` is refused. If `gives` leaves the shape open,
    the graph's start waits for the sender and takes the shape and the notes from it. Otherwise the
    sender's note `fading_stages` arrives as a label.
    """

    is_trusted = joins_meters = True

    def __init__(
        self,
        endpoint: str,
        gives: Port = ANY,
        *,
        timeout: float | None = None,
        security: Security | None = None,
    ) -> None:
        super().__init__(endpoint, False, timeout, security)
        self.gives = self._port = gives
        self._next = self._received = 0

    def configure(self, *inputs: Port) -> Port:
        announced = False
        try:
            while self._port.shape is None or self._port.dtype is None:
                if self._heartbeat_due():
                    self._credit(accepted=False)
                self._await("a sender")
                for _, (port, _, _) in self._messages():
                    self._port = port
                    self._heard()
                    break
                if self._silent_seconds > 1 and not announced:
                    announced = True
                    _log.info("Waiting for %s", self._socket.describe_wait("a sender"))
        except BaseException:
            self.close()
            raise
        return self._port

    def start(self) -> None:
        self._next = self._received = 0
        self._has_carried_frames = self._greeted = False
        self._socket.watch()

    def _has_begun(self) -> bool:
        return self._has_carried_frames or self._returns  # a round trip's sending half bounds the wait

    def seek_frame(self, frame: int) -> int:
        self._next = frame
        return frame

    def _credit(self, **fields: bool) -> None:
        self._say(wire.pack_header("credit", next=self._next, reads_labels=True, **fields))

    def _compare(self, theirs: Port) -> None:
        ours = self._port
        pairs = [(name, value, theirs.notes.get(name, value)) for name, value in ours.notes.items()]
        pairs += [(name, getattr(ours, name), getattr(theirs, name)) for name in ("kind", "dtype", "shape")]
        differing = [(name, here, there) for name, here, there in pairs if here is not None and here != there]
        # A different code or modulation explains a different shape, so the derived fields come last.
        causes = [entry for entry in differing if not entry[0].endswith(("shape", "dtype"))] or differing
        if causes:
            texts = (f"the {name} differs: the sender has {b}, the receiver {a}" for name, a, b in causes)
            raise Mismatch("; ".join(texts))

    def _late_notes(self, theirs: Port) -> dict[str, Any]:
        """The sender's notes that the blocks downstream need, but were configured without."""
        late = (name for name in _NOTES_OF_THE_WAY if name not in self._port.notes)
        return {name: theirs.notes[name] for name in late if isinstance(theirs.notes.get(name), int)}

    def _parse(self, header: Header, parts: list[zmq.Frame]) -> tuple[Port, Batch, np.ndarray | None]:
        kind = header["type"]
        if kind not in ("hello", "frames", "end") or bool(parts) != (kind == "frames"):
            raise Malformed("expected frames; is the other end a receiver too?")
        port = wire.read_port(header)
        self._compare(port)
        if kind == "hello":
            return port, Batch(), None
        batch = wire.read_batch(header)
        wire.whole_number(header, "after")
        if kind == "end":
            return port, batch, None
        batch.labels = self._late_notes(port) | batch.labels
        batch.tags |= wire.read_array_tags(header, [part.buffer for part in parts[1:]], batch.count)
        if "points" in header:
            return (
                port,
                batch,
                wire.read_labelled(header["points"], parts[0].buffer, port, batch.count).expanded(),
            )
        try:
            return port, batch, checked(wire.read_frames(parts[0].buffer, port, batch.count), port)
        except InputError as error:
            # Sending these again would not help, so they are acknowledged, and count as lost.
            self._socket.refuse(error)
            return port, batch, np.empty((0, *(port.shape or ())), port.dtype)

    def process(self) -> np.ndarray | None:
        for header, (_, batch, frames) in self._messages():
            self._greeted = True
            self._heard()
            if header["type"] == "hello":
                self._credit(accepted=True)
            elif header["after"] > self._next:
                continue  # an earlier message went missing, and the sender will go back to it
            elif frames is None:
                self.batch.first, self.batch.labels = max(batch.first, self._next), batch.labels
                self._next = self.batch.first
                self._say(wire.pack_header("done", next=self._next), is_last=True)
                return None
            else:
                known = max(0, self._next - batch.first)
                self._next, self._has_carried_frames = max(self._next, batch.end), True
                self._credit(accepted=True)
                if known < len(frames):
                    fresh = batch.part(known, batch.count)
                    self.batch.first, self.batch.tags, self.batch.labels = (
                        fresh.first,
                        fresh.tags,
                        fresh.labels,
                    )
                    self._received += fresh.count
                    return frames[known:]
        if not self._await("a sender") and self._heartbeat_due():
            self._credit(accepted=self._greeted, idle=True)
        return None if self._gives_up() else np.empty(0)

    def report(self) -> ReceiverReport:
        socket = self._opened
        counts = (socket.refused, socket.disconnects) if socket else (0, 0)
        return ReceiverReport(self._received, max(0, self._next - self._received), *counts)
