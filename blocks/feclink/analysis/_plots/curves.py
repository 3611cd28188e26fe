"""Error rate curves."""

from typing import Any

import numpy as np

from feclink._base.figures import COLOURS, MARKERS
from feclink.analysis._limits import threshold
from feclink.analysis._plots.canvas import Canvas
from feclink.analysis._plots.pgfplots import write_curves
from feclink.analysis._plots.room import fit_captions, place_legend
from feclink.analysis._plots.series import (
    NOISE_AXES,
    RATE_AXES,
    Series,
    axis_names,
    captions,
    require_rate,
    series_of,
)
from feclink.analysis._results.curve import COUNTED, Curve
from feclink.analysis._results.text import value_text
from feclink.fec import DECODERS

_SIZE = 7.2, 4.2
_FARTHEST_THRESHOLD_DB = 1  # a short window's lies far beyond its waterfall, and would squeeze the curves
_FLOOR_STYLE = {"color": "0.5", "ls": (0, (1, 1)), "lw": 1.4}
_LOGARITHMIC_SPAN = 30  # the ratio of the largest value to the smallest


def _draw_line(axes: Any, xs: list[float], points: list[dict[str, Any]], y: str, **style: Any) -> None:
    ordered = sorted(zip(xs, points, strict=True), key=lambda pair: pair[0])
    seen = [(x, point) for x, point in ordered if point[y]]
    at, rates = np.array([x for x, _ in seen]), np.array([point[y] for _, point in seen])
    spread = np.abs(np.array([point[f"{y}_interval"] for _, point in seen]).reshape(-1, 2).T - rates)
    colour = style["color"]
    axes.plot(at, rates, **style)
    axes.errorbar(at, rates, spread, fmt="none", ecolor=colour, elinewidth=0.7, capsize=1.5, capthick=0.7)
    for x, point in ordered:
        height = point[y] or point[f"{y}_interval"][1]
        if not point[y]:
            axes.errorbar(x, height, 0.6 * height, uplims=True, marker="_", ms=7, color=colour, lw=0.8)
        if point["frames_lost"]:
            axes.plot(x, height, marker="o", ms=9, mfc="none", color=colour)


def _draw_estimates(axes: Any, xs: list[float], points: list[dict[str, Any]], y: str, **style: Any) -> None:
    """Hollow markers, a broken line and a band, so that no estimate passes for a count."""
    order = np.argsort(xs)
    at, points = [xs[index] for index in order], [points[index] for index in order]
    rates, colour = [point[y] for point in points], style["color"]
    axes.plot(at, rates, **style | {"ls": "--", "mfc": "white"})
    low, high = np.array([point[f"{y}_interval"] for point in points]).T
    axes.fill_between(at, low, high, color=colour, alpha=0.2, lw=0)
    axes.vlines(at, low, high, color=colour, alpha=0.4, lw=0.7)
    if y == "ber" and all(point.get("textbook_floor") for point in points):
        axes.plot(at, [point["textbook_floor"] for point in points], **_FLOOR_STYLE)


def _positions(axes: Any, lines: list[Series], x: str) -> list[list[float]]:
    """Scale the x axis. Values that are not all numbers stand side by side."""
    values = [value for line in lines for value in line.xs]
    if not all(type(value) in (int, float) for value in values):
        names = list(dict.fromkeys(map(value_text, values)))
        axes.set_xticks(range(len(names)), names, parse_math=False)
        return [[names.index(value_text(value)) for value in line.xs] for line in lines]
    if not x.endswith("_db") and 0 < min(values) < max(values) / _LOGARITHMIC_SPAN:
        axes.set_xscale("log")
    elif axes.get_xscale() == "linear":
        is_whole = all(isinstance(value, int) for value in values)
        axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10], integer=is_whole)
    return [line.xs for line in lines]


def _limit(curve: Curve, kind: str, x: str) -> float | None:
    """The threshold, or the soft or hard Shannon limit. They hold only over noise alone."""
    facts, settings = curve.facts, curve.settings
    if settings.get("channel") or x not in ("ebn0_db", "esn0_db"):
        return None
    ebn0_db = None
    if kind != "threshold":
        ebn0_db = curve.shannon_limit(kind)
    elif facts.limits is not None:
        ebn0_db = facts.limits.get(kind)
    elif facts.analysed_as:
        window = None if curve.is_product else settings.get("window")
        ebn0_db = threshold(settings["code"], settings["modulation"], facts.analysed_as, window=window)
    return ebn0_db + curve.esn0_offset_db if ebn0_db is not None and x == "esn0_db" else ebn0_db


