"""Every SNR assumes symbols of unit mean energy, which a code with biased bits may not give."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from feclink import fec, modem
from feclink._base.errors import InputError
from feclink._link.settings import LinkSettings
from feclink._link.trials import fixed_bits
from feclink.runtime import ANY, BITS, Block, Flowgraph

_BITS, _FEWEST_FRAMES = 2**17, 16
_TOLERANCE_DB = 0.05
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class _Pair:
    """A key for the cache, as a user's code may have no hash. Holding the parts keeps their ids in use."""

    ids: tuple[int, str, int | str]
    interleaving: modem.Interleaving = field(compare=False)
    code: fec.Code = field(compare=False)
    constellation: modem.Constellation = field(compare=False)


class _Words(Block):
    is_trusted = True

    def __init__(self, words: np.ndarray) -> None:
        self.gives, self._words = BITS.of(words.shape[1:]), words

    def process(self) -> np.ndarray | None:
        words = self._words[self.batch.first : self.batch.end]
        return words if len(words) else None


class _EnergyMeter(Block):
    takes = ANY
    is_trusted = True

    def __init__(self) -> None:
        self.energies: list[float] = []

    def process(self, symbols: np.ndarray) -> None:
        self.energies += np.mean(np.abs(symbols) ** 2, axis=1).tolist()


def _energies(words: np.ndarray, pair: _Pair) -> np.ndarray:
    """Of each frame's symbols. The interleaver decides which bits meet in a symbol, so it takes part."""
    interleaver, meter = modem.interleaver_for(pair.interleaving, words.shape[1:]), _EnergyMeter()
    Flowgraph().connect(_Words(words), interleaver, modem.QamMapper(pair.constellation), meter).run()
    return np.array(meter.energies)


@functools.lru_cache(maxsize=64)  # a sweep builds a graph for each chunk
def _energy_if_off(pair: _Pair) -> float | None:
    """Relative to that of random words, so that the padding of a last symbol is not blamed on the code."""
    code = pair.code
    frames = max(_FEWEST_FRAMES, _BITS // math.prod(code.word_shape))
    try:
        (words,) = code.encode_pieces([fixed_bits(code.memory + frames, code.message_shape)])
    except Exception:  # the run reports it, with the encoder's name
        return None
    coded = _energies(words[code.memory :], pair)
    unbiased = _energies(fixed_bits(frames, code.word_shape), pair)
    standard_error = math.sqrt((coded.var() + unbiased.var()) / frames)
    allowed = max(10 ** (_TOLERANCE_DB / 10) - 1, _STANDARD_ERRORS * standard_error)
    is_off = abs(coded.mean() - unbiased.mean()) > allowed
    return float(coded.mean() / unbiased.mean()) if is_off else None


def require_unit_energy(link: LinkSettings) -> None:
    code, constellation = link.fec_code, link.constellation
    if not code._has_users_part or np.allclose(np.abs(constellation.points), 1):
        return
    key = id(code), repr(constellation.notes()), link._interleaving_note
    if (energy := _energy_if_off(_Pair(key, link._interleaving, code, constellation))) is None:
        return
    true_db = link.esn0_db + 10 * math.log10(max(energy, 1e-10))
    raise InputError(
        f"the words of {code.name} give {constellation.name} symbols a mean energy of {energy:.2f}, not 1, "
        f"so an Es/N0 of {link.esn0_db:.1f} dB would really be {true_db:.1f} dB; make zeros and ones equally "
        "likely, as a scrambler does, or choose bpsk or qpsk"
    )
