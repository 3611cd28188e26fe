"""How the sent and the received signal become arrays, with a row for each polarisation."""

import contextlib
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.scratch import Spool
from feclink.testbed._evaluate.span import MIN_SYMBOLS
from feclink.testbed._files.capture import Capture, split_spec

MAX_SYMBOLS = 2_000_000
_OUTLIER = 20  # times the 99th percentile of the amplitudes
Signal = str | Path | np.ndarray


def same_symbols(rx: Signal, file_format: str | None) -> InputError:
    """The error for a capture that equals the sent symbols, with what else its file holds."""
    if isinstance(rx, str | Path) and split_spec(rx)[0].is_file():
        with contextlib.closing(Capture(rx, file_format)) as capture:
            return capture.choice_needed("gives rx the same symbols as tx")
    return InputError("tx and rx hold the same symbols; pick each with FILE:NAME, or FILE:I_NAME,Q_NAME")


def load(
    signal: Signal,
    role: str,
    file_format: str | None,
    spool: Spool,
    warnings: list[str],
    chosen: dict[str, list[str]],
) -> np.ndarray:
    if isinstance(signal, str | Path):
        capture = Capture(signal, file_format, role, spool)
        try:
            rows, length, chosen[role] = capture.read(0, MAX_SYMBOLS), capture.length, capture.chosen
        finally:
            capture.close()
    else:
        rows = np.atleast_2d(signal)
        rows = rows.T if len(rows) > rows.shape[1] else rows
        if rows.dtype.kind in "fi" and len(rows) in (2, 4):  # as in a file, real pairs are I and Q
            rows = rows[::2] + 1j * rows[1::2]
        if rows.ndim != 2 or len(rows) > 2 or rows.dtype.kind not in "fic" or not np.isfinite(rows).all():
            raise InputError(f"{role} must be one or two vectors of finite numbers, with no NaN")
        rows, length = rows[:, :MAX_SYMBOLS].astype(np.complex64), rows.shape[1]
    if length < MIN_SYMBOLS:
        raise InputError(f"{role} has only {length} symbols; at least {MIN_SYMBOLS} are needed")
    if length > MAX_SYMBOLS:
        warnings.append(f"only the first {MAX_SYMBOLS:,} symbols of {role} were used")
    if not rows.any():
        raise InputError(f"{role} is all zeros; check the capture")
    sizes = np.abs(rows)
    usual = np.quantile(sizes[sizes > 0], 0.99)
    # A short packet in a long silence is no outlier, but an instrument's mark for overflow is.
    packet = np.partition(sizes, -MIN_SYMBOLS // 2, axis=None)[-MIN_SYMBOLS // 2]
    if sizes.max() > _OUTLIER * np.clip(packet, usual, 1e4 * usual):
        where = int(sizes.argmax() % rows.shape[1])
        raise InputError(
            f"{role} has an outlier of {sizes.max():.3g} at symbol {where}; mend it, or cut it out"
        )
    return np.ascontiguousarray(rows)
