"""From the targets that sweeps found to the rows of a comparison."""

import collections
import math
from typing import Any, NamedTuple

from feclink._base.costs import COUNTED_COSTS, STATED
from feclink.analysis._comparison.schemes import NOISE_ALONE, channel_names, settings_texts
from feclink.analysis._limits import uncoded_ber
from feclink.analysis._results.curve import COUNTED, Curve
from feclink.analysis._results.results import SweepResults
from feclink.analysis._results.text import sought, target_line

Row = dict[str, Any]
BASES = {COUNTED: "counted", "splitting": "split", "histogram": "modelled"}
_NOTABLE_STALL_SHARE = 0.1
_FEW_FAILURES = 4


class Group(NamedTuple):
    """Rows that may be ranked: they have one target and one channel."""

    title: str
    rows: list[Row]


class _Figure(NamedTuple):
    curve: Curve
    target: dict[str, Any]


def _name(curve: Curve) -> str:
    return f"{curve.facts.code_label}, {curve.facts.decoder_label}"


def _figures(results: SweepResults, notes: list[str]) -> list[_Figure]:
    """The targets that give a threshold. What gives none is noted."""
    figures, searched = [], set()
    for target in results.targets:
        own = [curve for curve in results._curves if curve.has_target(target)]
        searched.update(own)
        if "along" in target:
            notes.append(f"Left out, as it is no threshold in SNR: {target_line(target)}")
        elif target["ebn0_db"] is None or len(own) != 1:
            code = f"{own[0].facts.code_label}, " if own else ""
            why = "it has no figure" if target["ebn0_db"] is None else "its curve is not known"
            notes.append(f"Left out, as {why}: {code}{target_line(target)}")
        else:
            figures.append(_Figure(own[0], target))
    for name in dict.fromkeys(_name(curve) for curve in results._curves if curve not in searched):
        notes.append(f"Left out, as its sweep had no --target-ber: {name}")
    return figures


def _raw_ber(curve: Curve, ebn0_db: float) -> float | None:
    """Exact over noise alone. Else its logarithm is interpolated between the counted points."""
    if not (curve.settings.get("channel") or curve.record["sps"]) and curve.facts.limits is None:
        return uncoded_ber(curve.settings["modulation"], ebn0_db + curve.esn0_offset_db)
    counted = {point.ebn0_db: point.counts.rates()["pre_fec_ber"] for point in curve.measured()}
    left = max((at for at, ber in counted.items() if ber and at <= ebn0_db), default=None)
    right = min((at for at, ber in counted.items() if ber and at >= ebn0_db), default=None)
    if left is None or right is None:
        return None
    share = (ebn0_db - left) / (right - left) if right > left else 0
    return math.exp((1 - share) * math.log(counted[left]) + share * math.log(counted[right]))


def _costs(figure: _Figure) -> Row:
    """A counted cost holds at one SNR, so only those stored with the target will do."""
    at_threshold = figure.target.get("costs", {})
    stated = {name: figure.curve.costs.get(name) for name in STATED}
    counted = {name: at_threshold.get(name) for name in COUNTED_COSTS}
    return stated | counted | {"cost_frames": at_threshold.get("frames")}


def _gain(figure: _Figure) -> Row:
    ebn0_db, (low, high) = figure.target["ebn0_db"], figure.target["ebn0_interval_db"]
    gain, interval = figure.target["net_coding_gain_db"], None
    if gain is not None:
        interval = round(gain - (high - ebn0_db), 4), round(gain + (ebn0_db - low), 4)
    row: Row = {"net_coding_gain_db": gain, "net_coding_gain_interval_db": interval}
    for decisions, name in ("soft", "shannon_gap_db"), ("hard", "hard_shannon_gap_db"):
        limit = figure.curve.shannon_limit(decisions)
        row[name] = None if limit is None else round(ebn0_db - limit, 4)
    return row


