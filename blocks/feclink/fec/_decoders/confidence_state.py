"""The numbers and the memory of iBDD-WC.

An LLR is a byte v that stands for (v + 1/2) / 4. So none is zero, its negative is its complement, and no
tie can favour the zero word. Its *magnitude* is v or that complement. Costs and odds are in eighths.
"""

from typing import NamedTuple

import numpy as np
from numba import int8, int32

from feclink._kernels.jit import constant, inline
from feclink._kernels.layouts import aligned
from feclink._kernels.simd import Lanes, convert, minimum, select_bits
from feclink.fec._codes.locator import Locator, new_scratch

EIGHTHS = 8  # in one unit of LLR
UNIT_SLOPE = 64
STRONGEST = 63  # magnitude
MOST_CONFIDENCE = 15
STEPS_PER_CONFIDENCE = 4  # of an LLR's byte
LOWEST_MARGIN, MARGINS = -64, 256  # of a table of confidences
MOST_TEST_BITS = 8
BATCH = 64  # words that are decoded together, so that one integer is a set of them
ODDS, SLOPE, ENOUGH, TEST_BITS, PATTERNS = range(5)  # in a row of a schedule; the patterns fill the rest
_SOFTENING = np.rint(EIGHTHS * np.log1p(np.exp(-np.arange(32) / EIGHTHS))).astype(np.int8)


class Words(NamedTuple):
    """Words of one component code. Bits are packed, in limbs of 64."""

    limbs: tuple[int, ...]  # its length is a constant of the compiled kernel, as is that of the next
    check_groups: tuple[int, ...]  # runs of 32 bits in a syndrome
    checks: np.ndarray  # (group, run of 32 bits in a word, syndrome bit): the parity-check matrix
    llrs: np.ndarray  # (word, bit): the channel's; STRONGEST past the word's end
    own: np.ndarray  # (word, limb): the bits that it sends
    heard: np.ndarray  # (word, limb): the bits that the crossing words send it
    holds: np.ndarray  # (word,): -1 if its own bits are a codeword that it found, else 0
    confidences: np.ndarray  # (word,): in steps of an LLR's byte; zero past the last word


class Batch(NamedTuple):
    """What each word of a batch, in its *slot*, knows during its turn."""

    starts: np.ndarray  # (slot,): given by the caller: where the confidences that it hears begin
    magnitudes: np.ndarray  # (slot, bit), of x
    signs: np.ndarray  # (slot, limb), of x
    sign_runs: np.ndarray  # the same memory, in runs of 32
    flips: (
        np.ndarray
    )  # (slot, limb): from the signs to the best candidate; at last, the own bits that changed
    costs: np.ndarray  # (slot,), as are the next four
    rivals: np.ndarray
    odds: np.ndarray
    syndromes: np.ndarray  # of the signs
    tried: np.ndarray  # with a pattern's flips
    weakest: np.ndarray  # (slot, rank): the test bits
    test_syndromes: np.ndarray  # (rank, slot)
    lane_numbers: np.ndarray
    softening: np.ndarray
    scratch: np.ndarray


def _check_matrix(code: Locator, limbs: int) -> np.ndarray:
    of_bit = np.zeros(64 * limbs, np.int64)
    of_bit[: code.n] = code.syndrome_of_bit[: code.n]
    groups = -(-int(of_bit.max()).bit_length() // 32)
    rows = (of_bit >> np.arange(32 * groups)[:, None] & 1).astype(np.uint8)
    runs = np.packbits(rows, axis=1, bitorder="little").view("<i4").reshape(groups, 32, 2 * limbs)
    checks = aligned((groups, 2 * limbs, 32), np.int32)
    checks[:] = runs.transpose(0, 2, 1)
    return checks


def new_words(code: Locator, count: int) -> Words:
    limbs, padded = -(-code.n // 64), 64 * (count // 64 + 2)
    checks = _check_matrix(code, limbs)
    return Words(
        constant(limbs),
        constant(len(checks)),
        checks,
        aligned((padded, 64 * limbs), np.int8, STRONGEST),
        aligned((padded, limbs), np.int64),
        aligned((padded, limbs), np.int64),
        aligned((padded,), np.int8),
        aligned((padded,), np.int8),
    )


def new_batch(n: int) -> Batch:
    """For words of up to n bits."""
    limbs = (BATCH + 1) * -(-n // 64)  # with room for position n, which stands for no error
    signs = aligned((limbs,), np.int64)
    return Batch(
        starts=aligned((BATCH,), np.int64),
        magnitudes=aligned((64 * limbs,), np.int8),
        signs=signs,
        sign_runs=signs.view(np.int32),
        flips=aligned((limbs,), np.int64),
        costs=aligned((BATCH,), np.int32),
        rivals=aligned((BATCH,), np.int32),
        odds=aligned((BATCH,), np.int32),
        syndromes=aligned((BATCH,), np.int64),
        tried=aligned((BATCH,), np.int64),
        weakest=aligned((BATCH, MOST_TEST_BITS), np.int16),
        test_syndromes=aligned((MOST_TEST_BITS, BATCH), np.int64),
        lane_numbers=np.arange(0, 64, 2, dtype=np.int16),
        softening=_SOFTENING,
        scratch=new_scratch(n),
    )


@inline
def in_quarters(codes: Lanes) -> Lanes:
    """From the one-byte LLRs of llr8, which are tiny floats."""
    signs = codes >> 7
    magnitudes = convert(codes ^ signs, int32)
    scaled = ((magnitudes & 15) + 16) << (magnitudes >> 4)  # 16 (1 + 8 |LLR|)
    return convert(minimum((scaled - 16) >> 5, STRONGEST), int8) ^ signs


@inline
def weighted(confidences: Lanes, bits: int) -> Lanes:
    """The messages w c."""
    return select_bits(bits, confidences * -1, confidences)


@inline
def sum_is_negative(llrs: Lanes, heard: Lanes, own: Lanes) -> Lanes:
    """-1 or 0, for an LLR plus two messages. They are halved so as not to overflow; a message is even."""
    return (((llrs + heard) >> 1) + (own >> 1)) >> 7
