"""Three maps: staircase codes, ITU-T G.709.2 and oFEC. docs/results.md names their sources."""

import functools

import numpy as np

from feclink._base.errors import InputError
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.field import GaloisField
from feclink.fec._codes.gf2 import eliminated
from feclink.fec._codes.locator import Locator, build_locator
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._codes.zipper_map import ZERO

OFEC_BLOCK_ROWS = 42  # in a frame: what one encoder gives the line interleaver at a time
_G709_ROWS, _G709_COLUMNS = 512, 510


def _whole_columns(columns: np.ndarray) -> np.ndarray:
    """Word w copies column `columns[w]` of the block before, from the top."""
    back = np.where(columns == ZERO, ZERO, 1)[:, None]
    return np.dstack(np.broadcast_arrays(back, np.arange(len(columns)), np.maximum(columns, 0)[:, None]))


@functools.lru_cache(maxsize=8)
def staircase(n: int, k: int) -> ZipperCode:
    """Blocks of n/2 x n/2. Word r is column r of the block before, then row r."""
    component = BchCode(n, k)
    if n % 2:
        raise InputError(
            f"a staircase code needs an even length; shorten it, as in staircase:{n - 1},{k - 1}"
        )
    code = ZipperCode(component, _whole_columns(np.arange(n // 2)), f"staircase:{n},{k}")
    code.label, code.family = f"staircase ({n},{k})", "Staircase"
    return code


def _further_checks(locators: np.ndarray) -> np.ndarray:
    return np.where(np.isin(locators % 8, (1, 2, 3, 4)), 0b01, 0b10)


@functools.cache
def _g709_permutation() -> np.ndarray:
    """It takes the 32 places whose checks are independent to the parity columns, and keeps the order."""
    field, locators = GaloisField(10), 511 + np.arange(_G709_COLUMNS)
    checks = locators | field.power(locators, 3) << 10 | field.power(locators, 5) << 20
    pivots, _ = eliminated((checks | _further_checks(locators) << 30).tolist())
    is_pivot = np.isin(np.arange(_G709_COLUMNS), pivots)
    return np.argsort(np.argsort(is_pivot, kind="stable"))


@functools.cache
def _g709_locator() -> Locator:
    locators = np.concatenate([[1021, 1022], 1 + np.arange(510), 511 + np.argsort(_g709_permutation())])
    return build_locator(GaloisField(10), 1022, 990, 3, False, locators, _further_checks(locators))


class _G709Component(BchCode):
    """The (1022,990) code: a BCH code with t = 3, its positions in another order, and two more checks."""

    def __init__(self) -> None:
        super().__init__(1022, 992)
        self.k, self.name, self.message_shape = 990, "g709.2 component", (990,)

    @property
    def _locator(self) -> Locator:
        return _g709_locator()

    @functools.cached_property
    def parity_matrix(self) -> np.ndarray:
        columns = self._locator.syndrome_of_bit[: self.n]
        _, solution = eliminated(columns[self.k :].tolist())
        parities = np.zeros(self.k, np.int64)
        for bit, sources in solution.items():
            parities ^= (columns[: self.k] >> bit & 1) * sources
        return (parities[:, None] >> np.arange(self.n - self.k) & 1).astype(np.uint8)


@functools.cache
def g709() -> ZipperCode:
    """Blocks of 512 x 510, with 478 columns of message."""
    columns = np.append([ZERO] * (_G709_ROWS - _G709_COLUMNS), _g709_permutation())
    code = ZipperCode(_G709Component(), _whole_columns(columns), "g709.2")
    code.label, code.family = "G.709.2", "Staircase"
    return code


@functools.cache
def ofec() -> ZipperCode:
    """One encoder's stream. A frame is 21 of its rectangles, each 3,552 bits in and 4,096 out."""
    word, bit = np.indices((16 * OFEC_BLOCK_ROWS, 128))
    (block_row, row), (block_column, column) = np.divmod(word, 16), np.divmod(bit, 16)
    blocks_on, source_row = np.divmod((block_row ^ 1) - 20 + 2 * block_column, OFEC_BLOCK_ROWS)
    sources = np.dstack([-blocks_on, 16 * source_row + (column ^ row), bit])
    code = ZipperCode(BchCode(256, 239), sources, "ofec", idle_words=16 * 20)
    pair, odd = np.divmod(block_row, 2)
    taken_from = 3552 * pair + (16 * odd + row) * (16 - bit // 96) + 512 * block_column + column
    sent_at = 4096 * pair + 512 * block_column + 256 * odd + 16 * row + (column ^ row)
    code._message_order, code._word_order = taken_from[:, :111].ravel(), sent_at.ravel()
    code.message_shape, code.word_shape = (OFEC_BLOCK_ROWS // 2, 3552), (OFEC_BLOCK_ROWS // 2, 4096)
    code.label, code.family, code.default_window = "oFEC", "Ofec", 5
    return code