def _row(figure: _Figure, channel: str, settings: str) -> Row:
    curve, target = figure
    facts, ebn0_db = curve.facts, target["ebn0_db"]
    scheme = {
        "code": facts.code_label,
        "decoder": facts.decoder_label,
        "settings": settings,
        "modulation": facts.modulation_label,
        "channel": channel,
        "overhead": 1 / facts.rate - 1,
    }
    threshold = {
        "target_ber": target["target_ber"],
        "target_frame_loss_ratio": target.get("target_frame_loss_ratio"),
        "basis": "counted" if target.get("model") == "counted" else BASES[target.get("method", COUNTED)],
        "pre_fec_ber": target.get("pre_fec_ber") or _raw_ber(curve, ebn0_db),
        "ebn0_db": ebn0_db,
        "ebn0_interval_db": tuple(target["ebn0_interval_db"]),
        "esn0_db": round(ebn0_db + curve.esn0_offset_db, 4),
    }
    return scheme | threshold | _gain(figure) | _costs(figure)


def scheme_name(row: Row) -> str:
    return ", ".join(filter(None, [row["code"], row["decoder"], row["settings"]]))


def _cautions(figure: _Figure, row: Row) -> list[str]:
    start, cautions = f"{scheme_name(row)}, at {sought(figure.target)}", []
    if (share := figure.target.get("stall_share", 0)) >= _NOTABLE_STALL_SHARE:
        cautions.append(f"{start}: stall patterns make {share:.0%} of the errors.")
    if (failures := figure.target.get("frame_errors", _FEW_FAILURES)) < _FEW_FAILURES:
        cautions.append(f"{start}: it rests on a point with only {failures} failure{'s' * (failures > 1)}.")
    if lost := figure.target.get("frames_lost"):
        cautions.append(f"{start}: {lost:,} lost frames are not counted.")
    return cautions


def _order(key: tuple[dict[str, Any], str]) -> tuple[Any, ...]:
    """Noise alone first, and then the deepest target."""
    target, channel = key
    loss = target.get("target_frame_loss_ratio")
    return channel != NOISE_ALONE, channel, bool(loss), loss or target["target_ber"]


def _ranked(rows: list[Row]) -> list[Row]:
    """The highest gain first, or without one the lowest Eb/N0. The same figure in two files stands once."""
    distinct = list({repr(row): row for row in rows}.values())
    if all(row["net_coding_gain_db"] is not None for row in distinct):
        return sorted(distinct, key=lambda row: -row["net_coding_gain_db"])
    return sorted(distinct, key=lambda row: row["ebn0_db"])


def groups_of(sweeps: list[SweepResults], target_ber: float | None) -> tuple[list[Group], list[str]]:
    """With notes on what was left out, and on figures to be read with care."""
    notes: list[str] = []
    figures = [figure for results in sweeps for figure in _figures(results, notes)]
    if target_ber is not None:
        kept = [figure for figure in figures if figure.target["target_ber"] == target_ber]
        missing = {figure.curve for figure in figures} - {figure.curve for figure in kept}
        names = dict.fromkeys(_name(figure.curve) for figure in figures if figure.curve in missing)
        notes += [f"Left out, as its sweep had other targets: {name}" for name in names]
        figures = kept
    channels = channel_names([figure.curve for figure in figures])
    by_title = collections.defaultdict(list)
    for figure in sorted(figures, key=lambda each: _order((each.target, channels[each.curve]))):
        by_title[f"{sought(figure.target)}, {channels[figure.curve]}"].append(figure)
    groups = []
    for title, members in by_title.items():
        settings = settings_texts([figure.curve for figure in members])
        rows = [_row(figure, channels[figure.curve], settings[figure.curve]) for figure in members]
        notes += [note for figure, row in zip(members, rows, strict=True) for note in _cautions(figure, row)]
        groups.append(Group(title[0].upper() + title[1:], _ranked(rows)))
    return groups, list(dict.fromkeys(notes))
