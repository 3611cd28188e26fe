"""What the built-in decoders of product codes share: their iterations, and their kernels' calling form."""

import threading
from typing import Any

import numpy as np

from feclink._kernels.layouts import with_slack
from feclink.fec._codes.product import ProductCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.costs import Costs, coded_bits, costs_of_frame
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._decoders.frame_state import FrameState, new_state

_thread = threading.local()


def _workspace(code: ProductCode) -> FrameState:
    """Kernels release the GIL, so each thread decodes in memory of its own."""
    locator = code.component._locator
    if getattr(_thread, "locator", None) is not locator:
        _thread.locator, _thread.state = locator, new_state(locator)
    return _thread.state


def is_square(code: ProductCode) -> bool:
    """A user's subclass may have other columns than rows."""
    component = getattr(code, "component", None)
    if component is None:
        return False
    return (code.word_shape, code.message_shape) == ((component.n,) * 2, (component.k,) * 2)


def decoding_of(messages: np.ndarray, outcomes: np.ndarray) -> Decoding:
    """A row of `outcomes` has whether a frame reached a codeword, its half-iterations and its BDD calls."""
    converged, half_iterations, calls = outcomes.T
    return Decoding(messages, converged != 0, (half_iterations + 1) >> 1, counts={"bdd_calls": calls.copy()})


class IterativeDecoding(Algorithm):
    """Rows and columns in turn. A subclass names its kernel and the kernel's own arguments."""

    serves = (ProductCode,)
    compact = True

    def __init__(
        self, code: ProductCode, *, soft_iterations: int | None = None, plain_iterations: int | None = None
    ) -> None:
        super().__init__(code)
        self._set_iterations(soft_iterations, plain_iterations)

    @classmethod
    def _fits(cls, code: ProductCode) -> bool:
        return is_square(code)

    def _kernel_and_arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def stated_costs(self, llr_bits: int) -> Costs:
        """It keeps each bit's decision, and its LLR if it has soft iterations."""
        bits = coded_bits(self.code)
        kept = 1 + llr_bits if self.soft_iterations and not self.is_hard else 1
        return costs_of_frame(self.code, sent=2 * self.iterations * bits, stored=kept * bits)

    def _whole_word(self, llrs: np.ndarray) -> np.ndarray:
        """The last decisions on one frame. A cell is negative where its decision is not the channel's."""
        self.decode(llrs[None])
        cells = _workspace(self.code).cells[0, : self.code.n, : self.code.n]
        return ((llrs ^ cells) < 0).astype(np.uint8)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        code = self.code
        messages = with_slack((len(llrs), code.k, -(-code.k // 8)), np.uint8)
        outcomes = np.empty((len(llrs), 3), np.int64)
        run, *own = self._kernel_and_arguments()
        run(code.component._locator, _workspace(code), *own, llrs, *sent, messages, outcomes)
        return decoding_of(messages, outcomes)
