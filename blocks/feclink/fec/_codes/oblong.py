"""Product codes whose rows and columns are words of different codes."""

import functools
from typing import Any

import numpy as np

from feclink._kernels.layouts import as_bits, pack, unpack
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import Code
from feclink.fec._codes.product import ProductCode


class OblongCode(Code):
    """Each row is a word of `rows`, and each column one of `columns`. The message is in the top left."""

    default_decoder, family = "ibdd-cr", "Product"
    is_linear = True

    def __init__(self, rows: BchCode, columns: BchCode) -> None:
        self.rows, self.columns = rows, columns
        self.name = f"{rows.n},{rows.k}x{columns.n},{columns.k}"
        self.label = f"({rows.n},{rows.k}) x ({columns.n},{columns.k})"
        self.message_shape, self.word_shape = (columns.k, rows.k), (columns.n, rows.n)

    def __repr__(self) -> str:
        return f"OblongCode({self.rows}, {self.columns})"

    def notes(self) -> dict[str, Any]:
        return super().notes() | {"polynomial": "x".join(side.notes()["polynomial"] for side in self._sides)}

    @property
    def _sides(self) -> tuple[BchCode, ...]:
        return self.rows, self.columns

    @functools.cached_property
    def _taps(self) -> list[np.ndarray]:
        """The rows that each parity row sums."""
        return [np.flatnonzero(column) for column in self.columns.parity_matrix.T]

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(frames, *message_shape) bits -> (frames, *word_shape) bits; one frame gives one word."""
        bits = as_bits(messages, "message bits")
        frames = self.as_frames(bits, self.message_shape, "message bits")
        words = unpack(self.encode_packed(pack(frames)), self.rows.n)
        return words if bits.ndim == 3 else words[0]

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        rows = self.rows.encode_packed(messages.reshape(-1, messages.shape[-1]))
        rows = rows.reshape(len(messages), self.columns.k, rows.shape[-1])
        parity = [np.bitwise_xor.reduce(rows[:, taps], axis=1, keepdims=True) for taps in self._taps]
        return np.concatenate([rows, *parity], axis=1)


@functools.lru_cache(maxsize=8)
def product_of_two(row_n: int, row_k: int, column_n: int, column_k: int) -> ProductCode | OblongCode:
    rows = BchCode(row_n, row_k)
    is_square = (row_n, row_k) == (column_n, column_k)
    return ProductCode(rows) if is_square else OblongCode(rows, BchCode(column_n, column_k))
