"""Plain twins of the LDPC decoders."""

import numpy as np
from feclink._kernels.llr8 import compress, expand


def _rows(code):
    checks = code.parity_checks
    return np.split(checks.indices, checks.indptr[1:-1])


def _with_punctured(code, sent, weakest):
    """Each punctured bit takes its sign from the first of the checks that give it."""
    beliefs = np.zeros(code.parity_checks.shape[1], sent.dtype)
    beliefs[code.sent_positions] = sent
    while not beliefs.all():
        row = next(row for row in _rows(code) if (beliefs[row] == 0).sum() == 1)
        beliefs[row[beliefs[row] == 0]] = weakest * (-1) ** (beliefs[row] < 0).sum()
    return beliefs


def _outcome(code, beliefs, iterate, iterations):
    checks, done = code.parity_checks, 0
    while (failing := (checks @ (beliefs < 0) % 2).any()) and done < iterations:
        iterate()
        done += 1
    return beliefs[code.message_positions] < 0, not failing, done


def min_sum(code, llrs, iterations, offset=0.3, scale=1.0):
    """In tenths of a nat, one layer of circulants at a time."""
    matrix, values = code._matrix, expand(compress(llrs))
    tenths = np.minimum((10 * abs(values)).astype(int) | 1, 125) * np.sign(values).astype(int)
    beliefs = _with_punctured(code, tenths, 1)
    bits = np.array(
        [np.roll(matrix.positions[g], -s) for g, s in zip(matrix.groups, matrix.shifts, strict=True)]
    )
    is_one, kept = np.ones(bits.shape, bool), np.zeros_like(bits)
    is_one[matrix.open_circulant, 0] = matrix.open_circulant < 0

    def iterate():
        for layer in range(matrix.layer_count):
            edges = np.flatnonzero(matrix.layers == layer)
            read = beliefs[bits[edges]]
            extrinsic = np.where(is_one[edges], (read - kept[edges]).clip(-255, 255), 255)
            for index, edge in enumerate(edges):
                others = np.delete(extrinsic, index, axis=0)
                size = (abs(others).min(axis=0) * round(64 * scale) // 64 - round(10 * offset)) // 2
                message = 2 * size.clip(0, 63) * np.sign(others).prod(axis=0)
                change = (read[index] + message - kept[edge]).clip(-255, 255) - read[index]
                updated = (beliefs[bits[edge]] + change * is_one[edge]).clip(-255, 255)
                kept[edge] += updated - beliefs[bits[edge]]
                beliefs[bits[edge]] = updated

    return _outcome(code, beliefs, iterate, iterations)


def sum_product(code, llrs, iterations, checks_at_once):
    """The tanh rule, one check at a time."""
    rows, beliefs = _rows(code), _with_punctured(code, llrs.astype(float), 1e-20)
    messages = [np.zeros(len(row)) for row in rows]

    def iterate():
        for index, row in enumerate(rows):
            if index % checks_at_once == 0:
                read = beliefs.copy()
            others = np.where(np.eye(len(row), dtype=bool), 1, np.tanh((read[row] - messages[index]) / 2))
            new = 2 * np.arctanh(others.prod(axis=1).clip(1e-16 - 1, 1 - 1e-16))
            beliefs[row] += new - messages[index]
            messages[index] = new

    return _outcome(code, beliefs, iterate, iterations)