def _draw_limits(axes: Any, curves: list[Curve], x: str) -> None:
    """A limit far to the left would squeeze the curves, so it is named at the edge instead."""
    left, right = axes.get_xlim()
    kinds = {f"{curve.facts.code_label} {curve.facts.modulation_label}": curve for curve in curves}
    beyond = []
    for name, curve in kinds.items():
        hard, soft = _limit(curve, "hard", x), _limit(curve, "soft", x)
        if hard is None or soft is None:
            continue
        for kind, limit in ("hard", hard), ("soft", soft):
            reach = 0.5 * (right - left) if axes.get_autoscalex_on() else 0  # the user's limits stay
            if limit > left - reach and (reach or limit < right):
                axes.axvline(limit, color="0.45", ls="-.", lw=0.9)
                place = {
                    "rotation": 90,
                    "transform": axes.get_xaxis_transform(),
                    "va": "bottom",
                    "ha": "right",
                }
                axes.text(limit, 0.02, f"{kind}-decision limit", color="0.35", fontsize=7, **place)
        which = f", {name}" if len(kinds) > 1 else ""
        beyond.append(f"\u2190 Shannon limit{which}: {soft:.2f} dB soft, {hard:.2f} dB hard")
    axes.set_xlabel("\n".join([axes.get_xlabel(), *beyond]))


def _slots(lines: list[Series]) -> list[int]:
    """Where only the decoders differ, each built-in one keeps its colour from plot to plot."""
    kinds = [tuple(text for name, text in line.traits.items() if name != "method") for line in lines]
    if len(set(kinds)) < len(lines) and len({line.traits["method"] for line in lines}) > 1:
        firsts = [lines[kinds.index(kind)] for kind in dict.fromkeys(kinds)]  # counts and estimates match
        slots = dict(zip(dict.fromkeys(kinds), _slots(firsts), strict=True))
        return [slots[kind] for kind in kinds]
    names = [line.curve.decoder for line in lines]
    if len(set(names)) < len(names):
        return list(range(len(lines)))
    own = {name: DECODERS.index(name) for name in names if name in DECODERS[: len(COLOURS)]}
    free = (slot for slot in range(len(names) + len(COLOURS)) if slot not in own.values())
    return [own[name] if name in own else next(free) for name in names]


def _draw(axes: Any, lines: list[Series], x: str, y: str, thresholds: bool) -> None:
    title, labels = captions(lines)
    considered, has_threshold = set(), False
    for line, label, slot, xs in zip(lines, labels, _slots(lines), _positions(axes, lines, x), strict=True):
        turn, place = divmod(slot, len(COLOURS))
        style = {"color": COLOURS[place], "marker": MARKERS[place], "ls": ["-", "--", "-."][turn % 3]}
        draw = _draw_line if line.points[0]["method"] == COUNTED else _draw_estimates
        draw(axes, xs, line.points, y, label=label, **style)
        facts = line.curve.facts
        theory = (
            facts.analysed_as,
            facts.code_label,
            facts.modulation_label,
            line.curve.settings.get("window"),
        )
        if thresholds and theory not in considered and (at := _limit(line.curve, "threshold", x)) is not None:
            considered.add(theory)
            if line.curve.is_product or at < max(xs) + _FARTHEST_THRESHOLD_DB:
                has_threshold = True
                axes.axvline(at, color=style["color"], ls=":", lw=1.1)
    points = [point for line in lines for point in line.points]
    if has_threshold:
        axes.plot([], [], color="0.3", ls=":", label="density evolution")
    if any(not point[y] for point in points):
        axes.plot([], [], color="0.3", marker=r"$\downarrow$", ms=7, ls="", label="no errors: 95% bound")
    if y == "ber" and any(point.get("textbook_floor") for point in points):
        axes.plot([], [], label="textbook floor", **_FLOOR_STYLE)
    if any(point.get("frames_lost") for point in points):
        axes.plot([], [], color="0.3", marker="o", ms=9, mfc="none", ls="", label="lost frames left out")
    axes.set(yscale="log", xlabel=NOISE_AXES.get(x, x), ylabel=RATE_AXES[y], title=title)
    lowest = min(point[y] or point[f"{y}_interval"][1] for point in points)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], lowest / 10))


def draw_curves(
    sweeps: list[list[Curve]],
    canvas: Canvas,
    *,
    x: str,
    y: str,
    title: str | None,
    thresholds: bool,
    shannon: bool,
    probes: bool,
) -> Any:
    x, y = axis_names(x, y, (name for curves in sweeps for curve in curves for name in curve.varied))
    lines = series_of(sweeps, x, probes)
    for line in lines:
        require_rate(y, all(y in point for point in line.points), line.curve.facts.code_label)
    if canvas.asks_for_data():
        return write_curves(lines, x, y, canvas.path or "", canvas.overwrite)
    with canvas.panels(1, _SIZE) as (axes,):
        _draw(axes, lines, x, y, thresholds)
        canvas.limit(axes)
        if shannon:
            _draw_limits(axes, [line.curve for line in lines if not line.curve.settings.get("channel")], x)
        if title is not None:
            axes.set_title(title, parse_math=False)
        fit_captions(axes)
        place_legend(axes)
    return axes
