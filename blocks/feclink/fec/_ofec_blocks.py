"""The blocks between oFEC's four encoders or decoders and the line."""

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink.fec._codes.ofec_line import ENCODERS, LINE_BITS, OfecLine
from feclink.runtime import BITS, LLRS, Block, Port, compactly


class OfecInterleaver(Block):
    """The words of four oFEC encoders, connected in their order -> frames of the line's bits."""

    stateless = True
    is_trusted = True

    def __init__(self, modulation: str) -> None:
        self._line = OfecLine(modulation)
        self.takes = (BITS.of(self._line.code.word_shape),) * ENCODERS
        self.gives = BITS.of((LINE_BITS,), ofec_line=modulation)

    def process(self, *words: np.ndarray) -> np.ndarray:
        return self._line.interleave(np.array(words)).reshape(-1, LINE_BITS)


class OfecDeinterleaver(Block):
    """Frames of the line's LLRs -> the LLRs of the words of one `encoder`, from 0 to 3."""

    stateless = True
    is_trusted = True

    def __init__(self, modulation: str, encoder: int) -> None:
        require_range("the encoder's number", encoder, 0, ENCODERS - 1, whole=True)
        self._line = line = OfecLine(modulation)
        self._places = line.deinterleave(np.arange(LINE_BITS))[encoder].reshape(line.code.word_shape)
        self.takes = compactly(LLRS.of((LINE_BITS,)), None)
        self.gives = compactly(LLRS.of(line.code.word_shape), None)

    def configure(self, *inputs: Port) -> Port | None:
        ours = self._line.modulation
        if (theirs := inputs[0].notes.get("ofec_line", ours)) != ours:
            raise InputError(f"the line was interleaved for {theirs}, and the deinterleaver is for {ours}")
        return self.gives

    def process(self, llrs: np.ndarray) -> np.ndarray:
        return llrs.take(self._places, axis=1)
