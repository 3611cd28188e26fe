"""LDPC codes: from a matrix file, and those of DVB-S2."""

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import require_file
from feclink.fec._codes.code import Code
from feclink.fec._ldpc.encoder import encoded, encoder_of
from feclink.fec._ldpc.files import read_matrix
from feclink.fec._ldpc.matrix import Matrix
from feclink.fec._ldpc.peeling import Sums, peeled

_DVBS2_GROUP = 360


@functools.lru_cache(maxsize=16)
def punctured_sums(matrix: Matrix) -> Sums:
    """The punctured bits from the sent ones, as far as message passing can find them."""
    return peeled(matrix.sparse, ~matrix.is_sent, may_set_aside=False)[0]


class LdpcCode(Code):
    """The words whose `parity_checks` all sum to zero, less any punctured columns.

    Of that matrix's columns, `sent_positions` make the word, and `message_positions` hold the message.
    """

    default_decoder, family = "min-sum", "Ldpc"
    is_linear = True

    def __init__(self, matrix: Matrix, name: str, title: str) -> None:
        self._matrix, self.name = matrix, name
        self.n, self.k = len(self.sent_positions), len(self.message_positions)
        self.message_shape, self.word_shape = (self.k,), (self.n,)
        self.label = f"{title} ({self.n},{self.k})"
        self.digest = matrix.digest
        if not self.k:
            raise InputError("its checks leave no bit for a message; give the parity-check matrix")
        if lost := matrix.shape[1] - self.n - len(punctured_sums(matrix).targets):
            raise InputError(
                f"message passing can never find {lost:,} of its punctured bits; on its last line, mark the "
                "columns that are sent with 1"
            )

    def __repr__(self) -> str:
        return f"LdpcCode({self.name})"

    @property
    def parity_checks(self) -> Any:
        """A SciPy CSR array, with its rows in the order in which layered decoders take them."""
        return self._matrix.sparse.copy()

    @property
    def message_positions(self) -> np.ndarray:
        return encoder_of(self._matrix).message_positions.copy()

    @property
    def sent_positions(self) -> np.ndarray:
        return encoder_of(self._matrix).sent_positions.copy()

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(frames, k) bits -> (frames, n) bits; one message gives one word."""
        return self._encode_by_packing(messages)

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        return encoded(encoder_of(self._matrix), messages)


class _FromFile(LdpcCode):
    @property
    def _file_hash(self) -> str:
        return self.digest

    def notes(self) -> dict[str, Any]:
        """The two ends of a link may keep the matrix under different names."""
        return super().notes() | {"code": "ldpc", "matrix": self.digest}


_matrix_in = functools.lru_cache(maxsize=16)(read_matrix)


def from_file(file: str) -> LdpcCode:
    if not file:
        raise InputError("ldpc: needs its matrix file, as in ldpc:h.alist")
    path = require_file(os.path.expanduser(file))
    try:
        matrix = _matrix_in(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        return _FromFile(matrix, f"ldpc:{file}", f"LDPC {path.stem}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@functools.cache
def _dvbs2_matrix(n: int, k: int) -> Matrix:
    """Message bit 360 g + j is in check (x + j q) mod (n - k), for each x in row g of the table.

    With check a + q r as row r of layer a, and the parity bits in the same order, all blocks are circulants.
    """
    tables = json.loads(Path(__file__).with_name("dvbs2.json").read_text(encoding="utf-8"))["tables"]
    if f"{n},{k}" not in tables:
        raise InputError(f"DVB-S2 has no LDPC code ({n},{k}); choose one of {' '.join(tables)}")
    table, q = tables[f"{n},{k}"], (n - k) // _DVBS2_GROUP
    circulants = [(x % q, group, -(x // q)) for group, row in enumerate(table) for x in row]
    # Check i also has the parity bits i and i - 1.
    circulants += [(layer, len(table) + layer, 0) for layer in range(q)]
    circulants += [(layer, len(table) + layer - 1, 0) for layer in range(1, q)]
    circulants.append((0, len(table) + q - 1, -1))
    layers, groups, shifts = np.array(circulants).T
    positions = np.vstack([np.arange(k).reshape(-1, _DVBS2_GROUP), np.arange(k, n).reshape(-1, q).T])
    return Matrix(q, layers, groups, shifts % _DVBS2_GROUP, positions, np.ones(n, bool), len(circulants) - 1)


def dvbs2(n: int, k: int) -> LdpcCode:
    return LdpcCode(_dvbs2_matrix(n, k), f"dvbs2:{n},{k}", "DVB-S2 LDPC")
