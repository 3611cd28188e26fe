"""A turn of iBDD-WC, in fixed point, for a batch of words that do not cross.

With x = l + w' c' from the channel and the crossing words, and a codeword's cost the sum of |x| where it
differs from the sign of x:

    odds = (n - k) ln 2 + bias - slope * sum(ln(1 + exp(-|x|)))
    w    = gain * ln(1 + 1 / (exp(cost - odds) + exp(cost - rival)))

Each step is a long chain of dependent instructions, and what follows it is as good as random. So each is a
flat pass over the slots that need it, in which the CPU overlaps one word with the next.
"""

import numpy as np
from numba import int8, int16, int64

from feclink._kernels.jit import inline, subroutine
from feclink._kernels.layouts import low_bits
from feclink._kernels.simd import (
    Lanes,
    byte_sum,
    convert,
    count_ones,
    filled,
    least_lane,
    load,
    maximum,
    minimum,
    negative_mask,
    on_stack,
    pointer,
    select_bits,
    store,
    trailing_zeros,
    view,
)
from feclink.fec._codes.locator import SLOTS, Locator, locate, look_up
from feclink.fec._decoders.confidence_state import (
    BATCH,
    ENOUGH,
    LOWEST_MARGIN,
    MARGINS,
    MOST_TEST_BITS,
    ODDS,
    PATTERNS,
    SLOPE,
    STRONGEST,
    TEST_BITS,
    Batch,
    Words,
    weighted,
)

_NO_COST = 1 << 20  # of a candidate that is not there
_SLOPE_SHIFT = 9  # from 64ths times UNIT_SLOPE to eighths
_PLACE = 10  # a key is a magnitude, then this many bits of position
_SIGN = 1 << 15
_LIMBS_PER_SUM = 4  # so that their sum fits a byte
_MOST_LIMBS = 16


@inline
def _doubt(magnitudes: Lanes) -> Lanes:
    """64 ln(1 + exp(-|x|)), as three straight lines."""
    weakness = maximum(magnitudes * -1 + 20, 0)
    tripled = weakness + weakness + weakness
    return maximum(maximum(tripled + tripled - 80, tripled - 30), weakness >> 1)


@inline
def _combine(words: Words, batch: Batch, word: int, slot: int, crossing: np.ndarray) -> tuple[int, int]:
    """Fill in the signs, magnitudes and flips of x. Gives the cost of the own bits, and the doubt."""
    limbs, start, cost, doubt = len(words.limbs), pointer(batch.starts)[slot], 0, 0
    for first in range(0, limbs, _LIMBS_PER_SUM):
        costs = doubts = filled(load(crossing, 0, 64), 0)
        for limb in range(first, min(first + _LIMBS_PER_SUM, limbs)):
            at, to = word * limbs + limb, slot * limbs + limb
            messages = weighted(load(crossing, start + 64 * limb, 64), pointer(words.heard)[at])
            values = load(pointer(words.llrs), 64 * at, 64) + messages
            signs, magnitudes = negative_mask(values), minimum(maximum(values, values ^ -1), STRONGEST)
            flips = signs ^ pointer(words.own)[at]
            pointer(batch.signs)[to], pointer(batch.flips)[to] = signs, flips
            store(pointer(batch.magnitudes), 64 * to, magnitudes)
            costs = select_bits(flips, costs + magnitudes, costs)
            doubts += _doubt(magnitudes)
            cost += count_ones(flips)
        cost += 2 * byte_sum(costs)
        doubt += byte_sum(doubts)
    return cost, doubt


@inline
def syndrome_of(words: Words, runs: np.ndarray, start: int) -> int:
    """Of the word at `start` of a pointer to runs of 32 bits. Each lane works out one parity check."""
    length, syndrome = 2 * len(words.limbs), 0
    for group in range(len(words.check_groups)):
        sums = filled(load(pointer(words.checks), 0, 32), 0)
        for run in range(length):
            sums ^= load(pointer(words.checks), 32 * (group * length + run), 32) & runs[start + run]
        sums ^= sums << 1
        sums ^= sums << 2  # the top bit of each four is now their parity, and a product adds those up
        syndrome |= negative_mask((sums & 0x88888888) * 0x11111111) << (32 * group)
    return syndrome


