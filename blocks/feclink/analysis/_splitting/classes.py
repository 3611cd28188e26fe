"""A frame as its decoder sees it: each bit is a *class*, a sign and a place between the thresholds.

Whether a frame fails depends on its classes alone, and the SNR sets only their probabilities. The zero word
stands for all, and the bits of one symbol are taken as independent, each with its own level's classes.
"""

import math

import numpy as np

from feclink import fec, modem
from feclink._base.errors import InputError
from feclink._base.snr import noise_variance
from feclink._kernels.llr8 import GRID, compress, threshold_codes
from feclink._link import Link
from feclink.analysis._limits import uncoded_ber

_NOISE = np.linspace(-10, 10, 4001)  # in deviations
_SMALLEST = 1e-30  # keeps the logarithm of a class that cannot occur finite
# A stall of one more word passes for a smallest one if that word is parity, and is then counted so often.
_MOST_CLAIMS = 1.5
SIGN_ONLY_LLR = 4.0  # the magnitude that a hard decoder gets
INSTEAD = "count instead, with --method monte-carlo"


def require_supported(link: Link) -> None:
    decoder = link.fec_decoder()
    is_ours = fec.DecoderChoice.of(link.decoder, link.fec_code).is_built_in
    if link.channel or link.is_framed:
        raise InputError(f"splitting knows only noise, with no channel blocks or frame sync; {INSTEAD}")
    if not is_ours and (link.fec_code.memory or fec.has_memory(decoder.algorithm)):
        raise InputError(f"splitting cannot restart {decoder.name}, which has memory; {INSTEAD}")
    if not modem.has_axes(link.constellation):
        raise InputError(
            f"splitting takes BPSK, PAM and square QAM, not {link.constellation.label}; {INSTEAD}"
        )
    if link._interleaving._streams > 1:
        raise InputError(f"splitting takes one encoder's stream; choose another interleaver, or {INSTEAD}")
    if not isinstance(link.fec_code, fec.BchCode | fec.ProductCode | fec.ZipperCode):
        if link.fec_code.is_linear:
            raise InputError(f"splitting takes codes of BCH words, not {link.fec_code.label}; {INSTEAD}")
        raise InputError(f"splitting sends the zero word, so it needs a code known to be linear; {INSTEAD}")
    _require_suited_code(link)
    if not (is_hard(decoder) or (is_ours and decoder.table)):
        hint = "" if is_ours else ", or declare is_hard = True if it reads only their signs"
        raise InputError(
            f"splitting needs a decoder that only compares LLRs with thresholds, and {decoder.name} may use "
            f"their values; {INSTEAD}{hint}"
        )


def _require_suited_code(link: Link) -> None:
    code = link.fec_code
    has_levels = modem.bit_levels(link.constellation, code.word_shape).any()
    if has_levels and link._interleaving_note != 0:
        raise InputError(
            f"on {link.constellation.label}, splitting knows only the random interleaver; "
            f"choose it, or {INSTEAD}"
        )
    if isinstance(code, fec.BchCode) and has_levels:
        raise InputError(
            f"on {link.constellation.label}, the bits of one symbol fail together and all lie in one word, "
            f"but splitting takes them as independent; use BPSK or QPSK, or {INSTEAD}"
        )
    if isinstance(code, fec.ProductCode | fec.ZipperCode):
        word = code.component
        if (word.t + 2) * (word.n - word.k) / word.n > _MOST_CLAIMS:
            raise InputError(
                f"so much of {code.label} is parity that splitting would count its stalls several times; "
                f"{INSTEAD}"
            )


def is_hard(decoder: fec.Decoder) -> bool:
    return bool(getattr(decoder.algorithm, "is_hard", False))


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


class Classes:
    """Numbered from the strongest wrong LLR to the strongest right one. The quantizer is that of `link`."""

    def __init__(self, link: Link) -> None:
        self._link, decoder = link, link.fec_decoder()
        edges, codes = _magnitudes(link, decoder)
        self._edges = np.concatenate([-edges[::-1], [0], edges])
        self.codes = np.concatenate([~codes[::-1], codes])
        self.levels = modem.bit_levels(link.constellation, link.fec_code.word_shape)  # of each bit in a frame
        self.level_shares = np.bincount(self.levels) / len(self.levels)
        table = decoder.table if len(codes) > 1 else None
        strongest_fail = threshold_codes(np.array(max(table.fail, default=0))) if table else 0
        # Which of these a right bit is in matters little to the decoder, and much to a chain's weight.
        self.is_strong = self.codes >= strongest_fail

    def probabilities(self, ebn0_db: float) -> np.ndarray:
        """(level, class). LLRs are linear between the grid's points, which keeps this smooth in the SNR."""
        from scipy.special import ndtr

        link = self._link
        esn0_db = link.esn0_db + ebn0_db - link.ebn0_db
        noise = math.sqrt(noise_variance(esn0_db)) * _NOISE
        llrs = modem.llrs_given_zero(link.constellation, noise, esn0_db, link.demapper).astype(float)
        masses = ndtr(-np.abs(_NOISE))
        masses = np.abs(np.diff(masses))  # each tail from its own end, for its precision
        low, high = np.minimum(llrs[..., :-1], llrs[..., 1:]), np.maximum(llrs[..., :-1], llrs[..., 1:])
        shares = np.clip((self._edges[:, None, None, None] - low) / (high - low + 1e-30), 0, 1)
        below = (shares @ masses).mean(axis=2).T
        return np.maximum(np.diff(below, prepend=0, append=1), _SMALLEST)

    def raw_ber(self, ebn0_db: float) -> float:
        link = self._link
        return uncoded_ber(link.modulation, link.esn0_db + ebn0_db - link.ebn0_db)
