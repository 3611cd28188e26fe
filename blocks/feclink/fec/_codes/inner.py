"""The short inner codes of 802.3dj, 400ZR and 800GBASE-LR1. docs/results.md names their sources."""

import functools
from collections.abc import Callable

import numpy as np

from feclink._base.notices import notice
from feclink._kernels.layouts import for_kernel
from feclink.fec._codes.bch import sum_bytes
from feclink.fec._codes.code import Code
from feclink.fec._codes.gf2 import eliminated
from feclink.fec._codes.locator import byte_tables

_DJ_PAIRS, _DJ_FIRST_ROW, _DJ_FEEDBACK = 60, 0x94, 0xD9
_ZR_PARITY_COLUMNS = 63, 95, 111, 119, 121, 123, 125, 126, 127
_LR1_GENERATOR = 0x14EAB  # (x^7 + x^3 + 1)(x^7 + x^3 + x^2 + x + 1)(x^2 + 1)
_PAM4_ON_EACH_AXIS = "pam4", "16qam"


class ShortCode(Code):
    """The message, then the XOR of `rows[i]` for each of its ones. A row's lowest bit is sent first."""

    default_decoder, family = "chase", "Inner"
    default_interleaver = "none"
    is_linear = True

    def __init__(self, name: str, label: str, rows: list[int], parity_bits: int) -> None:
        self.name, self.label = name, label
        self.n, self.k = len(rows) + parity_bits, len(rows)
        self.message_shape, self.word_shape = (self.k,), (self.n,)
        self._parity_of_byte = byte_tables(np.array(rows, np.int64), -(-self.k // 8))

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(frames, k) bits -> (frames, n) bits; one message gives one word."""
        return self._encode_by_packing(messages)

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        parities = np.empty(len(messages), np.int64)
        sum_bytes(self._parity_of_byte, for_kernel(messages), parities)
        words = np.zeros((len(messages), -(-self.n // 8)), np.uint8)
        words[:, : messages.shape[1]] = messages
        first_byte, taken_bits = divmod(self.k, 8)
        shifted = (parities << taken_bits).astype("<i8").view(np.uint8).reshape(-1, 8)
        words[:, first_byte:] |= shifted[:, : words.shape[1] - first_byte]
        return words


class _PairCode(ShortCode):
    """It checks the XOR of a PAM4 symbol's two bits, which any error to a neighbouring level flips."""

    _checked_pairs = _DJ_PAIRS

    def _remark_on_line(self, modulation: str, keeps_pairs: Callable[[], bool]) -> None:
        has_pam4 = modulation in _PAM4_ON_EACH_AXIS
        if has_pam4 and keeps_pairs():
            return
        cause = "this interleaver parts them" if has_pam4 else f"{modulation} has no such symbols"
        notice(
            f"The inner code of 802.3dj checks the two bits of each PAM4 symbol together, but {cause}. It "
            "still runs, and misses two errors in one pair; for the standard's figures, choose "
            "--modulation pam4 and --interleaver none."
        )


def _reversed(value: int, bits: int) -> int:
    return int(f"{value:0{bits}b}"[::-1], 2)


@functools.cache
def dj_inner() -> ShortCode:
    """Clause 177: a (68,60) code of distance 4 on the XORs of 60 pairs of bits."""
    rows, row = [], _DJ_FIRST_ROW
    for _ in range(_DJ_PAIRS):
        rows += [_reversed(row, 8)] * 2
        row = (row >> 1) ^ (_DJ_FEEDBACK if row & 1 else 0)
    return _PairCode("dj-inner", "(128,120) of 802.3dj", rows, 8)


@functools.cache
def zr_inner() -> ShortCode:
    """Column i of the check matrix is the seven bits of i, one that depends on i mod 8, and a one."""
    columns = [i | (i % 8 in (0, 3, 5, 7)) << 7 | 1 << 8 for i in range(128)]
    _, parity_of_check = eliminated(columns[i] for i in _ZR_PARITY_COLUMNS)
    of_message = np.delete(columns, _ZR_PARITY_COLUMNS)
    rows = np.zeros(len(of_message), np.int64)
    for check, parity in parity_of_check.items():
        rows ^= (of_message >> check & 1) * parity
    return ShortCode("zr-inner", "Hamming(128,119)", rows.tolist(), len(_ZR_PARITY_COLUMNS))


@functools.cache
def lr1_inner() -> ShortCode:
    """A BCH code with t = 2 and two more checks, highest power first. It is not bch:126,110."""
    degree = _LR1_GENERATOR.bit_length() - 1
    rows, remainder = [], 1 << (degree - 1)
    for _ in range(110):
        remainder <<= 1
        remainder ^= _LR1_GENERATOR * (remainder >> degree)
        rows.append(_reversed(remainder, degree))
    return ShortCode("lr1-inner", "BCH(126,110) of LR1", rows[::-1], degree)
