"""The links that splitting takes. It refuses those of which its model might be untrue."""

from feclink import fec, modem
from feclink._base.errors import InputError
from feclink._link import Link
from feclink.analysis._splitting.classes import INSTEAD, front_end_of, reads_values
from feclink.analysis._splitting.symmetry import require_linear

# A stall of one more word passes for a smallest one if that word is parity, and is then counted so often.
_MOST_CLAIMS = 1.5


def require_supported(link: Link) -> None:
    if link.channel or link.is_framed:
        raise InputError(f"splitting knows only noise, with no channel blocks or frame sync; {INSTEAD}")
    _require_restartable(link)
    if not modem.has_axes(link.constellation):
        raise InputError(
            f"splitting takes BPSK, PAM and square QAM, not {link.constellation.label}; {INSTEAD}"
        )
    if link._interleaving._streams > 1:
        raise InputError(f"splitting takes one encoder's stream; choose another interleaver, or {INSTEAD}")
    require_linear(link.fec_code)
    _require_independent_bits(link)
    _require_known_stalls(link.fec_code)
    if reads_values(link) and not front_end_of(link):
        hint = "" if link._choice.is_built_in else " declare is_hard = True if it reads only their signs,"
        raise InputError(
            f"splitting needs LLRs that fall into a few fixed classes, and {link.decoder_name} may use their "
            f"values; add --quantizer uniform,{hint} or {INSTEAD}"
        )


def _require_restartable(link: Link) -> None:
    """Of those with memory, only our window decoders that compare with thresholds are known to restart."""
    code, decoder = link.fec_code, link.fec_decoder()
    is_our_window = link._choice.is_built_in and isinstance(code, fec.ZipperCode) and not reads_values(link)
    if (code.memory or fec.has_memory(decoder.algorithm)) and not is_our_window:
        raise InputError(f"splitting cannot restart {decoder.name}, which has memory; {INSTEAD}")


def _has_crossing_words(code: fec.Code) -> bool:
    return isinstance(code, fec.ProductCode | fec.ZipperCode)


def _require_independent_bits(link: Link) -> None:
    if not modem.bit_levels(link.constellation, link.fec_code.word_shape).any():
        return
    if not _has_crossing_words(link.fec_code):
        raise InputError(
            f"on {link.constellation.label}, the bits of one symbol fail together and may all lie in one "
            f"word, but splitting takes them as independent; use BPSK or QPSK, or {INSTEAD}"
        )
    if link._interleaving_note != 0:
        raise InputError(
            f"on {link.constellation.label}, splitting knows only the random interleaver; "
            f"choose it, or {INSTEAD}"
        )


def _can_stall(code: fec.Code) -> bool:
    if isinstance(code, fec.ConcatenatedCode):
        return _can_stall(code.outer) or _can_stall(code.inner)
    return _has_crossing_words(code) or code.family == fec.ProductCode.family


def _require_known_stalls(code: fec.Code) -> None:
    if isinstance(code, fec.ProductCode | fec.ZipperCode):
        word = code.component
        if (word.t + 2) * (word.n - word.k) / word.n > _MOST_CLAIMS:
            raise InputError(
                f"so much of {code.label} is parity that splitting would count its stalls several times; "
                f"{INSTEAD}"
            )
    elif _can_stall(code):
        raise InputError(
            f"{code.label} has a floor of stall patterns, which splitting can plant only in a square product "
            f"code or a coupled code that stands alone; {INSTEAD}"
        )
