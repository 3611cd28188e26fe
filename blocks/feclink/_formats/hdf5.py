"""The data sets of an HDF5 file: a plain one, MATLAB's v7.3, or Octave's."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from feclink._formats.bit_texts import bits_in
from feclink._formats.columns import Column
from feclink._formats.contents import start_of
from feclink._formats.libraries import optional_module
from feclink._formats.variables import is_setting, struct_array, variable_columns

# In a v7.3 file these hold indices, sizes or handles where other variables hold their values.
_NO_VALUES = ("MATLAB_sparse", "MATLAB_empty", "MATLAB_object_decode")
_OCTAVE_NO_VALUES = ("sparse", "handle", "diagonal", "permutation")


class _View:
    """A data set, or one field of its records, as another type. It is read only when it is sliced."""

    def __init__(self, values: Any, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._values, self.shape, self.dtype = values, shape, dtype

    def __getitem__(self, where: Any) -> np.ndarray:
        return self._values[where].astype(self.dtype)


def is_hdf5(path: Path) -> bool:
    start = start_of(path)
    return b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:520])


def _is_references(node: Any) -> bool:
    return hasattr(node, "dtype") and optional_module("h5py").check_ref_dtype(node.dtype) is not None


def _bits_in_codes(codes: np.ndarray) -> np.ndarray | None:
    return codes == ord("1") if np.isin(codes, (ord("0"), ord("1"))).all() else None


def _bits_in_texts(node: Any) -> np.ndarray | None:
    if optional_module("h5py").check_string_dtype(node.dtype) is None:
        return None
    return bits_in(np.ravel(node.asstr("latin-1")[()]).tolist())


def _octave_variable(node: Any) -> Any:
    kind, value = node["type"][()].decode(), node["value"]
    if kind in ("string", "sq_string"):
        return _bits_in_codes(value[()])
    if any(word in kind for word in _OCTAVE_NO_VALUES) or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return None
    if kind == "cell":
        places = sorted((name for name in value if name.startswith("_")), key=lambda name: int(name[1:]))
        return [_contents(value[name]) for name in places]
    if kind == "struct":
        return struct_array({name: _contents(field) or [] for name, field in value.items()})
    if kind == "bool matrix":
        return _View(value, value.shape, np.dtype(bool))
    return _contents(value)


def _settings(node: Any) -> dict[str, Any]:
    """The attributes in which an instrument says what its numbers mean."""
    return {name: node.attrs[name] for name in node.attrs if is_setting(name)}


def _group(node: Any) -> Any:
    members = {name: member for name, member in node.items() if member is not None and name[0] != "#"}
    contents = {name: _contents(member) for name, member in members.items() if not name.startswith("__")}
    # The fields of MATLAB's struct array are references, like cells, but have no class.
    is_struct_array = node.attrs.get("MATLAB_class") == b"struct" and all(
        _is_references(member) and "MATLAB_class" not in member.attrs for member in members.values()
    )
    return struct_array(contents) if is_struct_array else _settings(node) | contents


def _contents(node: Any) -> Any:
    matlab_class = node.attrs.get("MATLAB_class")
    if any(mark in node.attrs for mark in _NO_VALUES):
        return None
    if matlab_class == b"char":
        return _bits_in_codes(node[()])
    if hasattr(node, "items"):
        is_octaves = "OCTAVE_NEW_FORMAT" in node.attrs and "value" in node
        return _octave_variable(node) if is_octaves else _group(node)
    if not getattr(node, "shape", None):
        return node if getattr(node, "shape", None) == () and node.dtype.kind in "fiu" else None
    if _is_references(node):
        return [_contents(node.file[target]) if target else None for target in node[()].ravel()]
    if node.dtype.kind in "SO":
        return _bits_in_texts(node)
    if matlab_class == b"logical":
        return _View(node, node.shape, np.dtype(bool))
    fields = node.dtype.names
    if fields and [field.lower() for field in fields] not in (["real", "imag"], ["re", "im"], ["r", "i"]):
        return {field: _View(node.fields(field), node.shape, node.dtype[field]) for field in fields}
    return node


def hdf5_columns(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    file = resources.enter_context(optional_module("h5py").File(path, "r"))
    return variable_columns(_group(file))
