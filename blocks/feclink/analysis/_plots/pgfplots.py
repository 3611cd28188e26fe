"""Plots as tables that pgfplots reads, and text that LaTeX prints as it stands."""

import itertools
from pathlib import Path
from typing import Any

from feclink._base.files import replacing, require_writable
from feclink.analysis._plots.series import Series, captions
from feclink.analysis._results.text import value_text

_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, it would begin an argument
    "²": r"\textsuperscript{2}",
    "\u00d7": r"$\times$",
    "±": r"$\pm$",
    "\u2013": "--",
    "\n": " ",
}
_CURVE_COLUMNS = "x", "y", "minus", "plus", "bound"


def latex_text(text: str) -> str:
    r"""
    >>> print(latex_text("my_code, 7%"))
    my\_code, 7\%
    """
    return text.translate(str.maketrans(_ESCAPES))


def _cell(value: Any) -> str:
    if value is None:
        return "nan"
    is_number = type(value) in (int, float)
    return f"{value:.7g}" if is_number else f"{{{latex_text(value_text(value))}}}"


def table_text(comments: list[str], columns: dict[str, list[Any]]) -> str:
    """Shorter columns are filled with nan, which pgfplots skips."""
    rows = itertools.zip_longest(*columns.values())
    lines = [*(f"% {comment}" for comment in comments), " ".join(columns)]
    return "\n".join([*lines, *(" ".join(map(_cell, row)) for row in rows), ""])


def _curve_row(x: Any, point: dict[str, Any], y: str) -> tuple[Any, ...]:
    rate, (low, high) = point[y], point[f"{y}_interval"]
    return (x, rate, rate - low, high - rate, None) if rate else (x, None, None, None, high)


def write_curves(lines: list[Series], x: str, y: str, path: str | Path, overwrite: bool) -> None:
    """Five columns for each line. The comments are the commands that draw them."""
    target = require_writable(path, overwrite)
    title, labels = captions(lines, for_matplotlib=False)
    comments = [
        latex_text(title),
        f"x is {x}, and y is {y}. Its 95% interval is y - minus to y + plus; bound is for no errors.",
    ]
    columns: dict[str, list[Any]] = {}
    for number, (line, label) in enumerate(zip(lines, labels, strict=True), 1):
        rows = [_curve_row(at, point, y) for at, point in zip(line.xs, line.points, strict=True)]
        if all(type(at) in (int, float) for at in line.xs):
            rows.sort(key=lambda row: row[0])
        for name, values in zip(_CURVE_COLUMNS, zip(*rows, strict=True), strict=True):
            columns[f"{name}{number}"] = list(values)
        choice = f"x=x{number}, y=y{number}, y error minus=minus{number}, y error plus=plus{number}"
        comments.append(
            rf"\addplot+[error bars/.cd, y dir=both, y explicit] table[{choice}] {{{target.name}}}; "
            rf"\addlegendentry{{{latex_text(label)}}}"
        )
    with replacing(target) as partial:
        partial.write_text(table_text(comments, columns), encoding="utf-8")
