"""Encoding and bounded distance decoding of Reed-Solomon words.

A word is n 16-bit symbols, highest power first, with LANES zeros before it. Both directions begin by
dividing the message by g(x). The decoder goes on only if that does not give the parity that it received:
to the syndromes, Berlekamp and Massey's error locator, Chien's search for its roots, and Forney's values.
The symbol of power p has the locator X = alpha^(p + 1), so that no progression has a step of zero.
"""

from typing import Any

import numpy as np
from numba import int16, int64, uint16

from feclink._kernels.jit import inline, kernel, subroutine
from feclink._kernels.layouts import low_bits
from feclink._kernels.simd import (
    Lanes,
    as_integer,
    count_ones,
    filled,
    load,
    negative_mask,
    on_stack,
    pointer,
    store,
    trailing_zeros,
    view,
)
from feclink.fec._codes.reed_solomon_tables import HALF_BITS, HALF_VALUES, LANES, Tables
from feclink.fec._codes.symbol_streams import copy_bits, flip_bits, pack_symbols, unpack_symbols

FAILED = -1
_HALF_MASK = HALF_VALUES - 1
_GROUP = 3  # terms of a locator that are summed with no loop: most have no more
_ROOM = 1024 + 2 * LANES  # for any polynomial, and a vector's overrun


@inline
def _sum_rows(table: Any, start: int, symbols: Any, total: Lanes) -> Lanes:
    """`total` plus the table's row for each half of LANES symbols. Two sums halve the wait for an XOR."""
    of_high_halves = filled(total, 0)
    for first in range(0, LANES, 4):
        four = as_integer(load(symbols, first, 4))
        for lane in range(4):
            rows, symbol = start + (first + lane) * 2 * HALF_VALUES, four >> 16 * lane
            low, high = symbol & _HALF_MASK, symbol >> HALF_BITS & _HALF_MASK
            total ^= load(table, (rows + low) * LANES, LANES)
            of_high_halves ^= load(table, (rows + HALF_VALUES + high) * LANES, LANES)
    return total ^ of_high_halves


@subroutine
def _step_later_vectors(remainders: Any, vectors: int, feedback: Any, state: Any) -> None:
    """Apart from the first, since in this loop the compiler works out all 64 rows ahead, and spills them."""
    for vector in range(1, vectors):
        start, shifted = vector * LANES * 2 * HALF_VALUES, load(state, (vector + 1) * LANES, LANES)
        store(state, vector * LANES, _sum_rows(remainders, start, feedback, shifted))


@inline
def _divide(tables: Tables, word: Any, state: Any) -> None:
    """state = m(x) x^r mod g(x), highest power first, and zeros after it. A step takes LANES symbols."""
    vectors, remainders = len(tables.remainders), pointer(tables.remainders)
    feedback, zeros = on_stack(uint16, LANES, 1), filled(load(state, 0, LANES), 0)
    for vector in range(vectors + 1):
        store(state, vector * LANES, zeros)
    for at in range(LANES - (-tables.k % LANES), LANES + tables.k, LANES):
        store(feedback, 0, load(word, at, LANES) ^ load(state, 0, LANES))
        leading = _sum_rows(remainders, 0, feedback, load(state, LANES, LANES))
        if vectors > 1:
            _step_later_vectors(remainders, vectors, feedback, state)
        store(state, 0, leading)


@inline
def _syndrome_logs(tables: Tables, remainder: Any, logs: Any) -> None:
    """S[i] = the sum over the remainder's symbols e of e X^(c + i): a progression in i for each.

    The logarithm of S[i] goes to logs[_GROUP + i].
    """
    checks, log = tables.n - tables.k, pointer(tables.log)
    progressions, starts = pointer(tables.progressions), pointer(tables.syndrome_starts)
    syndromes = on_stack(uint16, LANES, 1)
    for before in range(_GROUP):
        logs[before] = log[0]
    for first in range(0, checks, LANES):
        total = filled(load(syndromes, 0, LANES), 0)
        for at in range(checks):
            total ^= load(progressions, starts[(at << tables.bits) + remainder[at]] + first, LANES)
        store(syndromes, 0, total)
        for lane in range(min(LANES, checks - first)):
            logs[_GROUP + first + lane] = log[syndromes[lane]]


