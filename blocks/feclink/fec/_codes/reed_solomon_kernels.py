"""Encoding and bounded distance decoding of Reed-Solomon words.

A word is n 16-bit symbols, highest power first, with STRIDE zeros before it. Both directions begin by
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
from feclink.fec._codes.reed_solomon_tables import HALF_BITS, HALF_VALUES, LANES, STRIDE, Tables
from feclink.fec._codes.symbol_streams import pack_symbols, unpack_symbols

FAILED = -1
_ROOM = 1024 + 2 * LANES  # for any polynomial, and a vector's overrun


@inline
def _divide(tables: Tables, word: Any, state: Any) -> None:
    """state = m(x) x^r mod g(x), highest power first, and zeros after it."""
    vectors, remainders = len(tables.remainders), pointer(tables.remainders)
    feedback, zeros = on_stack(uint16, STRIDE, 1), filled(load(state, 0, LANES), 0)
    for vector in range(vectors + 1):
        store(state, vector * LANES, zeros)
    for at in range(STRIDE - (-tables.k % STRIDE), STRIDE + tables.k, STRIDE):
        store(feedback, 0, load(word, at, STRIDE) ^ load(state, 0, STRIDE))
        for vector in range(vectors):
            total = zeros
            for j in range(STRIDE):
                rows, symbol = (vector * STRIDE + j) * 2 * HALF_VALUES, int64(feedback[j])
                low = load(remainders, (rows + (symbol & HALF_VALUES - 1)) * LANES, LANES)
                high = load(remainders, (rows + HALF_VALUES + (symbol >> HALF_BITS)) * LANES, LANES)
                total ^= low ^ high
            store(state, vector * LANES, total ^ load(state, vector * LANES + STRIDE, LANES))


@inline
def _syndrome_logs(tables: Tables, remainder: Any, logs: Any) -> None:
    """S[i] = the sum over the remainder's symbols e of e X^(c + i): a progression in i for each."""
    checks, order = tables.n - tables.k, (1 << tables.bits) - 1
    log, exp, starts = pointer(tables.log), pointer(tables.exp), pointer(tables.starts)
    syndromes = on_stack(uint16, LANES, 1)
    for first in range(0, checks, LANES):
        total = filled(load(syndromes, 0, LANES), 0)
        shift = 0  # the logarithm of X^c
        for step in range(1, checks + 1):
            shift += tables.first_root
            shift -= order if shift >= order else 0
            symbol = remainder[checks - step]
            if symbol:
                start = starts[step * order + log[exp[log[symbol] + shift]]]
                total ^= load(pointer(tables.progressions), start + first, LANES)
        store(syndromes, 0, total)
        for lane in range(LANES):
            logs[first + lane] = log[syndromes[lane]]


@inline
def _find_locator(tables: Tables, syndrome_logs: Any, logs: Any) -> int:
    """The logarithms of the shortest recurrence L(x) that gives the syndromes, and its length, or FAILED."""
    checks, order = tables.n - tables.k, (1 << tables.bits) - 1
    log, exp = pointer(tables.log), pointer(tables.exp)
    earlier, spare = on_stack(int16, _ROOM, 1), on_stack(int16, _ROOM, 1)
    logs[0] = earlier[0] = 0
    length = earlier_length = earlier_discrepancy = 0
    gap = 0  # the steps since `earlier` was the locator
    for step in range(checks):
        gap += 1
        discrepancy = 0
        for i in range(length + 1):
            discrepancy ^= exp[logs[i] + syndrome_logs[step - i]]
        if not discrepancy:
            continue
        new_length = max(length, step + 1 - length)
        if 2 * new_length > checks:
            return FAILED
        for i in range(length + 1):
            spare[i] = logs[i]
        for i in range(length + 1, new_length + 1):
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
    order, log, exp = (1 << tables.bits) - 1, pointer(tables.log), pointer(tables.exp)
    progressions, starts = pointer(tables.progressions), on_stack(int64, _ROOM, 1)
    terms = found = 0
    for step in range(1, degree + 1):
        first_term = exp[logs[degree - step] + step]
        if first_term:
            starts[terms] = pointer(tables.starts)[step * order + log[first_term]]
            terms += 1
    constant_term = filled(load(progressions, 0, LANES), exp[logs[degree]])
    for first in range(0, tables.n, LANES):
        total = constant_term
        for term in range(terms):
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
def _correct(tables: Tables, word: Any, remainder: Any) -> tuple[int, int]:
    """Mend a word whose remainder is not zero. Give the numbers of wrong symbols, or FAILED, and bits."""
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
        coefficient = 0
        for j in range(i + 1):
            coefficient ^= exp[locator[j] + syndrome_logs[i - j]]
        evaluator[i] = log[coefficient]
        derivative[i] = log[0] if i % 2 else locator[i + 1]
    wrong_bits = 0
    # The error's value is X^(1 - c) W(1 / X) / L'(1 / X).
    for error in range(errors):
        log_x = (powers[error] + 1) % order
        above = log[_evaluate(tables, evaluator, errors, log_x)]
        below = log[_evaluate(tables, derivative, errors, log_x)]
        value = exp[(above - below + (1 - tables.first_root) * log_x) % order]
        word[STRIDE + tables.n - 1 - powers[error]] ^= value
        wrong_bits += count_ones(int64(value))
    return errors, wrong_bits


@kernel
def encode_frames(
    tables: Tables, messages: np.ndarray, frames: np.ndarray, word: np.ndarray, line: np.ndarray
) -> None:
    """(frames, ways, bytes) messages -> (frames, bytes) frames, with slack. See `scratch` for the rest."""
    n, k, ways = tables.n, tables.k, messages.shape[1]
    symbols, in_turn, parity = pointer(word[STRIDE:]), pointer(line), on_stack(uint16, _ROOM, 1)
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
    symbols, in_turn, remainder = pointer(word[STRIDE:]), pointer(line), on_stack(uint16, _ROOM, 1)
    for frame in range(len(frames)):
        unpack_symbols(in_turn, pointer(frames[frame]), frames.shape[1], tables.bits)
        for way in range(ways):
            if ways > 1:
                for at in range(n):
                    symbols[at] = in_turn[at * ways + way]
            _divide(tables, pointer(word), remainder)
            differing = 0
            for at in range(0, n - k, LANES):
                difference = load(remainder, at, LANES) ^ load(symbols, k + at, LANES)
                store(remainder, at, difference)
                differing |= ~negative_mask(view(difference, int16) - 1) & low_bits(min(n - k - at, LANES))
            corrected = _correct(tables, pointer(word), remainder) if differing else (0, 0)
            errors[frame, way], wrong_bits[frame, way] = corrected
            pack_symbols(pointer(messages[frame, way]), symbols, k, tables.bits)


def scratch(n: int, ways: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for one word, and for a frame's symbols in their order on the line, which may be that word."""
    word = np.zeros(STRIDE + n + LANES, np.uint16)
    return word, np.zeros(n * ways + LANES, np.uint16) if ways > 1 else word[STRIDE:]
