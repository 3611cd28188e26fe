"""One word's step of iBDD-WC, in fixed point.

An LLR is a byte v that stands for (v + 1/2) / 4. So none is zero, its negative is its complement, and no
tie can favour the zero word. Its *magnitude* is v or that complement. Costs and odds are in eighths.

With x = l + w' c' from the channel and the crossing words, and a codeword's cost the sum of |x| where it
differs from the sign of x:

    odds = (n - k) ln 2 + bias - slope * sum(ln(1 + exp(-|x|)))
    w    = gain * ln(1 + 1 / (exp(cost - odds) + exp(cost - rival)))
"""

from typing import NamedTuple

import numpy as np
from numba import int8, int16, int32, int64

from feclink._kernels.jit import constant, inline
from feclink._kernels.layouts import aligned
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
    store,
    where_bits,
)
from feclink.fec._codes.locator import SLOTS, Locator, locate, new_scratch, row_syndrome

EIGHTHS = 8  # in one unit of LLR
UNIT_SLOPE = 64
STRONGEST = 63  # magnitude
MOST_CONFIDENCE = 15
STEPS_PER_CONFIDENCE = 4  # of an LLR's byte
LOWEST_MARGIN, MARGINS = -64, 256  # of a table of confidences
MOST_TEST_BITS = 8
ODDS, SLOPE, ENOUGH, TEST_BITS, PATTERNS = range(5)  # in a row of a schedule; the patterns fill the rest
_NO_COST = 1 << 20  # of a candidate that is not there
_SLOPE_SHIFT = 9  # from 64ths times UNIT_SLOPE to eighths
_PLACE = 10  # a key is a magnitude, then this many bits of position
_SIGN = 1 << 15
_LIMBS_PER_SUM = 4  # so that their sum fits a byte
_SOFTENING = np.rint(EIGHTHS * np.log1p(np.exp(-np.arange(32) / EIGHTHS))).astype(np.int8)


class Words(NamedTuple):
    """Words of one component code. Bits are packed, in limbs of 64."""

    limbs: tuple[int, ...]  # its length is a constant of the compiled kernel
    llrs: np.ndarray  # (word, bit): the channel's; STRONGEST past the word's end
    own: np.ndarray  # (word, limb): the bits that it sends
    heard: np.ndarray  # (word, limb): the bits that the crossing words send it
    holds: np.ndarray  # (word,): are its own bits a codeword that it found?
    confidences: np.ndarray  # (word,): in steps of an LLR's byte; zero past the last word


class Room(NamedTuple):
    """For one word at a time."""

    magnitudes: np.ndarray
    signs: np.ndarray
    sign_bytes: np.ndarray  # the same memory
    flips: np.ndarray  # from the signs to the best candidate
    changes: np.ndarray  # the result: the own bits that changed
    keys: np.ndarray
    test_masks: np.ndarray  # (bit,): its bit in a pattern, while it is a test bit
    lane_numbers: np.ndarray
    softening: np.ndarray
    scratch: np.ndarray


