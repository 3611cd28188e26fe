"""Reed-Solomon codes, and those of Ethernet."""

import functools
from typing import Any, NamedTuple

import numpy as np

from feclink._base.arguments import spec_of
from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import as_bits, for_kernel, pack, unpack, with_slack
from feclink.fec._codes.code import Code
from feclink.fec._codes.field import PRIMITIVE_POLYNOMIALS, GaloisField
from feclink.fec._codes.reed_solomon_kernels import decode_frames, encode_frames, scratch
from feclink.fec._codes.reed_solomon_tables import Tables, build_tables, generator_of

_FEWEST_BITS, _MOST_BITS = min(PRIMITIVE_POLYNOMIALS), max(PRIMITIVE_POLYNOMIALS)
_MOST_WAYS = 256


@functools.lru_cache(maxsize=8)
def _tables(bits: int, polynomial: int, n: int, k: int, first_root: int) -> Tables:
    return build_tables(GaloisField(bits, polynomial), n, k, first_root)


def _usual_bits(n: int) -> int:
    return max(int(n).bit_length(), _FEWEST_BITS)


def _field_for(n: int, bits: int | None, polynomial: int | None) -> GaloisField:
    if polynomial is not None:
        require_range("primitive_polynomial", polynomial, 2**_FEWEST_BITS, 2 * 2**_MOST_BITS - 1, whole=True)
    if bits is None:
        bits = _usual_bits(n) if polynomial is None else int(polynomial).bit_length() - 1
    require_range("symbol_bits", bits, _FEWEST_BITS, _MOST_BITS, whole=True)
    if n >= 2**bits:
        raise InputError(
            f"a Reed-Solomon code of {bits}-bit symbols has at most {2**bits - 1} of them; "
            f"{n} need a field of {_usual_bits(n)} bits"
        )
    return GaloisField(int(bits), polynomial and int(polynomial))


class ReedSolomonDecoding(NamedTuple):
    """`symbol_errors` has the number corrected in each codeword, or -1 where its message is as it came."""

    messages: np.ndarray
    symbol_errors: np.ndarray


