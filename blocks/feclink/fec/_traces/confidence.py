"""iBDD-WC on a product code. The soft states are the kernel's own; their sum and the plain steps are not."""

from typing import Any

import numpy as np

from feclink.fec._decoders.confidence_state import (
    EIGHTHS,
    MOST_CONFIDENCE,
    ODDS,
    PATTERNS,
    SLOPE,
    STEPS_PER_CONFIDENCE,
    STRONGEST,
)
from feclink.fec._traces.product import SIDES, Course, magnitudes_of, turned
from feclink.fec._traces.tracer import Signal, Trace, Tracer, bch_facts, numbers

_CONFIDENCE_BITS = MOST_CONFIDENCE.bit_length()
_EIGHTHS_BITS, _ODDS_BITS, _SLOPE_BITS, _PATTERN_BITS = 7, 12, 9, 8


def _eighths(magnitudes: np.ndarray) -> np.ndarray:
    """Of one-byte magnitudes: the middle of the quarter in which each begins, an odd number."""
    scaled = (magnitudes.astype(int) % 16 + 16) << (magnitudes // 16)  # 16 (1 + 8 |LLR|)
    return 2 * np.minimum((scaled - 16) // 32, STRONGEST) + 1


class ConfidenceTracer(Tracer):
    def facts(self) -> dict[str, Any]:
        return {
            "rows": bch_facts(self._code._sides[0]),
            "columns": bch_facts(self._code._sides[-1]),
            "soft_half_iterations": 2 * self._algorithm.soft_iterations,
            "plain_half_iterations": 2 * self._algorithm.plain_iterations,
        }

    def constants(self, magnitudes: np.ndarray) -> dict[str, Signal]:
        steps, tables = self._algorithm._schedule
        # An extended code's kernel keeps the lowest bit of a pattern free for the parity.
        shifts = np.resize([side.extended for side in self._algorithm._components], (len(steps), 1))
        return {
            "eighths": numbers(_eighths(magnitudes), _EIGHTHS_BITS, "magnitude"),
            "odds": numbers(steps[:, ODDS], _ODDS_BITS, "half_iteration"),
            "slope": numbers(steps[:, SLOPE], _SLOPE_BITS, "half_iteration"),
            "patterns": numbers(steps[:, PATTERNS:] >> shifts, _PATTERN_BITS, "half_iteration", "try"),
            "confidence_table": numbers(
                tables // STEPS_PER_CONFIDENCE, _CONFIDENCE_BITS, "half_iteration", "margin"
            ),
        }

    def _sums(self, llrs: np.ndarray, halves: int) -> np.ndarray:
        """The signs of the channel's LLR plus both words' messages."""
        total = np.where(llrs < 0, -1, 1) * _eighths(magnitudes_of(llrs))
        for side, sent in enumerate(self._algorithm._state_after(llrs, halves)):
            signs = 1 - 2 * sent.bits.astype(int)
            total += turned(EIGHTHS * sent.confidences[:, None].astype(int) * signs, side)
        return (total < 0).astype(np.uint8)

    def trace(self, llrs: np.ndarray) -> Trace:
        algorithm, course = self._algorithm, Course(self._code, llrs)
        confidences = [np.zeros((algorithm.soft_iterations, words), int) for words in llrs.shape]
        bits, soft, has_stopped = course.states[0], 0, False
        for half in range(2 * algorithm.soft_iterations):
            if has_stopped:
                course.rest(bits)
                continue
            side, soft = course.side, half + 1
            sent = algorithm._state_after(llrs, soft)[side]
            bits, confidences[side][half // 2] = turned(sent.bits, side), sent.confidences
            course.add(bits, np.where(sent.holds, 0, -1))
            has_stopped = sent.holds.all() and course.is_codeword(bits)
        sums = bits if has_stopped else self._sums(llrs, soft)
        bits, plain = course.run_plain(sums, 2 * algorithm.plain_iterations)
        signals = course.signals() | {"sums": self.word_signal(sums)}
        for name, values in zip(SIDES, confidences, strict=True):
            signals[f"{name}_confidences"] = numbers(values, _CONFIDENCE_BITS, "iteration", name)
        return Trace(
            signals, bits, course.is_codeword(bits), soft + plain, (soft + 1) // 2 + (plain + 1) // 2
        )

    def whole_word(self, llrs: np.ndarray) -> np.ndarray:
        decisions, _ = self._algorithm._run_soft(llrs[None], 2 * self._algorithm.soft_iterations)
        return self._algorithm._plain._whole_word(decisions[0])
