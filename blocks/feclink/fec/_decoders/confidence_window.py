"""iBDD-WC in a sliding window."""

import functools
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import for_kernel, pack
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._decoders.confidence import WordConfidence
from feclink.fec._decoders.confidence_schedule import Schedule, schedule_of
from feclink.fec._decoders.confidence_state import new_batch
from feclink.fec._decoders.confidence_window_kernel import Crossings, crossings_of, decode_blocks, new_ring
from feclink.fec._decoders.costs import Costs, costs_of_frame
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._tables.confidence_weights import ConfidenceWeights, window_rule
from feclink.fec._tables.window_tables import WINDOW_ITERATIONS

_LARGEST_WINDOW = 200


@functools.lru_cache(maxsize=4)
def _crossings(code: ZipperCode) -> Crossings:
    return crossings_of(code)


class WindowWc(WordConfidence):
    """At each place of the window, an iteration gives every word a turn, from the newest to the oldest."""

    label = WordConfidence.label
    serves = (ZipperCode,)
    holds_frames = True
    _default_iterations = WINDOW_ITERATIONS, 0

    def __init__(
        self,
        code: ZipperCode,
        *,
        tries: int = 1,
        window: int | None = None,
        soft_iterations: int | None = None,
        table: ConfidenceWeights | None = None,
    ) -> None:
        super().__init__(code)
        self.window = code.default_window if window is None else window
        if table:
            self._check_origin(table)
            self.window = (table.places or 0) + code.memory
            if window not in (None, self.window):
                raise InputError(
                    f"the weights are for a window of {self.window} blocks; leave out one of the two"
                )
        require_range("the window, in blocks,", self.window, code.memory + 1, _LARGEST_WINDOW, whole=True)
        self._set_tries(tries)
        self._set_iterations(soft_iterations, 0, table)
        self._places = self.window - code.memory
        self.weights = table or window_rule(code, self.soft_iterations, self._places)
        self.begin(is_chain_start=True)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        shape = self.soft_iterations, self._places
        turns = self.weights._turns.tolist()
        flat = schedule_of(self.weights, [self.code.component] * len(turns), turns, self.tries)
        return Schedule(*(rows.reshape(*shape, rows.shape[1]) for rows in flat))

    def stated_costs(self, llr_bits: int) -> Costs:
        in_a_turn, kept = self._sent_and_kept(len(self.code.sources), llr_bits)
        turns = self.soft_iterations * self._places
        return costs_of_frame(self.code, sent=turns * in_a_turn, stored=self.window * kept)

    def begin(self, is_chain_start: bool) -> None:
        """As in SlidingWindow."""
        self._is_chain_start = is_chain_start
        self._state: Any = None

    def _run(self, rows: np.ndarray, slides: int) -> Decoding:
        code, component = self.code, self.code.component
        if self._state is None:
            ring = new_ring(code, _crossings(code), self._places, self._is_chain_start)
            self._state = *ring, new_batch(component.n)
        decisions = np.empty((slides, *_crossings(code).words.shape[1:]), np.uint8)
        outcomes = np.empty((slides, 2), np.int64)
        inputs = *self._schedule, for_kernel(rows), slides
        given = decode_blocks(component._locator, *self._state, *inputs, decisions, outcomes)
        messages = code._packed_message(pack(decisions[:given, :, code._wiring.copied : component.k]))
        converged, calls = outcomes[:given].T
        return Decoding(
            messages, converged != 0, np.full(given, self.iterations), counts={"bdd_calls": calls}
        )

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        return self._run(self.code.word_rows(llrs), len(llrs))

    def flush(self) -> Decoding:
        slides = 0 if self._state is None else self.window - 1
        rest = self._run(np.empty((0, *self.code._word_rows), np.int8), slides)
        self.begin(is_chain_start=True)
        return rest
