"""Recognising a constellation in sent symbols of any scale and phase."""

import numpy as np

from feclink._base import names
from feclink._base.errors import InputError
from feclink.modem import Constellation
from feclink.testbed._evaluate.gain import NEARLY_ZERO

_GRID_TOLERANCE = 0.15  # of half the spacing: room for 8-bit files and rounded CSV
_PADDING = 0.02  # of the largest amplitude


def _half_spacing(points: np.ndarray) -> float:
    distances = np.abs(points[:, None] - points)
    return float(distances[distances > 0].min() / 2)


def symmetry_of(constellation: Constellation) -> int:
    """In how many rotations the points look the same: 2 for PAM, 4 for QAM, 8 for 8-PSK."""
    points = constellation.points.astype(complex)
    tolerance = _GRID_TOLERANCE * _half_spacing(points)
    for order in 2 ** np.arange(constellation.bits_per_symbol, 0, -1):
        turned = points * np.exp(2j * np.pi / order)
        if np.abs(constellation.nearest(turned) - turned).max() < tolerance:
            return int(order)
    return 1


def _likely_phases(values: np.ndarray, constellation: Constellation) -> list[float]:
    """No turn, then those that the lowest power with a clear mean suggests."""
    points, symmetry = constellation.points.astype(complex), symmetry_of(constellation)
    values = values / np.abs(values).max()
    for fold in range(symmetry, len(points) + 1, symmetry):
        if abs(mean := np.mean(points**fold)) > 0.05 * np.mean(np.abs(points) ** fold):
            rough = np.angle(np.mean(values**fold) / mean) / fold
            return [0, *(rough + 2 * np.pi * np.arange(fold // symmetry) / fold)]
    return [0]


def _uses_all_of(constellation: Constellation, used: np.ndarray) -> bool:
    """A smaller constellation can lie on some points of a larger one, as QPSK does on 8-PSK."""
    points = constellation.points
    if constellation.is_square:  # by levels, since shaping may leave out the corners
        return len(np.unique(used.view(np.float32))) >= len(np.unique(points.real))
    return len(np.unique(used)) > min(len(points), len(used) / 4) / 2


def _fit_grid(symbols: np.ndarray, constellation: Constellation) -> np.ndarray | None:
    """The symbols as exact points, if they are this constellation at some scale and phase."""
    if not constellation.is_real and not symbols.imag.any():
        return None
    values, points = symbols.astype(np.complex128), constellation.points.astype(np.complex128)
    unit = _half_spacing(points)
    for phase in _likely_phases(values, constellation):
        turned = values * np.exp(-1j * phase)
        gain = np.exp(1j * phase) * np.abs(turned.view(float)).max() / np.abs(points.view(float)).max()
        for _ in range(5 if gain else 0):
            nearest = constellation.nearest(values / gain)
            errors = np.abs(values / gain - nearest)
            best = errors <= np.quantile(errors, 0.8)
            gain = np.vdot(nearest[best], values[best]) / np.vdot(nearest[best], nearest[best])
        if gain and np.quantile(errors, 0.8) < _GRID_TOLERANCE * unit:
            # Pilots and nulls between the points become zeros, which are left out of every figure.
            stray = np.abs(values / gain - nearest) > 0.3 * unit
            if stray.mean() > 0.2 or not _uses_all_of(constellation, nearest[~stray]):
                return None
            return np.where(stray, 0, np.where(nearest == 0, NEARLY_ZERO, nearest))
    return None


def _middle(values: np.ndarray) -> complex:
    return complex(values.real.min() + values.real.max(), values.imag.min() + values.imag.max()) / 2


def _fit_levels(symbols: np.ndarray, constellation: Constellation) -> np.ndarray | None:
    """The same for symbols with an offset, such as the levels 0 to 3. Every one must be a point."""
    points = constellation.points
    if not (width := np.ptp(symbols.real)):
        return None
    scaled = (symbols - _middle(symbols)) * np.ptp(points.real) / width
    for sign in 1, -1:
        fitted = _fit_grid(sign * scaled + _middle(points), constellation)
        if fitted is not None and fitted.all():
            return fitted
    return None


def _fitted(sent: np.ndarray, constellation: Constellation) -> np.ndarray | None:
    points = np.zeros(len(sent), np.float32 if constellation.is_real else np.complex64)
    amplitudes = np.abs(constellation.points)
    has_zero = amplitudes.min() <= _PADDING * amplitudes.max()  # then nothing can be told to be padding
    filled = (np.abs(sent) > _PADDING * np.abs(sent).max()) | has_zero
    fitted = _fit_grid(sent[filled], constellation)
    if (fitted is None or not fitted.all()) and (levels := _fit_levels(sent, constellation)) is not None:
        return levels.astype(points.dtype)
    if fitted is None:
        return None
    points[filled] = fitted
    return points


def _modulation_of(symbols: np.ndarray) -> str | None:
    built_in = names.names_in(names.MODULATIONS)
    return next((name for name in built_in if _fitted(symbols, Constellation(name)) is not None), None)


def on_grid(sent: np.ndarray, constellation: Constellation, received: np.ndarray) -> np.ndarray:
    """The sent symbols as exact points, with zeros where the file has padding, nulls or pilots."""
    if (points := _fitted(sent, constellation)) is not None:
        return points
    if actual := _modulation_of(sent):
        may_lack_q = not constellation.is_real and not sent.imag.any()
        raise InputError(
            f"the sent symbols are {actual}, not {constellation.name}; give --modulation {actual}"
            + ", or name I and Q: FILE:I,Q" * may_lack_q
            + ", or --tx-as bits" * bool(np.isin(sent, (0, 1)).all())
        )
    if _modulation_of(received):
        raise InputError(
            "the tx symbols are noisy and the rx symbols clean; swap the two, or pick with FILE:NAME"
        )
    hint = (
        "give the clean symbols, one sample each"
        if sent.imag.any() or constellation.is_real
        else "they are real, so name I and Q: FILE:I,Q"
    )
    raise InputError(
        f"the sent symbols are not {constellation.name}, nor any modulation that feclink knows; {hint}"
    )
