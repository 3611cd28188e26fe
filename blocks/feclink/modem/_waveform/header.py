"""What a frame's header says, and how a receiver checks it against its own settings.

Version 1 spells out a product code and one of five modulations. Version 2 has hashes of any names.
"""

import binascii
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from feclink._base import names
from feclink._base.errors import InputError
from feclink.runtime import Port

_FIRST_MODULATIONS = "bpsk", "qpsk", "16qam", "64qam", "256qam"  # those of version 1, in its order
_MODULATION_BITS, _CODE_BITS = 10, 13  # of version 2's hashes
_PARITY_BITS = 6  # of version 1's code, below n - 1
_WIDTHS = {1: (4, 1, 36, 3, 16, 12), 2: (4, 1, 36, _MODULATION_BITS, _CODE_BITS, 8)}  # a CRC-16 follows
_FIELD_BYTES = 9
NUMBERS = 2**36  # frame numbers wrap here
_SEED_MODULUS = {1: 4093, 2: 251}
_UNCODED = "1,1"
_ETHERNET_CODES = "rs:528,514", "rs:544,514", "rs:544,514,ways=2", "rs:544,514,ways=4"


def _hashed(name: str, bits: int) -> int:
    return zlib.crc32(name.encode()) % 2**bits


def _code_in(payload: Port) -> str:
    """With the interleaver, unless that is the random one of seed 0."""
    code, interleaver = payload.notes.get("code", _UNCODED), payload.notes.get("interleaver", 0)
    return f"{code} with the interleaver {interleaver}" if isinstance(interleaver, str) else code


def _spelled_out(code: str) -> int | None:
    """A product code as version 1 has it."""
    if not (match := re.fullmatch(r"(\d+),(\d+)", code)):
        return None
    n, k = int(match[1]), int(match[2])
    return (n - 1) << _PARITY_BITS | n - k if 0 < n <= 1024 and 0 <= n - k < 2**_PARITY_BITS else None


def _usual_codes() -> Iterator[str]:
    """The built-in codes near the primitive lengths. Among all lengths, a hash would fit several."""
    for form in (form for form in names.names_in(names.CODES) if form.count("N,K") < 2):
        for v in range(4, 11):
            for t in range(1, 5):
                for n, parity in (2**v - 2, v * t), (2**v - 1, v * t), (2**v, v * t + 1):
                    yield form.replace("N,K", f"{n},{n - parity}")
    for code in _ETHERNET_CODES:
        yield f"{code} with the interleaver none"


def _guessed(value: int, bits: int, candidates: Iterable[str]) -> str:
    fitting = sorted({name for name in candidates if _hashed(name, bits) == value})
    return f"{' or '.join(fitting)} (going by its hash)" if fitting else f"another (with hash {value})"


def _differs(what: str, theirs: object, ours: object) -> InputError:
    return InputError(
        f"the {what} differs: the signal has {theirs}, the receiver {ours}; give both the same settings"
    )


class Header(NamedTuple):
    version: int
    is_end: int  # an end frame carries no payload, and its number is the count of frames before it
    number: int
    modulation: int
    code: int
    seed: int

    @classmethod
    def describing(cls, payload: Port) -> "Header":
        """In version 1 if that can describe the payload, so that older receivers read it."""
        modulation, code = payload.notes["modulation"], _code_in(payload)
        seed, spelled = payload.notes.get("seed", 0), _spelled_out(code)
        if modulation in _FIRST_MODULATIONS and spelled is not None:
            return cls(1, 0, 0, _FIRST_MODULATIONS.index(modulation), spelled, seed % _SEED_MODULUS[1])
        hashes = _hashed(modulation, _MODULATION_BITS), _hashed(code, _CODE_BITS)
        return cls(2, 0, 0, *hashes, seed % _SEED_MODULUS[2])

    def require_fit(self, payload: Port) -> None:
        """Name the first setting in which the signal is not `payload`. A seed of None fits any."""
        if self.version not in _WIDTHS:
            raise InputError(f"the signal has frame format {self.version}, which needs a newer feclink")
        self._require_modulation(payload.notes["modulation"])
        self._require_code(_code_in(payload))
        seed, modulus = payload.notes.get("seed", 0), _SEED_MODULUS[self.version]
        if seed is not None and self.seed != seed % modulus:
            raise _differs(f"seed (modulo {modulus})", self.seed, seed % modulus)

    def _require_modulation(self, ours: str) -> None:
        if self.version == 1:
            if (theirs := dict(enumerate(_FIRST_MODULATIONS)).get(self.modulation, "unknown")) != ours:
                raise _differs("modulation", theirs, ours)
        elif self.modulation != _hashed(ours, _MODULATION_BITS):
            built_in = names.names_in(names.MODULATIONS)
            raise _differs("modulation", _guessed(self.modulation, _MODULATION_BITS, built_in), ours)

    def _require_code(self, ours: str) -> None:
        if self.version == 1:
            n_less_one, parity = divmod(self.code, 2**_PARITY_BITS)
            if self.code != _spelled_out(ours):
                raise _differs("code", f"{n_less_one + 1},{n_less_one + 1 - parity}", ours)
        elif self.code != _hashed(ours, _CODE_BITS):
            raise _differs("code", _guessed(self.code, _CODE_BITS, _usual_codes()), ours)

    def as_label(self) -> str:
        """The fields that all frames share."""
        return f"{self.version},{self.modulation},{self.code},{self.seed}"

    @classmethod
    def from_label(cls, label: str, number: int) -> "Header":
        version, *rest = map(int, label.split(","))
        return cls(version, 0, number, *rest)

    def digits(self, count: int = 1) -> np.ndarray:
        """(count, digit), of this header and those that follow it with the next numbers."""
        value = 0
        for field, width in zip(self._replace(number=0), _WIDTHS[self.version], strict=True):
            value = value << width | field % 2**width
        number_shift, encoded = sum(_WIDTHS[self.version][3:]), bytearray()
        for number in range(self.number, self.number + count):
            data = (value | number % NUMBERS << number_shift).to_bytes(_FIELD_BYTES)
            encoded += data + binascii.crc_hqx(data, 0xFFFF).to_bytes(2)
        pairs = np.frombuffer(encoded, np.uint8).reshape(count, -1)
        return np.stack([pairs >> 4, pairs & 15], axis=2).reshape(count, -1)

    @classmethod
    def parse(cls, digits: np.ndarray) -> "Header | None":
        data = (digits[::2] << 4 | digits[1::2]).astype(np.uint8).tobytes()
        if binascii.crc_hqx(data, 0xFFFF):
            return None
        value, fields = int.from_bytes(data[:_FIELD_BYTES]), []
        for width in reversed(_WIDTHS.get(int(digits[0]), _WIDTHS[1])):
            value, field = divmod(value, 2**width)
            fields.append(field)
        return cls(*reversed(fields))
