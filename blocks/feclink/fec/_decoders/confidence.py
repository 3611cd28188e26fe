"""iBDD-WC on a product code: each word sends its bits and one confidence, and iBDD finishes."""

import threading
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import unpack, with_slack
from feclink.fec._codes.locator import Locator
from feclink.fec._codes.oblong import OblongCode
from feclink.fec._codes.product import ProductCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.confidence_kernel import decode_frames
from feclink.fec._decoders.confidence_schedule import schedule_of
from feclink.fec._decoders.confidence_state import STEPS_PER_CONFIDENCE, new_batch, new_words
from feclink.fec._decoders.costs import Costs, coded_bits, costs_of_frame
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._decoders.ibdd import Ibdd
from feclink.fec._decoders.iterative import is_square
from feclink.fec._decoders.oblong import OblongIbdd
from feclink.fec._tables.confidence_weights import ConfidenceWeights, product_rule
from feclink.fec._traces.confidence import ConfidenceTracer

_MOST_TRIES = 32
_CONFIDENCE_BITS = 4
_thread = threading.local()


class Sent(NamedTuple):
    """What the rows, or the columns, hold and send."""

    bits: np.ndarray  # (word, bit)
    holds: np.ndarray  # (word,): are they a codeword that it found?
    confidences: np.ndarray  # (word,): 0 to 15


class WordConfidence(Algorithm):
    """What its forms for product codes and for coupled codes share."""

    name, label = "ibdd-wc", "iBDD-WC"
    compact = True
    _table_kind = ConfidenceWeights

    def _set_tries(self, tries: int) -> None:
        require_range("the number of tries", tries, 1, _MOST_TRIES, whole=True)
        self.tries = int(tries)

    def _sent_and_kept(self, words: int, llr_bits: int) -> tuple[int, int]:
        """By a frame's words in one turn each. A word also keeps whether its bits are a codeword."""
        bits = coded_bits(self.code)
        sent = 2 * bits + words * _CONFIDENCE_BITS
        return sent, sent + words + bits * llr_bits

    def _check_origin(self, weights: object) -> None:
        code = self.code
        if not isinstance(weights, ConfidenceWeights):
            raise InputError(
                "that table is not for ibdd-wc; make its weights with feclink tune --decoder ibdd-wc"
            )
        if (made_for := weights.about.get("code", code.name)) != code.name:
            raise InputError(f"the weights are for the code {made_for}, not {code.name}; choose that code")
        if (weights.places is not None) != bool(code.memory):
            kind = "a product code" if weights.places is None else "a coupled code"
            raise InputError(f"the weights are for {kind}, and {code.label} is none; leave them out")


def _workspace(rows: Locator, columns: Locator) -> Any:
    """Kernels release the GIL, so each thread decodes in memory of its own."""
    if getattr(_thread, "rows", None) is not rows or _thread.columns is not columns:
        longest = max(rows.n, columns.n)
        sides = new_words(rows, longest), new_words(columns, longest)
        _thread.rows, _thread.columns, _thread.memory = rows, columns, (sides, new_batch(longest))
    return _thread.memory


class ProductWc(WordConfidence):
    """An iteration is a pass over the rows, then one over the columns."""

    label = WordConfidence.label
    serves = ProductCode, OblongCode
    _tracer = ConfidenceTracer

    def __init__(
        self,
        code: ProductCode | OblongCode,
        *,
        tries: int = 1,
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        table: ConfidenceWeights | None = None,
    ) -> None:
        super().__init__(code)
        if table:
            self._check_origin(table)
        self._set_tries(tries)
        self._set_iterations(soft_iterations, plain_iterations, table)
        self.weights = table or product_rule(code, self.soft_iterations)
        self._components = code._sides[0], code._sides[-1]
        turns = self.weights._turns.tolist()
        self._schedule = schedule_of(self.weights, self._components * self.soft_iterations, turns, self.tries)
        plain: Any = OblongIbdd if isinstance(code, OblongCode) else Ibdd
        self._plain = plain(code, soft_iterations=0, plain_iterations=self.plain_iterations)

    @classmethod
    def _fits(cls, code: Any) -> bool:
        return isinstance(code, OblongCode) or is_square(code)

    @property
    def _locators(self) -> tuple[Locator, ...]:
        return tuple(component._locator for component in self._components)

    def _run_soft(self, llrs: np.ndarray, halves: int) -> tuple[np.ndarray, np.ndarray]:
        decisions, outcomes = with_slack(llrs.shape, np.int8), np.empty((len(llrs), 2), np.int64)
        locators = self._locators
        steps, tables = (rows[:halves] for rows in self._schedule)
        decode_frames(locators, *_workspace(*locators), steps, tables, llrs, decisions, outcomes)
        return decisions, outcomes

    def stated_costs(self, llr_bits: int) -> Costs:
        in_an_iteration, kept = self._sent_and_kept(sum(self.code.word_shape), llr_bits)
        sent = self.soft_iterations * in_an_iteration + self.plain_iterations * 2 * coded_bits(self.code)
        return costs_of_frame(self.code, sent=sent, stored=kept)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        decisions, outcomes = self._run_soft(llrs, 2 * self.soft_iterations)
        (halves, soft_calls), plain = outcomes.T, self._plain.decode(decisions)
        iterations = plain.iterations + (halves + 1) // 2
        calls = soft_calls + plain.counts["bdd_calls"]
        return plain._replace(iterations=iterations, counts={"bdd_calls": calls})

    def _state_after(self, llrs: np.ndarray, halves: int) -> list[Sent]:
        """Of the rows and of the columns of one frame of one-byte LLRs. It stays once they are a codeword."""
        self._run_soft(llrs[None], halves)
        (height, width), (sides, _) = llrs.shape, _workspace(*self._locators)
        return [
            Sent(
                unpack(words.own[:count].view(np.uint8), n),
                words.holds[:count] != 0,
                words.confidences[:count] // STEPS_PER_CONFIDENCE,
            )
            for words, count, n in zip(sides, (height, width), (width, height), strict=True)
        ]
