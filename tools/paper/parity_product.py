"""A code and a soft decoder as a user would write them, on which splitting is checked against counting."""

import numpy as np
from feclink import fec

_PASSES = 4


class ParityProduct(fec.Code):
    """Every row and every column has even parity."""

    name, message_shape, word_shape, is_linear = "parity-product", (15, 15), (16, 16), True

    def encode(self, messages: np.ndarray) -> np.ndarray:
        for axis in 1, 2:
            parity = np.bitwise_xor.reduce(messages, axis, keepdims=True)
            messages = np.concatenate([messages, parity], axis)
        return messages


class MinSumOnLines:
    """Rows and columns in turn tell each bit the weakest of the others. Ties are settled for 0."""

    def __init__(self, code: ParityProduct) -> None:
        self.code = code

    def decode(self, llrs: np.ndarray) -> np.ndarray:
        bits = llrs < 0
        is_dirty = (bits.sum(axis=1) % 2 | bits.sum(axis=2) % 2).any(axis=1)
        channel, told = llrs[is_dirty], 0 * llrs[is_dirty]
        for turn in range(_PASSES):
            axis, beliefs = 1 + turn % 2, channel + told
            magnitudes, signs = np.abs(beliefs), np.where(beliefs < 0, np.float32(-1), np.float32(1))
            weakest, second = np.split(np.sort(magnitudes, axis), [1, 2], axis)[:2]
            told = np.where(magnitudes == weakest, second, weakest) * signs * signs.prod(axis, keepdims=True)
        bits[is_dirty] = beliefs + told < 0
        return bits[:, :-1, :-1]
