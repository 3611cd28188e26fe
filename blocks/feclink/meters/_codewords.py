"""The counts by which Ethernet judges a link, for a code whose outermost part is a Reed-Solomon code."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import unpack
from feclink.meters._confidence import ber_interval
from feclink.meters._counts import Counts
from feclink.meters._payload import payload
from feclink.runtime import Port

_SHORTEST_FRAME_BITS = 642.5  # a 64-byte Ethernet frame with its preamble and gap: 80 bytes, as 257b blocks
_SUMS = "codewords", "codeword_errors", "squared_codeword_errors"
_FROM_THE_CODE = "symbol_bits", "correctable_symbols", "interleaved_codewords"
_HISTOGRAM = "symbol_error_histogram"


def frame_loss_ratio(codeword_error_ratio: float, ways: int, message_bits: float) -> float:
    """Of 64-byte frames. A bad codeword spoils all that are interleaved with it, and a frame at their edge.

    >>> frame_loss_ratio(0.01, 2, 5140)
    0.02125
    """
    return min(1.0, codeword_error_ratio * (ways + _SHORTEST_FRAME_BITS / message_bits))


@dataclass(frozen=True, kw_only=True)
class CodewordCounts(Counts):
    """A codeword is bad if the decoder gave up on it, or if its message is wrong."""

    codewords: int = 0
    codeword_errors: int = 0
    squared_codeword_errors: int = 0  # of each frame's number, as those of one frame may fail together
    # The good codewords with 0 to t corrected symbols, then the bad ones. None if the decoder does not tell.
    symbol_error_histogram: tuple[int, ...] | None = None
    symbol_bits: int = 0
    correctable_symbols: int = 0
    interleaved_codewords: int = 0

    @classmethod
    def read(cls, counts: Counts, entry: Mapping[str, Any]) -> "CodewordCounts":
        """`counts` with those of codewords that a file has."""
        for name in _SUMS + _FROM_THE_CODE:
            require_range(name, entry[name], 0 if name in _SUMS else 1, 1e40, whole=True)
        if entry["codeword_errors"] > entry["codewords"] or entry["codewords"] < counts.frames:
            raise InputError("a point's codewords do not agree with its bad ones or its frames")
        own = {name: entry[name] for name in _SUMS + _FROM_THE_CODE}
        if (bins := entry[_HISTOGRAM]) is not None:
            for count in bins:
                require_range(f"a bin of {_HISTOGRAM}", count, 0, 1e40, whole=True)
            expected = entry["correctable_symbols"] + 2, entry["codewords"], entry["codeword_errors"]
            if not bins or (len(bins), sum(bins), bins[-1]) != expected:
                raise InputError("a point's histogram of symbol errors does not agree with its codewords")
            own[_HISTOGRAM] = tuple(bins)
        return cls(**_frame_counts(counts), **own)

    def __add__(self, other: Counts) -> "CodewordCounts":
        own = {name: getattr(self, name) for name in (*_SUMS, *_FROM_THE_CODE, _HISTOGRAM)}
        if isinstance(other, CodewordCounts):
            own |= {name: own[name] + getattr(other, name) for name in _SUMS}
            ours, theirs = self.symbol_error_histogram, other.symbol_error_histogram
            own[_HISTOGRAM] = ours and theirs and tuple(a + b for a, b in zip(ours, theirs, strict=True))
        return CodewordCounts(**_frame_counts(Counts.__add__(self, other)), **own)

    __radd__ = __add__

    @property
    def usual_failure_bits(self) -> int | None:
        """Under independent errors, a codeword fails with one wrong bit in each of t + 1 symbols."""
        return self.correctable_symbols + 1

    def _unseen_failure(self) -> float:
        """A burst that spoils t + 1 symbols of each interleaved codeword, and so half of their bits."""
        symbols = self.interleaved_codewords * (self.correctable_symbols + 1)
        return symbols * self.symbol_bits / 2

    def _codeword_interval(self, independent_share: float) -> tuple[float, float]:
        """The frame is the independent trial. Where most codewords are bad, the good ones are counted."""
        in_a_frame = self.codewords // self.frames
        rare, squares = self.codeword_errors, self.squared_codeword_errors
        are_most_bad = 2 * rare > self.codewords
        if are_most_bad:
            rare, squares = self.codewords - rare, squares + in_a_frame * (self.codewords - 2 * rare)
        together = max(squares / max(rare, 1), self.interleaved_codewords / (1 + rare), 1)
        frames, events, squared = (count * independent_share for count in (self.frames, rare, squares))
        low, high = ber_interval(frames, in_a_frame, events, squared, together)
        return (1 - high, 1 - low) if are_most_bad else (low, high)

    def rates(self, independent_share: float = 1) -> dict[str, Any]:
        return super().rates(independent_share) | self.codeword_rates(independent_share)

    def codeword_rates(self, independent_share: float = 1) -> dict[str, Any]:
        ratio = interval = loss = loss_interval = None
        if self.codewords:
            ratio = self.codeword_errors / self.codewords
            interval = self._codeword_interval(independent_share)
            code = self.interleaved_codewords, self.bits / self.codewords
            loss = frame_loss_ratio(ratio, *code)
            loss_interval = tuple(frame_loss_ratio(bound, *code) for bound in interval)
        return {
            **{name: getattr(self, name) for name in _SUMS + _FROM_THE_CODE},
            "codeword_error_ratio": ratio,
            "codeword_error_ratio_interval": interval,
            "frame_loss_ratio": loss,
            "frame_loss_ratio_interval": loss_interval,
            _HISTOGRAM: self.symbol_error_histogram,
        }


def _frame_counts(counts: Counts) -> dict[str, Any]:
    return {each.name: getattr(counts, each.name) for each in fields(Counts)}


def _histogram(symbol_errors: np.ndarray, is_wrong: np.ndarray, t: int) -> tuple[int, ...] | None:
    """From the decoder's counts. None if it corrects more than t symbols, for which there is no bin."""
    if symbol_errors.max(initial=0) > t:
        return None
    bins = np.where(is_wrong | (symbol_errors < 0), t + 1, symbol_errors)
    return tuple(np.bincount(bins.ravel(), minlength=t + 2).tolist())


