"""The lightest codewords of a product code: d rows that cross d columns. They make a soft decoder's floor."""

import functools
import math

import numpy as np

from feclink import fec

_SAMPLES = 20_000  # of error patterns; the number of codewords is then good to a few percent


def _lightest_words(word: fec.BchCode) -> tuple[np.ndarray, float]:
    """Some of them, as rows of places, and the number of all.

    BDD turns a pattern of d - t errors into one exactly if it is one of the C(d, t) such parts of each.
    """
    random, weight = np.random.default_rng(0), 2 * word.t + 1 + word.extended
    patterns = np.zeros((_SAMPLES, word.n), np.uint8)
    patterns[:, : weight - word.t] = 1
    decoded, corrected = word.decode(random.permuted(patterns, axis=1))
    found = decoded[(corrected >= 0) & (decoded.sum(axis=1) == weight)]
    count = len(found) / _SAMPLES * math.comb(word.n, weight - word.t) / math.comb(weight, word.t)
    return np.nonzero(found)[1].reshape(-1, weight), count


class Codewords:
    """A frame has `count` of them. They are planted as Stalls are."""

    def __init__(self, code: fec.ProductCode) -> None:
        words, count = _lightest_words(code.component)
        self._n, self._k, self.side, self.count = code.n, code.k, words.shape[1], count**2
        self._words = words[words.max(axis=1) < code.k]  # errors in parity cannot be seen

    @property
    def can_plant(self) -> bool:
        return bool(len(self._words))

    def bound(self, probabilities: np.ndarray) -> float:
        """Bhattacharyya's, on the BER that they give the best decoder. The classes are of one bit."""
        overlap, cells = float(np.sqrt(probabilities * probabilities[::-1]).sum()), self.side**2
        return self.count * overlap**cells * cells / self._n**2

    def planted(
        self, count: int, last_frame: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their places among the sent bits, and among the message bits."""
        rows, columns = random.choice(self._words, (2, count))
        sent, in_message = (rows[:, :, None] * width + columns[:, None] for width in (self._n, self._k))
        return sent.reshape(count, -1), in_message.reshape(count, -1)

    def _spans(self, residual: np.ndarray) -> list[int]:
        return [len(set(each.tolist())) for each in np.divmod(residual, self._k)]

    def has_stalled_on(self, pattern: np.ndarray, residual: np.ndarray, llrs: np.ndarray) -> bool:
        """All errors lie in it, and in each of its words, so that no other can claim the failure."""
        is_inside = len(residual) <= len(pattern) and set(residual.tolist()) <= set(pattern.tolist())
        return is_inside and min(self._spans(residual)) == self.side

    def may_hold(self, residual: np.ndarray) -> bool:
        return max(self._spans(residual)) <= self.side


@functools.lru_cache(maxsize=4)
def codewords_of(code: fec.Code) -> Codewords | None:
    if not isinstance(code, fec.ProductCode):
        return None
    codewords = Codewords(code)
    return codewords if codewords.can_plant else None
