"""Matrix files: MacKay's alist, and AFF3CT's QC. The first line tells which it is."""

import re
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import decode_text
from feclink.fec._ldpc.matrix import Matrix

_MOST_COLUMNS, _MOST_ONES = 2**20, 2**24
_COMMENT = re.compile(r"[#%].*")
_SEPARATOR = re.compile(r"[\s,;]+")
_WHOLE_NUMBER = re.compile(r"([-+]?[0-9]{1,9})(\.0*)?")
_FIRST_LINES = "an alist file begins with `columns rows`, and a QC file with `columns rows Z`"


class _Lines:
    """The lines that hold something, read one at a time."""

    def __init__(self, path: Path, data: bytes) -> None:
        text = decode_text(data).replace("\N{MINUS SIGN}", "-").replace("\x1a", "")
        lines = (_SEPARATOR.sub(" ", _COMMENT.sub("", line)).split() for line in re.split(r"\r\n?|\n", text))
        self._left = [(number, words) for number, words in enumerate(lines, 1) if words][::-1]
        self._path, self.number = path, 1

    @property
    def coming(self) -> list[str]:
        return self._left[-1][1] if self._left else []

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self.number}: {problem}")

    def take(self, what: str, count: int | None = None, within: tuple[int, int] | None = None) -> list[int]:
        if not self._left:
            raise self.error(f"the file ends here, before {what}; is it cut short?")
        self.number, words = self._left.pop()
        values = []
        for word in words:
            if not (match := _WHOLE_NUMBER.fullmatch(word)):
                raise self.error(f"{what} must be whole numbers, not {word[:20]!r}; begin a comment with #")
            values.append(int(match[1]))
            if within and not within[0] <= values[-1] <= within[1]:
                raise self.error(f"{what} must be from {within[0]} to {within[1]}, not {word}")
        if count is not None and len(values) != count:
            raise self.error(f"{what} must be {count} numbers on one line, not {len(values)}")
        return values

    def require_end(self) -> None:
        if self._left:
            self.number = self._left[-1][0]
            raise self.error("the matrix has ended before this; remove it, or mend the sizes at the top")


def _list_of_ones(lines: _Lines, owner: str, weight: int, kind: str, count: int) -> list[int]:
    """Numbered from 0. In the file they start at 1, and 0 is padding."""
    if not weight and set(lines.coming) != {"0"}:  # unpadded, its line is empty
        return []
    ones = [place - 1 for place in lines.take(f"the {kind} of {owner}", within=(0, count)) if place]
    if len(ones) != weight:
        raise lines.error(f"{owner} has weight {weight}, but lists {len(ones)} {kind}; they count from 1")
    if len(set(ones)) < weight:
        raise lines.error(f"{owner} lists one of its {kind} twice")
    return ones


def _alist(lines: _Lines, columns: int, rows: int) -> Matrix:
    heaviest_column, heaviest_row = lines.take("the largest column and row weights", 2, (1, columns))
    column_weights = lines.take("the column weights", columns, (0, heaviest_column))
    row_weights = lines.take("the row weights", rows, (0, heaviest_row))
    by_row: list[list[int]] = [[] for _ in range(rows)]
    column_lines = []
    for column, weight in enumerate(column_weights):
        for row in _list_of_ones(lines, f"column {column + 1}", weight, "rows", rows):
            by_row[row].append(column)
        column_lines.append(lines.number)
    for row, weight in enumerate(row_weights):
        listed = _list_of_ones(lines, f"row {row + 1}", weight, "columns", columns)
        if disputed := set(listed) ^ set(by_row[row]):
            column = min(disputed)
            raise lines.error(
                f"row {row + 1} and column {column + 1}, on line {column_lines[column]}, disagree on "
                "whether they share a one"
            )
    lines.require_end()
    layers = np.repeat(np.arange(rows), row_weights)
    groups = np.array([column for ones in by_row for column in ones], np.int64)
    positions = np.arange(columns)[:, None]
    return Matrix(rows, layers, groups, np.zeros_like(groups), positions, np.ones(columns, bool))


def _quasi_cyclic(lines: _Lines, columns: int, rows: int, size: int) -> Matrix:
    shifts = np.array(
        [lines.take(f"the shifts of block row {row + 1}", columns, (-1, size - 1)) for row in range(rows)]
    )
    is_sent = [1] * columns
    if lines.coming:
        is_sent = lines.take(f"after {rows} block rows, the marks of the columns sent", columns, (0, 1))
    lines.require_end()
    layers, groups = np.nonzero(shifts >= 0)
    if len(layers) * size > _MOST_ONES:
        raise lines.error(f"the matrix has over {_MOST_ONES:,} ones, which is more than feclink takes")
    positions = np.arange(columns * size).reshape(columns, size)
    return Matrix(rows, layers, groups, shifts[layers, groups], positions, np.repeat(is_sent, size) > 0)


def read_matrix(path: Path, data: bytes) -> Matrix:
    """`data` is the file's content, and `path` its name in errors."""
    lines = _Lines(path, data)
    if not lines.coming:
        raise lines.error(f"the file is empty; {_FIRST_LINES}")
    sizes = lines.take("the sizes")
    if len(sizes) not in (2, 3) or min(sizes) < 1:
        raise lines.error(f"these are not the sizes of a matrix; {_FIRST_LINES}")
    columns, rows, size = [*sizes, 1][:3]
    if rows > columns:
        raise lines.error(f"{rows} rows are more than its {columns} columns; is the matrix transposed?")
    if columns * size > _MOST_COLUMNS:
        raise lines.error(f"{columns * size:,} columns are too many; feclink takes {_MOST_COLUMNS:,}")
    matrix = _alist(lines, columns, rows) if len(sizes) == 2 else _quasi_cyclic(lines, columns, rows, size)
    if not len(matrix.layers):
        raise lines.error("the matrix has no ones")
    return matrix
