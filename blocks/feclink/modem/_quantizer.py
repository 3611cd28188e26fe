"""Symmetric LLR quantizers, and two ways to design one."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._base.snr import check_snr, noise_variance
from feclink._kernels.jit import constant
from feclink._kernels.layouts import for_kernel, with_slack
from feclink._kernels.llr8 import GRID, threshold_codes
from feclink.modem._constellation import Constellation, constellation_of
from feclink.modem._density import llr_magnitudes
from feclink.modem._kernels import quantize_frames

_BINS = 1024
_USUAL_CEILING = 4.0  # below the `disagree` weights of most codes, and above their `fail`


class Weights(Protocol):
    """What a quantizer reads of a fec.CombiningTable."""

    @property
    def disagree(self) -> tuple[float, ...]: ...
    @property
    def fail(self) -> tuple[float, ...]: ...


def check_bits(bits: int) -> int:
    require_range("the number of LLR bits", bits, 1, 8, whole=True)
    return int(bits)


def _magnitudes(
    constellation: Constellation, esn0_db: float, method: str, is_faded: bool
) -> tuple[np.ndarray, np.ndarray]:
    """abs(LLR) and its probability, over all bit levels, on a fine grid of received amplitudes."""
    sigma = np.sqrt(noise_variance(check_snr("esn0_db", esn0_db)))
    if is_faded or not constellation.is_square:
        return llr_magnitudes(constellation, esn0_db, method, is_faded)
    noise = np.linspace(-6, 6, 16001)
    received = constellation._axis[0][:, None] * constellation._unit + sigma * noise
    llrs = constellation.demap(received, esn0_db, method).reshape(*received.shape, -1)[
        ..., : constellation._depth
    ]
    weights = np.broadcast_to(np.exp(-(noise[:, None] ** 2) / 2), llrs.shape).ravel()
    return np.abs(llrs, dtype=np.float64).ravel(), weights / weights.sum()


def _cluster(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The centroids that minimise the squared error of sorted values.

    Lloyd's iteration stops at local optima, which LLR densities have. Dynamic programming does not.
    """
    if len(values) <= count:
        return values
    mass, first, second = (np.append(0, np.cumsum(weights * values**power)) for power in range(3))
    start, stop = np.triu_indices(len(mass), 1)
    cost = np.full((len(mass), len(mass)), np.inf)
    cost[start, stop] = (
        second[stop] - second[start] - (first[stop] - first[start]) ** 2 / (mass[stop] - mass[start])
    )
    best, choices = cost[0], []
    for _ in range(count - 1):
        totals = best[:, None] + cost
        choices.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    edges = [len(values)]
    for choice in reversed(choices):
        edges.append(choice[edges[-1]])
    cuts = np.array([0, *edges[::-1]])
    return np.diff(first[cuts]) / np.diff(mass[cuts])


