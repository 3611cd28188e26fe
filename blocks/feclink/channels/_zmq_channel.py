"""A channel that lives in another program."""

import numpy as np

from feclink.runtime import SYMBOLS, Port, RoundTrip, Security, ZmqSink, ZmqSource


class _Return(ZmqSource):
    is_trusted = joins_meters = True
    sink: ZmqSink

    def configure(self, *inputs: Port) -> Port:
        self._port = self.sink.input_ports[0]
        return self._port

    def process(self) -> np.ndarray | None:
        frames = super().process()
        if frames is None:  # if the far side fell silent, what it kept counts as lost
            self.batch.first = self._next = max(self.batch.first, self.sink.batch.end)
            self.stop_graph()  # nothing more would come back
        return frames


class ZmqChannel(RoundTrip):
    """Sends symbols to `send_to`, and takes them back from `receive_from`.

    At the other end is `feclink channel`, or any flowgraph from a ZmqSource to a ZmqSink.
    """

    takes = gives = SYMBOLS
    is_trusted = True

    def __init__(
        self,
        send_to: str,
        receive_from: str,
        *,
        timeout: float | None = None,
        security: Security | None = None,
    ) -> None:
        self.outward = sink = ZmqSink(send_to, timeout=timeout, security=security)
        self.back = source = _Return(receive_from, timeout=timeout, security=security)
        sink.takes, source.sink = SYMBOLS, sink
