"""A frame as its decoder sees it: each bit is a *class*, a sign and a place between the thresholds.

Whether a frame fails depends on its classes alone, and the SNR sets only their probabilities. The zero word
stands for all, and the bits of one symbol are taken as independent, each with its own level's classes.
"""

import math

import numpy as np

from feclink import fec, modem
from feclink._base.snr import noise_variance
from feclink._kernels.llr8 import GRID, compress, expand, threshold_codes
from feclink._link import Link
from feclink.analysis._limits import uncoded_ber

_NOISE = np.linspace(-10, 10, 4001)  # in deviations
_SMALLEST = 1e-30  # keeps the logarithm of a class that cannot occur finite
SIGN_ONLY_LLR = 4.0  # the magnitude that a hard decoder gets
_STRONG_LLR = 5.0  # above it, a right bit's value matters little to a decoder that adds LLRs
INSTEAD = "count instead, with --method monte-carlo"


def is_hard(decoder: fec.Decoder) -> bool:
    return bool(getattr(decoder.algorithm, "is_hard", False))


def reads_values(link: Link) -> bool:
    """Is its decoder not known to compare LLRs with a few thresholds only?"""
    decoder = link.fec_decoder()
    has_our_table = link._choice.is_built_in and decoder.table is not None
    return not (
        is_hard(decoder) or (has_our_table and isinstance(link.fec_code, fec.ProductCode | fec.ZipperCode))
    )


def front_end_of(link: Link) -> modem.UniformQuantizer | None:
    """The fixed quantizer whose levels are the classes. To a hard decoder it makes no difference."""
    fixed = link._fixed_quantizer()
    return fixed if fixed and not is_hard(link.fec_decoder()) else None


def depends_on_snr(link: Link) -> bool:
    """A Lloyd-Max quantizer is designed anew for each SNR, and so are the classes."""
    return bool(link.llr_bits) and link.quantizer == "lloyd-max" and not is_hard(link.fec_decoder())


def _magnitudes(link: Link, decoder: fec.Decoder) -> tuple[np.ndarray, np.ndarray]:
    """The edges between the classes of one sign, and a one-byte LLR from each class."""
    table = None if is_hard(decoder) else decoder.table
    if table is None:
        return np.zeros(0), compress(np.array([SIGN_ONLY_LLR]))
    if link.llr_bits:
        quantizer = modem.quantizer_for(
            link.quantizer, link.llr_bits, table, link.constellation, link.esn0_db, link.demapper
        )
        codes = compress(np.array(quantizer.levels))
        differs = np.diff(codes) != 0  # levels that share a byte are one class
        return np.array(quantizer.boundaries)[differs], codes[np.append(True, differs)]
    codes = np.setdiff1d(threshold_codes(np.array(table.disagree + table.fail)), [0])
    return GRID[codes], np.append(0, codes).astype(np.int8)


def llrs_of(codes: np.ndarray, exact_levels: np.ndarray | None) -> np.ndarray:
    """Codes are one-byte LLRs, or the numbers of `exact_levels`. A negative one is a complement."""
    if exact_levels is None:
        return expand(codes)
    values = np.zeros(256, np.float32)
    values[: len(exact_levels)], values[-len(exact_levels) :] = exact_levels, -exact_levels[::-1]
    return values.take(codes.view(np.uint8))


def _fixed_magnitudes(front_end: modem.UniformQuantizer, is_compact: bool) -> tuple[np.ndarray, np.ndarray]:
    """The same behind a front end. A decoder of floats gets the exact levels, which its codes number."""
    levels = front_end.levels
    edges = front_end.step * np.arange(1, len(levels))
    if not is_compact:
        return edges, np.arange(len(levels), dtype=np.int8)
    codes = compress(levels)
    differs = np.diff(codes) != 0
    return edges[differs], codes[np.append(True, differs)]


class Classes:
    """Numbered from the strongest wrong LLR to the strongest right one. The quantizer is that of `link`."""

    def __init__(self, link: Link) -> None:
        self._link, decoder = link, link.fec_decoder()
        self.front_end = front_end = front_end_of(link)
        is_compact = bool(getattr(decoder.algorithm, "compact", False))
        edges, codes = _fixed_magnitudes(front_end, is_compact) if front_end else _magnitudes(link, decoder)
        self.exact_levels = front_end.levels if front_end and not is_compact else None
        self._edges = np.concatenate([-edges[::-1], [0], edges])
        self.codes = np.concatenate([~codes[::-1], codes])
        self.levels = modem.bit_levels(link.constellation, link.fec_code.word_shape)  # of each bit in a frame
        self.level_shares = np.bincount(self.levels) / len(self.levels)
        table = decoder.table if len(codes) > 1 else None
        strongest_fail = threshold_codes(np.array(max(table.fail, default=0))) if table else 0
        # Which of these a right bit is in matters little to the decoder, and much to a chain's weight.
        self.is_strong = self.codes >= strongest_fail
        self.are_values = reads_values(link)  # and not only places between the decoder's thresholds
        if self.are_values:
            self.is_strong = self.llrs(self.codes) >= _STRONG_LLR

    def llrs(self, codes: np.ndarray) -> np.ndarray:
        return llrs_of(codes, self.exact_levels)

    def for_decoder(self, codes: np.ndarray) -> np.ndarray:
        """What the link would give it."""
        return codes if self.exact_levels is None else self.llrs(codes)

    def probabilities(self, ebn0_db: float) -> np.ndarray:
        """(level, class). LLRs are linear between the grid's points, which keeps this smooth in the SNR."""
        from scipy.special import ndtr

        link = self._link
        esn0_db = link.esn0_db + ebn0_db - link.ebn0_db
        noise = math.sqrt(noise_variance(esn0_db)) * _NOISE
        llrs = modem.llrs_given_zero(link.constellation, noise, esn0_db, link.demapper).astype(float)
        if self.front_end:
            llrs *= noise_variance(esn0_db) / noise_variance(self.front_end.design_esn0_db)
        masses = ndtr(-np.abs(_NOISE))
        masses = np.abs(np.diff(masses))  # each tail from its own end, for its precision
        low, high = np.minimum(llrs[..., :-1], llrs[..., 1:]), np.maximum(llrs[..., :-1], llrs[..., 1:])
        shares = np.clip((self._edges[:, None, None, None] - low) / (high - low + 1e-30), 0, 1)
        below = (shares @ masses).mean(axis=2).T
        return np.maximum(np.diff(below, prepend=0, append=1), _SMALLEST)

    def raw_ber(self, ebn0_db: float) -> float:
        link = self._link
        return uncoded_ber(link.modulation, link.esn0_db + ebn0_db - link.ebn0_db)
