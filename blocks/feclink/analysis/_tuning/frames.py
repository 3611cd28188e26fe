"""The frames that tables are tuned on, and what a matched quantizer makes of a table."""

from dataclasses import replace

import numpy as np

from feclink._link import Link
from feclink.analysis._tuning.plan import Weights
from feclink.fec import CombiningTable
from feclink.modem import Quantizer
from feclink.runtime import ANY, BITS, LLRS, Block, compactly

_FIRST_FRAME = 2**48  # far beyond any run, so that no evaluation meets a frame of the tuning


class _ZeroWordLlrs(Block):
    """Takes the decoder's place, and keeps its input as if the all-zero word had been sent."""

    takes = compactly(LLRS), BITS
    gives = compactly(LLRS)
    is_trusted = True

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.llrs, self._filled = np.empty(shape, np.int8), 0

    def process(self, llrs: np.ndarray, sent: np.ndarray) -> np.ndarray:
        self.llrs[self._filled : self._filled + len(llrs)] = llrs ^ -sent.view(np.int8)
        self._filled += len(llrs)
        return llrs


class _Discard(Block):
    takes = compactly(ANY, None)
    is_trusted = True

    def process(self, frames: np.ndarray) -> None:
        """The frames are kept upstream."""


class FreshFrames:
    """A link's one-byte LLRs for the all-zero word. No frame is drawn twice, so nothing can be overfitted."""

    def __init__(self, link: Link) -> None:
        self._matched_bits = link.llr_bits if link.quantizer == "matched" else None
        self._link = replace(link, llr_bits=None, quantizer="lloyd-max") if self._matched_bits else link
        self._next = _FIRST_FRAME

    def draw(self, frames: int, ebn0_db: float) -> np.ndarray:
        link = replace(self._link, ebn0_db=ebn0_db)
        collector = _ZeroWordLlrs((frames + link.tail_frames, *link.fec_code.word_shape))
        link.flowgraph(frames=frames, first_frame=self._next, decoder=collector, sink=_Discard()).run()
        self._next += len(collector.llrs)
        return collector.llrs[:frames]

    def as_used(self, table: Weights) -> Weights:
        """The table that does to these LLRs what `table` does behind the link's matched quantizer."""
        if not (self._matched_bits and isinstance(table, CombiningTable)):
            return table
        quantizer = Quantizer.matched(self._matched_bits, table)
        edges = np.array([0, *quantizer.boundaries, 30])
        disagree, fail = (
            tuple(edges[np.searchsorted(quantizer.levels, w)].tolist()) for w in (table.disagree, table.fail)
        )
        return replace(table, disagree=disagree, fail=fail)