@inline
def _convolved(exp: Any, logs: Any, degree: int, syndrome_logs: Any, power: int) -> int:
    """The coefficient of x^power in S(x) L(x). Both have zeros beyond their ends, to fill a group."""
    total = first = 0
    while first <= degree:
        for i in range(_GROUP):
            total ^= exp[logs[first + i] + syndrome_logs[_GROUP + power - first - i]]
        first += _GROUP
    return total


@inline
def _find_locator(tables: Tables, syndrome_logs: Any, logs: Any) -> int:
    """The logarithms of the shortest recurrence L(x) that gives the syndromes, and its length, or FAILED."""
    checks, order = tables.n - tables.k, (1 << tables.bits) - 1
    log, exp = pointer(tables.log), pointer(tables.exp)
    earlier, spare = on_stack(int16, _ROOM, 1), on_stack(int16, _ROOM, 1)
    logs[0] = earlier[0] = 0
    for i in range(1, _GROUP):
        logs[i] = log[0]
    length = earlier_length = earlier_discrepancy = 0
    gap = 0  # the steps since `earlier` was the locator
    for step in range(checks):
        gap += 1
        discrepancy = _convolved(exp, logs, length, syndrome_logs, step)
        if not discrepancy:
            continue
        new_length = max(length, step + 1 - length)
        if 2 * new_length > checks:
            return FAILED
        for i in range(length + 1):
            spare[i] = logs[i]
        for i in range(length + _GROUP, new_length + _GROUP):
            logs[i] = log[0]
        # L(x) -= (discrepancy / earlier discrepancy) x^gap earlier(x)
        scale = log[exp[log[discrepancy] + order - earlier_discrepancy]]
        for i in range(earlier_length + 1):
            logs[i + gap] = log[exp[logs[i + gap]] ^ exp[earlier[i] + scale]]
        if new_length > length:
            earlier, spare = spare, earlier
            earlier_length, earlier_discrepancy = length, log[discrepancy]
            length, gap = new_length, 0
    return length


@inline
def _find_roots(tables: Tables, logs: Any, degree: int, powers: Any) -> int:
    """The powers p whose X is a root of X^degree L(1 / X), and their number. Each term is a progression."""
    exp = pointer(tables.exp)
    if degree == 1:  # the commonest case needs no search: X = L[1]
        powers[0] = logs[1] - 1 if logs[1] else (1 << tables.bits) - 2
        return int(powers[0] < tables.n)
    progressions, starts = pointer(tables.progressions), on_stack(int64, _ROOM, 1)
    for term in range(degree):
        first_value = exp[logs[degree - 1 - term] + term + 1]
        starts[term] = pointer(tables.starts)[(term << tables.bits) + first_value]
    found = 0
    constant_term = filled(load(progressions, 0, LANES), exp[logs[degree]])
    for first in range(0, tables.n, LANES):
        total = constant_term
        for term in range(degree):
            total ^= load(progressions, starts[term] + first, LANES)
        roots = negative_mask(view(total, int16) - 1) & low_bits(tables.n - first)
        while roots:
            powers[found] = first + trailing_zeros(roots)
            found += 1
            roots &= roots - 1
    return found


@inline
def _evaluate(tables: Tables, logs: Any, count: int, log_x: int) -> int:
    """X^(count - 1) P(1 / X), from the logarithms of the coefficients of P."""
    order, exp = (1 << tables.bits) - 1, pointer(tables.exp)
    total = power = 0
    for i in range(count):
        total ^= exp[logs[count - 1 - i] + power]
        power += log_x
        power -= order if power >= order else 0
    return total


