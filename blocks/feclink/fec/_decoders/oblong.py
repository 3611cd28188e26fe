"""iBDD and the table decoders, for a product code whose rows and columns differ."""

from typing import Any

import numpy as np

from feclink._kernels.layouts import pack
from feclink.fec._codes.oblong import OblongCode
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._decoders.ibdd import DitheredIbddCr, Ibdd, IbddCr, IbddSr
from feclink.fec._decoders.iterative import decoding_of
from feclink.fec._decoders.oblong_kernel import decode_oblong_frames, new_side


class OblongIbdd(Ibdd):
    label = Ibdd.label
    serves: Any = (OblongCode,)

    @classmethod
    def _fits(cls, code: Any) -> bool:
        return True

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        messages, outcomes = self._run(llrs, self.code.message_shape)
        return decoding_of(pack(messages), outcomes)

    def _whole_word(self, llrs: np.ndarray) -> np.ndarray:
        return self._run(llrs[None], self.code.word_shape)[0][0]

    def _run(self, llrs: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The decisions in the top left `shape` of each frame, and the kernel's outcomes."""
        rows, columns = self.code.rows, self.code.columns
        messages = np.empty((len(llrs), *shape), np.uint8)
        outcomes = np.empty((len(llrs), 3), np.int64)
        sides = new_side(rows, columns.n), new_side(columns, rows.n)  # its own, for each thread's sake
        decode_oblong_frames(
            rows._locator, columns._locator, *sides, self._schedule, llrs, messages, outcomes
        )
        return messages, outcomes


class OblongIbddCr(OblongIbdd, IbddCr):
    label = IbddCr.label


class OblongIbddSr(OblongIbdd, IbddSr):
    label = IbddSr.label


class OblongDitheredIbddCr(OblongIbdd, DitheredIbddCr):
    label = DitheredIbddCr.label

    def _tuned_table(self, matched_bits: int | None) -> None:
        return None
