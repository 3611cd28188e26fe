"""Binary BCH codes: primitive, extended and shortened."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._base.notices import notice
from feclink._kernels.jit import kernel
from feclink._kernels.layouts import as_bits, for_kernel, pack, unpack
from feclink.fec._codes.code import Code
from feclink.fec._codes.field import PRIMITIVE_POLYNOMIALS, GaloisField, root_exponents
from feclink.fec._codes.locator import SLOTS, Locator, build_locator, byte_tables, correct_words, new_scratch

_MAX_T = 5
_HAMMING_V = 3  # this field has the (7,4) and (8,4) codes; shorter ones are cut from GF(16)
# Whoever types these numbers most likely means another code.
_NAMESAKES = {
    (23, 12): "the Golay code",
    (24, 12): "the extended Golay code",
    (204, 188): "DVB's Reed-Solomon code, --code rs:204,188",
    (528, 514): "KR4, the Reed-Solomon code of --code kr4",
    (544, 514): "KP4, the Reed-Solomon code of --code kp4",
}
_locator = functools.lru_cache(maxsize=8)(
    lambda v, polynomial, *code: build_locator(GaloisField(v, polynomial), *code)
)


@kernel
def sum_bytes(of_byte: np.ndarray, packed: np.ndarray, sums: np.ndarray) -> None:
    for word in range(len(packed)):
        total = 0
        for byte in range(packed.shape[1]):
            total ^= of_byte[byte, packed[word, byte]]
        sums[word] = total


class BchDecoding(NamedTuple):
    """`words` are the decoded words, unchanged where `corrected`, the number of flips, is -1."""

    words: np.ndarray
    corrected: np.ndarray


def _designs(n: int, polynomial: int | None = None) -> dict[int, tuple[int, int, bool]]:
    """k -> (v, t, extended) for each code of length n, from the smallest field that has it.

    A `polynomial` of a higher degree asks for the shortened (8,4) code, and not for Hamming's.
    """
    designs: dict[int, tuple[int, int, bool]] = {}
    for v in PRIMITIVE_POLYNOMIALS:
        for extended in False, True:
            # A code is shortened from the next primitive length, or at most the one after it.
            if not 2 ** (v - 2) <= n - extended < 2**v:
                continue
            if v == _HAMMING_V and (n - extended < 2**v - 1 or (polynomial or 0) >> v > 1):
                continue
            for t in range(1, _MAX_T + 1):
                roots = root_exponents(v, t)
                k = n - extended - len(roots)
                if k > 0 and 2 * t + 1 not in roots:  # else the same generator has a larger true t
                    designs.setdefault(k, (v, t, extended))
    return designs


@functools.cache
def _textbook_t(n: int, k: int, built_v: int) -> int | None:
    """The t of a code with the same n and k in a smaller field, which is beyond our decoders."""
    for v, extended in itertools.product(range(4, built_v), (False, True)):
        if n - extended < 2**v:
            fitting = [t for t in range(1, n // 2 + 1) if len(root_exponents(v, t)) == n - extended - k]
            if fitting:
                return max(fitting)
    return None


class BchCode(Code):
    """A narrow-sense systematic BCH code, message first and highest degree first, as galois.BCH.

    t follows from n - k. A length below 2^v - 1 is shortened by its first message bits, and one
    more parity bit than the generator's degree extends the code by an even parity bit at the end.

    >>> BchCode(255, 231).t, BchCode(256, 239).t, BchCode(256, 239).extended
    (3, 2, True)
    """

    default_decoder, family = "bdd", "Bch"
    is_linear = True

    def __init__(self, n: int, k: int, *, primitive_polynomial: int | None = None) -> None:
        require_range("the code length n", n, 7, 1024, whole=True)
        require_range("the message length k", k, 1, n - 1, whole=True)
        designs, namesake = _designs(n, primitive_polynomial), _NAMESAKES.get((n, k))
        if k not in designs:
            nearest = sorted(sorted(designs, key=lambda valid: abs(valid - k))[:4])
            listed = ", ".join(f"{n},{valid} (t = {designs[valid][1]})" for valid in nearest)
            meant = f" (that is {namesake})" if namesake else ""
            raise InputError(
                f"no BCH code with t up to {_MAX_T} is ({n},{k}){meant}; the nearest are {listed}"
            )
        self.n, self.k = int(n), int(k)
        self.name, self.label = f"bch:{self.n},{self.k}", f"BCH({self.n},{self.k})"
        self.message_shape, self.word_shape = (self.k,), (self.n,)
        v, self.t, self.extended = designs[k]
        self.field = GaloisField(v, primitive_polynomial)
        self.shortened_by = self.field.size - 1 + self.extended - self.n
        if namesake:
            notice(
                f"({n},{k}) is built here as a binary BCH code that corrects {self.t} bits. "
                f"It is not {namesake}."
            )
        if usual_t := _textbook_t(self.n, self.k, v):
            notice(
                f"({n},{k}) is built with t = {self.t}, shortened from length {self.n + self.shortened_by}. "
                f"It is not the textbook code with t = {usual_t}: feclink has t up to {_MAX_T}."
            )

    def __repr__(self) -> str:
        return f"BchCode({self.n}, {self.k})"

    @functools.cached_property
    def generator(self) -> int:
        """The generator polynomial; bit i is the coefficient of x^i."""
        product = np.array([1])
        for exponent in root_exponents(self.field.v, self.t):
            scaled = self.field.multiply(product, self.field.exp[exponent])
            product = np.append(0, product) ^ np.append(scaled, 0)
        return sum(int(bit) << degree for degree, bit in enumerate(product))

    @functools.cached_property
    def parity_matrix(self) -> np.ndarray:
        """(k, n - k): the parity bits of each unit message."""
        degree = self.generator.bit_length() - 1
        rows, remainder = [], 1 << (degree - 1)
        for _ in range(self.k):
            remainder <<= 1
            remainder ^= self.generator * (remainder >> degree)
            row = [remainder >> power & 1 for power in reversed(range(degree))]
            rows.append([*row, (sum(row) + 1) % 2] if self.extended else row)
        return np.array(rows[::-1], np.uint8)

    @property
    def _locator(self) -> Locator:
        return _locator(self.field.v, self.field.primitive_polynomial, self.n, self.k, self.t, self.extended)

    @property
    def bdd_tables(self) -> Locator:
        """What `locate_errors` takes. Give it to a Numba function as an argument; its fields are private."""
        return self._locator

    @property
    def bit_syndromes(self) -> np.ndarray:
        """(n,) integers. A word's syndrome is their XOR where it has a 1, which is zero for a codeword."""
        return self._locator.syndrome_of_bit[: self.n].astype(np.int64)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(..., k) bits -> (..., n) bits."""
        bits = self._checked(messages, self.k, "messages")
        return np.concatenate([bits, (bits @ self.parity_matrix) & 1], axis=-1)

    @functools.cached_property
    def _parity_of_byte(self) -> np.ndarray:
        of_bit = self.parity_matrix.astype(np.int64) @ (1 << np.arange(self.n - self.k))
        return byte_tables(of_bit, -(-self.k // 8))

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        parities = np.empty(len(messages), np.int64)
        sum_bytes(self._parity_of_byte, for_kernel(messages), parities)
        parity_bits = unpack(parities.astype("<i8").view(np.uint8).reshape(-1, 8), self.n - self.k)
        return pack(np.concatenate([unpack(messages, self.k), parity_bits], axis=1))

    def notes(self) -> dict[str, Any]:
        return super().notes() | {"polynomial": f"{self.field.primitive_polynomial:#x}"}

    def decode(self, words: np.ndarray) -> BchDecoding:
        """Bounded distance decoding of (..., n) bits: the one codeword within t flips, if any."""
        bits = self._checked(words, self.n, "words").copy()
        corrected = np.empty(bits.shape[:-1], np.int64)
        scratch = np.empty(SLOTS, np.int16), new_scratch(self.n)
        correct_words(self._locator, bits.reshape(-1, self.n), corrected.reshape(-1), *scratch)
        return BchDecoding(bits, corrected)

    def _checked(self, values: np.ndarray, length: int, what: str) -> np.ndarray:
        bits = as_bits(values, what)
        if bits.shape[-1:] != (length,):
            raise InputError(f"{self} takes {what} of shape (..., {length}), not {bits.shape}")
        return bits