def new_words(count: int, n: int) -> Words:
    limbs, padded = -(-n // 64), 64 * (count // 64 + 1)
    return Words(
        constant(limbs),
        aligned((padded, 64 * limbs), np.int8, STRONGEST),
        aligned((padded, limbs), np.int64),
        aligned((padded, limbs), np.int64),
        aligned((padded,), np.uint8),
        aligned((padded,), np.int8),
    )


def new_room(n: int) -> Room:
    limbs = n // 64 + 1  # with room for position n, which stands for no error
    signs = aligned((limbs,), np.int64)
    return Room(
        aligned((64 * limbs,), np.int8),
        signs,
        signs.view(np.uint8),
        aligned((limbs,), np.int64),
        aligned((limbs,), np.int64),
        aligned((64 * limbs,), np.int16),
        aligned((64 * limbs,), np.uint8),
        np.arange(64, dtype=np.int16),
        _SOFTENING,
        new_scratch(n),
    )


@inline
def in_quarters(codes: Lanes) -> Lanes:
    """From the one-byte LLRs of llr8, which are tiny floats."""
    signs = codes >> 7
    magnitudes = convert(codes ^ signs, int32)
    scaled = ((magnitudes & 15) + 16) << (magnitudes >> 4)  # 16 (1 + 8 |LLR|)
    return convert(minimum((scaled - 16) >> 5, STRONGEST), int8) ^ signs


@inline
def weighted(confidences: Lanes, bits: int) -> Lanes:
    """The messages w c."""
    ones = where_bits(bits, int8(-1))
    return (confidences ^ ones) - ones


@inline
def _doubt(magnitudes: Lanes) -> Lanes:
    """64 ln(1 + exp(-|x|)), as three straight lines."""
    weakness = maximum(magnitudes * -1 + 20, 0)
    tripled = weakness + weakness + weakness
    return maximum(maximum(tripled + tripled - 80, tripled - 30), weakness >> 1)


@inline
def _combine(words: Words, room: Room, word: int, crossing: np.ndarray) -> tuple[int, int]:
    """Fill in the signs, magnitudes and flips of x. Gives the cost of the own bits, and the doubt."""
    limbs, cost, doubt = len(words.limbs), 0, 0
    for first in range(0, limbs, _LIMBS_PER_SUM):
        costs = doubts = filled(load(crossing, 0, 64), 0)
        for limb in range(first, min(first + _LIMBS_PER_SUM, limbs)):
            at = word * limbs + limb
            messages = weighted(load(crossing, 64 * limb, 64), pointer(words.heard)[at])
            values = load(pointer(words.llrs), 64 * at, 64) + messages
            signs, magnitudes = negative_mask(values), minimum(maximum(values, values ^ -1), STRONGEST)
            flips = signs ^ pointer(words.own)[at]
            pointer(room.signs)[limb], pointer(room.flips)[limb] = signs, flips
            store(pointer(room.magnitudes), 64 * limb, magnitudes)
            costs += magnitudes & where_bits(flips, int8(-1))
            doubts += _doubt(magnitudes)
            cost += count_ones(flips)
        cost += 2 * byte_sum(costs)
        doubt += byte_sum(doubts)
    return cost, doubt


@inline
def _find_weakest(words: Words, room: Room, count: int, weakest: np.ndarray) -> None:
    """Of equal magnitudes, the earlier position is the weaker."""
    keys, places = pointer(room.keys), load(pointer(room.lane_numbers), 0, 32)
    for at in range(0, 64 * len(words.limbs), 32):
        store(keys, at, (convert(load(pointer(room.magnitudes), at, 32), int16) << _PLACE) + places + at)
    floor = 0
    for rank in range(count):
        gaps = filled(places, _SIGN - 1)
        for at in range(0, 64 * len(words.limbs), 32):
            gaps = minimum(gaps, load(keys, at, 32) - (floor + _SIGN))  # those taken wrap round to the top
        key = floor + _SIGN + least_lane(gaps)
        weakest[rank], floor = key & ((1 << _PLACE) - 1), key + 1


@inline
def _cost_of(room: Room, bit: int) -> int:
    return 2 * pointer(room.magnitudes)[bit] + 1


@inline
def _mark_flips(
    code: Locator,
    words: Words,
    pattern: int,
    weakest: np.ndarray,
    count: int,
    errors: np.ndarray,
    to: np.ndarray,
) -> None:
    for limb in range(len(words.limbs)):
        to[limb] = 0
    for rank in range(count):
        to[weakest[rank] >> 6] ^= (pattern >> rank & 1) << (weakest[rank] & 63)
    for slot in range(code.t + code.extended):
        to[errors[slot] >> 6] ^= int64(errors[slot] != code.n) << (errors[slot] & 63)


@inline
def _search(
    code: Locator, words: Words, room: Room, step: np.ndarray, syndrome: int, cost: int, good: int
) -> tuple[int, int, int]:
    """Try the step's patterns until a cost is `good`. Gives the best cost, the rival's, and the BDD calls."""
    weakest, errors = on_stack(int64, MOST_TEST_BITS, 1), on_stack(int16, SLOTS, 1)
    of_bit, test_masks = pointer(code.syndrome_of_bit), pointer(room.test_masks)
    count, rival, calls = step[TEST_BITS], _NO_COST, 0
    _find_weakest(words, room, count, weakest)
    for rank in range(count):
        test_masks[weakest[rank]] = 1 << rank
    for index in range(PATTERNS, len(step)):
        pattern, tried, found = step[index], syndrome, 0
        for rank in range(count):
            is_flipped = -(pattern >> rank & 1)
            tried ^= of_bit[weakest[rank]] & is_flipped
            found += _cost_of(room, weakest[rank]) & is_flipped
        calls += tried != 0
        if not locate(code, tried, errors, room.scratch):
            continue
        for slot in range(code.t + code.extended):
            bit = errors[slot]
            change = _cost_of(room, bit) * (bit != code.n)
            found += -change if pattern & test_masks[bit] else change
        if found < cost:
            cost, rival = found, cost
            _mark_flips(code, words, pattern, weakest, count, errors, pointer(room.flips))
            if cost <= good:
                break
        elif found > cost:
            rival = min(rival, found)
        else:
            _mark_flips(code, words, pattern, weakest, count, errors, pointer(room.changes))
            differences = 0
            for limb in range(len(words.limbs)):
                differences |= pointer(room.changes)[limb] ^ pointer(room.flips)[limb]
            rival = found if differences else rival
    for rank in range(count):
        test_masks[weakest[rank]] = 0
    return cost, rival, calls


@inline
def _margin(room: Room, cost: int, odds: int, rival: int) -> int:
    """-ln(exp(cost - odds) + exp(cost - rival)), as an index into a table of confidences."""
    softening = pointer(room.softening)[min(abs(odds - rival), len(room.softening) - 1)]
    margin = min(odds, rival) - softening - cost
    return min(max(margin - LOWEST_MARGIN, 0), MARGINS - 1)


@inline
def decode_word(
    code: Locator,
    words: Words,
    room: Room,
    word: int,
    crossing: np.ndarray,
    step: np.ndarray,
    confidence_of: np.ndarray,
) -> tuple[int, bool]:
    """`crossing` points to the confidence of the word that crosses each bit.

    Gives the BDD calls, and whether own bits changed. If so, the caller sends `room.changes` on.
    """
    limbs = len(words.limbs)
    cost, doubt = _combine(words, room, word, crossing)
    odds = step[ODDS] - (step[SLOPE] * doubt >> _SLOPE_SHIFT)
    held = cost = cost if pointer(words.holds)[word] else _NO_COST
    rival, calls, good = _NO_COST, 0, odds - step[ENOUGH]
    if cost > max(good, 0):
        syndrome = row_syndrome(pointer(code.syndrome_of_byte), pointer(room.sign_bytes), 0, words.limbs)
        if syndrome:
            cost, rival, calls = _search(code, words, room, step, syndrome, cost, good)
        else:
            cost, rival = 0, cost
            for limb in range(limbs):
                pointer(room.flips)[limb] = 0
    confidence = confidence_of[_margin(room, cost, odds, rival)]
    pointer(words.confidences)[word] = 0 if cost == _NO_COST else confidence
    if cost == held:
        return calls, False
    pointer(words.holds)[word] = True
    for limb in range(limbs):
        bits = pointer(room.signs)[limb] ^ pointer(room.flips)[limb]
        pointer(room.changes)[limb] = bits ^ pointer(words.own)[word * limbs + limb]
        pointer(words.own)[word * limbs + limb] = bits
    return calls, True
