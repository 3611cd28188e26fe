"""Message passing on an LDPC code's checks. A frame stops as soon as it is a codeword."""

import numpy as np

from feclink._base.errors import require_choice, require_range
from feclink._kernels.layouts import aligned, for_kernel, unpack
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.costs import SOFT_BITS, Costs, costs_of_frame
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._ldpc.code import LdpcCode
from feclink.fec._ldpc.layout import LANES, layout_of
from feclink.fec._ldpc.min_sum_kernel import (
    LARGEST_BELIEF,
    SCALE_BITS,
    STEPS_PER_NAT,
    Rule,
    min_sum,
)
from feclink.fec._ldpc.rings import Work, new_work
from feclink.fec._ldpc.sum_product_kernel import sum_product

_MOST_ITERATIONS = 1000
_LARGEST_OFFSET = 5
_LONG_CHECK = 16  # bits
_OFFSET_OF_SHORT_CHECKS, _OFFSET_OF_LONG_CHECKS = 0.3, 0.5
_BYTE_LEVELS = np.array([0, -1, LARGEST_BELIEF], np.int8)  # as in Work
_FLOAT_LEVELS = np.array([1e-20, -1e-20, 1e3], np.float32)
_SCHEDULES = "flooding", "layered"


class _MessagePassing(Algorithm):
    serves = (LdpcCode,)

    def __init__(self, code: LdpcCode, iterations: int) -> None:
        super().__init__(code)
        require_range("the number of iterations", iterations, 0, _MOST_ITERATIONS, whole=True)
        self.iterations = int(iterations)

    def _costs(self, kept_by_checks: int) -> Costs:
        """Each edge carries a message each way in an iteration, and each column keeps its belief."""
        matrix = self.code._matrix
        sent = 2 * self.iterations * matrix.sparse.nnz * SOFT_BITS
        return costs_of_frame(self.code, sent=sent, stored=matrix.shape[1] * SOFT_BITS + kept_by_checks)

    def _arrays(self, frames: int, levels: np.ndarray) -> tuple[Work, np.ndarray, np.ndarray]:
        """The work, the messages, and room for one vector of checks. No two calls or threads share them."""
        layout = layout_of(self.code._matrix)
        span, degree = LANES * layout.vectors, int(np.diff(layout.bounds).max())
        return (
            new_work(layout, frames, self.code.n, self.code.k, levels),
            aligned((len(layout.rings) * span,), levels.dtype.type),
            aligned((3 * degree * LANES,), levels.dtype.type),
        )

    def _decoding(self, work: Work) -> Decoding:
        packed = work.bits.view(np.uint8)[:, : -(-self.code.k // 8)]
        bits = packed if self.compact else unpack(packed, self.code.k)
        counts = {"check_updates": work.iterations * self.code._matrix.shape[0]}
        return Decoding(bits, work.converged, work.iterations, counts=counts)


def _usual_offset(code: LdpcCode) -> float:
    """The more bits a check has, the more their minimum overstates what it knows."""
    mean_weight = len(code._matrix.layers) / code._matrix.layer_count
    return _OFFSET_OF_LONG_CHECKS if mean_weight >= _LONG_CHECK else _OFFSET_OF_SHORT_CHECKS


class MinSum(_MessagePassing):
    """A check tells each bit max(`scale` m - `offset`, 0), where m is the weakest of its other bits' LLRs."""

    name, label = "min-sum", "Min-sum"
    compact = True

    def __init__(
        self, code: LdpcCode, *, iterations: int = 25, offset: float | None = None, scale: float = 1.0
    ) -> None:
        super().__init__(code, iterations)
        offset = _usual_offset(code) if offset is None else offset
        require_range("min-sum's offset", offset, 0, _LARGEST_OFFSET)
        require_range("min-sum's scale", scale, 0.1, 1)
        self.offset, self.scale = float(offset), float(scale)
        self._rule = Rule(round(scale * 2**SCALE_BITS), round(2 * offset * STEPS_PER_NAT))

    def stated_costs(self, llr_bits: int) -> Costs:
        """A check's messages are a sign for each bit, two magnitudes, and which bit gets the larger."""
        degrees = np.diff(self.code._matrix.sparse.indptr)
        place_bits = np.ceil(np.log2(np.maximum(degrees, 1))).astype(int)
        return self._costs(int(np.sum(degrees + 2 * (SOFT_BITS - 1) + place_bits)))

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        work, messages, room = self._arrays(len(llrs), _BYTE_LEVELS)
        min_sum(layout_of(self.code._matrix), work, self._rule, self.iterations, llrs, messages, room)
        return self._decoding(work)


class SumProduct(_MessagePassing):
    """Belief propagation in floating point: the reference."""

    name, label = "sum-product", "Sum-product"

    def __init__(self, code: LdpcCode, *, iterations: int = 50, schedule: str = "flooding") -> None:
        super().__init__(code, iterations)
        require_choice("schedule", schedule, _SCHEDULES)
        self.schedule = schedule

    def stated_costs(self, llr_bits: int) -> Costs:
        """Flooding sums each belief anew, so it keeps the channel's LLRs too."""
        of_channel = self.code.n * llr_bits if self.schedule == "flooding" else 0
        return self._costs(self.code._matrix.sparse.nnz * SOFT_BITS + of_channel)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        work, messages, room = self._arrays(len(llrs), _FLOAT_LEVELS)
        frozen = aligned((len(work.beliefs) if self.schedule == "flooding" else 0,), np.int32)
        values = for_kernel(llrs + np.float32(0), np.float32).view(np.int32)  # the sum turns -0 into 0
        sum_product(layout_of(self.code._matrix), work, frozen, self.iterations, values, messages, room)
        return self._decoding(work)
