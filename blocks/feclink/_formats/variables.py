"""Columns from variables that nest: structs and groups are dictionaries, cells and struct arrays lists."""

from collections.abc import Iterator
from typing import Any

from feclink._formats.columns import Column, array_columns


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
        for field, inner in value.items():
            yield from variable_columns(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, list):
        yield from _cell_columns(name, value)
    elif hasattr(value, "shape"):
        yield from array_columns(name, lambda: value)


def struct_array(fields: dict[str, list[Any]]) -> Any:
    """From a cell for each field, as files store it, to a struct for each element."""
    structs = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
    return structs[0] if len(structs) == 1 else structs
