"""Gain against a cost, with one panel for each target and channel."""

import collections
import logging
import math
from typing import Any

from feclink._base.errors import InputError
from feclink._base.figures import COLOURS
from feclink.analysis._comparison.costs import Cost
from feclink.analysis._comparison.rows import Group, Row, scheme_name
from feclink.analysis._plots.canvas import Canvas
from feclink.analysis._plots.labels import Label, place_labels
from feclink.analysis._plots.room import fit_captions, place_legend

_log = logging.getLogger(__name__)
_PANEL_INCHES = 5.2, 4.4
_MOST_PANELS = 4
_LOGARITHMIC_SPAN = 10  # the ratio of the largest cost to the smallest
_MARGINS = 0.2, 0.08  # room for the labels, as shares of each axis
# As in plots of curves, only a count has a filled marker.
_MARKERS = {
    "counted": {"marker": "o"},
    "split": {"marker": "o", "mfc": "white"},
    "modelled": {"marker": "D", "mfc": "white"},
}
_GAIN = "net_coding_gain_db", "net_coding_gain_interval_db", "Net coding gain (dB)"
_SNR = "ebn0_db", "ebn0_interval_db", "$E_b/N_0$ needed (dB)"


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _scale_costs(axes: Any, costs: list[float]) -> None:
    positive = [cost for cost in costs if cost > 0]
    if not positive or max(positive) < _LOGARITHMIC_SPAN * min(positive):
        return
    if len(positive) == len(costs):
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(min(positive))), linscale=0.5)


def _code_text(row: Row) -> str:
    """With its overhead, which buys gain too."""
    return f"{row['code']}, {row['overhead']:.0%} OH"


def _label_texts(rows: list[Row]) -> list[str]:
    """A code with several rows is named by its colour, in the legend."""
    rows_of = collections.Counter(row["code"] for row in rows)
    usual_modulation = collections.Counter(row["modulation"] for row in rows).most_common(1)[0][0]
    texts = []
    for row in rows:
        code = _code_text(row) if rows_of[row["code"]] == 1 else ""
        modulation = row["modulation"] if row["modulation"] != usual_modulation else ""
        texts.append(", ".join(filter(None, [code, row["decoder"], row["settings"], modulation])))
    return texts


def _title(group: Group, rows: list[Row]) -> str:
    modulations = collections.Counter(row["modulation"] for row in rows).most_common()
    return f"{group.title}, {modulations[0][0]}" + " unless marked" * (len(modulations) > 1)


def _draw_keys(axes: Any, rows: list[Row], colours: dict[str, str]) -> None:
    for code, count in collections.Counter(row["code"] for row in rows).items():
        if count > 1:
            text = next(_code_text(row) for row in rows if row["code"] == code)
            axes.plot([], [], color=colours[code], lw=4, label=_plain(text).lstrip("_"))
    for basis, style in _MARKERS.items():
        if any(row["basis"] == basis for row in rows):
            axes.plot([], [], color="0.3", ls="", ms=5, label=basis, **style)


def _draw_panel(axes: Any, group: Group, cost: Cost, colours: dict[str, str]) -> list[Label]:
    rows = [row for row in group.rows if row[cost.field] is not None]
    has_gains = all(row["net_coding_gain_db"] is not None for row in rows)
    height, interval, axis = _GAIN if has_gains else _SNR
    labels = []
    for row, text in zip(rows, _label_texts(rows), strict=True):
        x, y, colour = row[cost.field], row[height], colours[row["code"]]
        axes.plot([x, x], row[interval], color=colour, lw=0.8)
        axes.plot(x, y, color=colour, ms=5, zorder=3, **_MARKERS[row["basis"]])
        labels.append(Label(text, (x, y), colour))
    _scale_costs(axes, [row[cost.field] for row in rows])
    axes.margins(*_MARGINS)
    captions = [cost.axis + ", at the threshold" * cost.is_counted]
    if missing := [scheme_name(row) for row in group.rows if row[cost.field] is None]:
        captions.append(_plain("Not known for: " + "; ".join(missing)))
    axes.set(xlabel="\n".join(captions), ylabel=axis, title=_plain(_title(group, rows)))
    _draw_keys(axes, rows, colours)
    return labels


def draw_gains(groups: list[Group], cost: Cost, canvas: Canvas, title: str | None) -> list[Any]:
    shown = [group for group in groups if any(row[cost.field] is not None for row in group.rows)]
    if not shown:
        raise InputError(
            f"none of these results has {cost.field}; choose another --cost, or if they are from an older "
            "release, run their sweeps again, which resume and add the costs"
        )
    if len(shown) > _MOST_PANELS:
        raise InputError(
            f"these results have {len(shown)} pairs of a target and a channel, and a picture holds "
            f"{_MOST_PANELS}; give fewer files, or choose one --target-ber"
        )
    for group in groups:
        if group not in shown:
            _log.warning("The picture leaves out %s, where no row has %s.", group.title, cost.field)
    rows_of = collections.Counter(row["code"] for group in shown for row in group.rows)
    colours = {code: COLOURS[place % len(COLOURS)] for place, (code, _) in enumerate(rows_of.most_common())}
    width, height = _PANEL_INCHES
    with canvas.panels(len(shown), (width * len(shown), height)) as panels:
        labels = [_draw_panel(axes, group, cost, colours) for axes, group in zip(panels, shown, strict=True)]
        if title is not None:
            panels[0].figure.suptitle(title, parse_math=False)
        for axes in panels:
            canvas.limit(axes)
        for axes in panels:
            fit_captions(axes)
            place_legend(axes)
        panels[0].figure.draw_without_rendering()
        for axes, own in zip(panels, labels, strict=True):
            place_labels(axes, own)
    return panels
