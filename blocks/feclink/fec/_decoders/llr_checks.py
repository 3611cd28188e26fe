"""Arrays that are not true LLRs would decode to nonsense, and look converged."""

import numpy as np

from feclink._base.errors import InputError
from feclink._base.notices import notice
from feclink.fec._tables.table import CombiningTable

_HOPELESS_LLR = 1.3  # true LLRs with this median magnitude have a raw BER over 20%
_SAMPLED_VALUES = 512  # of a frame, for its median


def require_real(values: np.ndarray) -> None:
    if values.dtype.kind not in "fi":
        raise InputError(
            f"LLRs must be signed real numbers, not {values.dtype}; for bits, give 4.0 - 8.0 * bits"
        )


def require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"LLRs must be finite, but the one at {where} is {values[tuple(where)]}; clip them")


def require_llrs_not_bits(values: np.ndarray) -> None:
    """Bits, probabilities and unsigned soft bits have no negative value, and would decode to all zeros."""
    if not values.size or values[0].min() < 0 or values.min() < 0:  # the first frame nearly always decides
        return
    is_constant = values.min() == values.max() > 0  # the all-zero word, with no noise
    if (values.max() <= 1 and not is_constant) or np.mean(values == 0) > 0.1:
        raise InputError(
            f"these values, from {values.min():g} to {values.max():g}, look like bits or probabilities. "
            "LLRs are ln P(0)/P(1), negative for a 1; for bits, give 4.0 - 8.0 * bits"
        )


def first_faint_frame(frames: np.ndarray, table: CombiningTable | None) -> tuple[int, float] | None:
    """Its number and median magnitude, if a frame is too faint for the table.

    If most bits are weaker than `fail`, failed words are inverted, and all ones is a codeword.
    """
    if not (table and frames.size and (strongest := max(table.fail, default=0))):
        return None
    values = frames.reshape(len(frames), -1)
    # A stride could meet only the weak bits of the symbols.
    places = np.random.default_rng(0).integers(values.shape[1], size=_SAMPLED_VALUES)
    medians = np.median(np.abs(values[:, places], dtype=float), axis=1)
    for frame in np.flatnonzero(medians < min(2 * strongest, _HOPELESS_LLR)):
        if values[frame].min() < 0:  # a blank frame, or the zero word with no noise, has no scale
            return int(frame), float(medians[frame])
    return None


def require_llr_scale(frames: np.ndarray, table: CombiningTable | None, decoder: str) -> None:
    """A later frame may be faint because it faded, which is no reason to refuse the others."""
    if not (faint := first_faint_frame(frames, table)):
        return
    frame, median = faint
    if frame == 0:
        raise InputError(
            f"the LLRs are too small for {decoder}: their median magnitude is {median:.2g}. "
            "Scale them to ln P(0)/P(1), which for BPSK is 2 y / variance, or choose ibdd"
        )
    notice(
        f"The LLRs of some frames are too small for {decoder}, which may invert them and call them "
        "converged. Unless those frames faded, scale them to ln P(0)/P(1)."
    )
