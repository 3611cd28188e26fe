"""Running the link until it has given the frames that are wanted."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feclink import fec
from feclink._base.errors import InputError
from feclink._kernels.llr8 import compress
from feclink._link import Link
from feclink.runtime import ANY, BITS, LLRS, Block, Port, compactly
from feclink.testbed._vectors.llr_codes import LlrCodes

ANY_FRAME, DECODE, FAIL, MISCORRECT, PLANTED = PICKS = "any", "decode", "fail", "miscorrect", "planted"
_FIXES = {
    DECODE: "raise the SNR",
    PLANTED: "raise the SNR, since planting needs frames that decode",
    FAIL: "lower the SNR, as with --pre-fec-ber",
    MISCORRECT: "use --pick planted, since only short codes miscorrect often",
}


class Picked(NamedTuple):
    number: int  # in the link
    word: np.ndarray  # as it was sent
    llrs: np.ndarray  # as they reached the decoder, and once picking is done, their codes
    is_planted: bool


def result_of(is_converged: bool, is_right: bool) -> str:
    return FAIL if not is_converged else DECODE if is_right else MISCORRECT


class _Picker(Block):
    """It stands in the decoder's place, and passes the LLRs on."""

    is_trusted = True

    def __init__(self, link: Link, tracer: fec.Tracer, picks: Sequence[str], count: int) -> None:
        shape = link.fec_code.word_shape
        # Levels of a quantizer may share a byte.
        self.takes = compactly(LLRS.of(shape), not link.llr_bits), BITS.of(shape)
        self._decoder, self._tracer, self._count = link.fec_decoder(), tracer, count
        self.picked: dict[str, list[Picked]] = {pick: [] for pick in picks}
        self.seen = dict.fromkeys((DECODE, FAIL, MISCORRECT), 0)

    def configure(self, *inputs: Port) -> Port:
        return inputs[0]

    def lacking(self) -> list[str]:
        return [pick for pick, frames in self.picked.items() if len(frames) < self._count]

    def process(self, llrs: np.ndarray, words: np.ndarray) -> np.ndarray:
        decoding = fec.decode_bytes(self._decoder, llrs if llrs.dtype == np.int8 else compress(llrs))
        for index, word in enumerate(words):
            is_right = np.array_equal(decoding.bits[index], self._tracer.message_in(word))
            result = result_of(decoding.converged[index], is_right)
            self.seen[result] += 1
            fitting = {result, ANY_FRAME, PLANTED if result == DECODE else result}
            if pick := next((pick for pick in self.lacking() if pick in fitting), None):
                number = self.batch.first + index
                self.picked[pick].append(Picked(number, word.copy(), llrs[index].copy(), pick == PLANTED))
        if not self.lacking():
            self.stop_graph()
        return llrs


class _Drain(Block):
    takes = compactly(ANY, None)
    is_trusted = True

    def process(self, frames: np.ndarray) -> None:
        pass


def picked_frames(
    link: Link, tracer: fec.Tracer, picks: Sequence[str], count: int, max_frames: int
) -> list[Picked]:
    """The link's first `count` frames of each kind, a kind at a time. No frame is taken twice."""
    picker = _Picker(link, tracer, picks, count)
    link.flowgraph(frames=max_frames, decoder=picker, sink=_Drain()).run()
    if lacking := picker.lacking():
        pick, seen = lacking[0], picker.seen
        raise InputError(
            f"found {len(picker.picked[pick]):,} of {count:,} frames for --pick {pick}: of "
            f"{sum(seen.values()):,}, {seen[DECODE]:,} decoded, {seen[FAIL]:,} failed and "
            f"{seen[MISCORRECT]:,} miscorrected. Raise --max-frames, or {_FIXES.get(pick, 'lower --frames')}"
        )
    llr_codes, picked = LlrCodes.of(link), itertools.chain(*picker.picked.values())
    return [frame._replace(llrs=_codes_of(frame, link.fec_code, llr_codes)) for frame in picked]


def _codes_of(frame: Picked, code: fec.Code, llr_codes: LlrCodes) -> np.ndarray:
    """A planted frame has its signs inverted on a light codeword, so it decodes to the sum of the two."""
    codes = llr_codes.of_llrs(frame.llrs)
    if not frame.is_planted:
        return codes
    last_bit = np.zeros((1, *code.message_shape), np.uint8)
    last_bit.flat[-1] = 1
    return codes ^ code.encode(last_bit)[0] * np.uint8(llr_codes.sign_bit)
