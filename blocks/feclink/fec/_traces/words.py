"""Bounded distance decoding of BCH and Reed-Solomon words: one step, from the received word to the last."""

from typing import Any

import numpy as np

from feclink.fec._traces.tracer import (
    OUTCOME_BITS,
    Signal,
    Trace,
    Tracer,
    bch_facts,
    numbers,
    syndrome_bits,
)


class BchTracer(Tracer):
    def facts(self) -> dict[str, Any]:
        return bch_facts(self._code)

    def trace(self, llrs: np.ndarray) -> Trace:
        received = (llrs < 0).astype(np.uint8)
        word, flips = self._code.decode(received)
        states = np.array([received, word])
        syndromes = syndrome_bits(self._code, states)
        signals = {
            "bits": Signal(states, ("state",)),
            "syndromes": Signal(syndromes, ("state",)),
            "outcomes": numbers(flips, OUTCOME_BITS),
        }
        steps = int(syndromes[0].any())
        return Trace(signals, word, not syndromes[1].any(), steps, steps)

    def whole_word(self, llrs: np.ndarray) -> np.ndarray:
        return self._code.decode(llrs < 0).words


class ReedSolomonTracer(Tracer):
    def facts(self) -> dict[str, Any]:
        code = self._code
        return {
            "n": code.n,
            "k": code.k,
            "t": code.t,
            "ways": code.ways,
            "field_bits": code.symbol_bits,
            "primitive_polynomial": code.field.primitive_polynomial,
            "first_root": code.first_root,
        }

    def _by_symbol(self, word: np.ndarray) -> np.ndarray:
        """(symbol, way, bit), which is the order on the line."""
        return word.reshape(self._code.n, self._code.ways, self._code.symbol_bits)

    def message_in(self, word: np.ndarray) -> np.ndarray:
        return self._by_symbol(word)[: self._code.k].swapaxes(0, 1).reshape(self._code.message_shape)

    def message_signal(self, message: np.ndarray) -> Signal:
        by_way = message.reshape(self._code.ways, self._code.k, self._code.symbol_bits)
        return Signal(by_way.swapaxes(0, 1), ("symbol", "way"))

    def word_signal(self, word: np.ndarray) -> Signal:
        return Signal(self._by_symbol(word), ("symbol", "way"))

    def llr_signal(self, codes: np.ndarray, width: int) -> Signal:
        return numbers(self._by_symbol(codes), width, "symbol", "way", "bit")

    def _syndromes(self, word: np.ndarray) -> np.ndarray:
        """(way, n - k): the sum over i of symbol[i] alpha^((first_root + j) (n - 1 - i))."""
        code, field = self._code, self._code.field
        symbols = self._by_symbol(word) @ (1 << np.arange(code.symbol_bits))
        exponents = np.outer(code.first_root + np.arange(code.n - code.k), np.arange(code.n)[::-1])
        powers = field.exp[exponents % (field.size - 1)]
        return np.array([np.bitwise_xor.reduce(field.multiply(way, powers), axis=1) for way in symbols.T])

    def _decoded(self, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The word, and each way's corrected symbols, or -1."""
        message, corrected = self._code.decode(received)
        has_failed = corrected[:, None] < 0
        word = np.where(has_failed, self._by_symbol(received), self._by_symbol(self._code.encode(message)))
        return word.ravel(), corrected

    def trace(self, llrs: np.ndarray) -> Trace:
        code, received = self._code, (llrs < 0).astype(np.uint8)
        word, corrected = self._decoded(received)
        syndromes = np.array([self._syndromes(received), self._syndromes(word)])
        states = np.array([self._by_symbol(received), self._by_symbol(word)])
        signals = {
            "bits": Signal(states, ("state", "symbol", "way")),
            "syndromes": numbers(syndromes, code.symbol_bits, "state", "way", "root"),
            "outcomes": numbers(corrected, (code.t + 1).bit_length(), "way"),
        }
        steps = int(syndromes[0].any())
        return Trace(signals, word, not syndromes[1].any(), steps, steps)

    def whole_word(self, llrs: np.ndarray) -> np.ndarray:
        return self._decoded((llrs < 0).astype(np.uint8))[0]
