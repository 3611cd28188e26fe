"""LLRs as a circuit gets them: a sign bit, which is 1 for a negative LLR, above the magnitude's level."""

from dataclasses import dataclass

import numpy as np

from feclink import modem
from feclink._base.errors import InputError
from feclink._kernels.llr8 import compress, expand
from feclink._link import Link

_BYTE_BITS = 8


@dataclass(frozen=True)
class LlrCodes:
    bits: int
    levels: tuple[float, ...]  # the LLR that the decoder gets for each magnitude

    @classmethod
    def of(cls, link: Link) -> "LlrCodes":
        """With no quantizer, they are the decoder's own bytes."""
        if not link.llr_bits:
            return cls(_BYTE_BITS, tuple(expand(np.arange(2 ** (_BYTE_BITS - 1), dtype=np.int8)).tolist()))
        table = link.fec_decoder().table
        quantizer = link._fixed_quantizer() or modem.quantizer_for(
            link.quantizer, link.llr_bits, table, link.constellation, link.esn0_db, link.demapper
        )
        return cls(link.llr_bits, tuple(np.array(quantizer.levels, np.float32).tolist()))

    @property
    def sign_bit(self) -> int:
        return 1 << (self.bits - 1)

    @property
    def magnitudes(self) -> np.ndarray:
        """Each level as a one-byte LLR. If a quantizer has too few, its last stands for the rest."""
        used = compress(np.array(self.levels, np.float32))
        return np.pad(used, (0, self.sign_bit - len(used)), mode="edge")

    def of_llrs(self, llrs: np.ndarray) -> np.ndarray:
        """From one-byte LLRs, or from the quantizer's floats."""
        values = expand(llrs) if llrs.dtype == np.int8 else llrs
        levels = np.array(self.levels, np.float32)
        places = np.searchsorted(levels, np.abs(values)).clip(max=len(levels) - 1)
        if (levels[places] != np.abs(values)).any():
            raise InputError(
                "on this channel the quantizer's levels are not those of noise alone, and vectors need fixed "
                "ones; choose --quantizer uniform or matched"
            )
        return (places + self.sign_bit * (values < 0)).astype(np.uint8)

    def as_bytes(self, codes: np.ndarray) -> np.ndarray:
        """The one-byte LLRs that the decoder gets."""
        return np.concatenate([self.magnitudes, ~self.magnitudes])[codes]

    def require_valid(self, codes: np.ndarray) -> None:
        if codes.dtype.kind not in "iu":
            raise InputError(f"LLR codes are whole numbers, not {codes.dtype}; true LLRs need no manifest")
        if codes.min() < 0 or codes.max() >= 2**self.bits:
            raise InputError(
                f"the values run from {codes.min()} to {codes.max()}, and the manifest's LLR codes from 0 to "
                f"{2**self.bits - 1}: a sign bit above the magnitude, and not two's complement"
            )
        if self.bits > 1 and (codes.min(), codes.max()) == (0, 1):
            raise InputError(
                "these values look like bits, and would all read as 0. In the manifest's LLR "
                f"codes, a 1 is {self.sign_bit} or more"
            )
