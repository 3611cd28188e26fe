"""Columns from variables that nest: structs and groups are dictionaries, cells and struct arrays lists."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from feclink._formats.columns import Column, array_columns

# What instruments save beside a trace: Keysight's scopes and analysers, and PicoScope.
_INTERVALS = "xinc", "xdelta", "tinterval"  # in seconds
_RATES = "samplerate", "samplingrate"  # in Hz
_STEP, _ORIGIN = "yinc", "yorg"  # volts = counts * step + origin


def _key(name: str) -> str:
    return name.lower().replace("_", "")


def is_setting(name: str) -> bool:
    return _key(name) in (*_INTERVALS, *_RATES, _STEP, _ORIGIN)


def _settings(fields: dict[str, Any]) -> dict[str, float]:
    """Those that are one finite number."""
    settings = {}
    for name, value in fields.items():
        if is_setting(name) and math.prod(getattr(value, "shape", ())) == 1:
            number = np.asarray(value[()] if hasattr(value, "shape") else value)
            if number.size == 1 and number.dtype.kind in "fiu" and np.isfinite(number):
                settings[_key(name)] = float(number.item())
    return settings


def _stated_rate(settings: dict[str, float]) -> float | None:
    rates = [1 / settings[name] for name in _INTERVALS if settings.get(name, 0) > 0]
    rates += [settings[name] for name in _RATES if settings.get(name, 0) > 0]
    return rates[0] if rates else None


def _in_volts(counts: Column, step: float, origin: float) -> Column:
    def read(start: int, stop: int) -> np.ndarray:
        return (counts.read(start, stop) + counts.zero) * step + origin

    return counts._replace(read=read, zero=0)


def _struct_columns(name: str, fields: dict[str, Any]) -> Iterator[Column]:
    settings = _settings(fields)
    rate = _stated_rate(settings)
    for field, value in fields.items():
        is_counts = hasattr(value, "dtype") and value.dtype.kind in "iu"  # floats are volts already
        for column in variable_columns(value, f"{name}.{field}" if name else field):
            if is_counts and settings.get(_STEP):
                column = _in_volts(column, settings[_STEP], settings.get(_ORIGIN, 0))
            yield column._replace(sample_rate=column.sample_rate or rate)


def _cell_columns(name: str, cell: list[Any]) -> Iterator[Column]:
    """A cell's vectors are the channels of one variable, like the columns of a matrix."""
    for index, element in enumerate(cell):
        own_name = f"{name}[{index}]"
        for column in variable_columns(element, own_name):
            if column.variable == own_name and column.channel is None:
                column = column._replace(variable=name, channel=index)
            yield column._replace(is_in_cell=True)


def variable_columns(value: Any, name: str = "") -> Iterator[Column]:
    """Named as in `result.y`, `rx[1]` and `runs[0].rx`. Whatever is no array is passed over."""
    if isinstance(value, dict):
        yield from _struct_columns(name, value)
    elif isinstance(value, list):
        yield from _cell_columns(name, value)
    elif hasattr(value, "shape"):
        yield from array_columns(name, lambda: value)


def struct_array(fields: dict[str, list[Any]]) -> Any:
    """From a cell for each field, as files store it, to a struct for each element."""
    structs = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
    return structs[0] if len(structs) == 1 else structs
