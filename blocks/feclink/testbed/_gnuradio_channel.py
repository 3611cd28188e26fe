"""A round trip through a GNU Radio flowgraph."""

import time
from dataclasses import replace

import numpy as np

from feclink._errors import InputError
from feclink.modem._sync_blocks import FRAMES_SENT
from feclink.runtime._block import RoundTrip
from feclink.runtime._ports import ANY, SAMPLES, Port
from feclink.testbed._gnuradio import GnuRadioFormat
from feclink.testbed._gnuradio_sink import GnuRadioSink
from feclink.testbed._gnuradio_source import GnuRadioSource

_WINDOW_ITEMS = 1 << 19  # under way at once; GNU Radio's PUB would drop what its queue cannot hold
_DRAINED_SECONDS = 1.5
_DEAD_SECONDS = 8.0


class _Outward(GnuRadioSink):
    back: "_Back"

    def start(self) -> None:
        super().start()
        self._forgiven = 0

    def _room(self) -> int:
        """Items that a lossy peer will never return are forgiven once it has gone quiet."""
        back, began = self.back, time.monotonic()
        while (
            self.sent - back.received - self._forgiven > _WINDOW_ITEMS and not self._signals.stopping.is_set()
        ):
            with self._idle():
                time.sleep(0.001)
            if back.received and time.monotonic() - max(began, back.heard_at) > _DRAINED_SECONDS / 3:
                self._forgiven = self.sent - back.received
        return super()._room()


class _Back(GnuRadioSource):
    outward: _Outward

    def configure(self, *inputs: Port) -> Port:
        sent, wanted = self.outward._inputs[0], self.gives or ANY
        if sent.notes.get("framed"):
            self._port = SAMPLES
        else:
            self._port = sent if wanted is ANY else replace(wanted, notes={**sent.notes, **wanted.notes})
        return super().configure()

    def start(self) -> None:
        super().start()
        self.heard_at, self._sent_at, self._sent = time.monotonic(), time.monotonic(), 0

    def _heard(self) -> None:
        super()._heard()
        self.heard_at = time.monotonic()

    def _has_ended(self) -> bool:
        outward, now, sent = self.outward, time.monotonic(), self.outward._inputs[0]
        if outward.sent != self._sent or not outward.sent:
            self._sent, self._sent_at = outward.sent, now
        quiet = now - max(self.heard_at, self._sent_at)
        if not self.received and quiet > _DEAD_SECONDS and self._socket.has_peer:
            raise InputError(
                f"GNU Radio took {outward.sent} items and returned none. Its source stops when the tag "
                f"setting or the item size differs. This end sends {outward._item.name} items of "
                f"{outward._item.itemsize} bytes, with pass_tags {'on' if self.wire.pass_tags else 'off'}"
            )
        if not outward.finished:
            return False
        frames = outward.batch.first
        if self._port.shape:
            self.frames, complete = frames, self._position >= frames * self._port.size
        else:
            complete = self.received >= outward.sent - outward.flush // 2
        if complete or (quiet > _DRAINED_SECONDS and (self.received or self._signals.stopping.is_set())):
            self.batch.first = frames if self._port.shape else self.batch.first
            self.batch.labels[FRAMES_SENT] = (
                outward.batch.labels.get(FRAMES_SENT, frames) if sent.shape else 0
            )
            return True
        return False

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

    def __init__(
        self,
        send_to: str,
        receive_from: str,
        wire: GnuRadioFormat | None = None,
        *,
        gives: Port = ANY,
        flush: int = 16384,
        timeout: float | None = None,
        allow_remote: bool = False,
    ) -> None:
        self.gives = gives
        self.outward = outward = _Outward(
            send_to, wire, flush=flush, timeout=timeout, allow_remote=allow_remote
        )
        self.back = back = _Back(receive_from, wire, gives=gives, timeout=timeout, allow_remote=allow_remote)
        outward.back, back.outward = back, outward
