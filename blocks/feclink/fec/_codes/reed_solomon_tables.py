"""The tables that turn a Reed-Solomon code's arithmetic into loads and XORs of vectors."""

import math
from typing import NamedTuple

import numpy as np

from feclink._kernels.layouts import aligned
from feclink.fec._codes.field import GaloisField

LANES = 32  # 16-bit symbols in a vector
HALF_BITS = 5  # a symbol is looked up in two halves, so that KP4's table of remainders is only 128 kB
HALF_VALUES = 1 << HALF_BITS


class Tables(NamedTuple):
    """With q - 1 the order of alpha, and r = n - k."""

    n: int
    k: int
    bits: int
    first_root: int
    log: np.ndarray  # log[0] is 2(q - 1), and `exp` is zero from there on, so products need no test for 0
    exp: np.ndarray
    remainders: (
        np.ndarray
    )  # [vector, j, half, value]: a vector of that half times x^(r + LANES - 1 - j) mod g
    progressions: np.ndarray  # from starts[j - 1, e] on: e, e alpha^j, e alpha^2j, ...
    starts: np.ndarray
    syndrome_starts: np.ndarray  # [i, e]: where the syndromes of the symbol e at parity place i begin


def generator_of(field: GaloisField, checks: int, first_root: int) -> np.ndarray:
    """g(x) = (x - alpha^c) ... (x - alpha^(c + r - 1)), highest power first."""
    product = np.array([1])
    for exponent in range(first_root, first_root + checks):
        scaled = field.multiply(product, field.exp[exponent % (field.size - 1)])
        product = np.append(product, 0) ^ np.append(0, scaled)
    return product


def _remainders(field: GaloisField, generator: np.ndarray) -> np.ndarray:
    checks = len(generator) - 1
    vectors = -(-checks // LANES)
    halves = (np.arange(HALF_VALUES) << np.array([[0], [HALF_BITS]])) % field.size
    products = np.zeros((LANES, 2, HALF_VALUES, vectors * LANES), np.uint16)
    power = generator[1:]  # x^r mod g
    for j in reversed(range(LANES)):
        products[j, ..., :checks] = field.multiply(halves[..., None], power)
        power = np.append(power[1:], 0) ^ field.multiply(generator[1:], power[0])
    table = aligned((vectors, LANES, 2, HALF_VALUES, LANES), np.uint16)
    table[:] = np.moveaxis(products.reshape(LANES, 2, HALF_VALUES, vectors, LANES), 3, 0)
    return table


def _progressions(field: GaloisField, most_step: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Steps of j split the exponents into gcd(j, q - 1) cycles. Each is written out, and `length` more."""
    order = field.size - 1
    starts = np.zeros((most_step, field.size), np.int32)
    cycles, written = [np.zeros(length, np.uint16)], length  # the progression of e = 0
    for step in range(1, most_step + 1):
        count = math.gcd(step, order)
        period = order // count
        exponents = (np.arange(count)[:, None] + step * np.arange(period + length)) % order
        places = written + np.arange(exponents.size).reshape(exponents.shape)
        starts[step - 1, field.exp[exponents[:, :period]]] = places[:, :period]
        cycles.append(field.exp[exponents].astype(np.uint16).ravel())
        written += exponents.size
    return np.concatenate(cycles), starts


def build_tables(field: GaloisField, n: int, k: int, first_root: int) -> Tables:
    order = field.size - 1
    log = field.log.astype(np.int16)
    log[0] = 2 * order
    exp = np.zeros(4 * order + 1, np.uint16)
    exp[: 2 * order] = field.exp
    remainders = _remainders(field, generator_of(field, n - k, first_root))
    progressions, starts = _progressions(field, n - k, n + LANES)
    steps = np.arange(n - k, 0, -1)[:, None]
    first_syndromes = field.multiply(np.arange(field.size), field.exp[steps * first_root % order])
    syndrome_starts = starts[steps - 1, first_syndromes]
    return Tables(n, k, field.v, first_root, log, exp, remainders, progressions, starts, syndrome_starts)