@dataclass(frozen=True)
class Quantizer:
    """Keeps an LLR's sign, and gives `levels[i]` to a magnitude that reaches i of the `boundaries`.

    >>> Quantizer(boundaries=(2,), levels=(1, 5))([-7.0, 0.3, 2.0])
    array([-5.,  1.,  5.], dtype=float32)
    """

    boundaries: tuple[float, ...]
    levels: tuple[float, ...]

    def __post_init__(self) -> None:
        rising = all(
            np.isfinite(row).all() and (np.diff([0, *row]) > 0).all()
            for row in (self.boundaries, self.levels)
        )
        if len(self.levels) != len(self.boundaries) + 1 or not rising:
            raise InputError(
                "a quantizer needs positive, rising boundaries, and one more level than boundaries"
            )

    @classmethod
    def lloyd_max(
        cls, bits: int, constellation: Constellation, esn0_db: float, method: str = "max-log"
    ) -> "Quantizer":
        """The 2^bits levels with the least mean squared error, for the demapper's LLRs over AWGN."""
        return _lloyd_max(check_bits(bits), constellation_of(constellation), float(esn0_db), method, False)

    @classmethod
    def matched(cls, bits: int, table: Weights) -> "Quantizer":
        """Boundaries at the table's thresholds, the only magnitudes that its decoder tells apart.

        If there are too many thresholds, those with the closest ratios share a boundary.
        """
        room = 2 ** (check_bits(bits) - 1) - 1
        # A lone boundary between `fail` and `disagree` would leave most errors out of the decoder's reach.
        thresholds = table.disagree if room == 1 else table.disagree + table.fail
        codes, counts = np.unique(threshold_codes(np.array(thresholds)), return_counts=True)
        codes, counts = codes[codes > 0], counts[codes > 0]
        if not (room and len(codes)):
            return cls((), (min(table.disagree, default=1) / 2 or 1,))
        edges = np.unique(threshold_codes(np.exp(_cluster(np.log(GRID[codes]), counts, room))))
        boundaries = GRID[edges]
        # Each level lies where the decoder's thresholds round to the nearer boundary.
        levels = [boundaries[0] / 2, *np.sqrt(boundaries[:-1] * boundaries[1:]), 2 * GRID[codes[-1]]]
        return cls(tuple(boundaries.tolist()), tuple(map(float, levels)))

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        if np.isnan(llrs).any():
            raise InputError("the LLRs hold NaN; check the demapper's input")
        return self._apply(np.asarray(llrs), compact=False)

    def _apply(self, llrs: np.ndarray, compact: bool) -> np.ndarray:
        output = with_slack(llrs.shape, np.int8 if compact else np.float32)
        tables = np.array(self.boundaries, np.float32), np.array(self.levels, np.float32).view(np.int32)
        quantize_frames(for_kernel(llrs, np.float32).ravel(), output.reshape(-1), *tables, constant(compact))
        return output


@functools.lru_cache(maxsize=256)
def _lloyd_max(
    bits: int, constellation: Constellation, esn0_db: float, method: str, is_faded: bool
) -> Quantizer:
    magnitudes, weights = _magnitudes(constellation, esn0_db, method, is_faded)
    span = magnitudes.min(), magnitudes.max() * (1 + 1e-6)
    mass, moment = (
        np.histogram(magnitudes, _BINS, span, weights=w)[0] for w in (weights, weights * magnitudes)
    )
    used = mass > 1e-12
    levels = _cluster(moment[used] / mass[used], mass[used], 2 ** (bits - 1))
    return Quantizer(tuple(((levels[1:] + levels[:-1]) / 2).tolist()), tuple(levels.tolist()))


def weakest_ceiling(table: Weights | None) -> float:
    """The largest LLR that this table corrects in every iteration, but never flips in a failed word."""
    if not (table and table.fail):
        return _USUAL_CEILING
    return max(0.95 * min(table.disagree), 1.1 * max(table.fail)) or _USUAL_CEILING


@functools.lru_cache(maxsize=256)
def with_true_llrs(
    bits: int, constellation: Constellation, esn0_db: float, method: str, ceiling: float, is_faded: bool
) -> Quantizer:
    """Lloyd-Max's cells, each with its true LLR, ln P(cell | 0) / P(cell | 1), as its level.

    A cell's mean, which Lloyd-Max takes, is far above that, and a decoder would trust it too much.
    The weakest cell holds nearly all errors, so it is kept below `ceiling`: above it, the soft
    iterations would correct nothing.
    """
    means = _lloyd_max(bits, constellation, esn0_db, method, is_faded)
    magnitudes, weights = _magnitudes(constellation, esn0_db, method, is_faded)
    cells = np.searchsorted(means.boundaries, magnitudes, side="right")
    chance_of_error = np.exp(-np.logaddexp(0, magnitudes))
    wrong = np.bincount(cells, weights * chance_of_error, len(means.levels))
    right = np.bincount(cells, weights * (1 - chance_of_error), len(means.levels))
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.fmin(np.log(right) - np.log(wrong), means.levels)  # a cell may be too strong to err
    levels[0] = min(levels[0], ceiling)
    return Quantizer(means.boundaries, tuple(levels.tolist()))


def quantizer_for(
    kind: str, bits: int, table: Weights | None, constellation: Constellation, esn0_db: float, method: str
) -> Quantizer:
    """The one that a link's block uses over noise alone."""
    if kind == "matched" and table:
        return Quantizer.matched(bits, table)
    designed_at = round(20 * esn0_db) / 20
    return with_true_llrs(bits, constellation, designed_at, method, weakest_ceiling(table), False)
