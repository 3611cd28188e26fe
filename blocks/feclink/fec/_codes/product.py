"""The product code and its encoder."""

import functools
from typing import Any

import numpy as np

from feclink._kernels.jit import constant, kernel
from feclink._kernels.layouts import as_bits, limb_of, pack, unpack, with_slack
from feclink._kernels.simd import load, pointer, store
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import Code
from feclink.fec._codes.locator import byte_tables


@kernel
def _encode(
    messages: np.ndarray,
    words: np.ndarray,
    parity_of_byte: np.ndarray,
    taps: np.ndarray,
    rows: np.ndarray,
    row_bytes: np.ndarray,
    width: tuple[int, ...],
) -> None:
    """A row is packed into one vector of 64-bit limbs, so one XOR advances every column's parity."""
    k, n, limbs = messages.shape[1], len(rows) - 1, len(width)
    table, packed, output = pointer(parity_of_byte), pointer(rows), pointer(words)
    zeros = load(packed, n * limbs, width)
    for frame in range(len(messages)):
        for row in range(k):
            for limb in range(limbs):
                packed[row * limbs + limb] = limb_of(messages[frame], row, limb)
        for row in range(k):
            parity, source = 0, pointer(row_bytes[row])
            for byte in range(8 * limbs):
                parity ^= table[256 * byte + source[byte]]
            packed[row * limbs + k // 64] |= parity << (k % 64)
            if k % 64 + n - k > 64:
                packed[row * limbs + k // 64 + 1] = parity >> (64 - k % 64)
        for row in range(k, n):
            total, sources = zeros, pointer(taps[row - k])
            for tap in range(taps.shape[1]):
                total ^= load(packed, sources[tap], width)
            store(packed, row * limbs, total)
        for row in range(n):
            store(output, (frame * n + row) * words.shape[2], load(packed, row * limbs, width))


class ProductCode(Code):
    """n x n words whose rows and columns are all codewords, with the message in the top left."""

    default_decoder, family = "ibdd-cr", "Product"
    is_linear = True

    def __init__(self, component: BchCode) -> None:
        self.component = component
        self.n, self.k = component.n, component.k
        self.name, self.label = f"{self.n},{self.k}", f"({self.n},{self.k})²"
        self.message_shape, self.word_shape = (self.k, self.k), (self.n, self.n)
        self.rate = (self.k / self.n) ** 2

    def __repr__(self) -> str:
        return f"ProductCode({self.component})"

    @property
    def _sides(self) -> tuple[BchCode, ...]:
        """The components that half-iterations take in turn."""
        return (self.component,)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(frames, k, k) bits -> (frames, n, n) bits; one (k, k) frame gives one (n, n) word."""
        bits = as_bits(messages, "message bits")
        frames = self.as_frames(bits, self.message_shape, "message bits")
        words = unpack(self.encode_packed(pack(frames)), self.n)
        return words if bits.ndim == 3 else words[0]

    def notes(self) -> dict[str, Any]:
        return self.component.notes() | super().notes()

    @functools.cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        parity, limbs = self.component.parity_matrix.astype(np.int64), -(-self.n // 64)
        # The rows that each parity row sums, padded with row n, which is always zero.
        taps = np.sort(np.where(parity.T, np.arange(self.k), self.n), axis=1)[:, : parity.sum(axis=0).max()]
        of_bit = parity @ (1 << np.arange(self.n - self.k))
        of_bit = of_bit.astype(np.int32 if self.n - self.k < 32 else np.int64)
        return byte_tables(of_bit, 8 * limbs), np.ascontiguousarray(taps * limbs, np.int32)

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        limbs = -(-self.n // 64)
        words = with_slack((len(messages), self.n, -(-self.n // 8)), np.uint8)
        rows = np.zeros((self.n + 1, limbs), np.int64)
        _encode(messages, words, *self._tables, rows, rows.view(np.uint8), constant(limbs))
        return words


def product_of_bch(n: int, k: int, *, primitive_polynomial: int | None = None) -> ProductCode:
    return ProductCode(BchCode(n, k, primitive_polynomial=primitive_polynomial))
