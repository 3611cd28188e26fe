"""The variables of a MATLAB file, with the fields of its structs and the elements of its cells."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.bit_texts import bits_in
from feclink._formats.columns import Column
from feclink._formats.contents import VARIABLE, chunks_of, start_of
from feclink._formats.hdf5 import hdf5_columns, is_hdf5
from feclink._formats.libraries import optional_module
from feclink._formats.octave import is_octave_text, octave_columns
from feclink._formats.variables import variable_columns

_MAT73_HEADER = (
    b"MATLAB 7.3 MAT-file, written by feclink, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
)


def _contents(value: Any, whole_as_double: bool) -> Any:
    if isinstance(value, dict):
        fields = (name for name in value if not name.startswith("__"))
        return {name: _contents(value[name], whole_as_double) for name in fields}
    if isinstance(value, list):
        return [_contents(element, whole_as_double) for element in value]
    if isinstance(value, int | float):
        return value
    if isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U"):
        return bits_in(np.ravel(value).tolist())
    if not isinstance(value, np.ndarray):  # a sparse matrix
        return None
    if value.dtype.kind == "O":
        return _contents(list(value.ravel("F")), whole_as_double)
    return value.astype(np.float64) if whole_as_double and value.dtype.kind == "u" else value


def _columns_by_class(path: Path) -> list[Column]:
    """MATLAB stores whole doubles in the smallest integer type, which would pass for a converter's counts."""
    from scipy.io import loadmat, matlab

    has_only_doubles = matlab.matfile_version(path)[0] == 0  # version 4

    def load(mat_dtype: bool) -> list[Column]:
        variables = loadmat(path, simplify_cells=True, mat_dtype=mat_dtype)
        return list(variable_columns(_contents(variables, has_only_doubles)))

    columns = load(mat_dtype=False)
    if not any(column.zero for column in columns):
        return columns
    # `mat_dtype` drops imaginary parts, so only the unsigned arrays are taken from the second reading.
    by_class = {column.name: column for column in load(mat_dtype=True)}
    return [by_class[column.name] if column.zero else column for column in columns]


def is_matlab(path: Path) -> bool:
    return start_of(path).startswith(b"MATLAB 5.0 MAT-file")


def matlab_columns(path: Path, resources: contextlib.ExitStack) -> Iterable[Column]:
    if is_hdf5(path):
        return hdf5_columns(path, resources)
    if is_octave_text(path):
        return octave_columns(path, resources)
    if start_of(path).startswith(b"Octave-1-"):
        raise InputError(f"{path} is in Octave's own binary format; save it with -v7, -hdf5 or -text")
    return _columns_by_class(path)


def write_mat73(raw: Path, target: Path) -> None:
    record = np.dtype([("real", "<f4"), ("imag", "<f4")])
    with optional_module("h5py").File(target, "w", userblock_size=512) as file:
        dataset = file.create_dataset(VARIABLE, (1, raw.stat().st_size // 8), record)
        dataset.attrs["MATLAB_class"] = np.bytes_("single")
        written = 0
        for chunk in chunks_of(raw):
            dataset[0, written : written + len(chunk)] = chunk.view(record)
            written += len(chunk)
    with target.open("r+b") as file:
        file.write(_MAT73_HEADER)


def write_mat(raw: Path, target: Path) -> None:
    from scipy.io import savemat

    if raw.stat().st_size >= 2**31:  # more than a v5 variable can hold
        return write_mat73(raw, target)
    with target.open("wb") as file:
        savemat(file, {VARIABLE: np.fromfile(raw, np.complex64)}, oned_as="column")
