"""Files for Verilog's $readmemh: a line for each address, in hexadecimal, with no comments."""

import re
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import as_file, decode_text

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.S)
_BYTE = re.compile(r"0*[0-9a-fA-F]{1,2}")


def hex_lines(bits: np.ndarray) -> bytes:
    """(..., width) bits, lowest first -> a line for each row."""
    rows = bits.reshape(-1, bits.shape[-1])
    nibbles = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))).reshape(len(rows), -1, 4)
    digits = _DIGITS[np.packbits(nibbles, axis=2, bitorder="little")[:, ::-1, 0]]
    return np.pad(digits, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()


def read_hex_bytes(path: Path) -> np.ndarray:
    """Values of up to 8 bits. It skips comments, such as those of $writememh."""
    with as_file(path) as file:
        words = _COMMENT.sub(" ", decode_text(file.read_bytes())).split()
    if wrong := {word for word in set(words) if not _BYTE.fullmatch(word)}:
        place, word = next((place, word) for place, word in enumerate(words) if word in wrong)
        raise InputError(
            f"{path} has {word[:20]!r} at address {place:,}, which is no LLR code; it needs a hexadecimal "
            "number of up to 8 bits for each LLR, as llrs.hex has"
        )
    values = {word: int(word, 16) for word in set(words)}
    return np.fromiter(map(values.__getitem__, words), np.uint8, len(words))