@subroutine
def _correct(tables: Tables, message: Any, remainder: Any) -> tuple[int, int]:
    """Mend a word's packed message. Give the numbers of its wrong symbols, or FAILED, and of wrong bits."""
    order, log, exp = (1 << tables.bits) - 1, pointer(tables.log), pointer(tables.exp)
    syndrome_logs, locator = on_stack(int16, _ROOM, 1), on_stack(int16, _ROOM, 1)
    evaluator, derivative = on_stack(int16, _ROOM, 1), on_stack(int16, _ROOM, 1)
    powers = on_stack(int64, _ROOM, 1)
    _syndrome_logs(tables, remainder, syndrome_logs)
    errors = _find_locator(tables, syndrome_logs, locator)
    if errors == FAILED or _find_roots(tables, locator, errors, powers) != errors:
        return FAILED, 0
    # W(x) = S(x) L(x) mod x^errors. L'(x) keeps the odd terms of L(x).
    for i in range(errors):
        evaluator[i] = log[_convolved(exp, locator, i, syndrome_logs, i)]
        derivative[i] = log[0] if i % 2 else locator[i + 1]
    wrong_bits = 0
    # The error's value is X^(1 - c) W(1 / X) / L'(1 / X).
    for error in range(errors):
        log_x = (powers[error] + 1) % order
        above = log[_evaluate(tables, evaluator, errors, log_x)]
        below = log[_evaluate(tables, derivative, errors, log_x)]
        value = exp[(above - below + (1 - tables.first_root) * log_x) % order]
        wrong_bits += count_ones(int64(value))
        place = tables.n - 1 - powers[error]
        if place < tables.k:
            flip_bits(message, place * tables.bits, value)
    return errors, wrong_bits


@kernel
def encode_frames(
    tables: Tables, messages: np.ndarray, frames: np.ndarray, word: np.ndarray, line: np.ndarray
) -> None:
    """(frames, ways, bytes) messages -> (frames, bytes) frames, with slack. See `scratch` for the rest."""
    n, k, ways = tables.n, tables.k, messages.shape[1]
    symbols, in_turn, parity = pointer(word[LANES:]), pointer(line), on_stack(uint16, _ROOM, 1)
    for frame in range(len(frames)):
        for way in range(ways):
            unpack_symbols(symbols, pointer(messages[frame, way]), messages.shape[2], tables.bits)
            _divide(tables, pointer(word), parity)
            for at in range(0, n - k, LANES):
                store(symbols, k + at, load(parity, at, LANES))
            if ways > 1:
                for at in range(n):
                    in_turn[at * ways + way] = symbols[at]
        pack_symbols(pointer(frames[frame]), in_turn, n * ways, tables.bits)


@kernel
def decode_frames(
    tables: Tables,
    frames: np.ndarray,
    messages: np.ndarray,
    errors: np.ndarray,
    wrong_bits: np.ndarray,
    word: np.ndarray,
    line: np.ndarray,
) -> None:
    """The reverse. `errors` gets each codeword's number of corrected symbols, or FAILED."""
    n, k, ways = tables.n, tables.k, messages.shape[1]
    symbols, in_turn, remainder = pointer(word[LANES:]), pointer(line), on_stack(uint16, _ROOM, 1)
    for frame in range(len(frames)):
        unpack_symbols(in_turn, pointer(frames[frame]), frames.shape[1], tables.bits)
        for way in range(ways):
            message = pointer(messages[frame, way])
            if ways > 1:
                for at in range(n):
                    symbols[at] = in_turn[at * ways + way]
                pack_symbols(message, symbols, k, tables.bits)
            else:
                copy_bits(message, pointer(frames[frame]), k * tables.bits)
            _divide(tables, pointer(word), remainder)
            differing = 0
            for at in range(0, n - k, LANES):
                difference = load(remainder, at, LANES) ^ load(symbols, k + at, LANES)
                store(remainder, at, difference)
                differing |= ~negative_mask(view(difference, int16) - 1) & low_bits(min(n - k - at, LANES))
            corrected = _correct(tables, message, remainder) if differing else (0, 0)
            errors[frame, way], wrong_bits[frame, way] = corrected


def scratch(n: int, ways: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for one word, and for a frame's symbols in their order on the line, which may be that word."""
    word = np.zeros(LANES + n + LANES, np.uint16)
    return word, np.zeros(n * ways + LANES, np.uint16) if ways > 1 else word[LANES:]
