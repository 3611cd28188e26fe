"""oFEC on the line: four encoders share the payload, and an interleaver merges their streams."""

import functools

import numpy as np

from feclink._base.errors import InputError, require_choice
from feclink._kernels.layouts import as_bits
from feclink.fec._codes.standards import OFEC_BLOCK_ROWS, ofec
from feclink.modem import Interleaving

ENCODERS = 4
_FRAME_BITS = OFEC_BLOCK_ROWS * 16 * 128  # of one encoder
LINE_BITS = ENCODERS * _FRAME_BITS
_RUN_BITS = {"qpsk": 4, "16qam": 8}  # the line takes this many from one pair of encoders, then from the other


def _pair_order() -> np.ndarray:
    """For each bit that leaves the buffer of two encoders, its place among their two frames."""
    index = np.arange(2 * _FRAME_BITS)
    bit_column, in_column = np.divmod(index, 2 * OFEC_BLOCK_ROWS * 16)
    subset, in_subset = index // 8 % 4, 8 * (in_column // 32) + index % 8
    buffer_row = OFEC_BLOCK_ROWS * (subset // 2) + 2 * (in_subset // 16) + subset % 2
    block_row, encoder = np.divmod(buffer_row, 2)
    (block_column, column), row = np.divmod(bit_column, 16), in_subset % 16
    # Each square of 16 x 16 was permuted before it entered the buffer.
    row, column = (column - 2 * row - row // 8) % 16, (column - row - row // 8) % 16
    square = 4096 * (block_row // 2) + 512 * block_column + 256 * (block_row % 2)
    return encoder * _FRAME_BITS + square + 16 * row + column


@functools.cache
def _orders(run_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """For each bit on the line, its place among the four encoders' frames; and the inverse."""
    runs = _pair_order().reshape(-1, run_bits)
    order = np.hstack([runs, runs + 2 * _FRAME_BITS]).ravel()
    return order, np.argsort(order)


class OfecLine:
    """The four encoders and the line interleaver of oFEC, for "qpsk" or "16qam".

    A frame of the line has 344,064 bits, and holds one frame of each encoder.

    >>> line = OfecLine("qpsk")
    >>> line.encode(np.ones(298_368)).shape
    (344064,)
    """

    def __init__(self, modulation: str) -> None:
        require_choice("modulation for oFEC's line", modulation, tuple(_RUN_BITS))
        self.modulation, self.code = modulation, ofec()

    def split(self, payload: np.ndarray) -> np.ndarray:
        """Flat bits -> (4, bits): bit j goes to encoder j % 4. Zeros fill up to a multiple of 4."""
        bits = as_bits(payload, "the payload's bits")
        if bits.ndim != 1 or not bits.size:
            raise InputError(f"the payload is a flat array of bits, not one of shape {bits.shape}")
        return np.pad(bits, (0, -len(bits) % ENCODERS)).reshape(-1, ENCODERS).T

    def merge(self, messages: np.ndarray) -> np.ndarray:
        """The four decoders' messages -> the flat payload."""
        return _of_four(messages, "messages").T.ravel()

    def interleave(self, words: np.ndarray) -> np.ndarray:
        """The four encoders' words, each flat or in frames -> the line's flat bits."""
        streams = _of_four(words, "words")
        _require_whole_frames(streams.size)
        frames = streams.reshape(ENCODERS, -1, _FRAME_BITS).swapaxes(0, 1).reshape(-1, LINE_BITS)
        return frames.take(_orders(_RUN_BITS[self.modulation])[0], axis=1).ravel()

    def deinterleave(self, llrs: np.ndarray) -> np.ndarray:
        """The line's LLRs or bits, from the start of a line frame -> (4, values), a row for each decoder."""
        values = np.asarray(llrs)
        _require_whole_frames(values.size)
        frames = values.reshape(-1, LINE_BITS).take(_orders(_RUN_BITS[self.modulation])[1], axis=1)
        return frames.reshape(-1, ENCODERS, _FRAME_BITS).swapaxes(0, 1).reshape(ENCODERS, -1)

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """Flat bits -> the line's bits, from the start of the four chains. Zeros fill the last frame."""
        return self.interleave(np.array([self.code.encode(share) for share in self.split(payload)]))


class OfecInterleaving(Interleaving):
    """The line of Open ROADM's oFEC, whose `variant` is "qpsk" or "16qam". It merges four encoders."""

    name, _streams = "ofec", ENCODERS

    def __init__(self, variant: str = "") -> None:
        if variant not in _RUN_BITS:
            raise InputError("oFEC's line has two variants; write ofec,variant=qpsk or ofec,variant=16qam")
        self.variant = variant

    def order(self, shape: tuple[int, ...]) -> np.ndarray:
        if shape != (ENCODERS, *ofec().word_shape):
            raise InputError("oFEC's line interleaves only its own code; add --code ofec, or choose another")
        return _orders(_RUN_BITS[self.variant])[0]


def _of_four(streams: np.ndarray, what: str) -> np.ndarray:
    arrays = (
        [np.ravel(stream) for stream in streams] if np.iterable(streams) and len(streams) == ENCODERS else []
    )
    if len({array.size for array in arrays}) != 1:
        raise InputError(f"give the {what} of oFEC's {ENCODERS} encoders, as {ENCODERS} arrays of one size")
    return np.array(arrays)


def _require_whole_frames(size: int) -> None:
    if not size or size % LINE_BITS:
        raise InputError(
            f"oFEC's line has {LINE_BITS:,} bits in a frame, {_FRAME_BITS:,} from each encoder, and {size:,} "
            "are no whole number of frames; cut or pad them"
        )