@inline
def _find_weakest(code: Locator, words: Words, batch: Batch, slots: int, count: int) -> None:
    """Of equal magnitudes, the earlier position is the weaker."""
    length, even = 64 * len(words.limbs), load(pointer(batch.lane_numbers), 0, 32)
    weakest, keys = pointer(batch.weakest), on_stack(int16, words.limbs, 64)
    while slots:
        slot, floor = trailing_zeros(slots), 0
        slots &= slots - 1
        for at in range(0, length, 64):
            pairs = view(load(pointer(batch.magnitudes), slot * length + at, 64), int16)
            store(keys, at, pairs << _PLACE | even + at)
            store(keys, at + 32, (pairs >> 8) << _PLACE | even + (at + 1))
        for rank in range(count):
            gaps = filled(even, _SIGN - 1)
            for at in range(0, length, 32):
                gaps = minimum(gaps, load(keys, at, 32) - (floor + _SIGN))  # those taken wrap to the top
            key = floor + _SIGN + least_lane(gaps)
            bit, floor = key & ((1 << _PLACE) - 1), key + 1
            weakest[slot * MOST_TEST_BITS + rank] = bit
            pointer(batch.test_syndromes)[rank * BATCH + slot] = pointer(code.syndrome_of_bit)[bit]


@inline
def _apply_pattern(code: Locator, batch: Batch, pattern: int) -> tuple[int, int]:
    """Fill in `tried`. Gives the slots where it is not zero, and those that flip the weakest bit too.

    An extended code flips it where that leaves a number of errors with the parity of t, which finds more.
    """
    tried, also = load(pointer(batch.syndromes), 0, 64), 0
    while pattern:
        tried ^= load(pointer(batch.test_syndromes), trailing_zeros(pattern) * BATCH, 64)
        pattern &= pattern - 1
    if code.extended:
        also = negative_mask(tried << (63 - code.v * code.t)) ^ -(code.t & 1)
        tried = select_bits(also, tried ^ load(pointer(batch.test_syndromes), 0, 64), tried)
    store(pointer(batch.tried), 0, tried)
    return ~negative_mask(tried - 1), also


@inline
def _may_decode(code: Locator, batch: Batch, slots: int) -> int:
    """Most tries fail, and a look at the table of patterns tells which."""
    if code.t > 3:
        return slots
    found, looked_up = 0, (1 << code.v * code.t) - 1
    while slots:
        slot = trailing_zeros(slots)
        slots &= slots - 1
        found |= int64(look_up(code, pointer(batch.tried)[slot] & looked_up)[0]) << slot
    return found


@inline
def _toggle(flips: np.ndarray, magnitudes: np.ndarray, start: int, bit: int, is_real: bool) -> int:
    """Flip one more bit of a candidate, and give the change in its cost."""
    limb = flips[bit >> 6] ^ int64(is_real) << (bit & 63)
    flips[bit >> 6] = limb
    return (2 * magnitudes[start + bit] + 1) * is_real * (2 * (limb >> (bit & 63) & 1) - 1)


@inline
def _weigh_candidate(code: Locator, words: Words, batch: Batch, slot: int, pattern: int) -> bool:
    """Run BDD on the slot's `tried`. Says whether it found a cheaper codeword than the best so far."""
    limbs, errors, flips = len(words.limbs), on_stack(int16, SLOTS, 1), on_stack(int64, _MOST_LIMBS, 2)
    if not locate(code, pointer(batch.tried)[slot], errors, batch.scratch):
        return False
    magnitudes, start, found = pointer(batch.magnitudes), 64 * limbs * slot, 0
    for limb in range(limbs):
        flips[limb] = 0
    while pattern:
        bit = pointer(batch.weakest)[slot * MOST_TEST_BITS + trailing_zeros(pattern)]
        found += _toggle(flips, magnitudes, start, bit, True)
        pattern &= pattern - 1
    for error in range(code.t + code.extended):
        found += _toggle(flips, magnitudes, start, errors[error], errors[error] != code.n)
    cost, best, differences = pointer(batch.costs)[slot], pointer(batch.flips), 0
    is_cheaper = found < cost
    for limb in range(limbs):
        difference = best[slot * limbs + limb] ^ flips[limb]
        best[slot * limbs + limb] ^= difference & -int64(is_cheaper)
        differences |= difference
    loser = max(found, cost) + _NO_COST * (differences == 0)
    pointer(batch.rivals)[slot] = min(pointer(batch.rivals)[slot], loser)
    pointer(batch.costs)[slot] = min(found, cost)
    return is_cheaper


@inline
def _unsure(batch: Batch, step: np.ndarray) -> int:
    """The slots whose cost is neither zero nor far enough below their odds."""
    good = maximum(load(pointer(batch.odds), 0, 64) - step[ENOUGH], 0)
    return negative_mask(good - load(pointer(batch.costs), 0, 64))


