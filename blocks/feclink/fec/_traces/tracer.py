"""What a decoder must tell for test vectors."""

from typing import Any, NamedTuple

import numpy as np

from feclink.fec._codes.bch import BchCode

OUTCOME_BITS = 4  # of a BCH word: its flips, or all ones for a failure


class Signal(NamedTuple):
    """The content of a memory."""

    bits: np.ndarray  # (*axes, width), lowest bit first
    axes: tuple[str, ...]  # the slowest first


def numbers(values: Any, width: int, *axes: str) -> Signal:
    """Negative ones come in two's complement."""
    bits = np.asarray(values, np.int64)[..., None] >> np.arange(width) & 1
    return Signal(bits.astype(np.uint8), axes)


class Trace(NamedTuple):
    """The decoding of one frame."""

    signals: dict[str, Signal]
    word: np.ndarray  # the last decisions
    converged: bool
    half_iterations: int
    iterations: int


class Tracer:
    """Follows a built-in algorithm through one frame of one-byte LLRs."""

    def __init__(self, algorithm: Any) -> None:
        self._algorithm, self._code = algorithm, algorithm.code

    def facts(self) -> dict[str, Any]:
        """The sizes and the fields that a circuit is built for."""
        raise NotImplementedError

    def constants(self, magnitudes: np.ndarray) -> dict[str, Signal]:
        """The integers that the decoder runs on, if LLRs have only these rising one-byte magnitudes."""
        return {}

    def trace(self, llrs: np.ndarray) -> Trace:
        raise NotImplementedError

    def whole_word(self, llrs: np.ndarray) -> np.ndarray:
        """The algorithm's own last decisions, with those on the parity bits."""
        raise NotImplementedError

    def message_in(self, word: np.ndarray) -> np.ndarray:
        return word[tuple(map(slice, self._code.message_shape))]

    def message_signal(self, message: np.ndarray) -> Signal:
        return self.word_signal(message)

    def word_signal(self, word: np.ndarray) -> Signal:
        return Signal(word, ("row",) * (word.ndim - 1))

    def llr_signal(self, codes: np.ndarray, width: int) -> Signal:
        return numbers(codes, width, *(("row", "column") if codes.ndim > 1 else ("bit",)))


def bch_facts(code: BchCode) -> dict[str, Any]:
    return {
        "n": code.n,
        "k": code.k,
        "t": code.t,
        "extended": code.extended,
        "field_bits": code.field.v,
        "primitive_polynomial": code.field.primitive_polynomial,
    }


def syndrome_bits(code: BchCode, words: np.ndarray) -> np.ndarray:
    """(..., n) bits -> those of S1, S3, ..., S(2t-1), and then an extended word's parity.

    With m = n, less 1 if extended, Sj is the sum over i < m of word[i] alpha^(j (m - 1 - i)).
    """
    field, degrees = code.field, np.arange(code.n - code.extended)[::-1]
    powers = field.exp[np.outer(degrees, np.arange(1, 2 * code.t, 2)) % (field.size - 1)]
    checks = numbers(powers, field.v).bits.reshape(len(degrees), -1)
    if code.extended:
        checks = np.pad(checks, ((0, 1), (0, 1)))
        checks[:, -1] = 1
    return (words.astype(np.float32) @ checks.astype(np.float32) % 2).astype(np.uint8)
