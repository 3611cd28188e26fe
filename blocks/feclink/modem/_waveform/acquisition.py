"""The search for a preamble at any time and on any carrier. Carriers are in cycles per symbol.

A piece of the preamble is 16 symbols, and adds up only within about 1/32 of the right carrier. So the
score of `finder.preamble_scores` is taken on a grid of carriers. Neighbours share one matched filter.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from feclink._kernels.jit import kernel
from feclink._kernels.simd import filled, fma, load, pointer, sqrt, store
from feclink.modem._waveform.framing import PREAMBLE, WORD, head_signs

LARGEST_CARRIER_OFFSET = 0.15
_STEPS_PER_CYCLE = 64  # midway between two carriers, a piece loses 0.2 dB
_PER_FILTER = 7  # so a filter is never off by more than 5.5% of the symbol rate
_SIDE_FILTERS = math.ceil(LARGEST_CARRIER_OFFSET * _STEPS_PER_CYCLE / _PER_FILTER - 0.5)
_CENTRES = np.arange(-_SIDE_FILTERS, _SIDE_FILTERS + 1) * _PER_FILTER / _STEPS_PER_CYCLE
_AROUND_A_CENTRE = (np.arange(_PER_FILTER) - _PER_FILTER // 2) / _STEPS_PER_CYCLE
CARRIERS = (_CENTRES[:, None] + _AROUND_A_CENTRE).ravel()
_PERIOD = 2 * _STEPS_PER_CYCLE  # half symbols, after which all carriers of the grid repeat
_LAGS = 32  # scored at once
_PIECES = PREAMBLE // WORD
_FULL_MATCH = (_PIECES - 1) * WORD**2 / PREAMBLE  # the pieces' agreement over the energy, with no noise


@functools.cache
def _phasors() -> np.ndarray:
    """(carrier, cosine or sine, half symbol), which take each carrier back to its filter's centre."""
    angles = -math.pi * _AROUND_A_CENTRE[:, None] * np.arange(_PERIOD)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)


@kernel
def _energies(planes: np.ndarray, energies: np.ndarray) -> None:
    """Of the preamble's symbols from each lag on."""
    re, im = pointer(planes[0]), pointer(planes[1])
    for at in range(0, len(energies), _LAGS):
        total = filled(load(re, 0, _LAGS), 0)
        for symbol in range(PREAMBLE):
            x, y = load(re, at + 2 * symbol, _LAGS), load(im, at + 2 * symbol, _LAGS)
            total += x * x + y * y
        store(pointer(energies), at, total)


@kernel
def _turn(planes: np.ndarray, phasors: np.ndarray, turned: np.ndarray) -> None:
    for at in range(0, planes.shape[1], _LAGS):
        x, y = load(pointer(planes[0]), at, _LAGS), load(pointer(planes[1]), at, _LAGS)
        c, s = load(pointer(phasors[0]), at % _PERIOD, _LAGS), load(pointer(phasors[1]), at % _PERIOD, _LAGS)
        store(pointer(turned[0]), at, x * c - y * s)
        store(pointer(turned[1]), at, x * s + y * c)


@kernel
def _agreements(planes: np.ndarray, signs: np.ndarray, agreements: np.ndarray) -> None:
    """|sum of c[p] conj(c[p - 1])| for each lag, where c[p] is the correlation with piece p."""
    re, im = pointer(planes[0]), pointer(planes[1])
    zero = filled(load(re, 0, _LAGS), 0)
    for at in range(0, len(agreements), _LAGS):
        sum_re = sum_im = earlier_re = earlier_im = zero
        for piece in range(_PIECES):
            x = y = zero
            for symbol in range(WORD * piece, WORD * (piece + 1)):
                x = fma(load(re, at + 2 * symbol, _LAGS), signs[symbol], x)
                y = fma(load(im, at + 2 * symbol, _LAGS), signs[symbol], y)
            sum_re += x * earlier_re + y * earlier_im
            sum_im += y * earlier_re - x * earlier_im
            earlier_re, earlier_im = x, y
        store(pointer(agreements), at, sqrt(sum_re * sum_re + sum_im * sum_im))


def _scores_near_centre(halves: np.ndarray, lags: int) -> np.ndarray:
    padded = -(-lags // _LAGS) * _LAGS
    planes = np.zeros((2, padded + 2 * PREAMBLE), np.float32)
    planes[0, : len(halves)], planes[1, : len(halves)] = halves.real, halves.imag
    if not 0 < (peak := np.abs(planes).max()) < np.inf:
        return np.zeros((_PER_FILTER, lags), np.float32)
    planes /= peak  # fourth powers at any gain must fit a float32
    turned, energies = np.empty_like(planes), np.empty(padded, np.float32)
    agreements = np.empty((_PER_FILTER, padded), np.float32)
    _energies(planes, energies)
    for phasors, row in zip(_phasors(), agreements, strict=True):
        _turn(planes, phasors, turned)
        _agreements(turned, head_signs(), row)
    return (agreements / (_FULL_MATCH * energies + 1e-30))[:, :lags]


def scores_on_carriers(filtered: Callable[[float], np.ndarray], lags: int) -> np.ndarray:
    """(CARRIERS, lags in half symbols). `filtered` mixes a carrier down, and gives the half symbols."""
    return np.concatenate([_scores_near_centre(filtered(centre), lags) for centre in _CENTRES.tolist()])