@inline
def _take_clean_signs(words: Words, batch: Batch, slots: int) -> int:
    """Fill in the syndromes. Signs that are a codeword are taken, at no cost; gives their slots."""
    limbs, left = len(words.limbs), slots
    while left:
        slot = trailing_zeros(left)
        left &= left - 1
        pointer(batch.syndromes)[slot] = syndrome_of(words, pointer(batch.sign_runs), 2 * limbs * slot)
    left = clean = slots & negative_mask(load(pointer(batch.syndromes), 0, 64) - 1)
    while left:
        slot = trailing_zeros(left)
        left &= left - 1
        pointer(batch.costs)[slot], pointer(batch.rivals)[slot] = 0, pointer(batch.costs)[slot]
        for limb in range(limbs):
            pointer(batch.flips)[slot * limbs + limb] = 0
    return clean


@inline
def _search(code: Locator, words: Words, batch: Batch, slots: int, step: np.ndarray) -> tuple[int, int]:
    """Try the step's patterns. Gives the BDD calls, and the slots that found a cheaper codeword."""
    calls = improved = 0
    _find_weakest(code, words, batch, slots if step[TEST_BITS] else 0, step[TEST_BITS])
    for index in range(PATTERNS, len(step)):
        not_zero, also = _apply_pattern(code, batch, step[index])
        calls += count_ones(slots & not_zero)
        hopeful = _may_decode(code, batch, slots)
        while hopeful:
            slot = trailing_zeros(hopeful)
            hopeful &= hopeful - 1
            pattern = step[index] | also >> slot & 1
            improved |= int64(_weigh_candidate(code, words, batch, slot, pattern)) << slot
        slots &= _unsure(batch, step)
    return calls, improved


@inline
def _set_confidences(words: Words, batch: Batch, first: int, count: int, table: np.ndarray) -> None:
    """The table is indexed by the margin, -ln(exp(cost - odds) + exp(cost - rival))."""
    odds, rivals = load(pointer(batch.odds), 0, 64), load(pointer(batch.rivals), 0, 64)
    margins = minimum(odds, rivals) - load(pointer(batch.costs), 0, 64) - LOWEST_MARGIN
    gaps, limit = on_stack(int8, BATCH, 1), len(batch.softening) - 1
    store(gaps, 0, convert(minimum(maximum(odds - rivals, rivals - odds), limit), int8))
    store(pointer(batch.odds), 0, margins)
    for slot in range(count):
        margin = pointer(batch.odds)[slot] - pointer(batch.softening)[gaps[slot]]
        confidence = table[min(max(margin, 0), MARGINS - 1)]
        pointer(words.confidences)[first + slot] = confidence & pointer(words.holds)[first + slot]


@subroutine
def take_turns(
    code: Locator,
    words: Words,
    batch: Batch,
    first: int,
    count: int,
    crossing: np.ndarray,
    step: np.ndarray,
    table: np.ndarray,
) -> tuple[int, int]:
    """Of `count` words from `first`. `crossing` has the confidences that they hear, at `batch.starts`.

    Gives the BDD calls, and the slots whose own bits changed. The caller sends their `batch.flips` on.
    """
    limbs = len(words.limbs)
    for slot in range(count):
        cost, doubt = _combine(words, batch, first + slot, slot, pointer(crossing))
        pointer(batch.costs)[slot] = cost | _NO_COST & ~pointer(words.holds)[first + slot]
        pointer(batch.odds)[slot] = step[ODDS] - (step[SLOPE] * doubt >> _SLOPE_SHIFT)
    store(pointer(batch.rivals), 0, filled(load(pointer(batch.rivals), 0, 64), _NO_COST))
    unsure = _unsure(batch, step) & low_bits(count)
    clean = _take_clean_signs(words, batch, unsure)
    calls, improved = _search(code, words, batch, unsure & ~clean, step)
    left = changed = clean | improved
    while left:
        slot = trailing_zeros(left)
        left &= left - 1
        pointer(words.holds)[first + slot] = -1
        for limb in range(limbs):
            at, own = slot * limbs + limb, (first + slot) * limbs + limb
            bits = pointer(batch.signs)[at] ^ pointer(batch.flips)[at]
            pointer(batch.flips)[at], pointer(words.own)[own] = bits ^ pointer(words.own)[own], bits
    _set_confidences(words, batch, first, count, pointer(table))
    return calls, changed
