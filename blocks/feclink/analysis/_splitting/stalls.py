"""The smallest stall patterns: t + 1 words that each cross t + 1 others, with an error at every crossing."""

import functools
import math
from typing import Any

import numpy as np

from feclink import fec

_SAMPLES = 4000  # of patterns; a coupled code's number of them is then good to 2%
_STRAY_FACTOR = 4  # stalled words may miscorrect, at most until the pattern is a codeword


def crossings(code: Any) -> tuple[np.ndarray, np.ndarray, int]:
    """The two words of each sent bit, the sent bit of each message bit, and the words in a frame.

    Words are numbered on through the later blocks.
    """
    places = np.arange(math.prod(code.word_shape)).reshape(1, *code.word_shape)
    if isinstance(code, fec.ProductCode):
        rows, columns = np.divmod(places.ravel(), code.n)
        return np.array([rows, code.n + columns]), places[0, : code.k, : code.k].ravel(), 2 * code.n
    words, sent_at = np.empty((2, places.size), np.int64), code.word_rows(places)[0]
    is_copy = code.sources[..., 0] >= 0
    back, word, bit = code.sources[is_copy].T
    words[:, sent_at[word, bit]] = word, back * len(sent_at) + np.nonzero(is_copy)[0]
    return words, code.message_part(places).ravel(), len(sent_at)


class Stalls:
    """`count` of them begin in each frame. They are sampled, so that any map of a coupled code will do."""

    def __init__(self, code: Any) -> None:
        self.side = code.component.t + 1
        # How far above the textbook floor one may lie: iBDD has 15 times with t = 2, and 200 with t = 3.
        self.margin = 10.0 ** (self.side - 1)
        self._words, self._sent_bit, self._frame_words = crossings(code)
        self._frame_bits = self._words.shape[1]
        self._message_bit = np.full(self._frame_bits, -1)
        self._message_bit[self._sent_bit] = np.arange(len(self._sent_bit))
        patterns, weights = self._sampled(code.memory)
        self.count = float(weights.mean())
        is_seen = (self._message_bit[patterns % self._frame_bits] >= 0).all(axis=1)
        self._patterns, self._weights = patterns[is_seen], weights[is_seen]

    def _sampled(self, memory: int) -> tuple[np.ndarray, np.ndarray]:
        """Take a word, t + 1 that cross it, and t more that cross all of those. A weight counts the ways."""
        from scipy import sparse

        blocks, side, random = 6 * memory + 1, self.side, np.random.default_rng(0)
        ends = np.hstack([self._words + block * self._frame_words for block in range(blocks)])
        size, numbers = int(ends.max()) + 1, np.arange(1, ends.shape[1] + 1, dtype=np.int32)
        bits = sparse.csr_array((numbers, tuple(ends.astype(np.int32))), (size, size))
        bits = bits + bits.T
        bits.sort_indices()
        patterns, weights = np.zeros((_SAMPLES, side**2), np.int64), np.zeros(_SAMPLES)
        if bits.nnz != 2 * len(numbers):  # two words share several bits, and so have smaller stalls
            return patterns, weights
        crossing, bits_of = np.split(bits.indices, bits.indptr[1:-1]), np.split(bits.data, bits.indptr[1:-1])
        common = functools.partial(np.intersect1d, assume_unique=True)
        for index in range(_SAMPLES):
            first = 3 * memory * self._frame_words + random.integers(self._frame_words)
            across = random.permutation(crossing[first])[:side]
            beside = functools.reduce(common, (crossing[word] for word in across))
            beside = random.permutation(beside[beside != first])
            ways = math.comb(len(crossing[first]), side) * math.comb(len(beside), side - 1)
            if ways:
                along = [first, *beside[: side - 1]]
                found = [bits_of[word][np.searchsorted(crossing[word], along)] for word in across]
                patterns[index] = np.concatenate(found) - 1
                weights[index] = self._frame_words * ways / (2 * side)
        return patterns, weights

    @property
    def can_plant(self) -> bool:
        return bool(self._weights.any())

    def textbook_floor(self, raw_ber: float) -> float:
        """The BER if the channel alone made these patterns, and the decoder broke none."""
        return self.side**2 * self.count * raw_ber ** (self.side**2) / self._frame_bits

    def planted(
        self, count: int, last_frame: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Patterns that end in that frame: their places among the sent bits, and among the message bits.

        Errors in parity cannot be seen, but the code treats all bits alike, so these stand for those too.
        """
        patterns = random.choice(self._patterns, count, p=self._weights / self._weights.sum())
        frames, bits = np.divmod(patterns, self._frame_bits)
        frames += last_frame - frames.max(axis=1, keepdims=True)
        return frames * self._frame_bits + bits, frames * len(self._sent_bit) + self._message_bit[bits]

    def _is_channels(self, residual: np.ndarray, llrs: np.ndarray) -> np.ndarray:
        frames, bits = np.divmod(residual, len(self._sent_bit))
        return llrs.take(frames * self._frame_bits + self._sent_bit[bits], mode="clip") < 0

    def has_stalled_on(self, pattern: np.ndarray, residual: np.ndarray, llrs: np.ndarray) -> bool:
        """Nearly all of it is wrong, and no other pattern can claim the failure."""
        side = self.side
        if not side * (side - 1) < len(residual) <= _STRAY_FACTOR * side**2:
            return False
        matches = residual[:, None] == pattern
        inside = np.count_nonzero(matches)
        if inside <= side * (side - 1) or inside == len(residual):
            return inside == len(residual)
        # Among more wrong bits, it must be the one whose every word has the most of the channel's errors.
        is_channels = self._is_channels(residual, llrs)
        grid = matches[is_channels].any(axis=0).reshape(side, side)
        outside = np.count_nonzero(is_channels) - np.count_nonzero(grid)
        return bool(min(grid.sum(axis=0).min(), grid.sum(axis=1).min()) > outside)

    def _has_pattern_as_core(self, wrong: np.ndarray) -> bool:
        side, (frames, bits) = self.side, np.divmod(wrong, len(self._sent_bit))
        core = self._words[:, self._sent_bit[bits]] + frames * self._frame_words
        while True:
            words, inverse, counts = np.unique(core.ravel(), return_inverse=True, return_counts=True)
            stays = (counts[inverse] >= max(side - 1, 2)).reshape(core.shape).all(axis=0)
            if stays.all():
                return len(words) <= 2 * side and core.shape[1] >= side * (side - 1) + (
                    len(words) == 2 * side
                )
            core = core[:, stays]

    def is_stall(self, residual: np.ndarray, llrs: np.ndarray) -> bool:
        """Is it such a failure on any pattern, perhaps with one of its words among the parity?"""
        if not self.side * (self.side - 1) <= len(residual) <= _STRAY_FACTOR * self.side**2:
            return False
        of_channel = residual[self._is_channels(residual, llrs)]
        return self._has_pattern_as_core(residual) or self._has_pattern_as_core(of_channel)


@functools.lru_cache(maxsize=4)
def stalls_of(code: fec.Code) -> Stalls | None:
    """None for a code that has no such patterns."""
    if not isinstance(code, fec.ProductCode | fec.ZipperCode):
        return None
    stalls = Stalls(code)
    return stalls if stalls.can_plant else None
