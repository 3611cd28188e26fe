"""Columns of numbers from a text file, as oscilloscopes and spreadsheets save it."""

import collections
import csv
import itertools
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import decode_text
from feclink._formats.units import Unit, unit_in, unit_of

_SAMPLE_LINES = 200
_TITLE_ROWS = 8  # fewer rows of numbers than this may yet turn out to be part of the title
_FIRST_LINES, _CHUNK_LINES = 64, 8192
_SPACED_SIGN = re.compile(r"(?<=[\d.])\s+([+-])\s+(?=[\d.]+(?:e[+-]?\d+)?\*?[ij]\b)", re.IGNORECASE)
_CLEANED = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": None, "\u202f": None, " ": None, "*": None, "'": None}
)
_FROM_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"\(?[-+]?(?:nan|inf|[.,]?\d)[-+.,\deijnaf]*\)?")
_WHOLE = re.compile(r"\s*[-+]?\d+\s*")
_LOOSE_NUMBER = re.compile(r"(?<![\w-])\d+[.,]\d|^\W*\d")  # as in "about 0.5" or "1x", but not "CH1"
_IQ_NAME = re.compile(r"(?:.*[\W_])?(?:i|q|re|im|real|imag)\W*", re.IGNORECASE)
_ADORNED = re.compile(r"\([\d.,]+\)|[\d.,]+-|[-+]?[\d.,]+(?:[eE][-+]?\d+)? ?[mun]?[VAW]")  # (1), 1- or 1 mV
_MISSING = ("#n/a", "n/a", "na", "null", "none", "#num!", "#div/0!", "#value!")


def number_in(field: str) -> complex | float | None:
    try:
        return float(field)
    except ValueError:
        text = field.strip().translate(_FROM_FULL_WIDTH).translate(_CLEANED).lower()
    if text in _MISSING:
        return float("nan")
    if not _NUMBER.fullmatch(text):
        return None
    text = re.sub(r"i(\)?)$", r"j\1", text.replace(",", ".").replace("+-", "-"))
    try:
        return complex(text) if "j" in text else float(text)
    except ValueError:
        return None


