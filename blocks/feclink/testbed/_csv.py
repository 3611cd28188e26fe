"""Columns of numbers from a text file, as oscilloscopes and spreadsheets save it."""

import collections
import csv
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from feclink._errors import InputError
from feclink._files import decode_text

_SAMPLE_LINES = 200
_SPACED_SIGN = re.compile(r"(?<=[\d.])\s+([+-])\s+(?=[\d.]+(?:e[+-]?\d+)?\*?[ij]\b)", re.IGNORECASE)
_CLEANED = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": None, "\u202f": None, " ": None, "*": None, "'": None}
)
_FROM_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"\(?[-+]?(?:nan|inf|[.,]?\d)[-+.,\deijnaf]*\)?")
_MISSING = ("#n/a", "n/a", "na", "null", "none", "#num!", "#div/0!", "#value!")


def _number(field: str) -> complex | float | None:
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
    return tuple(_number(field) is not None for field in fields)


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """1,25 could be two whole numbers, but neither -0,5 nor 1,05 can."""
    could_be = all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?(e[-+]?\d+)?\s*", line, re.I) for line in lines)
    return could_be and any(re.search(r"-0,|,0\d", line) for line in lines)


def _dialect(lines: list[str]) -> tuple[str, tuple[bool, ...]]:
    """The delimiter, and which fields of a data row are numbers. A comma is a decimal mark if it can be."""
    filled = [line for line in lines if any(map(str.isdigit, line))]
    sample, patterns = filled[len(filled) // 2 :][:_SAMPLE_LINES], {}
    if _is_one_column_with_decimal_commas(sample):
        return ";", (True,)
    for delimiter in ";", "\t", "|", " ", ",":
        rows = list(_split(sample, delimiter))
        pattern = collections.Counter(map(_pattern, rows)).most_common(1)[0][0] if rows else ()
        ends_in_comma = delimiter == " " and any(field.endswith(",") for row in rows for field in row)
        patterns[delimiter] = () if ends_in_comma else pattern
        is_one_complex = pattern == (True,) and all(isinstance(_number(line), complex) for line in sample)
        if is_one_complex or (len(pattern) > 1 and sum(patterns[delimiter]) > (delimiter == " ")):
            return delimiter, pattern
    return max(((delimiter, patterns[delimiter]) for delimiter in ",; "), key=lambda pair: sum(pair[1]))


def _names(title: list[list[str]], pattern: tuple[bool, ...]) -> list[str]:
    """The header is the last title row of full width, unless that one only gives units."""
    rows = [[field.strip().strip("#%").strip() for field in row] for row in title[-3:]]
    rows = [row[1:] if len(row) == len(pattern) + 1 and not row[0] else row for row in rows]
    for row in reversed(rows):
        is_units = len(set(row[1:])) < len(row[1:]) or all(
            re.fullmatch(r"[(\[].*[)\]]|m?v|volts?|s|", f, re.I) for f in row
        )
        if len(row) == len(pattern) and not is_units and not any(_pattern(row)):
            return row
    return [""] * len(pattern)


def _is_title(fields: list[str], width: int, title: list[list[str]], rows_so_far: int) -> bool:
    """A few rows of numbers before a header belong to the title. A damaged row after one does not."""
    numbers, is_wordy = _pattern(fields), any(re.search(r"[^\W\d]{2}|^\s*[^\W\d]", field) for field in fields)
    if rows_so_far:
        return rows_so_far < 8 and is_wordy and not any(numbers)
    after_header = bool(title) and len(title[-1]) == width and not any(_pattern(title[-1]))
    return not (after_header and (numbers[0] or (any(numbers) and not fields[0].strip())))


def read_columns(path: Path) -> list[tuple[str, np.ndarray]]:
    """Each numeric column with its name, which is empty where the file has none."""
    lines = decode_text(path.read_bytes()).rstrip("\x1a").splitlines()
    delimiter, pattern = _dialect(lines)
    if not any(pattern):
        raise InputError(f"{path} holds no rows of numbers; check the file, or name its format")
    title: list[list[str]] = []
    rows: list[list[complex | float | None]] = []
    stray: tuple[int, str] | None = None
    for number, fields in enumerate(_split(lines, delimiter), 1):
        if not fields or (rows and fields[0].lstrip().startswith(("#", "%")) and _number(fields[0]) is None):
            continue
        values = [_number(field) for field in fields[: len(pattern)]]
        kinds = tuple(value is not None for value in values)
        if len(kinds) == len(pattern) and all(
            found for found, wanted in zip(kinds, pattern, strict=True) if wanted
        ):
            if any(_pattern(fields[len(pattern) :])):
                raise InputError(
                    f"line {number} of {path} has more numbers than the other rows; check its delimiters"
                )
            if stray:
                raise InputError(
                    f"line {stray[0]} of {path} is not a row of numbers: {stray[1]!r}; mend or remove it"
                )
            if not all(value is None or np.isfinite(value) for value in values):
                raise InputError(f"line {number} of {path} holds NaN or an infinite value; mend or remove it")
            rows.append(values)
        elif _is_title(fields, len(pattern), title, len(rows)):
            title, rows = [*title, fields], []
        elif any(kinds) and not fields[0].strip()[:1].isalpha():
            problem = "is cut short" if len(fields) < len(pattern) else "has an empty or damaged value"
            raise InputError(
                f"line {number} of {path} {problem}: {lines[number - 1][:60]!r}; mend or remove it"
            )
        else:  # harmless if it is a footer
            stray = stray or (number, lines[number - 1][:60])
    if len(rows) <= 4 and len(pattern) > 16:  # a vector saved as a row
        return [("", np.array([value for value in row if value is not None])) for row in rows]
    names = _names(title, pattern)
    return [
        (names[index], np.array(column))
        for index, column in enumerate(zip(*rows, strict=True))
        if pattern[index]
    ]
