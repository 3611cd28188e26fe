"""A file's bits or integers, as they are stored: neither paired as I and Q nor centred."""

import contextlib
import re
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column
from feclink._formats.readers import open_columns, reading
from feclink.testbed._files.capture import split_spec

_DATA_NAME = re.compile(r"bits|^(tx|sent|data|labels|integers|indices)", re.IGNORECASE)


def _named(columns: list[Column], names: str) -> list[Column]:
    wanted = [name.strip().strip("/").replace("/", ".") for name in names.split(",")]
    found = [[c for c in columns if name in (c.name, c.variable) or c.name == f"[{name}]"] for name in wanted]
    return [column for own in found for column in own] if all(found) else []


def _unnamed(columns: list[Column]) -> list[Column]:
    real = [column for column in columns if not column.is_complex]
    likely = [column for column in real if _DATA_NAME.search(column.variable)] or real
    return likely if len({column.variable for column in likely}) == 1 else []


def read_stored_data(spec: str | Path, file_format: str | None, most: int) -> tuple[np.ndarray, list[str]]:
    """Up to `most` values of each column of FILE or FILE:NAME, as rows; and the columns' names."""
    path, names = split_spec(spec)
    with contextlib.ExitStack() as resources:
        columns = open_columns(path, file_format, resources)
        chosen = _named(columns, names) if names else _unnamed(columns)
        if len({column.length for column in chosen}) != 1:
            held = ", ".join(column.name or "one unnamed signal" for column in columns[:20]) or "no vector"
            raise InputError(f"cannot tell the sent data in {path}. It holds {held}; pick with FILE:NAME")
        for column in chosen:
            if column.refusal:
                raise InputError(f"in {path}, {column.refusal}")
        with reading(path):
            rows = np.array([column.read(0, most) + column.zero for column in chosen])
    return rows, list(dict.fromkeys(column.variable for column in chosen))
