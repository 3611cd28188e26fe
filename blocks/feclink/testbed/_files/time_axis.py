"""The sample rate that a column of times implies."""

import logging

import numpy as np

from feclink._formats.columns import Column

_MOST_ROWS = 1 << 20
_MOST_JITTER = 0.6  # of a step: rounding to a finer grid than the steps moves a time by less than half
_MOST_ROUNDING = 0.02  # of the whole span, where times are written so coarsely that they repeat
_DOUBLE_DIGITS = 12


def _roundest(value: float, tolerance: float) -> float:
    """80e9, and not 79,999,999,987, if the times cannot tell them apart."""
    candidates = [float(f"{value:.{digits}g}") for digits in range(1, _DOUBLE_DIGITS + 1)]
    return next((each for each in candidates if abs(each / value - 1) <= tolerance), candidates[-1])


def rate_of(time: Column, file_name: str) -> float | None:
    """In Hz, from the line that fits best. Times with no unit are in seconds."""
    times = time.read(0, _MOST_ROWS).astype(float)
    if not np.isfinite(times).all() or times[-1] <= times[0]:
        return None
    rows, times = np.arange(len(times)) - (len(times) - 1) / 2, times - times.mean()
    step = (rows @ times) / (rows @ rows)
    jitter, span = np.abs(times - step * rows).max(), step * len(times)
    is_coarse = np.diff(times).min() == 0
    if jitter > (_MOST_ROUNDING * span if is_coarse else _MOST_JITTER * step):
        if not is_coarse:
            logging.getLogger("feclink").warning(
                "The times in %s are uneven, but its samples are taken as evenly spaced.", file_name
            )
        return None
    seconds = time.unit.factor if time.unit else 1
    return _roundest(1 / (step * seconds), jitter / span)