def _split(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    for line in lines:
        if delimiter == " ":
            fields = _SPACED_SIGN.sub(r"\1", line).replace('"', "").split()
        elif '"' in line:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            fields = line.split(delimiter)
        while fields and not fields[-1].strip():
            fields.pop()
        yield fields


def _pattern(fields: list[str]) -> tuple[bool, ...]:
    return tuple(number_in(field) is not None for field in fields)


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """1,25 could be two whole numbers, but neither -0,5 nor 1,05 can."""
    could_be = all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?(e[-+]?\d+)?\s*", line, re.I) for line in lines)
    return could_be and any(re.search(r"-0,|,0\d", line) for line in lines)


def _with_digits(lines: list[str]) -> list[str]:
    return [line for line in lines if any(map(str.isdigit, line))]


def _dialect(lines: list[str]) -> tuple[str, tuple[bool, ...]]:
    """The delimiter, and which fields of a data row are numbers. A comma is a decimal mark if it can be."""
    middle = lines[max(len(lines) // 2 - _CHUNK_LINES, 0) :][: 2 * _CHUNK_LINES]
    filled = _with_digits(middle) or _with_digits(lines)
    sample, patterns = filled[len(filled) // 2 :][:_SAMPLE_LINES], {}
    if _is_one_column_with_decimal_commas(sample):
        return ";", (True,)
    for delimiter in ";", "\t", "|", " ", ",":
        rows = list(_split(sample, delimiter))
        pattern = collections.Counter(map(_pattern, rows)).most_common(1)[0][0] if rows else ()
        ends_in_comma = delimiter == " " and any(field.endswith(",") for row in rows for field in row)
        patterns[delimiter] = () if ends_in_comma else pattern
        is_one_complex = pattern == (True,) and all(isinstance(number_in(line), complex) for line in sample)
        if is_one_complex or (len(pattern) > 1 and sum(patterns[delimiter]) > (delimiter == " ")):
            return delimiter, pattern
    return max(((delimiter, patterns[delimiter]) for delimiter in ",; "), key=lambda pair: sum(pair[1]))


def _is_unit(field: str) -> bool:
    is_channels_letter = field in ("A", "W")
    return bool(re.fullmatch(r"[(\[].*[)\]]|-?", field) or (unit_of(field) and not is_channels_letter))


def _units(title: list[list[str]], names: list[str]) -> list[Unit | None]:
    """From each column's name, or else from a row of units. Its first field may be a label."""
    units = [unit_in(name) for name in names]
    for row in reversed(title):
        fields = [field.strip(" #%") for field in row[: len(names)]]
        if len(fields) == len(names) and all(map(_is_unit, fields[1:] or fields)):
            units = [unit or unit_of(field) for unit, field in zip(units, fields, strict=True)]
    return units


def _is_units(row: list[str]) -> bool:
    repeats = len(set(row[1:])) < len(row[1:])
    return repeats or all(map(_is_unit, row))


def _names(title: list[list[str]], width: int, delimiter: str) -> list[str]:
    """The header is the last title row of full width, unless that one only gives units.

    Failing that it is a wider one, whose last columns are empty or hold an oscilloscope's settings.
    """
    rows = [[field.strip().strip("#%").strip() for field in row] for row in reversed(title[-3:])]
    rows = [row[1:] if len(row) == width + 1 and not row[0] else row for row in rows]
    ends_in_setting = bool(rows) and _pattern(rows[0]) == (False, True) and width == 2  # as in Points,300
    if ends_in_setting:
        rows = [row for row in rows if any(map(_IQ_NAME.fullmatch, row))]
    exact = [row for row in rows if len(row) == width]
    wider = [row for row in rows if len(row) > width and delimiter != " "]  # with spaces, it is a sentence
    # Units after a label, as in `Sequence,V,mV`, are the names only if there are no others.
    for row in sorted(exact + wider, key=lambda row: any(row[1:width]) and all(map(_is_unit, row[1:width]))):
        if not _is_units(row[:width]) and not any(_pattern(row[:width])):
            return row
    return [""] * width


def _counts_columns(fields: list[str]) -> bool:
    return [field.strip() for field in fields] == [str(index) for index in range(len(fields))]


def _starts_with_column_numbers(path: Path, lines: list[str], delimiter: str) -> bool:
    """pandas heads unnamed columns 0,1. It is no sample if no other row is written in whole numbers."""
    remaining = iter(lines)
    first = next(fields for fields in _split(remaining, delimiter) if fields)
    if not _counts_columns(first):
        return False
    rows = _split((line for line in remaining if "." not in line), delimiter)
    is_header = not any(fields and all(map(_WHOLE.fullmatch, fields)) for fields in rows)
    if len(first) == 1 and is_header:
        logging.getLogger("feclink").warning("The 0 that starts %s was taken for a header.", path)
    elif len(first) > 1 and not is_header:
        logging.getLogger("feclink").warning(
            "The first row of %s was taken for a sample; remove it if it numbers the columns.", path
        )
    return is_header


def _is_damaged_sample(title: list[list[str]], pattern: tuple[bool, ...]) -> bool:
    """Whether the row just above the first good one is a sample too, rather than the title's end."""
    fields = title[-1]
    numbers = _pattern(fields)
    is_comment = fields[0].lstrip().startswith(("#", "%"))
    if len(fields) != len(pattern) or not any(numbers) or is_comment or _counts_columns(fields[1:]):
        return False
    if any(_IQ_NAME.fullmatch(name) for row in title[-2:-1] if len(row) == len(fields) for name in row):
        return True
    spoilt = [field for field, found, wanted in zip(fields, numbers, pattern, strict=True) if wanted > found]
    is_numbered_header = _counts_columns(["0", *fields[1:]])
    return not is_numbered_header and all(not f.strip() or _LOOSE_NUMBER.search(f) for f in spoilt)


def _is_title(fields: list[str], width: int, title: list[list[str]], rows_so_far: int) -> bool:
    """A few rows of numbers before a header belong to the title. A damaged row after one does not."""
    numbers, is_wordy = _pattern(fields), any(re.search(r"[^\W\d]{2}|^\s*[^\W\d]", field) for field in fields)
    if rows_so_far:
        return rows_so_far < _TITLE_ROWS and is_wordy and not any(numbers)
    after_header = bool(title) and len(title[-1]) == width and not any(_pattern(title[-1]))
    return not (after_header and (numbers[0] or (any(numbers) and not fields[0].strip())))


def _plain_rows(lines: list[str], delimiter: str, width: int) -> np.ndarray | None:
    """The lines at NumPy's speed, if each is blank or just `width` finite real numbers."""
    if lines[0].rstrip(" ").endswith(delimiter):
        lines = [line.rstrip(delimiter + " ") for line in lines]
    if delimiter != "," and "," in lines[0]:
        lines = [line.replace(",", ".") for line in lines]
    try:
        with warnings.catch_warnings(action="ignore"):  # of lines that are all blank
            rows = np.loadtxt(
                lines, delimiter=None if delimiter == " " else delimiter, comments=None, ndmin=2
            )
    except ValueError:
        return None
    return rows if rows.shape[1] == width and np.isfinite(rows).all() else None


def _read_rows(
    path: Path, lines: list[str], delimiter: str, pattern: tuple[bool, ...]
) -> tuple[list[list[str]], list[np.ndarray]]:
    """The title's rows, and the numeric columns. No row that may be a sample is dropped."""

    def refusal(number: int, problem: str) -> InputError:
        return InputError(f"line {number} of {path} {problem}: {lines[number - 1][:60]!r}; mend or remove it")

    width = len(pattern)
    title: list[list[str]] = []
    rows: list[list[complex | float | None]] = []
    title_end = stray = 0  # line numbers
    pieces: list[list[np.ndarray]] = []  # of the columns, from before `rows`

    def store_rows() -> None:
        pieces.append([np.array([row[at] for row in rows]) for at in range(width) if pattern[at]])
        rows.clear()

    def awkward_lines() -> Iterator[tuple[int, list[str]]]:
        """Once the title is over, runs of plain lines are stored whole and not given."""
        edges = [0, *range(_FIRST_LINES, len(lines), _CHUNK_LINES), len(lines)]
        for start, stop in itertools.pairwise(edges):
            may_be_plain = (pieces or len(rows) >= _TITLE_ROWS) and all(pattern) and not stray
            if may_be_plain and (plain := _plain_rows(lines[start:stop], delimiter, width)) is not None:
                store_rows()
                pieces.append(list(plain.T))
            else:
                yield from enumerate(_split(lines[start:stop], delimiter), start + 1)

    for number, fields in awkward_lines():
        rows_so_far = _TITLE_ROWS if pieces else len(rows)
        is_comment = bool(fields) and fields[0].lstrip().startswith(("#", "%"))
        if not fields or (rows_so_far and is_comment and number_in(fields[0]) is None):
            continue
        values = [number_in(field) for field in fields[:width]]
        kinds = [value is not None for value in values]
        if len(kinds) == width and all(found >= wanted for found, wanted in zip(kinds, pattern, strict=True)):
            if any(_pattern(fields[width:])):
                raise InputError(
                    f"line {number} of {path} has more numbers than the other rows; check its delimiters"
                )
            if stray:
                raise refusal(stray, "is not a row of numbers")
            if title and not rows_so_far and _is_damaged_sample(title, pattern):
                raise refusal(title_end, "has an empty or damaged value")
            if not all(value is None or np.isfinite(value) for value in values):
                raise InputError(f"line {number} of {path} holds NaN or an infinite value; mend or remove it")
            rows.append(values)
        elif _is_title(fields, width, title, rows_so_far):
            if len(fields) >= width:
                stray = 0
            elif rows:  # they were part of the title only if a header follows
                stray = number
            title.append(fields)
            title_end, rows = number, []
        elif any(kinds) and not fields[0].strip()[:1].isalpha():
            raise refusal(number, "is cut short" if len(fields) < width else "has an empty or damaged value")
        else:  # harmless if it is a footer
            stray = stray or number
    store_rows()
    return title, [np.concatenate(column) for column in zip(*pieces, strict=True)]


def _require_plain_numbers(path: Path, lines: list[str], delimiter: str) -> None:
    """A column of adorned numbers would pass for text, and be left out."""
    sample = lines[len(lines) // 2 :][:_SAMPLE_LINES]
    fields = (field.strip() for row in _split(sample, delimiter) for field in row)
    adorned = list(filter(_ADORNED.fullmatch, fields))
    if len(adorned) > len(sample) / 4:
        raise InputError(
            f"{path} writes numbers as {adorned[0]!r}; save them plainly, with units in the header"
        )


def read_table(path: Path) -> tuple[list[list[str]], list[tuple[str, Unit | None, np.ndarray]]]:
    """The title's rows, and each column with its name and unit. Those with no numbers come last."""
    lines = decode_text(path.read_bytes()).rstrip("\x1a").splitlines()
    delimiter, pattern = _dialect(lines)
    _require_plain_numbers(path, lines, delimiter)
    if not any(pattern):
        raise InputError(f"{path} holds no rows of numbers; check the file, or name its format")
    title, values = _read_rows(path, lines, delimiter, pattern)
    if not values or not len(values[0]):
        raise InputError(f"{path} holds no rows of numbers; check the file, or name its format")
    if not title and len(values[0]) > 1 and _starts_with_column_numbers(path, lines, delimiter):
        values = [column[1:] for column in values]
    if len(values[0]) <= 4 and len(pattern) > 16:  # a vector saved as a row
        return title, [("", None, row if row.imag.any() else row.real) for row in np.array(values).T]
    names = _names(title, len(pattern), delimiter)
    units = _units(title, names)
    numeric = [index for index, is_number in enumerate(pattern) if is_number]
    columns = [(names[index], units[index], column) for index, column in zip(numeric, values, strict=True)]
    empty = [(name, None, np.empty(0)) for index, name in enumerate(names) if name and index not in numeric]
    return title, columns + empty
