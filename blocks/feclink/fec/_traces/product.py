"""iBDD and its table decoders, a half-iteration at a time. This shares only BDD with their kernels."""

from typing import Any

import numpy as np

from feclink._kernels.llr8 import threshold_codes
from feclink.fec._traces.tracer import (
    OUTCOME_BITS,
    Signal,
    Trace,
    Tracer,
    bch_facts,
    numbers,
    syndrome_bits,
)

SIDES = "row", "column"


def turned(frame: np.ndarray, side: int) -> np.ndarray:
    """With that side's words as rows, or back again."""
    return frame.T if side else frame


def magnitudes_of(llrs: np.ndarray) -> np.ndarray:
    return np.where(llrs < 0, ~llrs, llrs)


class Course:
    """The states of a product code's frame, and the outcomes that led to each."""

    def __init__(self, code: Any, llrs: np.ndarray) -> None:
        self._components = code._sides[0], code._sides[-1]
        self.states = [(llrs < 0).astype(np.uint8)]
        self._outcomes: list[np.ndarray] = []

    @property
    def side(self) -> int:
        """Whose turn it is."""
        return len(self._outcomes) % 2

    def add(self, bits: np.ndarray, outcomes: np.ndarray) -> None:
        self.states.append(bits)
        self._outcomes.append(outcomes)

    def rest(self, bits: np.ndarray) -> None:
        """A half-iteration that does not run."""
        self.add(bits, np.zeros(bits.shape[self.side], int))

    def _syndromes(self, bits: np.ndarray, side: int) -> np.ndarray:
        return syndrome_bits(self._components[side], turned(bits, side))

    def is_codeword(self, bits: np.ndarray) -> bool:
        return not (self._syndromes(bits, 0).any() or self._syndromes(bits, 1).any())

    def bdd(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frame with this turn's words decoded, and their flips, or -1."""
        words, flips = self._components[self.side].decode(turned(bits, self.side))
        return turned(words, self.side), flips

    def run_plain(self, bits: np.ndarray, halves: int) -> tuple[np.ndarray, int]:
        """The last decisions, and the half-iterations that ran."""
        ran = 0
        for _ in range(halves):
            if self.is_codeword(bits):
                self.rest(bits)
                continue
            bits, flips = self.bdd(bits)
            self.add(bits, flips)
            ran += 1
        return bits, ran

    def signals(self) -> dict[str, Signal]:
        signals = {"bits": Signal(np.array(self.states), ("state", "row"))}
        for side, name in enumerate(SIDES):
            syndromes = np.array([self._syndromes(bits, side) for bits in self.states])
            outcomes = np.reshape(self._outcomes[side::2], (-1, self.states[0].shape[side]))
            signals[f"{name}_syndromes"] = Signal(syndromes, ("state", name))
            signals[f"{name}_outcomes"] = numbers(outcomes, OUTCOME_BITS, "iteration", name)
        return signals


class IbddTracer(Tracer):
    def _soft_halves(self) -> int:
        return len(self._algorithm.table.fail) if self._algorithm.table else 0

    def _thresholds(self) -> np.ndarray:
        """(soft half-iteration, 2): disagree and fail, as one-byte magnitudes."""
        table = self._algorithm.table
        return threshold_codes(np.array([table.disagree, table.fail]).T) if table else np.zeros((0, 2), int)

    def facts(self) -> dict[str, Any]:
        soft = self._soft_halves()
        return {
            "rows": bch_facts(self._code._sides[0]),
            "columns": bch_facts(self._code._sides[-1]),
            "soft_half_iterations": soft,
            "plain_half_iterations": 2 * self._algorithm.iterations - soft,
        }

    def constants(self, magnitudes: np.ndarray) -> dict[str, Signal]:
        levels_below = np.searchsorted(magnitudes, self._thresholds())
        width = len(magnitudes).bit_length()
        return {
            name: numbers(column, width, "half_iteration")
            for name, column in zip(("disagree", "fail"), levels_below.T, strict=True)
        }

    def trace(self, llrs: np.ndarray) -> Trace:
        course, magnitudes = Course(self._code, llrs), magnitudes_of(llrs)
        bits = received = course.states[0]
        soft = 0
        for disagree, fail in self._thresholds():
            if course.is_codeword(bits):
                course.rest(bits)
                continue
            decoded, flips = course.bdd(bits)
            has_failed = turned(flips[:, None] < 0, course.side)
            on_success = np.where(magnitudes < disagree, decoded, received)
            bits = np.where(has_failed, received ^ (magnitudes < fail), on_success)
            course.add(bits, flips)
            soft += 1
        bits, plain = course.run_plain(bits, 2 * self._algorithm.iterations - self._soft_halves())
        return Trace(course.signals(), bits, course.is_codeword(bits), soft + plain, (soft + plain + 1) // 2)

    def whole_word(self, llrs: np.ndarray) -> np.ndarray:
        return self._algorithm._whole_word(llrs)
