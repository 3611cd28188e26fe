"""Anchor decoding, which undoes miscorrections from hard decisions alone."""

from typing import Any

import numpy as np

from feclink.fec._codes.bch import BchCode
from feclink.fec._decoders.anchor_kernel import decode_with_anchors, new_anchors
from feclink.fec._decoders.anchor_window_kernel import slide_with_anchors
from feclink.fec._decoders.costs import Costs
from feclink.fec._decoders.iterative import IterativeDecoding
from feclink.fec._decoders.window import SlidingWindow

_STATUS_BITS = 2


def _with_anchors(costs: Costs, component: BchCode, words: int) -> Costs:
    """Each word also keeps its status, the places of its flips, and that of its conflict."""
    places = component.t + 1
    each = _STATUS_BITS + places * component.n.bit_length()
    return costs | {"stored_bits": costs["stored_bits"] + words * each}


class AnchorDecoding(IterativeDecoding):
    name, label = "anchor", "anchor decoding"
    is_hard = True

    def stated_costs(self, llr_bits: int) -> Costs:
        return _with_anchors(super().stated_costs(llr_bits), self.code.component, 2 * self.code.n)

    def _kernel_and_arguments(self) -> tuple[Any, ...]:
        return decode_with_anchors, new_anchors(2, self.code.n + 1), 2 * self.iterations


class WindowAnchorDecoding(SlidingWindow):
    name, label = AnchorDecoding.name, AnchorDecoding.label
    is_hard = True

    def stated_costs(self, llr_bits: int) -> Costs:
        words = (self.window - 1) * len(self.code.sources)
        return _with_anchors(super().stated_costs(llr_bits), self.code.component, words)

    def begin(self, is_chain_start: bool) -> None:
        super().begin(is_chain_start)
        self._anchors: Any = None

    def _slide(self, llrs: np.ndarray, *outputs: np.ndarray) -> None:
        state, window = self._ring
        if self._anchors is None:
            self._anchors = new_anchors(*state.syndromes.shape)
        locator = self.code.component._locator
        slide_with_anchors(locator, state, window, self._anchors, self.iterations, llrs, *outputs)
