"""The table of formats. A new format is a module that gives a file's columns, and a line here."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from feclink._base.errors import InputError, require_choice
from feclink._formats import gnuradio_meta, hdf5, matlab, numpy_files, octave, sigmf, table, wav
from feclink._formats.columns import Column, interleaved_columns
from feclink._formats.sample_types import RADIO_NAMES, is_raw, sample_type


class Format(NamedTuple):
    read: Callable[[Path, contextlib.ExitStack], Iterable[Column]]
    extensions: str = ""
    write: Callable[[Path, Path], None] | None = None  # from a file of raw complex64 samples
    recognises: Callable[[Path], bool] | None = None  # if it marks its files, which then come under any name


def _raw_columns(name: str, path: Path, resources: contextlib.ExitStack) -> Iterable[Column]:
    part, parts = sample_type(name)
    return interleaved_columns(path, part, parts, 1, 0, path.stat().st_size)


def _raw(name: str, extensions: str = "") -> Format:
    return Format(functools.partial(_raw_columns, name), extensions)


_TABLE = {
    "sigmf": Format(sigmf.sigmf_columns, ".sigmf-meta .sigmf-data .sigmf"),
    "cf32": _raw("cf32", ".cf32 .fc32 .cfile"),
    "sc16": _raw("sc16", ".sc16 .cs16 .ci16"),
    "sc8": _raw("sc8", ".sc8 .cs8 .ci8"),
    "cu8": _raw("cu8", ".cu8"),
    "npy": Format(numpy_files.npy_columns, ".npy", numpy_files.write_npy),
    "npz": Format(numpy_files.npz_columns, ".npz", numpy_files.write_npz),
    "mat": Format(matlab.matlab_columns, ".mat", matlab.write_mat, matlab.is_matlab),
    "mat73": Format(matlab.matlab_columns, write=matlab.write_mat73),  # a .mat file says which it is
    "csv": Format(table.table_columns, ".csv .tsv .txt", table.write_table),
    "wav": Format(wav.wav_columns, ".wav .rf64", recognises=wav.is_wav),
    "hdf5": Format(hdf5.hdf5_columns, ".h5 .hdf5 .hdf .he5", recognises=hdf5.is_hdf5),
    "octave": Format(octave.octave_columns, recognises=octave.is_octave_text),
    "gr-meta": Format(gnuradio_meta.gnuradio_meta_columns, recognises=gnuradio_meta.is_gnuradio_meta),
    **{name: _raw(name) for name in ("rf32", "ri16", "ri8", "ru8")},  # SigMF's other types are read too
}
READ_FORMATS = tuple(_TABLE)
FORMATS = tuple(name for name in _TABLE if _TABLE[name].write or name in ("sigmf", *RADIO_NAMES))  # written
_DESCRIBE_THEMSELVES = ".npy", ".npz", ".mat", ".csv", ".sigmf-meta", ".sigmf"


def format_named(name: str) -> Format:
    return _TABLE.get(name) or _raw(name)


def format_by_content(path: Path) -> str | None:
    return next((name for name, own in _TABLE.items() if own.recognises and own.recognises(path)), None)


def format_by_extension(path: Path) -> str | None:
    suffix = path.suffix.lower()
    listed = next((name for name, own in _TABLE.items() if suffix in own.extensions.split()), None)
    return listed or (suffix[1:] if is_raw(suffix[1:]) else None)


def _chosen(path: Path, given: str | None) -> str | None:
    """`given` decides, except that a file which says what it holds is never taken for raw samples."""
    if given is None or (is_raw(given) and path.suffix.lower() in _DESCRIBE_THEMSELVES):
        return format_by_extension(path)
    return given


def format_to_read(path: Path, given: str | None) -> str:
    if given is not None and not is_raw(given):
        require_choice("file format", given, READ_FORMATS)
    if name := _chosen(path, given):
        return name
    raise InputError(
        f"the name {path} does not say its format; give --format (for one of two files, --tx-format or "
        f"--rx-format), one of {', '.join(READ_FORMATS)}"
    )


def format_to_write(path: Path, given: str | None) -> str:
    if given is not None:
        require_choice("file format", given, FORMATS)
    if (name := _chosen(path, given)) and name in FORMATS:
        return name
    raise InputError(f"the name {path} does not say its format; give --format, one of {', '.join(FORMATS)}")
