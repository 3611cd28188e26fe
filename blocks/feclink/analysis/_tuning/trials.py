"""What candidates are scored on: frames, or short chains of a coupled code.

A stall can last for many blocks, so one long chain would give few independent trials.
"""

from typing import Any

import numpy as np

from feclink._base.errors import require_range
from feclink._link import Link
from feclink.analysis._tuning.frames import FreshFrames
from feclink.analysis._tuning.plan import Plan, Weights
from feclink.fec import Decoder, ZipperCode

_MOST_BYTES = 200e6  # of a generation's frames


class Trials:
    def __init__(self, link: Link, plan: Plan, frames: int | None) -> None:
        self._link, self._code, self.source = link, link.fec_code, FreshFrames(link)
        self._length = 1  # of a trial, in frames
        if isinstance(code := link.fec_code, ZipperCode):
            self._length = plan.chain_windows * (plan.decoder.delay + 1)
            # The same code without a standard's order of bits, which would be undone anew for every
            # candidate, and without idle words, which leave some of a chain's first bits in one word only.
            self._code = ZipperCode(code.component, code.sources, code.name)
        if frames is None:
            affordable = plan.budget.bits // (self._length * plan.frame_bits)
            frames = self._length * min(max(affordable, plan.budget.fewest), plan.budget.most)
        fewest = self._length * plan.fewest_trials
        most = max(fewest, _MOST_BYTES // plan.frame_bits)
        require_range("the number of frames", frames, fewest, most, whole=True)
        self._count = frames // self._length

    def draw(self, ebn0_db: float) -> np.ndarray:
        """The frames of one generation's trials, end to end."""
        code, llrs = self._link.fec_code, self.source.draw(self._count * self._length, ebn0_db)
        return code.word_rows(llrs) if isinstance(code, ZipperCode) else llrs

    def errors(self, llrs: np.ndarray, weights: Weights) -> np.ndarray:
        """For each trial. A chain counts the blocks that have passed through the whole window."""
        options: dict[str, Any] = self._link._decoder_options() | {"table": self.source.as_used(weights)}
        decoder = Decoder(self._code, self._link.decoder, **options)
        if not self._code.memory:
            return _ones_in_each(decoder._decode_batch(llrs).bits)
        errors = np.empty(self._count)
        for index, chain in enumerate(np.split(llrs, self._count)):
            decoder.algorithm.begin(is_chain_start=True)
            errors[index] = np.bitwise_count(decoder._decode_batch(chain).bits).sum()
        return errors


def _ones_in_each(packed: np.ndarray) -> np.ndarray:
    frames, ones = packed.reshape(len(packed), -1), np.zeros(len(packed))
    is_bad = frames.any(axis=1)  # most are not, and this is quicker than counting
    ones[is_bad] = np.bitwise_count(frames[is_bad]).sum(axis=1)
    return ones
