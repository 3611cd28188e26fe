"""Chase decoding of single short words: the most likely of the codewords that some test patterns lead to.

A codeword's cost is the sum of |LLR| over the bits that it flips. A pair of which the code checks only
the XOR is as reliable as its weaker bit, and is corrected there: on PAM4, to the second-nearest level.
"""

import itertools
from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import inline, kernel
from feclink._kernels.llr8 import expand
from feclink._kernels.simd import pointer
from feclink.fec._codes.locator import FAILED, SLOTS, Locator, locate, new_scratch

_STEPS_IN_A_NAT = 256  # which makes every one-byte LLR a whole number
COSTS = np.rint(_STEPS_IN_A_NAT * expand(np.arange(128, dtype=np.int8))).astype(np.int32)
_NO_CODEWORD = 2**30
_PLACE_BITS = 11  # of a key, below its magnitude
_PLACE_MASK = 2**_PLACE_BITS - 1


class Room(NamedTuple):
    """One thread's memory. Pattern i is pattern `parents[i]` with test bit `added[i]`; the first is empty."""

    parents: np.ndarray
    added: np.ndarray
    syndromes: np.ndarray  # by pattern
    costs: np.ndarray
    keys: np.ndarray  # by place: its magnitude, then its number, so that no two are equal
    weakest: np.ndarray  # the keys of the test bits, ascending
    errors: np.ndarray
    best_errors: np.ndarray
    scratch: np.ndarray


def new_room(places: int, test_bits: int, flips: int, t: int) -> Room:
    """Patterns go by their number of flips, so each comes after all of its subsets."""
    patterns = [
        each for count in range(flips + 1) for each in itertools.combinations(range(test_bits), count)
    ]
    number = {pattern: index for index, pattern in enumerate(patterns)}
    slots = max(t, SLOTS)
    return Room(
        parents=np.array([number[pattern[:-1]] for pattern in patterns], np.int32),
        added=np.array([pattern[-1] if pattern else 0 for pattern in patterns], np.int32),
        syndromes=np.empty(len(patterns), np.int64),
        costs=np.empty(len(patterns), np.int32),
        keys=np.empty(places, np.int32),
        weakest=np.empty(test_bits, np.int32),
        errors=np.empty(slots, np.int16),
        best_errors=np.empty(slots, np.int16),
        scratch=new_scratch(places),
    )


@inline
def _magnitude(llr: int) -> int:
    return llr ^ (llr >> 7)


@inline
def _rank(word: np.ndarray, pairs: int, room: Room) -> None:
    keys, places = pointer(room.keys), len(room.keys)
    for pair in range(pairs):
        keys[pair] = min(_magnitude(word[2 * pair]), _magnitude(word[2 * pair + 1])) << _PLACE_BITS | pair
    for place in range(pairs, places):
        keys[place] = _magnitude(word[place + pairs]) << _PLACE_BITS | place
    above = np.uint32(0)
    for rank in range(len(room.weakest)):
        gap = np.uint32(0xFFFFFFFF)
        for place in range(places):  # keys that are taken wrap round, so this needs no branch
            gap = min(gap, np.uint32(keys[place] - above))
        room.weakest[rank] = above + gap
        above = np.uint32(above + gap + 1)


@inline
def _locate(locator: Locator | None, corrections: np.ndarray, syndrome: int, room: Room) -> int:
    """Write the errors' places to `room.errors`, and give the slots that they take, or FAILED."""
    if locator is None:
        for slot in range(corrections.shape[1]):
            room.errors[slot] = corrections[syndrome, slot]
        return FAILED if room.errors[0] == FAILED else corrections.shape[1]
    is_found = locate(locator, syndrome, pointer(room.errors), room.scratch)
    return locator.t + locator.extended if is_found else FAILED


@inline
def _search(
    locator: Locator | None, corrections: np.ndarray, syndrome: int, of_place: np.ndarray, room: Room
) -> tuple[int, int]:
    """The best pattern, or FAILED, and the slots of its `best_errors`.

    A correction that undoes a test flip is charged for both. It loses nothing by that: the pattern
    without that flip came earlier, and found the same codeword.
    """
    best, best_slots, lowest = FAILED, 0, _NO_CODEWORD
    room.syndromes[0], room.costs[0] = syndrome, 0
    for pattern in range(len(room.parents)):
        if pattern:
            parent, key = room.parents[pattern], room.weakest[room.added[pattern]]
            room.syndromes[pattern] = room.syndromes[parent] ^ of_place[key & _PLACE_MASK]
            room.costs[pattern] = room.costs[parent] + COSTS[key >> _PLACE_BITS]
        cost = room.costs[pattern]
        if cost >= lowest:
            continue
        slots = _locate(locator, corrections, room.syndromes[pattern], room)
        if slots == FAILED:
            continue
        for slot in range(slots):
            if room.errors[slot] < len(room.keys):
                cost += COSTS[room.keys[room.errors[slot]] >> _PLACE_BITS]
        if cost < lowest:
            best, best_slots, lowest = pattern, slots, cost
            for slot in range(slots):
                room.best_errors[slot] = room.errors[slot]
    return best, best_slots


@inline
def _flip(word: np.ndarray, pairs: int, place: int, message: np.ndarray) -> None:
    bit = place + pairs
    if place < pairs:
        bit = 2 * place + (_magnitude(word[2 * place + 1]) <= _magnitude(word[2 * place]))
    if bit < len(message):
        message[bit] ^= 1


@kernel
def chase_words(
    pairs: int,
    of_place: np.ndarray,
    corrections: np.ndarray,
    locator: Locator | None,
    room: Room,
    syndromes: np.ndarray,
    llrs: np.ndarray,
    messages: np.ndarray,
    converged: np.ndarray,
    calls: np.ndarray,
) -> None:
    """(words, n) one-byte LLRs, and the syndromes of their signs. Corrects their (words, k) `messages`."""
    for index in range(len(llrs)):
        converged[index], calls[index] = True, 0
        if not syndromes[index]:
            continue
        word = pointer(llrs[index])
        _rank(word, pairs, room)
        pattern, slots = _search(locator, corrections, syndromes[index], of_place, room)
        converged[index] = pattern != FAILED
        for tried in range(len(room.syndromes)):  # also those that the search could spare itself
            calls[index] += room.syndromes[tried] != 0
        while pattern > 0:
            _flip(word, pairs, room.weakest[room.added[pattern]] & _PLACE_MASK, messages[index])
            pattern = room.parents[pattern]
        for slot in range(slots):
            _flip(word, pairs, room.best_errors[slot], messages[index])