class CodewordCounter:
    """For a stream of messages whose notes are those of `ReedSolomonCode.codeword_notes`."""

    def __init__(self, port: Port, seed: int) -> None:
        self._shape, self._seed = port.shape or (), seed
        self._message_bits = port.notes["codeword_message_bits"]
        self._in_a_frame = port.size // self._message_bits
        no_codewords = (0,) * (port.notes["correctable_symbols"] + 2)
        of_the_code = {name: port.notes[name] for name in _FROM_THE_CODE}
        self.nothing = CodewordCounts(symbol_error_histogram=no_codewords, **of_the_code)

    @classmethod
    def for_port(cls, port: Port, seed: int) -> "CodewordCounter | None":
        message_bits = port.notes.get("codeword_message_bits")
        return cls(port, seed) if message_bits and not port.size % message_bits else None

    def wrong_messages(self, first: int, packed: np.ndarray, bit_errors: np.ndarray) -> np.ndarray:
        """(frames, codewords): is the message another than the one that was sent?"""
        if self._in_a_frame == 1 or not bit_errors.any():
            return np.repeat(bit_errors[:, None] > 0, self._in_a_frame, axis=1)
        differing = packed ^ payload(self._shape, self._seed, first, len(packed))
        if self._shape[-1] != self._message_bits:
            differing = unpack(differing, self._shape[-1])
        return differing.reshape(len(packed), self._in_a_frame, -1).max(axis=2) > 0

    def as_told(self, symbol_errors: np.ndarray) -> CodewordCounts:
        """Taking the decoder's word, where the sent messages are unknown."""
        is_wrong = np.zeros((len(symbol_errors), self._in_a_frame), bool)
        return self.counted(
            Counts(len(is_wrong), is_wrong.size * self._message_bits), is_wrong, symbol_errors
        )

    def counted(
        self, counts: Counts, is_wrong: np.ndarray, symbol_errors: np.ndarray | None
    ) -> CodewordCounts:
        is_bad, histogram = is_wrong, None
        if symbol_errors is not None:
            if symbol_errors.size != is_wrong.size or symbol_errors.dtype.kind not in "iu":
                raise InputError(
                    f"the decoder's symbol_errors must be integers of shape (frames, {self._in_a_frame}), "
                    "one for each codeword"
                )
            symbol_errors = symbol_errors.reshape(is_wrong.shape).astype(np.int64, copy=False)
            is_bad = is_wrong | (symbol_errors < 0)
            histogram = _histogram(symbol_errors, is_wrong, self.nothing.correctable_symbols)
        in_each_frame = is_bad.sum(axis=1)
        return replace(
            self.nothing,
            **_frame_counts(counts),
            codewords=is_bad.size,
            codeword_errors=int(in_each_frame.sum()),
            squared_codeword_errors=int(in_each_frame @ in_each_frame),
            symbol_error_histogram=histogram,
        )
