"""A fixed front end: a gain that is set for one SNR, and equal steps that saturate."""

import numpy as np
from numba import float32, int32

from feclink._base.errors import require_range
from feclink._base.snr import check_snr, noise_variance
from feclink._kernels.jit import constant, kernel
from feclink._kernels.layouts import for_kernel, with_slack
from feclink._kernels.llr8 import to_codes
from feclink._kernels.simd import convert, load_before, minimum, pointer, store, view
from feclink._kernels.vector_math import with_sign_bit
from feclink.modem._blocks import variances_of
from feclink.modem._quantizer import check_bits
from feclink.runtime import LLRS, Block, Port, compactly

_LANES = 32
_FINEST_STEP, _COARSEST_STEP = 1 / 64, 16


def check_step(step: float) -> float:
    require_range("the quantizer's step", step, _FINEST_STEP, _COARSEST_STEP)
    return float(step)


@kernel
def _quantize(
    llrs: np.ndarray,
    output: np.ndarray,
    steps_per_unit: np.ndarray,
    last_cell: int,
    step: float,
    compact: tuple[int, ...],
) -> None:
    """Rows of LLRs, each with its own gain. A row's last store spills into the next row, or the slack."""
    size, saturation = llrs.shape[1], np.float32(last_cell).view(np.int32)
    for frame in range(len(llrs)):
        source, target = pointer(llrs[frame]), pointer(output[frame])
        for at in range(0, size, _LANES):
            values = load_before(source, at, _LANES, size)
            # Positive floats order as their bits do, infinity too.
            steps = view(minimum(view(abs(values) * steps_per_unit[frame], int32), saturation), float32)
            cells = convert(convert(steps, int32), float32)
            quantized = with_sign_bit((cells + 0.5) * step, values)
            if len(compact):
                store(target, at, to_codes(quantized))
            else:
                store(target, at, quantized)


class UniformQuantizer(Block):
    """Scales LLRs as if the SNR were `design_esn0_db`, and rounds them to 2^bits levels `step` apart.

    The levels are ±step/2, ±3 step/2 and so on, and the last takes all that is stronger. The gain is the
    stream's noise variance over that of the design. If the stream states none, it assumes `esn0_db`.
    """

    takes = gives = LLRS
    stateless = is_light = is_compiled = is_trusted = True

    def __init__(
        self, bits: int, step: float, design_esn0_db: float, *, esn0_db: float | None = None
    ) -> None:
        self.bits, self.step = check_bits(bits), check_step(step)
        self.design_esn0_db = check_snr("design_esn0_db", design_esn0_db)
        self.esn0_db = None if esn0_db is None else check_snr("esn0_db", esn0_db)

    @property
    def levels(self) -> np.ndarray:
        """The positive ones."""
        return (np.arange(2 ** (self.bits - 1), dtype=np.float32) + np.float32(0.5)) * np.float32(self.step)

    def configure(self, *inputs: Port) -> Port:
        return compactly(LLRS.of(llr_bits=self.bits), self.compact_wanted)

    def process(self, llrs: np.ndarray) -> np.ndarray:
        variances = variances_of(self.batch, self.esn0_db).reshape(len(llrs), -1).mean(axis=1)
        steps_per_unit = (variances / noise_variance(self.design_esn0_db) / self.step).astype(np.float32)
        rows = for_kernel(llrs, np.float32).reshape(len(llrs), -1)
        output = with_slack(rows.shape, np.int8 if self.compact_wanted else np.float32)
        _quantize(
            rows, output, steps_per_unit, len(self.levels) - 1, self.step, constant(self.compact_wanted)
        )
        return output.reshape(llrs.shape)
