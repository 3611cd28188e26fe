"""A comparison of schemes."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.files import is_stream, replacing, require_writable
from feclink.analysis._comparison.costs import COSTS, cost_named
from feclink.analysis._comparison.picture import draw_gains
from feclink.analysis._comparison.rows import Group, groups_of
from feclink.analysis._comparison.tables import FORMATS, SUFFIXES
from feclink.analysis._plots.canvas import Canvas, Pair
from feclink.analysis._results.results import SweepResults

Source = SweepResults | str | Path


def _key(groups: list[Group]) -> list[str]:
    """How to read the table."""
    rows = [row for group in groups for row in group.rows]
    notes = ["± is the 95% interval, Gain the net coding gain, and Gap that to the soft Shannon limit."]
    if len(groups) > 1:
        notes.append("Rows are ranked only under one heading: another target or channel does not compare.")
    if any(len({row["modulation"] for row in group.rows}) > 1 for group in groups):
        notes.append("The modulations differ, and each row's gain and gap are those of its own.")
    if any(row["net_coding_gain_db"] is None for row in rows):
        notes.append("A net coding gain needs a target BER and no channel blocks; other rows rank by Eb/N0.")
    if any(row[cost.field] is not None for row in rows for cost in COSTS.values()):
        notes.append("Message bits, calls and updates are for each information bit. Latency is in bits.")
    if frames := sorted({row["cost_frames"] for row in rows} - {None}):
        span = f"{frames[0]:,}" + f" to {frames[-1]:,}" * (len(frames) > 1)
        notes.append(f"Calls and updates are the mean (and worst) of {span} frames at each row's own Eb/N0.")
    return notes


def table_format(path: str | Path) -> str:
    """By the name's ending. A stream with none gets text."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES and (suffix or not is_stream(path)):
        raise InputError(f"cannot tell the format of {path}; end the name in one of {', '.join(SUFFIXES)}")
    return SUFFIXES.get(suffix, "text")


class Comparison:
    """`rows` is a list of dicts, one for each scheme and target. Printing gives a table.

    `notes` say how to read them, and what was left out.
    """

    def __init__(self, groups: list[Group], notes: list[str]) -> None:
        self._groups = groups
        self.rows = [row for group in groups for row in group.rows]
        self.notes = [*_key(groups), *notes]

    def table(self, format: str = "text") -> str:
        """As "text", "csv", "markdown", "latex" (for booktabs) or "pgfplots"."""
        require_choice("format", format, FORMATS)
        return FORMATS[format](self._groups, self.notes)

    def __repr__(self) -> str:
        return self.table().rstrip()

    def _repr_markdown_(self) -> str:
        return self.table("markdown")

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the table as .txt, .csv, .md, .tex, or .dat for pgfplots."""
        table = self.table(table_format(path))
        with replacing(require_writable(path, overwrite)) as partial:
            partial.write_text(table, encoding="utf-8")

    def plot(
        self,
        path: str | Path | None = None,
        *,
        cost: str = "message-bits",
        axes: Any = None,
        title: str | None = None,
        size: Pair | None = None,
        xlim: Pair | None = None,
        ylim: Pair | None = None,
        overwrite: bool = False,
    ) -> list[Any]:
        """Draw gain against a cost, with a panel for each target and channel. Give their Matplotlib axes.

        `cost` is "message-bits", "bdd-calls", "check-updates", "stored-bits" or "latency".
        The other options are those of `analysis.plot`.
        """
        canvas = Canvas(path, axes, size, xlim, ylim, overwrite)
        return draw_gains(self._groups, cost_named(cost), canvas, title)


def _opened(source: Source) -> SweepResults:
    if isinstance(source, str | os.PathLike):
        return SweepResults.load(source)
    if not isinstance(source, SweepResults):
        raise InputError(f"compare takes the results of sweeps, or their files, not {type(source).__name__}")
    return source


def compare(results: Source | Iterable[Source], *, target_ber: float | None = None) -> Comparison:
    """Put the thresholds that sweeps found beside their costs. It takes results, or the paths of their files.

    Rows are ranked only with those of the same target and channel. `target_ber` keeps one target.
    """
    if target_ber is not None:
        require_range("the target BER", target_ber, 1e-30, 0.1)
    is_several = isinstance(results, Iterable) and not isinstance(results, str)
    sweeps = [_opened(each) for each in (results if is_several else [results])]  # type: ignore[union-attr, arg-type]
    groups, notes = groups_of(sweeps, target_ber)
    if not groups:
        wanted = "a threshold" if target_ber is None else f"a threshold for BER {target_ber:g}"
        advice = f"none of these results has {wanted}; run their sweeps with --target-ber, and they resume"
        raise InputError("\n".join([advice, *notes]))
    return Comparison(groups, notes)
