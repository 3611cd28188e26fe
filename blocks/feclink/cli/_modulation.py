"""The --modulation option: a built-in name, or a file of points."""

from pathlib import Path
from typing import Any

from feclink._base import names
from feclink._base.errors import InputError

_NAMES = names.names_in(names.MODULATIONS)
_ALIASES = {"nrz": "bpsk", "pam2": "bpsk"}
MODULATIONS = f"{', '.join(_NAMES)}, or a file of points (.csv, .npy, .mat or any capture's format)"


def parse_modulation(text: str) -> Any:
    """The name of a built-in constellation, or the Constellation in a file."""
    if (name := text.lower().replace("-", "")) in (*_NAMES, *_ALIASES):
        return _ALIASES.get(name, name)
    path = Path(text).expanduser()
    if not (path.suffix or "/" in text or path.is_file()):
        raise InputError(f"unknown modulation {text!r}; choose one of {MODULATIONS}")
    from feclink.modem import Constellation

    return Constellation.load(path)
