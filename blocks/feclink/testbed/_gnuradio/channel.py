"""A round trip through a GNU Radio flowgraph."""

import secrets
import time
from dataclasses import replace

import numpy as np

from feclink._base.errors import InputError
from feclink.modem import FRAMES_SENT
from feclink.runtime import ANY, SAMPLES, Port, RoundTrip
from feclink.testbed._gnuradio.format import FLUSH_ITEMS, GnuRadioFormat
from feclink.testbed._gnuradio.origin import Origin
from feclink.testbed._gnuradio.pmt import SENDER
from feclink.testbed._gnuradio.sink import GnuRadioSink
from feclink.testbed._gnuradio.source import GnuRadioSource

_WINDOW_ITEMS = 1 << 19  # under way at once; GNU Radio's PUB would drop what its queue cannot hold
_DRAINED_SECONDS = 1.5
_DEAD_SECONDS = 8.0
_GAPS_TO_WAIT = 4  # a slow flowgraph has drained once it is quiet for this many of its longest gaps


class _Outward(GnuRadioSink):
    is_trusted = joins_meters = True
    back: "_Back"

    def configure(self, *inputs: Port) -> None:
        super().configure(*inputs)
        if not inputs[0].notes.get("framed"):
            # Bare frames are known by their tags alone, and an earlier run's may still be in the flowgraph.
            self.sender = SENDER + b"-" + secrets.token_hex(4).encode()

    def start(self) -> None:
        super().start()
        self._forgiven = 0

    def _room(self) -> int:
        """Items that a lossy peer will never return are forgiven once it has gone quiet."""
        back = self.back
        while self.sent - back.received - self._forgiven > _WINDOW_ITEMS:
            if self._signals.stopping.is_set():
                break
            with self.waiting_for():
                time.sleep(0.001)
            if back.received and back.has_been_quiet(_DRAINED_SECONDS / 3):
                self._forgiven = self.sent - back.received
        return super()._room()

    def _see_delivered(self) -> None:
        """The returning half waits for the frames, and counts those that are lost."""

    def _watch_queue(self, stalled_seconds: float) -> None:
        """The window bounds GNU Radio's queue, and the rate is measured on what returns."""


class _Back(GnuRadioSource):
    is_trusted = joins_meters = True
    outward: _Outward
    _start_up_seconds = 2 * _DEAD_SECONDS

    def configure(self, *inputs: Port) -> Port:
        sent, wanted = self.outward.input_ports[0], self.gives or ANY
        if sent.notes.get("framed"):
            self._port = SAMPLES.of(**sent.notes)
        else:
            self._port = sent if wanted is ANY else replace(wanted, notes={**sent.notes, **wanted.notes})
        return super().configure()

    def start(self) -> None:
        super().start()
        self._heard_at = time.monotonic()
        self._longest_gap = 0.0

    def _new_origin(self) -> Origin:
        return Origin(self._port.size, self.outward.sender)

    def _has_begun(self) -> bool:
        return self.received > 0 or not self.outward.sent

    def _quiet_seconds(self) -> float:
        return time.monotonic() - max(self._heard_at, self.outward.sent_at)

    def has_been_quiet(self, seconds: float) -> bool:
        """For `seconds`, and for longer than this flowgraph's pace explains."""
        return self._quiet_seconds() > max(seconds, _GAPS_TO_WAIT * self._longest_gap)

    def _heard(self) -> None:
        super()._heard()
        if self.outward.sent:
            gap = min(self._quiet_seconds(), _DEAD_SECONDS)
            self._longest_gap = max(self._longest_gap, gap)
        self._heard_at = time.monotonic()

    def _require_life(self) -> None:
        outward = self.outward
        returns_nothing = outward.sent and not self.received and self._socket.has_peer
        if returns_nothing and self._quiet_seconds() > _DEAD_SECONDS:
            raise InputError(
                f"GNU Radio took {outward.sent} items and returned none. Its source stops when the tag "
                f"setting or the item size differs. This end sends {outward._item.name} items of "
                f"{outward._item.itemsize} bytes, with pass_tags {'on' if self.wire.pass_tags else 'off'}"
            )

    def _is_complete(self) -> bool:
        outward = self.outward
        if not self._port.shape:
            return self.received >= outward.sent - outward.flush // 2
        # Take the zeros of the flush too: left in the flowgraph, they would come before the next run.
        frames_and_flush = outward.sent / outward.input_ports[0].size
        if self._position >= frames_and_flush * self._port.size:
            return True
        has_all_frames = self._position >= outward.batch.first * self._port.size
        return has_all_frames and self.has_been_quiet(_DRAINED_SECONDS / 3)

    def _has_ended(self) -> bool:
        outward = self.outward
        self._require_life()
        if not outward.finished:
            return False
        may_give_up = self.received or self._signals.stopping.is_set()
        if not (self._is_complete() or (may_give_up and self.has_been_quiet(_DRAINED_SECONDS))):
            return False
        frames = outward.batch.first
        if self._port.shape:
            self._require_origin()
            self.batch.first = frames
        has_frames = outward.input_ports[0].shape
        self.batch.labels[FRAMES_SENT] = outward.batch.labels.get(FRAMES_SENT, frames) if has_frames else 0
        return True

    def _require_origin(self) -> None:
        if self.received and self._origin.offset is None and not self._signals.stopping.is_set():
            raise InputError(
                "the flowgraph has run before, and it does not pass the tag `frame` on, so this run's "
                "frames cannot be found; restart it, or drop --unframed"
            )

    def _whole_frames(self) -> np.ndarray:
        if self._port.shape:  # the zeros of the flush are no frame
            self.frames = self.outward.batch.end
        return super()._whole_frames()


class GnuRadioChannel(RoundTrip):
    """Sends a stream to GNU Radio at `send_to`, and takes the result from `receive_from`.

    A Framer's frames come back as samples, for a FrameFinder. Other frames must come back item for
    item, with no delay: as they were, or as the port `gives` (LLRs for symbols, say).
    """

    takes = ANY
    is_trusted = True

    def __init__(
        self,
        send_to: str,
        receive_from: str,
        wire: GnuRadioFormat | None = None,
        *,
        gives: Port = ANY,
        flush: int = FLUSH_ITEMS,
        timeout: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        self.gives = gives
        self.outward = outward = _Outward(
            send_to, wire, flush=flush, timeout=timeout, allow_remote=allow_remote
        )
        self.back = back = _Back(receive_from, wire, gives=gives, timeout=timeout, allow_remote=allow_remote)
        outward.back, back.outward = back, outward
