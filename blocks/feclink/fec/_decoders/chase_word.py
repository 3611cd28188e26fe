"""Chase decoding of one word, with soft output.

The list holds every codeword that differs from the input's signs in at most t places outside its weakest
bits, the *test bits*. A bit's extrinsic value compares the likelihood of the codewords that keep it with
that of those that flip it. Pyndiah's fixed beta is replaced by an estimate of the codewords that the list
missed: each pattern of more errors is taken to be a codeword with the chance 2^(k - n).

Values are log-likelihood ratios in whole 64ths of a bit. Powers and logarithms of two are a float's own
bits, which is linear between whole exponents: within 0.09 bits, and the same on every CPU.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numba import float32, int8, int16, int32, int64

from feclink._kernels.jit import inline, subroutine
from feclink._kernels.layouts import aligned
from feclink._kernels.llr8 import expand
from feclink._kernels.simd import (
    Lanes,
    as_integer,
    convert,
    count_ones,
    every,
    filled,
    load,
    maximum,
    minimum,
    negative_mask,
    pointer,
    store,
    view,
)
from feclink.fec._codes.locator import SLOTS, Locator, locate, new_scratch

BIT = 64
NAT = BIT / math.log(2)
KNOWN = 60 * BIT  # the largest value, and above any that the channel gives
LARGEST_EXTRINSIC = 50 * BIT
UNIT_ALPHA = 256
LANES = 16
_FAINTEST = 120 * BIT  # a float still holds this power
_ONE = 127 << 23  # the bits of 1.0
_TO_BITS = 17  # the shift from a value to a float's bits
_PLACE = 11  # a key is a magnitude, then this many bits of position
_LARGEST_KEY = 2**31 - 1
_BARRED = 1 << 20  # the cost of a flip that another test pattern makes
_TAIL_SHIFT = 18  # the table of tails has 32 steps to an octave
_FIRST_TAIL, _LAST_TAIL = (127 - 30) << 5, (127 + 10) << 5


class Chaser(NamedTuple):
    """Tables and room for one word at a time."""

    test_bits: int
    of_llr: np.ndarray  # the value of each one-byte LLR
    tails: np.ndarray
    lane_numbers: np.ndarray
    keys: np.ndarray
    costs: np.ndarray  # of flipping each position
    flipping: np.ndarray  # the likelihood of the listed codewords that flip each position
    weakest: np.ndarray
    pattern_syndromes: np.ndarray
    pattern_costs: np.ndarray
    patterns: np.ndarray  # of the listed codewords, as are the next three
    errors: np.ndarray
    metrics: np.ndarray
    likelihoods: np.ndarray
    scratch: np.ndarray
    passed: np.ndarray  # the result: the channel's value plus the weighted extrinsic one
    decided: np.ndarray  # and -1 where the bit is more likely 1, else 0


def padded(n: int) -> int:
    """The values in a word's row. Those from n on are KNOWN."""
    return (n // LANES + 1) * LANES


@functools.cache
def _tails(t: int) -> np.ndarray:
    """By the float bits of x: ln of the sum of x^j / j! over j > t, and over j >= t."""
    middles = (np.arange(_FIRST_TAIL, _LAST_TAIL + 1, dtype=np.int32) << _TAIL_SHIFT) + (1 << _TAIL_SHIFT - 1)
    x = middles.view(np.float32).astype(float)
    orders = np.arange(t, 100)
    terms = np.log(x)[:, None] * orders - [math.lgamma(order + 1) for order in orders]
    sums = np.array([np.logaddexp.reduce(terms[:, first:], axis=1) for first in (1, 0)])
    return np.rint(NAT * np.where(x > 30, x, sums).T).astype(np.int32, order="C")


def new_chaser(code: Locator, test_bits: int) -> Chaser:
    llrs = expand(np.arange(256, dtype=np.uint8))
    of_llr = np.copysign(np.maximum(np.rint(NAT * np.abs(llrs)), 1), llrs).astype(np.int16)
    row, listed = (padded(code.n),), ((1 << test_bits) + LANES,)
    return Chaser(
        int(test_bits),
        of_llr,
        _tails(code.t),
        np.array([np.arange(LANES), 1 << np.arange(LANES)], np.int32),
        keys=aligned(row, np.int32),
        costs=aligned(row, np.int32),
        flipping=aligned(row, np.float32),
        weakest=aligned((LANES,), np.int32),
        pattern_syndromes=aligned(listed, np.int64),
        pattern_costs=aligned(listed, np.int32),
        patterns=aligned(listed, np.int32),
        errors=aligned((*listed, SLOTS), np.int16),
        metrics=aligned(listed, np.int32),
        likelihoods=aligned(listed, np.float32),
        scratch=new_scratch(code.n),
        passed=aligned(row, np.int16),
        decided=aligned(row, np.int8),
    )


@inline
def _power(values: Lanes) -> Lanes:
    return view((values << _TO_BITS) + _ONE, float32)


@inline
def _likelihood(metrics: Lanes) -> Lanes:
    return _power(minimum(metrics, _FAINTEST) * -1)


@inline
def _least(sixteen: Lanes) -> int:
    eight = minimum(every(sixteen, 0, 1, 8), every(sixteen, 8, 1, 8))
    four = minimum(every(eight, 0, 1, 4), every(eight, 4, 1, 4))
    two = as_integer(minimum(every(four, 0, 1, 2), every(four, 2, 1, 2)))
    return min(two >> 32, two & _LARGEST_KEY)


@inline
def _total(sixteen: Lanes) -> Lanes:
    eight = every(sixteen, 0, 1, 8) + every(sixteen, 8, 1, 8)
    four = every(eight, 0, 1, 4) + every(eight, 4, 1, 4)
    two = every(four, 0, 1, 2) + every(four, 2, 1, 2)
    return every(two, 0, 1, 1) + every(two, 1, 1, 1)


@inline
def _signs_syndrome(code: Locator, values: Lanes, at: int) -> int:
    of_byte, signs = pointer(code.syndrome_of_byte), negative_mask(values)
    return of_byte[32 * at + (signs & 255)] ^ of_byte[32 * at + 256 + (signs >> 8)]


@inline
def _read(code: Locator, chaser: Chaser, inputs: np.ndarray, start: int) -> int:
    """Fill in the keys and costs, and give the syndrome of the signs."""
    places, syndrome = load(pointer(chaser.lane_numbers), 0, 16), 0
    for at in range(0, code.n, LANES):
        values = convert(load(inputs, start + at, 16), int32)
        magnitudes = maximum(values, values * -1)
        store(pointer(chaser.costs), at, magnitudes)
        store(pointer(chaser.keys), at, (magnitudes << _PLACE) + places + at)
        store(pointer(chaser.flipping), at, view(filled(values, 0), float32))
        syndrome ^= _signs_syndrome(code, values, at)
    return syndrome


@inline
def _choose_test_bits(code: Locator, chaser: Chaser, syndrome: int) -> int:
    """Tabulate each test pattern's syndrome and cost, and give the key of the strongest test bit."""
    keys, syndromes = pointer(chaser.keys), pointer(chaser.pattern_syndromes)
    costs, key = pointer(chaser.pattern_costs), -1
    syndromes[0], costs[0] = syndrome, 0
    for bit in range(chaser.test_bits):
        gaps = filled(load(keys, 0, 16), _LARGEST_KEY)
        for at in range(0, code.n, LANES):
            gaps = minimum(gaps, (load(keys, at, 16) - (key + 1)) & _LARGEST_KEY)  # those taken wrap round
        key += 1 + _least(gaps)
        position = key & ((1 << _PLACE) - 1)
        pointer(chaser.weakest)[bit], pointer(chaser.costs)[position] = position, _BARRED
        of_bit = pointer(code.syndrome_of_bit)[position]
        for pattern in range(1 << bit):
            syndromes[pattern + (1 << bit)] = syndromes[pattern] ^ of_bit
            costs[pattern + (1 << bit)] = costs[pattern] + (key >> _PLACE)
    return key


@inline
def _list_codewords(code: Locator, chaser: Chaser, syndrome: int) -> tuple[int, int]:
    """Each is listed once. Gives their number and their least metric.

    For an extended code, half of the patterns find them all: those that leave a number of errors with
    the parity of t. The weakest bit is set to make it so, and the decoder may flip that one back.
    """
    costs, extended = pointer(chaser.costs), code.extended
    free = pointer(chaser.weakest)[0] if extended else -1
    costs[code.n] = costs[free if extended else code.n] = 0
    parity, count, best = (syndrome >> (code.v * code.t)) + code.t, 0, _BARRED
    for others in range(0, 1 << chaser.test_bits, 1 + extended):
        pattern = others | (parity + count_ones(others)) & extended
        errors = pointer(chaser.errors[count])
        if locate(code, pointer(chaser.pattern_syndromes)[pattern], errors, chaser.scratch):
            metric = 0
            for slot in range(code.t + extended):
                metric += costs[errors[slot]]
                pattern ^= errors[slot] == free
            metric += pointer(chaser.pattern_costs)[pattern]
            pointer(chaser.patterns)[count], pointer(chaser.metrics)[count] = pattern, metric
            best = min(best, metric)
            count += metric < _BARRED
    return count, best


@inline
def _missed_metrics(code: Locator, chaser: Chaser, last_key: int) -> tuple[int, int]:
    """Of all unlisted codewords, and of those that flip a given untested bit, less that bit's cost.

    With x the sum of ln(1 + odds) over such bits, the patterns of j errors among them weigh x^j / j!.
    """
    keys = pointer(chaser.keys)
    tested = others = view(filled(load(keys, 0, 16), 0), float32)
    for at in range(0, code.n, LANES):
        key = load(keys, at, 16)
        odds = _power((key >> _PLACE) * -1)
        logs = view(odds * (odds * -0.3125 + 1), int32)
        of_tested = logs & ((key - (last_key + 1)) >> 31)
        tested += view(of_tested, float32)
        others += view(logs ^ of_tested, float32)
    step = as_integer(convert(view(_total(others), int32), int64)) >> _TAIL_SHIFT
    row = 2 * (min(max(step, _FIRST_TAIL), _LAST_TAIL) - _FIRST_TAIL)
    chance = (code.n - code.k) * BIT - as_integer(convert(_total(tested) * NAT, int64))
    return chance - pointer(chaser.tails)[row], chance - pointer(chaser.tails)[row + 1]


@inline
def _weigh_list(code: Locator, chaser: Chaser, count: int, reference: int) -> float:
    """Fill in `flipping`, and give the likelihood of the whole list."""
    likelihoods, flipping = pointer(chaser.likelihoods), pointer(chaser.flipping)
    for at in range(0, count, LANES):
        store(likelihoods, at, _likelihood(load(pointer(chaser.metrics), at, 16) - reference))
    bits = load(pointer(chaser.lane_numbers), LANES, 16)
    total, of_test_bits = float32(0), view(filled(bits, 0), float32)
    for index in range(count):
        likelihood = likelihoods[index]
        total += likelihood
        of_test_bits += convert(minimum(bits & pointer(chaser.patterns)[index], 1), float32) * likelihood
        for slot in range(code.t + code.extended):
            flipping[pointer(chaser.errors)[SLOTS * index + slot]] += likelihood
    store(likelihoods, 0, of_test_bits)
    for bit in range(chaser.test_bits):
        flipping[pointer(chaser.weakest)[bit]] = likelihoods[bit]
    return total


@inline
def calls_of_word(chaser: Chaser) -> int:
    """The BDD calls of the latest word: one for each test pattern whose syndrome is not zero."""
    calls = 0
    for pattern in range(1 << chaser.test_bits):
        calls += pointer(chaser.pattern_syndromes)[pattern] != 0
    return calls


@subroutine
def chase_word(
    code: Locator, chaser: Chaser, inputs: np.ndarray, channel: np.ndarray, start: int, alpha: int, gamma: int
) -> bool:
    """Decode the row at `start` of two pointers into `passed` and `decided`. Is the decision a codeword?"""
    syndrome = _read(code, chaser, inputs, start)
    last_key = _choose_test_bits(code, chaser, syndrome)
    count, best = _list_codewords(code, chaser, syndrome)
    missed, missed_flip = _missed_metrics(code, chaser, last_key)
    reference = min(best, missed - gamma, missed_flip - gamma)
    total = _weigh_list(code, chaser, count, reference)

    like = load(pointer(chaser.keys), 0, 16)
    unlisted = _likelihood(filled(like, missed - gamma - reference))
    unlisted_flip = view(_likelihood(filled(like, missed_flip - gamma - reference)), int32)
    for_test_bits = view(unlisted, int32) ^ unlisted_flip
    syndrome = 0
    for at in range(0, code.n, LANES):
        key, flipping = load(pointer(chaser.keys), at, 16), load(pointer(chaser.flipping), at, 16)
        is_tested = (key - (last_key + 1)) >> 31
        keep = filled(flipping, total) - flipping + unlisted
        flip = flipping * _power(key >> _PLACE) + view(unlisted_flip ^ (for_test_bits & is_tested), float32)
        support = (view(keep, int32) - view(flip, int32)) >> _TO_BITS
        weighted = maximum(minimum((support * alpha) >> 8, LARGEST_EXTRINSIC), -LARGEST_EXTRINSIC)
        signs = convert(load(inputs, start + at, 16), int32) >> 31
        passed = convert(load(channel, start + at, 16), int32) + ((weighted ^ signs) - signs)
        store(pointer(chaser.passed), at, convert(maximum(minimum(passed, KNOWN), -KNOWN), int16))
        decided = ((support + (key >> _PLACE)) >> 31) ^ signs
        store(pointer(chaser.decided), at, convert(decided, int8))
        syndrome ^= _signs_syndrome(code, decided, at)
    return syndrome == 0
