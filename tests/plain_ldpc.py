"""Plain twins of the LDPC decoders: one check at a time, on a matrix in its own order."""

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


def _decode(code, beliefs, rule, iterations, checks_at_once):
    rows, checks = _rows(code), code.parity_checks
    messages = [np.zeros(len(row), beliefs.dtype) for row in rows]
    done = 0
    while (failing := (checks @ (beliefs < 0) % 2).any()) and done < iterations:
        for index, row in enumerate(rows):
            if index % checks_at_once == 0:
                read = beliefs.copy()
            extrinsic = read[row] - messages[index]
            others = np.where(np.eye(len(row), dtype=bool), np.inf, extrinsic)
            new = (np.sign(others).prod(axis=1) * rule(abs(others))).astype(beliefs.dtype)
            beliefs[row] += new - messages[index]
            messages[index] = new
        done += 1
    return beliefs[code.message_positions] < 0, not failing, done


def min_sum(code, llrs, block_size, iterations, offset=0.3, scale=1.0):
    """In tenths of a nat."""

    def rule(sizes):
        smallest = sizes.min(axis=1, initial=511)
        return 2 * np.clip((smallest * round(64 * scale) // 64 - round(10 * offset)) // 2, 0, 127)

    values = expand(compress(llrs))
    tenths = np.minimum((10 * abs(values)).astype(int) | 1, 253) * np.sign(values).astype(int)
    return _decode(code, _with_punctured(code, tenths, 1), rule, iterations, block_size)


def sum_product(code, llrs, checks_at_once, iterations):
    def rule(sizes):
        return 2 * np.arctanh(np.minimum(np.tanh(sizes / 2).prod(axis=1), 1 - 1e-16))

    return _decode(code, _with_punctured(code, llrs.astype(float), 1e-20), rule, iterations, checks_at_once)
