"""Chase-Pyndiah decoding: soft passes, whose decisions go on to iBDD."""

from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import for_kernel, with_slack
from feclink.fec._codes.product import ProductCode
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.chase_kernel import chase_blocks, chase_frames, new_chain, new_frame
from feclink.fec._decoders.chase_word import NAT, UNIT_ALPHA, new_chaser
from feclink.fec._decoders.costs import (
    SOFT_BITS,
    Costs,
    HeldCounts,
    bits_in_window,
    coded_bits,
    costs_of_frame,
)
from feclink.fec._decoders.decoding import Decoding, joined
from feclink.fec._decoders.ibdd import Ibdd
from feclink.fec._decoders.iterative import is_square
from feclink.fec._decoders.window import WindowIbdd
from feclink.fec._tables.chase_weights import ChaseWeights, rule_weights

_TEST_BITS, _MOST_TEST_BITS = 5, 12


def _check_origin(weights: object, code: ProductCode | ZipperCode) -> None:
    if not isinstance(weights, ChaseWeights):
        raise InputError("chase takes no combining table; make its weights with feclink tune --decoder chase")
    if (made_for := weights.about.get("code", code.name)) != code.name:
        raise InputError(f"the weights are for the code {made_for}, not {code.name}; choose that code")
    if (weights.passes == 1) != bool(code.memory):
        kind = "a coupled code" if weights.passes == 1 else "a product code"
        raise InputError(f"the weights are for {kind}, and {code.label} is none; leave them out")


class _Chase(Algorithm):
    name = "chase"
    _iterations_add_up = False
    compact = True
    _table_kind = ChaseWeights
    _default_iterations = 4, 2  # its soft ones cost far more than iBDD's, and do far more

    def __init__(
        self,
        code: ProductCode | ZipperCode,
        *,
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        test_bits: int | None = None,
        table: ChaseWeights | None = None,
    ) -> None:
        super().__init__(code)
        if table:
            _check_origin(table, code)
        self._set_iterations(soft_iterations, plain_iterations, table)
        self.test_bits = _TEST_BITS if test_bits is None else test_bits
        most = min(_MOST_TEST_BITS, code.component.n)
        require_range("the number of test bits", self.test_bits, 1, most, whole=True)
        self.weights = table or rule_weights(code, self.soft_iterations)
        scaled = np.array([self.weights.alpha, self.weights.gamma]).T * (UNIT_ALPHA, NAT)
        self._schedule = np.rint(scaled).astype(np.int64, order="C")


class ProductChase(_Chase):
    """An iteration is a pass over the rows, then one over the columns."""

    label = "Chase-Pyndiah"
    serves = (ProductCode,)

    @classmethod
    def _fits(cls, code: ProductCode) -> bool:
        return is_square(code)

    def stated_costs(self, llr_bits: int) -> Costs:
        """Each bit keeps its LLR, and the one message that its last word sent."""
        bits = coded_bits(self.code)
        sent = 2 * bits * (self.soft_iterations * SOFT_BITS + self.plain_iterations)
        kept = llr_bits + SOFT_BITS if self.soft_iterations else 1
        return costs_of_frame(self.code, sent=sent, stored=kept * bits)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        locator = self.code.component._locator
        decisions, halves = with_slack(llrs.shape, np.int8), np.empty(len(llrs), np.int64)
        room = new_chaser(locator, self.test_bits), new_frame(self.code.n)  # its own, for each thread's sake
        calls = np.empty(len(llrs), np.int64)
        chase_frames(locator, *room, self._schedule, llrs, decisions, halves, calls)
        hard = Ibdd(self.code, soft_iterations=0, plain_iterations=self.plain_iterations).decode(decisions)
        counts = {"bdd_calls": calls + hard.counts["bdd_calls"]}
        return hard._replace(iterations=hard.iterations + (halves + 1) // 2, counts=counts)


class WindowChase(_Chase):
    """An iteration is one pass over every word. The soft ones take the newest places, and iBDD the rest."""

    label = ProductChase.label
    serves = (ZipperCode,)
    holds_frames = True

    def __init__(
        self,
        code: ZipperCode,
        *,
        window: int | None = None,
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        test_bits: int | None = None,
        table: ChaseWeights | None = None,
    ) -> None:
        super().__init__(
            code,
            soft_iterations=soft_iterations,
            plain_iterations=plain_iterations,
            test_bits=test_bits,
            table=table,
        )
        soft, memory = self.soft_iterations, code.memory
        self.window = soft + 3 * memory if window is None else window
        what = f"with {soft} soft iterations, the window, in blocks,"
        require_range(what, self.window, soft + 2 * memory, soft + 200, whole=True)
        self._soft_delay = soft - 1 + memory
        self._hard = WindowIbdd(
            code,
            window=self.window - self._soft_delay,
            soft_iterations=0,
            plain_iterations=self.plain_iterations,
        )
        self.begin(is_chain_start=True)

    def stated_costs(self, llr_bits: int) -> Costs:
        """A word may have several passes before the other has one, so each bit keeps a message from both."""
        code, bits, hard = self.code, coded_bits(self.code), self._hard
        sent = 2 * bits * (self.soft_iterations * SOFT_BITS + hard.iterations * (hard.window - 1))
        in_soft_places = (self._soft_delay + 1) * bits * (llr_bits + 2 * SOFT_BITS)
        return costs_of_frame(code, sent=sent, stored=in_soft_places + bits_in_window(code, hard.window))

    def begin(self, is_chain_start: bool) -> None:
        """As in SlidingWindow."""
        self._hard.begin(is_chain_start)
        self._is_chain_start = is_chain_start
        self._state: Any = None
        self._soft_calls = HeldCounts()

    def _run(self, rows: np.ndarray, steps: int) -> Decoding:
        code, locator = self.code, self.code.component._locator
        if self._state is None:
            chain = new_chain(code._wiring, self.soft_iterations, self._is_chain_start)
            self._state = new_chaser(locator, self.test_bits), *chain
        decisions = with_slack((steps, *code._word_rows), np.int8)
        calls = np.empty(steps, np.int64)
        given = chase_blocks(locator, *self._state, self._schedule, for_kernel(rows), steps, decisions, calls)
        self._soft_calls.put({"bdd_calls": calls[:given]})
        return self._hard._run(decisions[:given], given)

    def _counting_soft(self, hard: Decoding) -> Decoding:
        calls = hard.counts["bdd_calls"] + self._soft_calls.take(len(hard.bits))["bdd_calls"]
        return hard._replace(iterations=hard.iterations + self.soft_iterations, counts={"bdd_calls": calls})

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        return self._counting_soft(self._run(self.code.word_rows(llrs), len(llrs)))

    def flush(self) -> Decoding:
        steps = 0 if self._state is None else self._soft_delay
        rest = joined([self._run(np.empty((0, *self.code._word_rows), np.int8), steps), self._hard.flush()])
        rest = self._counting_soft(rest)
        self.begin(is_chain_start=True)
        return rest
