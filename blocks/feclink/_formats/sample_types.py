"""The types of headerless samples, by SigMF's names and by those that radios use."""

import re
from typing import NamedTuple

import numpy as np

RADIO_NAMES = {"cf32": "cf32_le", "sc16": "ci16_le", "sc8": "ci8", "cu8": "cu8"}  # these are also written
_SIGMF_NAME = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(_le|_be)?")


class SampleType(NamedTuple):
    part: np.dtype
    parts: int  # 2 for I and Q in turn, and 1 for a real signal

    @property
    def size(self) -> int:
        return self.part.itemsize * self.parts


def is_raw(name: str | None) -> bool:
    return isinstance(name, str) and bool(_SIGMF_NAME.fullmatch(RADIO_NAMES.get(name, name)))


def sample_type(name: str) -> SampleType:
    """Of a name that `is_raw`, such as rf32 or ci16_be. With no ending, it is little-endian."""
    match = _SIGMF_NAME.fullmatch(RADIO_NAMES.get(name, name))
    assert match
    field, number, ending = match.groups()
    order = ">" if ending == "_be" else "<"
    part = np.dtype(f"{order}{number[0]}{int(number[1:]) // 8}")
    return SampleType(part, 2 if field == "c" else 1)
