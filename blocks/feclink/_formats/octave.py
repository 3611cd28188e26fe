"""The text that Octave's `save` writes by default."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import decode_text
from feclink._formats.bit_texts import bits_in
from feclink._formats.columns import Column
from feclink._formats.contents import start_of
from feclink._formats.variables import struct_array, variable_columns

_HEADING = re.compile(r"[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n")
_SETTING = re.compile(r"[#%] (\w+): *(.*)\n")
_MATRIX = re.compile(r"(?:float )?(?:complex )?matrix|(bool|u?int\d+) matrix")
_BRACKETS = str.maketrans("(,)", "   ")


class _Entry(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    is_by_rows: bool
    values: str


def _text(data: bytes) -> str:
    return decode_text(data).replace("\r\n", "\n").replace("\r", "\n")


def is_octave_text(path: Path) -> bool:
    heading = r"[#%] name: \w+\s*\n[#%] type: [a-z_ \d]*(matrix|scalar|string|cell|struct|range|bool|handle)"
    return bool(re.match(rf"(?:[#%].*\n|\n)*?{heading}", _text(start_of(path))))


def _entry(name: str, kind: str, body: str) -> _Entry:
    settings, at = {}, 0
    while setting := _SETTING.match(body, at):
        settings[setting[1]], at = setting[2], setting.end()
    if "ndims" in settings:
        sizes, _, values = body[at:].partition("\n")
        return _Entry(name, kind, tuple(map(int, sizes.split())), False, values)
    shape = int(settings.get("rows", 1)), int(settings.get("columns", 1))
    return _Entry(name, kind, shape, True, body[at:] if "rows" in settings else body)


def _matrix(entry: _Entry, whole_type: str | None, path: Path) -> np.ndarray:
    words = entry.values.translate(_BRACKETS).replace("NA", "NaN").split()
    try:
        values = np.array(words, float)
        values = values.view(complex) if "complex" in entry.kind else values.astype(whole_type or float)
        return values.reshape(entry.shape, order="C" if entry.is_by_rows else "F")
    except ValueError:
        raise InputError(
            f"{entry.name} in {path} is cut short or damaged: it is not "
            f"{math.prod(entry.shape):,} numbers; save it again"
        ) from None


def _value(entry: _Entry, following: Iterator[_Entry], path: Path) -> Any:
    """The elements of a cell, and the fields of a struct, are the entries that follow it."""

    def members(count: int) -> Iterator[tuple[str, Any]]:
        for _ in range(count):
            if (member := next(following, None)) is None:
                raise InputError(f"{entry.name} in {path} is cut short; save it again")
            yield member.name, _value(member, following, path)

    if matrix := _MATRIX.fullmatch(entry.kind):
        return _matrix(entry, matrix[1], path)
    if entry.kind in ("scalar", "float scalar"):
        return _matrix(entry, None, path)
    if entry.kind in ("string", "sq_string"):
        return bits_in(
            [line for line in entry.values.splitlines() if line and not _SETTING.match(line + "\n")]
        )
    if entry.kind == "cell":
        return [element for _, element in members(math.prod(entry.shape))]
    if entry.kind in ("struct", "scalar struct", "class", "function handle"):
        length = re.search(r"[#%] length: (\d+)", entry.values)
        fields = dict(members(int(length[1]) if length else 0))
        if entry.kind == "struct":
            return struct_array(fields)
        return fields if entry.kind == "scalar struct" else None
    return None


def octave_columns(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    text = _text(path.read_bytes())
    parts = _HEADING.split(text)[1:]
    triples = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    entries = (_entry(name.strip(), kind.strip(), body) for name, kind, body in triples)
    return variable_columns({entry.name: _value(entry, entries, path) for entry in entries})
