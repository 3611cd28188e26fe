"""The units in which instruments state their columns."""

import re
import unicodedata
from typing import NamedTuple

_PREFIXES = {"": 1, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELLED_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "\u03bc": "u"}
_VOLTS_OR_SECONDS = re.compile(r"([kmunpf]?)(?:(v)(?:olts?)?|s(?:ec(?:ond)?s?)?)", re.IGNORECASE)
_AMPERES_OR_WATTS = re.compile(r"([mun]?)([AW])")
_ENDS_IN_UNIT = re.compile(r"[(\[]([\w ]+)[)\]]$|(?:\sin\s|/)\s*(\w+)$|[_ ]((?i:\w?[vs]))$")


class Unit(NamedTuple):
    base: str  # V, A, W or s
    factor: float


def unit_of(text: str) -> Unit | None:
    """Of a unit alone, such as mV or (us). No instrument means mega by M here."""
    text = unicodedata.normalize("NFKC", text).replace(" ", "").strip("()[]")
    for spelled, prefix in _SPELLED_PREFIXES.items():
        text = re.sub(f"(?i)^{spelled}", prefix, text)
    if match := _VOLTS_OR_SECONDS.fullmatch(text):
        return Unit("V" if match[2] else "s", _PREFIXES[match[1].lower()])
    if match := _AMPERES_OR_WATTS.fullmatch(text):
        return Unit(match[2], _PREFIXES[match[1]])
    return None


def unit_in(name: str) -> Unit | None:
    """Of a heading, such as `CH1 (mV)`, `Time/ns` or `t_us`."""
    match = _ENDS_IN_UNIT.search(unicodedata.normalize("NFKC", name).strip())
    return unit_of(match[1] or match[2] or match[3]) if match else None