class ReedSolomonCode(Code):
    """A systematic Reed-Solomon code of n symbols, k of them the message. It corrects t = (n - k) // 2.

    The generator's roots are the n - k powers of alpha from `first_root` on: 0 as in Ethernet, where
    MATLAB and galois have 1. The field is the smallest that fits, unless `symbol_bits` or
    `primitive_polynomial` names another. The highest power is sent first, and a symbol's lowest bit.
    A frame is `ways` codewords, whose symbols take turns. With several, each has a row of the message.

    >>> code = ReedSolomonCode(544, 514, ways=2)
    >>> code.t, code.message_shape, code.word_shape
    (15, (2, 5140), (10880,))
    """

    default_decoder, default_interleaver, family = "bdd", "none", "ReedSolomon"
    is_linear = True

    def __init__(
        self,
        n: int,
        k: int,
        *,
        ways: int = 1,
        symbol_bits: int | None = None,
        primitive_polynomial: int | None = None,
        first_root: int = 0,
    ) -> None:
        require_range("a Reed-Solomon code's length n, in symbols,", n, 3, 2**_MOST_BITS - 1, whole=True)
        require_range("its message length k, in symbols,", k, 1, n - 2, whole=True)
        require_range("ways", ways, 1, _MOST_WAYS, whole=True)
        self.field = _field_for(n, symbol_bits, primitive_polynomial)
        require_range("first_root", first_root, 0, self.field.size - 2, whole=True)
        self.n, self.k, self.ways, self.first_root = int(n), int(k), int(ways), int(first_root)
        self.t, self.symbol_bits = (self.n - self.k) // 2, self.field.v
        self._name_it(f"rs:{self.n},{self.k}", f"RS({self.n},{self.k})")
        self._waterfall_raw_ber = self.t / (self.n * self.symbol_bits)
        message_bits = self.k * self.symbol_bits
        self.message_shape = (self.ways, message_bits) if self.ways > 1 else (message_bits,)
        self.word_shape = (self.ways * self.n * self.symbol_bits,)

    def _name_it(self, name: str, label: str) -> None:
        self.name, self.label = name, f"{self.ways}-way {label}" if self.ways > 1 else label

    def _unusual_arguments(self) -> dict[str, Any]:
        polynomial, usual_polynomial = self.field.primitive_polynomial, PRIMITIVE_POLYNOMIALS[self.field.v]
        values = {
            "ways": (self.ways, 1),
            "symbol_bits": (self.symbol_bits, _usual_bits(self.n)),
            "primitive_polynomial": (hex(polynomial), hex(usual_polynomial)),
            "first_root": (self.first_root, 0),
        }
        return {name: value for name, (value, usual) in values.items() if value != usual}

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value}" for name, value in self._unusual_arguments().items())
        return f"ReedSolomonCode({self.n}, {self.k}{arguments})"

    def notes(self) -> dict[str, Any]:
        """The name is in full, as a waveform's header has room for nothing else."""
        name = spec_of(f"rs:{self.n},{self.k}", self._unusual_arguments())
        return super().notes() | {"code": name} | self.codeword_notes()

    def codeword_notes(self) -> dict[str, Any]:
        """A sink counts codewords where it finds these. A code with this one outermost passes them on."""
        return {
            "codeword_message_bits": self.k * self.symbol_bits,
            "codeword_symbols": self.n,
            "symbol_bits": self.symbol_bits,
            "correctable_symbols": self.t,
            "interleaved_codewords": self.ways,
        }

    @functools.cached_property
    def generator(self) -> np.ndarray:
        """The coefficients of the generator polynomial, highest power first."""
        return generator_of(self.field, self.n - self.k, self.first_root)

    @property
    def _tables(self) -> Tables:
        return _tables(self.field.v, self.field.primitive_polynomial, self.n, self.k, self.first_root)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """One frame of message bits or several -> their words."""
        bits = as_bits(messages, "messages")
        words = self.encode_packed(pack(self.as_frames(bits, self.message_shape, "messages")))
        return unpack(words if bits.ndim > len(self.message_shape) else words[0], self.word_shape[0])

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        rows = for_kernel(messages, np.uint8).reshape(len(messages), self.ways, _bytes(self.message_shape))
        words = with_slack((len(rows), _bytes(self.word_shape)), np.uint8)
        encode_frames(self._tables, rows, words, *scratch(self.n, self.ways))
        return words

    def decode(self, words: np.ndarray) -> ReedSolomonDecoding:
        """Bounded distance decoding of one frame of bits or more: the codeword within t symbols, if any."""
        bits = as_bits(words, "words")
        packed, symbol_errors = self.decode_packed(pack(self.as_frames(bits, self.word_shape, "words")))
        frames = slice(None) if bits.ndim > 1 else 0
        return ReedSolomonDecoding(unpack(packed[frames], self.message_shape[-1]), symbol_errors[frames])

    def decode_packed(self, words: np.ndarray) -> ReedSolomonDecoding:
        """The same for several frames, with eight bits a byte in the words and the messages."""
        return self._decode_counting_bits(words)[0]

    def _decode_counting_bits(self, words: np.ndarray) -> tuple[ReedSolomonDecoding, np.ndarray]:
        """With the number of bits that were corrected in each codeword."""
        count, size = len(words), _bytes(self.message_shape)
        frames = for_kernel(words, np.uint8).reshape(count, _bytes(self.word_shape))
        messages = with_slack((count, self.ways, size), np.uint8)
        symbol_errors, wrong_bits = np.empty((2, count, self.ways), np.int64)
        decode_frames(self._tables, frames, messages, symbol_errors, wrong_bits, *scratch(self.n, self.ways))
        messages = messages.reshape(count, *self.message_shape[:-1], size)
        return ReedSolomonDecoding(messages, symbol_errors), wrong_bits


def _bytes(shape: tuple[int, ...]) -> int:
    return -(-shape[-1] // 8)


class Kp4(ReedSolomonCode):
    """RS(544,514) of IEEE 802.3 Clause 91."""

    def __init__(self, *, ways: int = 1) -> None:
        super().__init__(544, 514, ways=ways)
        self._name_it("kp4", "KP4")


class Kr4(ReedSolomonCode):
    """RS(528,514) of the same clause."""

    def __init__(self, *, ways: int = 1) -> None:
        super().__init__(528, 514, ways=ways)
        self._name_it("kr4", "KR4")
