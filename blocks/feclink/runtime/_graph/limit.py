"""Ending a stream whose source has no end of its own."""

from collections.abc import Iterator

import numpy as np

from feclink._base.errors import require_range
from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.block import Reframer
from feclink.runtime._graph.ports import ANY


class FrameLimit(Reframer):
    """Passes `frames` frames. Only more of them stop the graph, so a sender of as many ends in peace."""

    takes = gives = ANY
    is_trusted = True

    def __init__(self, frames: int) -> None:
        require_range("the number of frames", frames, 1, 2**53, whole=True)
        self._frames = frames

    def start(self) -> None:
        self._left, self._end = self._frames, 0

    def share_done(self) -> float:
        return 1 - self._left / self._frames

    def process(self, frames: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        if len(frames) > self._left:
            self.stop_graph()
        if count := min(len(frames), self._left):
            self._left, self._end = self._left - count, self.batch.first + count
            yield self.batch.part(0, count), frames[:count]

    def flush(self) -> Iterator[tuple[Batch, np.ndarray]]:
        if not self._left:
            self.batch.first = self._end
        yield from ()
