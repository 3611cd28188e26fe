"""iBDD, and the soft-aided decoders that differ from it only by a table."""

import functools
from typing import Any

import numpy as np

from feclink._base import names
from feclink._base.errors import InputError
from feclink._base.notices import notice
from feclink._kernels.llr8 import threshold_codes
from feclink.fec._codes.code import Code
from feclink.fec._codes.product import ProductCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.ibdd_kernel import PLAIN, decode_frames
from feclink.fec._decoders.iterative import IterativeDecoding
from feclink.fec._tables.design import design_table, tuned_table
from feclink.fec._tables.table import CombiningTable
from feclink.fec._traces.product import IbddTracer


def check_origin(table: CombiningTable, code: Code, algorithm: Algorithm) -> None:
    decoder = algorithm.name
    if not isinstance(table, CombiningTable):
        owner = getattr(table, "_decoder", "chase")
        raise InputError(f"{decoder} needs a combining table; these weights need --decoder {owner}")
    if (made_for := table.about.get("code", code.name)) != code.name:
        raise InputError(f"the table is for the code {made_for}, not {code.name}; choose that code")
    if (table.places is not None) != bool(code.memory):
        kind = "a coupled code" if table.places is not None else "a product code"
        raise InputError(f"the table is for {kind}, and {code.label} is none; leave the table out")
    owner = table.about.get("decoder", decoder)
    owners = names.built_in(names.DECODERS, owner)
    if owner != decoder and all(each._is_its_table for each in [algorithm, *owners]):
        notice(f"The table was made for {owner}, so the counts under the name {decoder} are that decoder's.")


class Ibdd(IterativeDecoding):
    name, label, analysed_as = "ibdd", "iBDD", "ibdd"
    is_hard = True
    _tracer: Any = IbddTracer

    @functools.cached_property
    def _schedule(self) -> np.ndarray:
        schedule = np.full((2 * self.iterations, 3), (PLAIN, 0, PLAIN), np.int64)
        if self.table:
            weights = np.array([self.table.disagree, self.table.fail]).T
            schedule[: len(weights), :2] = threshold_codes(weights)
        schedule[:-1, 2] = np.minimum.accumulate(schedule[:0:-1, 0])[::-1]
        return schedule

    def _kernel_and_arguments(self) -> tuple[Any, ...]:
        return decode_frames, self._schedule


class IbddCr(Ibdd):
    name, label, analysed_as = "ibdd-cr", "iBDD-CR", "ibdd-cr"
    is_hard = False
    _is_its_table = True

    def __init__(
        self,
        code: ProductCode,
        *,
        modulation: Any = "bpsk",
        soft_iterations: int | None = None,
        plain_iterations: int | None = None,
        table: CombiningTable | None = None,
        separate_columns: bool = False,
        matched_bits: int | None = None,
    ) -> None:
        super().__init__(code)
        if table:
            check_origin(table, code, self)
        self._set_iterations(soft_iterations, plain_iterations, table)
        self.separate_columns = bool(separate_columns) and not table
        if not (table or separate_columns):
            table = self._tuned_table(matched_bits)
        self.table = table or design_table(
            code, modulation, self.name, iterations=self.soft_iterations, separate_columns=separate_columns
        )

    def _tuned_table(self, matched_bits: int | None) -> CombiningTable | None:
        return None


class IbddSr(IbddCr):
    name, label, analysed_as = "ibdd-sr", "iBDD-SR", "ibdd-sr"


class DitheredIbddCr(IbddCr):
    name, label = "ibdd-cr-dithered", "dithered iBDD-CR"
    analysed_as: Any = None

    @classmethod
    def _iteration_split(cls, soft: int | None, plain: int | None) -> tuple[int, int]:
        """Dithering does better with 11 + 1."""
        if soft in (None, 11) and plain in (None, 1):
            return 11, 1
        return super()._iteration_split(soft, plain)

    def _tuned_table(self, matched_bits: int | None) -> CombiningTable | None:
        return tuned_table(self.code, self.soft_iterations, matched_bits)
