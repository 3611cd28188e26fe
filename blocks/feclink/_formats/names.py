"""The names, extensions and sample types of capture files."""

import importlib
from pathlib import Path
from typing import Any

from feclink._base.errors import FeclinkError, InputError, require_choice
from feclink._formats.sample_types import is_raw

_EXTENSIONS = {
    "sigmf": (".sigmf-meta", ".sigmf-data", ".sigmf"),
    "cf32": (".cf32", ".fc32", ".cfile"),
    "sc16": (".sc16", ".cs16", ".ci16"),
    "sc8": (".sc8", ".cs8", ".ci8"),
    "cu8": (".cu8",),
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "mat73": (),  # a .mat file says which it is, so only writing needs this name
    "csv": (".csv", ".tsv", ".txt"),
}
FORMATS = tuple(_EXTENSIONS)  # those that are both read and written
_READ_ONLY = {"wav": (".wav",), "hdf5": (".h5", ".hdf5", ".hdf", ".he5"), "octave": (), "gr-meta": ()}
READ_FORMATS = (*FORMATS, *_READ_ONLY, "rf32", "ri16", "ri8", "ru8")
_DESCRIBE_THEMSELVES = ".npy", ".npz", ".mat", ".csv", ".sigmf-meta", ".sigmf"
_START_BYTES = 1024


def start_of(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def format_to_read(path: Path, given: str | None) -> str:
    """As `format_of`, with the formats that are never written."""
    if given is not None and is_raw(given):
        return format_of(path, None) if path.suffix.lower() in _DESCRIBE_THEMSELVES else given
    if given is not None:
        require_choice("file format", given, READ_FORMATS)
        return given if given in _READ_ONLY else format_of(path, given)
    for name, extensions in (_EXTENSIONS | _READ_ONLY).items():
        if path.suffix.lower() in extensions:
            return name
    if is_raw(extension := path.suffix.lower()[1:]):
        return extension
    raise InputError(
        f"the name {path} does not say its format; give --format (for one of two files, --tx-format or "
        f"--rx-format), one of {', '.join(READ_FORMATS)}"
    )


def format_of(path: Path, given: str | None) -> str:
    """`given` decides, except against the extension of a format that says what it holds."""
    if given is not None:
        require_choice("file format", given, FORMATS)
        if not is_raw(given) or path.suffix.lower() not in _DESCRIBE_THEMSELVES:
            return given
    for name, extensions in _EXTENSIONS.items():
        if path.suffix.lower() in extensions:
            return name
    raise InputError(f"the name {path} does not say its format; give --format, one of {', '.join(FORMATS)}")


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise FeclinkError(
            f"this format needs {name}: install feclink with its extra, feclink[files]"
        ) from None
