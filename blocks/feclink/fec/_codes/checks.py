"""The parity checks of a short systematic code, as Chase decoding of its single words needs them."""

import itertools
import math
import weakref
from typing import NamedTuple

import numpy as np

from feclink._kernels.layouts import pack, unpack
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import Code
from feclink.fec._codes.locator import FAILED, Locator

MOST_PARITY_BITS = 20  # of a code that is decoded by a table of its syndromes
LONGEST_WORD = 1024
_TRIAL_WORDS = 32


class Checks(NamedTuple):
    """A place is one bit, or one of the word's first `pairs` pairs, of which the code checks only the XOR."""

    pairs: int
    of_place: np.ndarray  # (places,): a word's syndrome is their XOR where it has a 1
    corrections: np.ndarray  # (syndromes, t) places, filled up with len(of_place); or FAILED
    locator: Locator | None  # in place of that table, for a BCH code


_by_identity: dict[int, Checks | None] = {}  # outside the codes, whose attributes are hashed


def _parity_matrix(code: Code) -> np.ndarray | None:
    """Read from its encoder, if that is linear and sends the message first."""
    (k,), (n,) = code.message_shape, code.word_shape
    trials = np.random.default_rng(0).integers(0, 2, (_TRIAL_WORDS, k), np.uint8)
    words = unpack(code.encode_packed(pack(np.vstack([np.eye(k, dtype=np.uint8), trials]))), n)
    generator = words[:k]
    is_systematic = np.array_equal(generator[:, :k], np.eye(k))
    is_linear = np.array_equal(words[k:], (trials @ generator) & 1)
    return generator[:, k:] if is_systematic and is_linear else None


def _corrections(of_place: np.ndarray, parity_bits: int) -> np.ndarray:
    """Every pattern of up to t errors by its syndrome, for the largest t at which no two share one."""
    places, syndromes = len(of_place), 2**parity_bits
    table = np.full((syndromes, 1), FAILED, np.int16)
    table[0] = places
    for weight in range(1, places + 1):
        if math.comb(places, weight) > syndromes:
            break
        patterns = np.array(list(itertools.combinations(range(places), weight)))
        own = np.bitwise_xor.reduce(of_place[patterns], axis=1)
        if len(np.unique(own)) < len(own) or (table[own, 0] != FAILED).any():
            break
        table = np.pad(table, ((0, 0), (0, weight - table.shape[1])), constant_values=places)
        table[own] = patterns
    return table


def _derived_checks(code: Code) -> Checks | None:
    if code.memory or len(code.word_shape) > 1 or len(code.message_shape) > 1:
        return None
    (k,), (n,) = code.message_shape, code.word_shape
    if n > LONGEST_WORD or not 0 < n - k <= MOST_PARITY_BITS or (parity := _parity_matrix(code)) is None:
        return None
    of_parity_bit = 1 << np.arange(n - k)
    of_bit = np.append(parity @ of_parity_bit, of_parity_bit)
    pairs = code._checked_pairs
    of_place = np.append(of_bit[: 2 * pairs : 2], of_bit[2 * pairs :])
    return Checks(pairs, of_place, _corrections(of_place, n - k), None)


def checks_of(code: Code) -> Checks | None:
    """None unless the code is binary, linear, systematic and short."""
    if isinstance(code, BchCode):
        return Checks(0, code.bit_syndromes, np.zeros((0, 0), np.int16), code.bdd_tables)
    if id(code) not in _by_identity:
        _by_identity[id(code)] = _derived_checks(code)
        weakref.finalize(code, _by_identity.pop, id(code), None)
    return _by_identity[id(code)]
