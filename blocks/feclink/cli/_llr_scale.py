"""The scale of the LLRs that `decode` reads: undoing the one that is given, and doubting what is left."""

from collections.abc import Iterable, Iterator

import numpy as np

from feclink import fec
from feclink._base.errors import InputError, require_range

_LARGEST_SCALE = 1e12
_LARGEST_CHANGE = 4  # of the mean magnitude, from the first frame to another


class LlrScale:
    def __init__(self, decoder: fec.Decoder, given: float | None) -> None:
        if given is not None:
            require_range("--llr-scale", given, 1 / _LARGEST_SCALE, _LARGEST_SCALE)
        self._decoder, self._given = decoder, given
        self._first_magnitude = 0.0
        self.doubt: str | None = None  # about the first frames whose scale looks wrong

    def true_llrs(self, pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        first = 0
        for piece in pieces:
            llrs = piece
            # Other values are no LLRs at any scale, and the decoder says so. It also refuses bits.
            if piece.dtype.kind in "fi" and np.isfinite(piece).all() and piece.min() < 0:
                llrs = piece if self._given is None else np.divide(piece, self._given, dtype=float)
                self._require_strength(llrs, first)
                if self._decoder.weights and not self.doubt:
                    self.doubt = self._change(llrs, first) or self._wrong_scale(llrs, first)
            yield llrs
            first += len(piece)

    def _require_strength(self, llrs: np.ndarray, first: int) -> None:
        if self._given is not None or not (faint := fec.first_faint_frame(llrs, self._decoder.table)):
            return
        frame, median = faint
        fix = "give their scale with --llr-scale, or choose ibdd"
        if first + frame:
            fix = "give all frames one scale, or if that frame faded, say --llr-scale 1"
        raise InputError(
            f"the LLRs are too small for {self._decoder.name} in frame {first + frame:,} of the file: their "
            f"median magnitude is {median:.2g}. They must be ln P(0)/P(1), which for BPSK is "
            f"2 y / variance; {fix}"
        )

    def _change(self, llrs: np.ndarray, first: int) -> str | None:
        magnitudes = np.abs(llrs, dtype=float).reshape(len(llrs), -1).mean(axis=1)
        for frame in np.flatnonzero(magnitudes):  # a blank frame has no scale
            self._first_magnitude = self._first_magnitude or magnitudes[frame]
            ratio = magnitudes[frame] / self._first_magnitude
            if max(ratio, 1 / ratio) > _LARGEST_CHANGE:
                return (
                    f"The LLRs of frame {first + frame:,} are {ratio:.3g} times as large as the first ones. "
                    f"Unless the SNR changed, their scale did, and {self._decoder.name} needs one scale."
                )
        return None

    def _wrong_scale(self, llrs: np.ndarray, first: int) -> str | None:
        if not (scale := fec.wrong_scale(self._decoder.code, llrs)):
            return None
        further = (" or more" if scale.factor > 1 else " or less") if scale.is_bound else ""
        factor = float(f"{scale.factor * (self._given or 1):.2g}")
        return (
            f"The values of frames {first:,} to {first + len(llrs) - 1:,} look like LLRs scaled by "
            f"{factor:g}{further}, or are not of this code. {self._decoder.name} decodes worse on a wrong "
            "scale; give the right one with --llr-scale."
        )
