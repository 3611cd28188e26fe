"""A table of points among the variables of a file, in any format that captures come in."""

import contextlib
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column
from feclink._formats.contents import start_of
from feclink._formats.names import format_by_content, format_by_extension
from feclink._formats.readers import open_columns, reading, unzipped_if_need_be
from feclink.modem._point_tables import HEADINGS, MAX_BITS, points_in_text

_LARGEST_TEXT = 1 << 20  # in bytes; it holds for NumPy's files too
_LABELS = (*HEADINGS["label"], "l", "labeling", "labelling")


def _numpy_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read whole, since their labels may be texts."""
    try:
        loaded = np.load(path, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"points": loaded}
        with loaded:
            return dict(loaded)
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile):
        raise InputError("it is damaged, or holds no plain arrays; save it again with numpy.save") from None


def _array(columns: list[Column]) -> np.ndarray:
    """Of one variable, with a row for each point."""
    name = columns[0].variable or "it"
    if any(column.refusal or column.length > 2**MAX_BITS for column in columns):
        raise InputError(f"{name} is too large for a table of at most {2**MAX_BITS} points")
    # Unsigned variables are whole numbers. Only unnamed samples are a converter's counts.
    rows = np.array([c.read(0, c.length) + (c.zero if c.variable else 0) for c in columns])
    if rows.shape == (2, 2) and columns[0].variable:
        raise InputError(f"the rows of {name} may be points or axes; save its two points as complex numbers")
    return rows if columns[0].is_in_cell and len(rows) > rows.shape[1] else rows.T


def _arrays(path: Path, resources: contextlib.ExitStack) -> dict[str, np.ndarray]:
    variables: dict[str, list[Column]] = {}
    for column in open_columns(path, None, resources):
        variables.setdefault(column.variable, []).append(column)
    with reading(path):
        return {name: _array(columns) for name, columns in variables.items()}


def _only(arrays: dict[str, np.ndarray], names: tuple[str, ...]) -> str | None:
    found = [name for name in arrays if name.rpartition(".")[2].lower() in names]
    return found[0] if len(found) == 1 else None


def _points_and_labels(arrays: dict[str, np.ndarray]) -> tuple[Any, Any]:
    """Any further array is refused, as it may hold labels or probabilities under another name."""
    held = ", ".join(arrays) or "no points"
    labels = arrays.pop(name) if (name := _only(arrays, _LABELS)) else None
    i, q = _only(arrays, HEADINGS["i"]), _only(arrays, HEADINGS["q"])
    if len(arrays) == 2 and i and q:
        axes = [arrays[i].squeeze(), arrays[q].squeeze()]
        if all(axis.shape == (axes[0].size,) and axis.dtype.kind in "fiu" for axis in axes):
            return np.column_stack(axes), labels
    if len(arrays) != 1:
        raise InputError(f"it holds {held}; save only `points`, or `I` and `Q`, and perhaps `labels`")
    (points,) = arrays.values()
    if labels is None and np.shape(points)[1:] == (3,):
        return points[:, :2], points[:, 2]
    return points, labels


def read_points(path: Path) -> tuple[Any, Any]:
    """The points, and the labels or None. A file of no known format is taken for text."""
    with contextlib.ExitStack() as resources:
        path = unzipped_if_need_be(path, None, resources)
        is_numpy = start_of(path).startswith((b"\x93NUMPY", b"PK"))
        file_format = format_by_content(path) or format_by_extension(path)
        if not is_numpy and file_format not in (None, "csv", "npy", "npz"):
            return _points_and_labels(_arrays(path, resources))
        if path.stat().st_size > _LARGEST_TEXT:
            raise InputError(f"it is too large for a table of at most {2**MAX_BITS} points")
        return _points_and_labels(_numpy_arrays(path)) if is_numpy else points_in_text(path.read_bytes())
