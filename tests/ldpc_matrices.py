"""Matrix files for the tests, and noisy frames of their codes."""

from pathlib import Path

import numpy as np
from feclink import fec

FOLDER = Path(__file__).parent / "fec" / "matrices"


def _text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def alist_code(path, checks):
    by_column, by_row = ([np.flatnonzero(line) + 1 for line in lines] for lines in (checks.T, checks))
    weights = [list(map(len, lines)) for lines in (by_column, by_row)]
    path.write_text(_text([checks.shape[::-1], map(max, weights), *weights, *by_column, *by_row]))
    return fec.code_of(f"ldpc:{path}")


def qc_code(path, size):
    """Every column has weight 3, so the checks are not independent."""
    path.write_text(_text([(7, 3, size), *np.random.default_rng(size).integers(size, size=(3, 7))]))
    return fec.code_of(f"ldpc:{path}")


def noisy(code, ebn0_db, frames):
    """Messages, their words, and the LLRs of those on BPSK."""
    random = np.random.default_rng(1)
    messages = random.integers(0, 2, (frames, code.k), np.uint8)
    words, variance = code.encode(messages), 1 / (2 * code.rate * 10 ** (ebn0_db / 10))
    received = 1 - 2.0 * words + np.sqrt(variance) * random.standard_normal(words.shape)
    return messages, words, (2 * received / variance).astype(np.float32)
