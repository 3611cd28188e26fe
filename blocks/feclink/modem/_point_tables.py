"""A user's points and labels: checking them, and reading them from a text."""

import re
import unicodedata
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import decode_text

MAX_BITS = 10
HEADINGS = {
    "i": ("i", "re", "real", "x", "inphase", "point", "points", "amplitude", "level"),
    "q": ("q", "im", "imag", "imaginary", "y", "quadrature"),
    "label": ("label", "labels", "bits"),
}


def by_label(points: Any, labels: Any = None) -> np.ndarray:
    """The points in the order of their labels, at unit mean energy, as float32 or complex64."""
    values = _as_points(points)
    if len(values) not in [2**bits for bits in range(1, MAX_BITS + 1)]:
        raise InputError(f"a constellation has 2, 4, 8, ... or {2**MAX_BITS} points, not {len(values)}")
    if not np.isfinite(values).all():
        raise InputError("the points hold NaN or infinite values")
    values = values / (np.abs(values).max() or 1)  # so that the squares neither overflow nor vanish
    distances = np.abs(values[:, None] - values) + np.eye(len(values))
    if distances.min() < 1e-4:
        first, second = np.unravel_index(distances.argmin(), distances.shape)
        raise InputError(f"points {first} and {second} (counted from 0) coincide; give each label its own")
    if labels is not None:
        values = values[np.argsort(_as_labels(labels, len(values)))]
    values = values / np.sqrt(np.mean(np.abs(values) ** 2))
    # Rounding dust, as in cos(pi / 2), must not make a table complex or change its hash.
    i, q = (np.where(np.abs(part) < 1e-7, 0, part) for part in (values.real, values.imag))
    return (i + 1j * q).astype(np.complex64) if q.any() else i.astype(np.float32)


def _as_points(points: Any) -> np.ndarray:
    try:
        values = np.asarray(points)
    except ValueError:
        raise InputError("the points' rows differ in length; give I and Q for each") from None
    if values.dtype.kind not in "uifc":
        raise InputError(f"the points must be numbers, not {values.dtype} values")
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim == 2 and values.shape[1] == 2 and values.dtype.kind != "c":
        return values[:, 0] + 1j * values[:, 1].astype(float)
    if values.ndim != 1:
        raise InputError(f"the points have shape {values.shape}; give a list of numbers, or rows of I and Q")
    return values.astype(complex)


def _as_labels(labels: Any, count: int) -> np.ndarray:
    """From whole numbers, texts such as "011", or rows of bits."""
    bits = count.bit_length() - 1
    try:
        values = np.squeeze(labels)
        if values.dtype.kind == "U" and all(re.fullmatch(f"[01]{{{bits}}}", text) for text in values):
            values = np.array([int(text, 2) for text in values])
        values = values.astype(complex)
    except (ValueError, TypeError):
        raise InputError(f"the labels must be whole numbers, or {bits} bits each") from None
    if values.shape == (count, bits) and np.isin(values, (0, 1)).all():
        values = values @ 2 ** np.arange(bits)[::-1]
    if values.shape != (count,) or not np.array_equal(np.sort(values), np.arange(count)):
        raise InputError(f"the labels must be each of 0 to {count - 1} once, as numbers or as {bits} bits")
    return values.real


def _cells(line: str) -> list[str]:
    if ";" in line or ("\t" in line and ",\t" not in line):  # a comma is then a decimal comma
        line = line.replace(",", ".")
    return [cell.strip("\"'") for cell in re.split(r"\s*[,;]\s*|\s+", line.strip(" \t,;"))]


def _number(text: str) -> complex | None:
    if re.fullmatch(r"\([\d.]+\)", text):  # a spreadsheet means -3 by (3), and Python +3
        return None
    try:
        return complex(re.sub(r"i(\)?)$", r"j\1", text))
    except ValueError:
        return None


def _role(heading: str) -> str:
    for role, headings in HEADINGS.items():
        if heading.lower() in headings:
            return role
    raise InputError(f"cannot use the column {heading[:20]!r}; name the columns I, Q and label")


def _without_title(rows: list[list[str]]) -> list[list[str]]:
    """Rows with no numbers may stand above a header."""
    known = {heading for headings in HEADINGS.values() for heading in headings}
    for at, row in enumerate(rows):
        if known.issuperset(cell.lower() for cell in row):
            return rows[at:]
        if _number(row[0]) is not None:
            break
    return rows


def points_in_text(data: bytes) -> tuple[Any, Any]:
    """The points, and the labels or None."""
    text = unicodedata.normalize("NFKC", decode_text(data)).replace("\u2212", "-")
    lines = (line.partition("#")[0].strip() for line in text.lstrip("\ufeff").splitlines())
    rows = _without_title([_cells(line) for line in lines if line.strip(",;")])
    has_header = bool(rows) and any(_number(cell) is None for cell in rows[0]) and rows[0][0][:1].isalpha()
    roles = [_role(heading) for heading in rows.pop(0)] if has_header else []
    if not rows:
        raise InputError("it holds no points; write one on each line, as I,Q or I,Q,label")
    if len(rows) == 1 and not roles:  # a row vector
        rows = [[cell] for cell in rows[0]]
    roles = roles or list(HEADINGS)[: len(rows[0])]
    if "i" not in roles or len(set(roles)) < len(roles):
        raise InputError("it needs one column I, and may have one Q and one label")
    for row in rows:
        if len(row) != len(roles) or None in map(_number, row):
            raise InputError(f"cannot read the line {','.join(row)[:40]!r} as {','.join(roles)}")
    columns = dict(zip(roles, zip(*rows, strict=True), strict=True))
    i, q = (np.array([_number(cell) for cell in columns.get(role, ("0",))]) for role in ("i", "q"))
    if not has_header and len(roles) == 2 and (any(map(_could_be_labels, columns.values())) or i.imag.any()):
        raise InputError("a column may be labels or coordinates; add a first line such as I,label or I,Q")
    return i + 1j * q, columns.get("label")


def _could_be_labels(column: tuple[str, ...]) -> bool:
    try:
        _as_labels(column, len(column))
    except InputError:
        return False
    return True
