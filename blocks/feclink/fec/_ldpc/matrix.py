"""A sparse parity-check matrix, as blocks of shifted identities. With blocks of size 1, it is any matrix."""

import functools
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

_HASH_DIGITS = 12


@dataclass(frozen=True, eq=False)
class Matrix:
    """Circulant c joins row r of layer `layers[c]` to the bit `positions[groups[c], (r + shifts[c]) % size]`.

    Two are equal if they have the same ones in the same blocks, and send the same bits.
    """

    layer_count: int
    layers: np.ndarray
    groups: np.ndarray
    shifts: np.ndarray
    positions: np.ndarray  # (groups, size): the columns of each group of bits
    is_sent: np.ndarray  # for each column
    open_circulant: int = -1  # in the first layer, it lacks its first row's one, as an accumulator does

    @property
    def size(self) -> int:
        return self.positions.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.layer_count * self.size, self.positions.size

    @functools.cached_property
    def sparse(self) -> Any:
        """As a SciPy CSR array, one layer after another."""
        from scipy.sparse import csr_array

        within = np.arange(self.size)
        rows = self.layers[:, None] * self.size + within
        columns = self.positions[self.groups[:, None], (within + self.shifts[:, None]) % self.size]
        is_one = np.ones(rows.shape, bool)
        if self.open_circulant >= 0:
            is_one[self.open_circulant, 0] = False
        ones = csr_array((np.ones(is_one.sum(), np.int64), (rows[is_one], columns[is_one])), self.shape)
        ones.sort_indices()
        return ones

    @functools.cached_property
    def digest(self) -> str:
        """Of the ones and the punctured columns, however their file was written."""
        parts = self.shape, self.sparse.indptr, self.sparse.indices, self.is_sent
        return hashlib.sha256(np.concatenate(parts).astype("<i8").tobytes()).hexdigest()[:_HASH_DIGITS]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and (self.digest, self.size) == (other.digest, other.size)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "sparse"}
