"""A text table's columns, with the units and the sample rate that its title states."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from feclink._formats.columns import Column
from feclink._formats.contents import chunks_of
from feclink._formats.csv import number_in, read_table

_INTERVAL = re.compile(r"(sampl(e|ing) ?(interval|period)|x ?inc|(x ?)?increment)( ?[(\[]s[)\]])?:?", re.I)
_RATE = re.compile(r"sampl(e|ing) ?rate( ?[(\[](hz|sa?/s)[)\]])?:?", re.I)


def _settings(title: list[list[str]]) -> Iterator[tuple[str, float]]:
    """Each name with the number to its right or, as Rigol writes it, below it."""
    for row, below in zip(title, [*title[1:], []], strict=False):
        for at, name in enumerate(row):
            for field in row[at + 1 : at + 2] or below[at : at + 1]:
                if isinstance(value := number_in(field), float) and 0 < value < math.inf:
                    yield name.strip(" #%"), value


def _stated_rate(title: list[list[str]]) -> float | None:
    for name, value in _settings(title):
        if _INTERVAL.fullmatch(name):
            return 1 / value
        if _RATE.fullmatch(name):
            return value
    return None


def _slice(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    return values[start:stop]


def table_columns(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    title, columns = read_table(path)
    rate = _stated_rate(title)
    for index, (name, unit, values) in enumerate(columns):
        read = functools.partial(_slice, values)
        refusal = "" if len(values) else f"column {name} holds no numbers; check the export"
        column = Column(name, None if name else index, len(values), values.dtype.kind == "c", read, refusal)
        yield column._replace(unit=unit, sample_rate=rate)


def write_table(raw: Path, target: Path) -> None:
    with target.open("w") as file:
        file.write("I,Q\n")
        for chunk in chunks_of(raw):
            np.savetxt(file, chunk.view(np.float32).reshape(-1, 2), "%.9g", ",")
