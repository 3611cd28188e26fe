"""The variables of a MATLAB file, with the fields of its structs and the elements of its cells."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column
from feclink._formats.hdf5 import hdf5_columns, is_hdf5
from feclink._formats.names import start_of
from feclink._formats.octave import is_octave_text, octave_columns
from feclink._formats.variables import variable_columns


def _contents(value: Any, whole_as_double: bool) -> Any:
    if isinstance(value, dict):
        fields = (name for name in value if not name.startswith("__"))
        return {name: _contents(value[name], whole_as_double) for name in fields}
    if isinstance(value, list):
        return [_contents(element, whole_as_double) for element in value]
    if not isinstance(value, np.ndarray):  # a text, a number or a sparse matrix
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


def matlab_columns(path: Path, resources: contextlib.ExitStack) -> Iterable[Column]:
    start = start_of(path)
    if is_hdf5(start):
        return hdf5_columns(path, resources)
    if is_octave_text(start):
        return octave_columns(path, resources)
    if start.startswith(b"Octave-1-"):
        raise InputError(f"{path} is in Octave's own binary format; save it with -v7, -hdf5 or -text")
    return _columns_by_class(path)
