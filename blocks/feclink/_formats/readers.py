"""Opening a capture of any format. A new format is a function in `_READERS`, and its name in `formats`."""

import contextlib
import functools
import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from feclink._base.errors import FeclinkError, InputError
from feclink._base.files import STANDARD, require_file
from feclink._formats.columns import Column, array_columns, interleaved_columns
from feclink._formats.csv import read_columns
from feclink._formats.gnuradio_meta import gnuradio_meta_columns, is_gnuradio_meta
from feclink._formats.hdf5 import hdf5_columns, is_hdf5
from feclink._formats.matlab import matlab_columns
from feclink._formats.names import READ_FORMATS, format_to_read, start_of
from feclink._formats.octave import is_octave_text, octave_columns
from feclink._formats.sample_types import is_raw, sample_type
from feclink._formats.scratch import Spool, is_piped, naming, scratch_folder, shown_name
from feclink._formats.sigmf import is_archive_name, sigmf_columns
from feclink._formats.wav import is_wav, wav_columns

_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}, {"indptr.npy", "row.npy", "offsets.npy"}


def _raw(name: str, path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    return interleaved_columns(path, *sample_type(name), 1, 0, path.stat().st_size)


def _npy(path: Path, resources: contextlib.ExitStack, variable: str = "") -> Iterator[Column]:
    return array_columns(variable, functools.partial(np.lib.format.open_memmap, path, "r"))


def _npz(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    scratch = scratch_folder(resources)
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        always, indices = _SPARSE_MEMBERS
        if always.issubset(names) and indices.intersection(names):
            raise InputError(f"{path} holds a sparse matrix, not a signal; check the file")
        for index, name in enumerate(names):
            unpacked = scratch / f"{index}.npy"
            with archive.open(name) as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target)
            with contextlib.suppress(ValueError):  # Python objects, which are never unpickled
                yield from _npy(unpacked, resources, name.removesuffix(".npy"))


def _table(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    for index, (name, values) in enumerate(read_columns(path)):
        read = functools.partial(lambda array, start, stop: array[start:stop], values)
        refusal = "" if len(values) else f"column {name} holds no numbers; check the export"
        yield Column(name, None if name else index, len(values), values.dtype.kind == "c", read, refusal)


_READERS: dict[str, Callable[[Path, contextlib.ExitStack], Iterable[Column]]] = {
    "sigmf": sigmf_columns,
    "npy": _npy,
    "npz": _npz,
    "mat": matlab_columns,
    "mat73": matlab_columns,
    "csv": _table,
    "wav": wav_columns,
    "hdf5": hdf5_columns,
    "octave": octave_columns,
    "gr-meta": gnuradio_meta_columns,
}


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FeclinkError:
        raise
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
        raise InputError(
            f"cannot read {shown_name(path)}: it is truncated, damaged or of another format ({cause})"
        ) from None


def _format_by_content(path: Path) -> str | None:
    """These formats mark their files, which come under any name. Their headers must not become samples."""
    start = start_of(path)
    if is_wav(start):
        return "wav"
    if is_hdf5(start):
        return "hdf5"
    if is_octave_text(start):
        return "octave"
    return "gr-meta" if is_gnuradio_meta(path) else None


def readable_format(path: Path, given: str | None) -> str:
    if path == STANDARD and given is None:
        raise InputError(
            f"standard input does not say its format; give --format, one of {', '.join(READ_FORMATS)}"
        )
    if is_archive_name(path) and (given is None or is_raw(given)):
        return "sigmf"
    if (given is None or is_raw(given)) and path.is_file() and not path.suffix.startswith(".sigmf"):
        with reading(path):
            if marked := _format_by_content(path):
                return marked
    return format_to_read(path, given)


def open_columns(
    path: Path, file_format: str | None, resources: contextlib.ExitStack, spool: Spool | None = None
) -> list[Column]:
    """The columns of a file, a pipe or `-`. They can be read until `resources` is closed."""
    may_be_a_stem = path.suffix.lower().startswith(".sigmf") or file_format == "sigmf"
    if not (may_be_a_stem or is_piped(path)):
        require_file(path)
    name = readable_format(path, file_format)
    stored = (spool or Spool(resources)).copy_of(path, name) if is_piped(path) else path
    with naming(stored, shown_name(path)), reading(path):
        if stored.is_file() and not stored.stat().st_size:
            raise InputError(f"{stored} is empty; check the recording")
        reader = functools.partial(_raw, name) if is_raw(name) else _READERS[name]
        return list(reader(stored, resources))
