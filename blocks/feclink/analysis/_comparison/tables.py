"""A comparison as text, Markdown, LaTeX, CSV, or a table for pgfplots."""

import csv
import io
import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from feclink.analysis._comparison.costs import COSTS, Cost
from feclink.analysis._comparison.rows import Group, Row, scheme_name
from feclink.analysis._plots.pgfplots import latex_text, table_text
from feclink.analysis._results.csv_table import as_text

_UNKNOWN = "-"
_PREFIXES = (1e9, "G"), (1e6, "M"), (1e3, "k")


class _Column(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    is_number: bool = True


def _rounded(value: float) -> str:
    """To three digits.

    >>> _rounded(65025), _rounded(0.051234), _rounded(999_999)
    ('65k', '0.0512', '1M')
    """
    value = float(f"{value:.3g}")
    size, prefix = next(((size, prefix) for size, prefix in _PREFIXES if value >= size), (1, ""))
    return f"{value / size:.3g}{prefix}"


def _number(name: str, form: str) -> Callable[[Row], str]:
    return lambda row: _UNKNOWN if row[name] is None else format(row[name], form)


def _cost_column(cost: Cost) -> _Column:
    def cell(row: Row) -> str:
        if row[cost.field] is None:
            return _UNKNOWN
        worst = row.get(f"worst_{cost.field}")
        return _rounded(row[cost.field]) + ("" if worst is None else f" ({_rounded(worst)})")

    return _Column(cost.heading, cell)


def _half_interval(row: Row) -> str:
    low, high = row["ebn0_interval_db"]
    return f"{max(row['ebn0_db'] - low, high - row['ebn0_db']):.3f}"


_COLUMNS = [
    _Column("Code", lambda row: row["code"], is_number=False),
    _Column("Decoder", lambda row: ", ".join(filter(None, [row["decoder"], row["settings"]])), False),
    _Column("Modulation", lambda row: row["modulation"], is_number=False),
    _Column("Basis", lambda row: row["basis"], is_number=False),
    _Column("Overhead", _number("overhead", ".1%")),
    _Column("Raw BER", _number("pre_fec_ber", ".2e")),
    _Column("Eb/N0 dB", _number("ebn0_db", ".2f")),
    _Column("±", _half_interval),
    _Column("Gain dB", _number("net_coding_gain_db", ".2f")),
    _Column("Gap dB", _number("shannon_gap_db", ".2f")),
    *map(_cost_column, COSTS.values()),
]


def _columns(groups: list[Group]) -> list[_Column]:
    """Without those in which nothing is known."""
    rows = [row for group in groups for row in group.rows]
    return [column for column in _COLUMNS if any(column.cell(row) != _UNKNOWN for row in rows)]


def _cells(group: Group, columns: list[_Column]) -> list[list[str]]:
    return [[column.cell(row) for column in columns] for row in group.rows]


def text(groups: list[Group], notes: list[str]) -> str:
    columns = _columns(groups)
    tables = [[[column.heading for column in columns], *_cells(group, columns)] for group in groups]
    widths = [max(map(len, cells)) for cells in zip(*itertools.chain(*tables), strict=True)]
    pads = [str.rjust if column.is_number else str.ljust for column in columns]
    lines = []
    for group, table in zip(groups, tables, strict=True):
        lines.append(f"{group.title}:")
        for cells in table:
            padded = (pad(cell, width) for pad, cell, width in zip(pads, cells, widths, strict=True))
            lines.append("  ".join(padded))
        lines.append("")
    return "\n".join([*lines, *notes, ""])


def _markdown_text(words: str) -> str:
    return re.sub(r"([\\|*_`<\[$])", r"\\\1", words).replace("\n", " ")


def markdown(groups: list[Group], notes: list[str]) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    columns = _columns(groups)
    lines = [line([column.heading for column in columns])]
    lines.append(line(["---:" if column.is_number else "---" for column in columns]))
    for group in groups:
        lines.append(line([f"**{_markdown_text(group.title)}**", *[""] * (len(columns) - 1)]))
        lines += [line(list(map(_markdown_text, cells))) for cells in _cells(group, columns)]
    return "\n".join([*lines, "", *(f"- {_markdown_text(note)}" for note in notes), ""])


def _latex_number(cell: str) -> str:
    if cell == _UNKNOWN:
        return "--"
    with_powers = re.sub(r"([\d.]+)e([-+])0*(\d+)", r"$\1{\\cdot}10^{\2\3}$", latex_text(cell))
    return with_powers.replace(r"$1{\cdot}", "$")


def _latex_heading(heading: str) -> str:
    """On two lines, so that the table is narrower."""
    first, _, second = latex_text(heading).replace("Eb/N0", "$E_b/N_0$").partition(" ")
    return rf"\shortstack[r]{{{first}\\{second}}}" if second else first


def latex(groups: list[Group], notes: list[str]) -> str:
    """A tabular for \\input. It needs the package booktabs."""
    columns = _columns(groups)
    forms = [_latex_number if column.is_number else latex_text for column in columns]
    alignment = "".join("r" if column.is_number else "l" for column in columns)
    lines = [r"% Needs \usepackage{booktabs}.", *(f"% {' '.join(note.split())}" for note in notes)]
    lines += [r"{\setlength{\tabcolsep}{3pt}%", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines.append(" & ".join(_latex_heading(column.heading) for column in columns) + r" \\")
    for group in groups:
        title = _latex_number(group.title)
        lines += [r"\midrule", rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{title}}}}} \\"]
        for cells in _cells(group, columns):
            lines.append(" & ".join(form(cell) for form, cell in zip(forms, cells, strict=True)) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", ""])


def _flat_rows(groups: list[Group]) -> list[dict[str, Any]]:
    """With one value in each cell, and the number of the group within which the row may be ranked."""
    rows = []
    for number, group in enumerate(groups, 1):
        for row in group.rows:
            cells: dict[str, Any] = {"group": number}
            for name, value in row.items():
                if "_interval" in name:
                    low, high = value or (None, None)
                    cells |= {name.replace("interval", "low"): low, name.replace("interval", "high"): high}
                else:
                    cells[name] = value
            rows.append(cells)
    return rows


def comma_separated(groups: list[Group], notes: list[str]) -> str:
    rows, written = _flat_rows(groups), io.StringIO()
    writer = csv.DictWriter(written, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: as_text(value) for name, value in row.items()} for row in rows)
    return written.getvalue()


def pgfplots(groups: list[Group], notes: list[str]) -> str:
    rows = [{"scheme": scheme_name(row)} | row for row in _flat_rows(groups)]
    comments = [f"Group {number}: {group.title}" for number, group in enumerate(groups, 1)]
    comments += [" ".join(note.split()) for note in notes]
    comments.append(
        r"\addplot[only marks, restrict expr to domain={\thisrow{group}}{1:1}] "
        "table[x=message_bits_per_bit, y=net_coding_gain_db] {THIS_FILE};"
    )
    return table_text(comments, {name: [row[name] for row in rows] for name in rows[0]})


FORMATS = {"text": text, "csv": comma_separated, "markdown": markdown, "latex": latex, "pgfplots": pgfplots}
SUFFIXES = {".txt": "text", ".csv": "csv", ".md": "markdown", ".tex": "latex", ".dat": "pgfplots"}
