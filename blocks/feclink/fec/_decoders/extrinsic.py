"""iBDD-CR as density evolution assumes it."""

from typing import Any

from feclink.fec._decoders.extrinsic_kernel import decode_extrinsically
from feclink.fec._decoders.ibdd import IbddCr


class ExtrinsicIbddCr(IbddCr):
    name, label = "ibdd-cr-extrinsic", "extrinsic iBDD-CR"
    _is_its_table = False
    _tracer = None

    def _kernel_and_arguments(self) -> tuple[Any, ...]:
        return decode_extrinsically, self._schedule
