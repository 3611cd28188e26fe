"""The sliding-window decoders of zipper codes."""

import functools
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.jit import constant
from feclink._kernels.layouts import for_kernel, pack, unpack, with_slack
from feclink._kernels.llr8 import threshold_codes
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.costs import Costs, bits_in_window, coded_bits, costs_of_frame
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._decoders.ibdd import check_origin
from feclink.fec._decoders.ibdd_kernel import PLAIN
from feclink.fec._decoders.window_kernel import decode_blocks
from feclink.fec._decoders.window_state import HEAD, LOADED, clear, new_window
from feclink.fec._tables.table import CombiningTable
from feclink.fec._tables.window_tables import WINDOW_ITERATIONS, window_table

_LARGEST_WINDOW = 200
_STRONG = 100  # a one-byte LLR that is not the weakest


class SlidingWindow(Algorithm):
    """Gives each block once `window` - 1 later ones have come. A subclass runs its kernel in `_slide`."""

    serves = (ZipperCode,)
    compact = holds_frames = True
    _default_iterations = WINDOW_ITERATIONS, 0

    def __init__(
        self,
        code: ZipperCode,
        *,
        window: int | None = None,
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
    ) -> None:
        super().__init__(code)
        self.window = code.default_window if window is None else window
        require_range("the window, in blocks,", self.window, code.memory + 1, _LARGEST_WINDOW, whole=True)
        self._set_iterations(soft_iterations, plain_iterations)
        self.begin(is_chain_start=True)

    def stated_costs(self, llr_bits: int) -> Costs:
        """A block's words take their turns at every place but the last, and each bit is in two words."""
        code, turns = self.code, self.iterations * (self.window - 1)
        kept = 1 + llr_bits if self.soft_iterations and not self.is_hard else 1
        stored = kept * bits_in_window(code, self.window)
        return costs_of_frame(code, sent=turns * 2 * coded_bits(code), stored=stored)

    def begin(self, is_chain_start: bool) -> None:
        """The next block is a chain's first, or follows a gap. Call `flush` first, for the blocks before."""
        self._is_chain_start, self._is_new = is_chain_start, True

    @functools.cached_property
    def _ring(self) -> Any:
        """Made when it is needed, since a link builds decoders just to check them."""
        signs_only = self.is_hard and not self.needs_sent
        return new_window(self.code.component._locator, self.code._wiring, self.window, signs_only)

    def _slide(self, llrs: np.ndarray, *outputs: np.ndarray) -> None:
        raise NotImplementedError

    def _run(self, rows: np.ndarray, steps: int) -> Decoding:
        code = self.code
        if self._is_new:
            state, window = self._ring
            clear(state, window, self._is_chain_start)
            self._is_new = False
        head = int(self._ring[1].cursor[HEAD])
        leaving = max(0, head + steps - self.window + 2) - max(0, head - self.window + 2)
        words, bits = code._message_rows
        messages = with_slack((leaving, words, -(-bits // 8)), np.uint8)
        outcomes, iterations = np.empty((leaving, 2), np.int64), np.empty(steps, np.int64)
        self._slide(for_kernel(rows), messages, outcomes, iterations)
        converged, counts = outcomes[:, 0] != 0, {"bdd_calls": outcomes[:, 1].copy()}
        return Decoding(
            code._packed_message(messages), converged, iterations[steps - leaving :], counts=counts
        )

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        return self._run(self.code.word_rows(llrs), len(llrs))

    def flush(self) -> Decoding:
        """The window slides on with no new blocks, so the last ones lack the words that would follow them."""
        is_empty = self._is_new or not self._ring[1].cursor[LOADED]
        rest = self._run(np.empty((0, *self.code._word_rows), np.int8), 0 if is_empty else self.window - 1)
        self.begin(is_chain_start=True)
        return rest


class WindowIbdd(SlidingWindow):
    name, label, analysed_as = "ibdd", "iBDD", "ibdd"
    is_hard = True

    @functools.cached_property
    def _schedule(self) -> np.ndarray:
        schedule = np.full((self.iterations, self.window - 1, 2), (PLAIN, 0), np.int64)
        if table := self.table:
            codes = threshold_codes(np.array([table.disagree, table.fail]).T)
            schedule[: table.iterations, : table.places] = codes.reshape(
                table.iterations, table.places or 0, 2
            )
        return schedule

    def _slide(self, llrs: np.ndarray, *outputs: np.ndarray) -> None:
        genie = constant(self.needs_sent)
        decode_blocks(self.code.component._locator, *self._ring, self._schedule, genie, llrs, *outputs)


class WindowIbddCr(WindowIbdd):
    """The table weighs the newest blocks. The oldest run plain iBDD, which mends errors with large LLRs."""

    name, label, analysed_as = "ibdd-cr", "iBDD-CR", "ibdd-cr"
    is_hard = False
    _is_its_table = True

    def __init__(
        self,
        code: ZipperCode,
        *,
        window: int | None = None,
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        table: CombiningTable | None = None,
    ) -> None:
        if table:
            check_origin(table, code, self)
            window = window or table.about.get("window")
        super().__init__(code, window=window)
        self._set_iterations(soft_iterations, plain_iterations, table)
        self.table = table or window_table(code, self.name, self.window, self.soft_iterations)
        if (self.table.places or 0) >= self.window:
            raise InputError(f"the table needs a window of {(self.table.places or 0) + 1} blocks or more")


class WindowIbddSr(WindowIbddCr):
    name, label, analysed_as = "ibdd-sr", "iBDD-SR", "ibdd-sr"


class WindowDitheredIbddCr(WindowIbddCr):
    name, label = "ibdd-cr-dithered", "dithered iBDD-CR"
    analysed_as: Any = None


class WindowIdealIbdd(WindowIbdd):
    """It decodes the errors alone, as if the zero word had been sent, and adds the sent message again."""

    name, label = "ideal-ibdd", "ideal iBDD"
    analysed_as: Any = None
    needs_sent = True
    _owed: np.ndarray | None = None  # the sent messages of the blocks in the window

    def begin(self, is_chain_start: bool) -> None:
        super().begin(is_chain_start)
        self._owed = None

    def _with_messages(self, errors: Decoding) -> Decoding:
        if self._owed is None:
            return errors
        due, self._owed = np.split(self._owed, [len(errors.bits)])
        return errors._replace(bits=errors.bits ^ due)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        words = unpack(sent[0], self.code.word_shape[-1])
        messages = pack(self.code.message_part(words))
        self._owed = messages if self._owed is None else np.concatenate([self._owed, messages])
        is_wrong = ((llrs < 0) ^ words).view(np.int8)
        return self._with_messages(super().decode(_STRONG - is_wrong * np.int8(_STRONG + 1)))

    def flush(self) -> Decoding:
        owed, errors = self._owed, super().flush()
        self._owed = owed
        return self._with_messages(errors)
