"""Are these true LLRs, or a multiple of them? The decoders' weights assume true ones.

A true LLR L has the wrong sign with probability 1 / (1 + exp(|L|)), on any channel. So the magnitudes
promise how many component words come with no error, and the code can count those.
"""

import math
from typing import NamedTuple

import numpy as np

from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import Code
from feclink.fec._codes.product import ProductCode
from feclink.fec._codes.zipper import ZipperCode

_SAMPLED_VALUES = 1 << 20
_HARMLESS_FACTOR = 1.5
_DEVIATIONS = 4.5  # by which the count must miss the promise
_LARGEST_FACTOR, _HALVINGS = 2.0**20, 12
_FEWEST_COUNTED = 5  # of clean words and of others, for an estimate that is more than a bound


class Scale(NamedTuple):
    factor: float  # the values are so many times the true LLRs
    is_bound: bool  # it may be further from 1


def _zipper_words(code: ZipperCode, frames: np.ndarray) -> np.ndarray:
    rows = code.word_rows(frames)
    back, word, bit = np.moveaxis(code.sources, -1, 0)
    blocks = np.arange(code.memory, len(rows))[:, None, None]
    copied = np.where(back < 0, np.inf, rows[blocks - np.maximum(back, 0), word, bit])
    return np.concatenate([copied, rows[code.memory :]], axis=2)


def _component_words(code: Code, frames: np.ndarray) -> tuple[BchCode, np.ndarray] | None:
    """The component, and the LLRs of some of its words as (words, n)."""
    count = max(1, _SAMPLED_VALUES // math.prod(code.word_shape))
    if isinstance(code, ZipperCode):
        words = _zipper_words(code, frames[: code.memory + count])
    elif isinstance(code, ProductCode) and code.word_shape[-1] == code.component.n:
        words = frames[:: math.ceil(len(frames) / count)]
    else:
        return None
    return code.component, words.reshape(-1, code.component.n).astype(np.float32)


def wrong_scale(code: Code, frames: np.ndarray) -> Scale | None:
    """None if these (frames, *word_shape) values may well be true LLRs, or the code cannot tell."""
    if not (found := _component_words(code, frames)):
        return None
    component, words = found
    magnitudes, clean = np.abs(words), int(np.sum(component.decode(words < 0).corrected == 0))
    by_chance = len(words) / 2 ** (component.n - component.k)  # wrong words that are codewords

    def promised(factor: float) -> float:
        return float(np.exp(-np.log1p(np.exp(-magnitudes / factor)).sum(axis=1, dtype=float)).sum())

    least, most = promised(_HARMLESS_FACTOR), promised(1 / _HARMLESS_FACTOR) + by_chance
    if least - _DEVIATIONS * math.sqrt(least) <= clean <= most + _DEVIATIONS * math.sqrt(most + 1):
        return None
    wanted = np.clip(clean - by_chance, 1, len(words) - 1)
    low, high = 1 / _LARGEST_FACTOR, _LARGEST_FACTOR
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if promised(middle) > wanted else (low, middle)
    return Scale(high, not _FEWEST_COUNTED <= wanted <= len(words) - _FEWEST_COUNTED)
