"""Decoding measured LLRs, which carried no code, by giving them the signs of coded bits."""

import math
from typing import Any

import numpy as np

from feclink import fec, meters, modem
from feclink._base.costs import stated_in
from feclink._link import Link
from feclink.runtime import BITS, LLRS, Block

_TELLING_RAW_ERRORS = 10  # with fewer, the raw BER is too rough to serve as a bound
_STRETCHES_IN_A_FRAME = 4
_CHANCE_OF_FALSE_BURSTS = 1e-3


def _is_uneven(llrs: np.ndarray, frame_bits: int) -> bool:
    """Do some stretches of the capture have more errors than chance gives them? By a chi-squared test."""
    from scipy.special import chdtrc

    length = max(1, frame_bits // _STRETCHES_IN_A_FRAME)
    stretches = len(llrs) // length
    errors = np.count_nonzero(llrs[: stretches * length].reshape(stretches, length) < 0, axis=1)
    if len(llrs) <= frame_bits or not errors.any():
        return False
    return bool(chdtrc(stretches - 1, stretches * errors.var() / errors.mean()) < _CHANCE_OF_FALSE_BURSTS)


class _Replay(Block):
    """The LLRs keep their measured order, so that a burst hits the bits that it would on the line.

    Only where the order cannot matter, behind the random interleaver and with evenly spread errors, does
    each frame draw afresh from the whole capture. That makes more distinct frames of a short one.
    """

    takes = BITS
    stateless = True
    is_trusted = True

    def __init__(self, llrs: np.ndarray, link: Link) -> None:
        self._llrs, self._seed = llrs, link.seed
        self._size, self._symbol_bits = (
            math.prod(link.fec_code.word_shape),
            link.constellation.bits_per_symbol,
        )
        is_random = isinstance(link._interleaving_note, int)
        self._keeps_order = not is_random or _is_uneven(llrs, self._size)
        mapped = modem.symbol_port(link.constellation, link.fec_code.word_shape)
        self.gives = LLRS.of(**mapped.notes, demapper=link.demapper)

    def _in_order(self, number: int) -> np.ndarray:
        """Each pass through the capture begins at another symbol, so that words are cut anew."""
        symbols, in_a_frame = len(self._llrs) // self._symbol_bits, -(-self._size // self._symbol_bits)
        passes, frame = divmod(number, max(1, symbols // in_a_frame))
        begin = np.random.default_rng([self._seed, passes]).integers(symbols) if passes else 0
        first = (begin + frame * in_a_frame) * self._symbol_bits
        return self._llrs.take(np.arange(first, first + self._size), mode="wrap")

    def _drawn(self, number: int) -> np.ndarray:
        """A capture shorter than a frame is used whole, as often as it fits."""
        random = np.random.default_rng([self._seed, number])
        copies, rest = divmod(self._size, len(self._llrs))
        frame = np.concatenate([random.choice(self._llrs, rest, replace=False), np.tile(self._llrs, copies)])
        if copies:
            random.shuffle(frame)
        return frame

    def process(self, bits: np.ndarray) -> np.ndarray:
        frame_of = self._in_order if self._keeps_order else self._drawn
        llrs = np.array([frame_of(number) for number in range(self.batch.first, self.batch.end)], np.float32)
        return llrs.reshape(bits.shape) * (1 - 2 * bits.view(np.int8))


def decode_measured(link: Link, llrs: np.ndarray, frames: int, processes: int) -> dict[str, Any]:
    """`llrs` are positive where the decision was right."""
    code, sink = link.fec_code, meters.BerSink()
    source = meters.BitSource(code.message_shape, seed=link.seed, frames=frames + link.tail_frames)
    interleaver = modem.interleaver_for(link._interleaving, code.word_shape)
    channel = [source, fec.EncoderBlock(code), interleaver, _Replay(llrs, link)]
    report = link.flowgraph(channel=channel, sink=sink).run(processes)[sink]
    rates = report.rates(independent_share=min(1, len(llrs) / report.pre_fec_bits))
    # However few the frames, a decoder that lowers the BER is no worse than none.
    raw_errors = int(np.count_nonzero(llrs < 0))
    raw_ber, (low, high) = raw_errors / len(llrs), rates["ber_interval"]
    if not rates["ber"] and raw_errors >= _TELLING_RAW_ERRORS:
        high = min(high, raw_ber)
    elif rates["ber"] <= raw_ber:
        high = min(high, max(rates["pre_fec_ber_interval"][1], raw_ber))
    return rates | {"ber_interval": (low, high)} | stated_in(vars(report))
