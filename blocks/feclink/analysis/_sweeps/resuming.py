"""The places of a sweep's curves among those that its file has already, and labels that tell all apart."""

import collections
from pathlib import Path

from feclink._base.errors import InputError
from feclink._link import flat
from feclink.analysis._results.curve import Curve
from feclink.analysis._results.results import SweepResults
from feclink.analysis._sweeps import older_files
from feclink.analysis._sweeps.conflicts import conflicts
from feclink.analysis._sweeps.plan import Plan


def _share_varied(curves: list[Curve]) -> None:
    """Give each curve its value of what only others vary."""
    names = dict.fromkeys(name for curve in curves for name in curve.varied)
    for curve in curves:
        curve.varied = {name: value for name in names for value in curve.value_of(name)}


def _tell_apart(curves: list[Curve]) -> None:
    """Curves with one label also get, as varied, what their records differ in."""
    by_label = collections.defaultdict(list)
    for curve in curves:
        by_label[curve.decoder, repr(curve.varied)].append(curve)
    for namesakes in by_label.values():
        records = [flat(curve.record) for curve in namesakes]
        names = dict.fromkeys(name for record in records for name in record)
        differing = [
            name for name in names if any(each.get(name) != records[0].get(name) for each in records)
        ]
        telling = [name for name in differing if not name.endswith(".source")] or differing
        for curve, record in zip(namesakes, records, strict=True):
            curve.varied |= {name: record[name] for name in telling if name in record}


def _shared_settings(curves: list[Curve]) -> dict[str, object]:
    return {
        name: value
        for name, value in curves[0].settings.items()
        if all(name in curve.settings and curve.settings[name] == value for curve in curves)
    }


def _place_of(new: Curve, curves: list[Curve]) -> Curve:
    """An older file may have one record under several labels, of which the one with this label is right."""
    same = [old for old in curves if old.record == new.record]
    return max(same, key=lambda old: old.varied == new.varied, default=new)


def resumed(path: Path | None, planned: Plan) -> tuple[SweepResults, Plan]:
    """The file's results with the planned curves among them, and the plan in terms of those curves."""
    results = SweepResults.load(path) if path and path.exists() else SweepResults({})
    return results, joined(results, planned, path)


def joined(results: SweepResults, planned: Plan, path: Path | None) -> Plan:
    """Put the planned curves among the results, and give the plan in terms of their curves."""
    older_files.adopt(results, planned, path)
    for old in results._curves:
        if found := conflicts(old, planned):
            raise InputError(f"{path} was made with {'; '.join(found)}; use those settings, or another file")
    targets = [
        (target, curve)
        for target in results.targets
        for curve in results._curves
        if (target["decoder"], target["varied"]) == (curve.decoder, curve.varied)
    ]
    placed = Plan()
    for new, link in planned.items():
        curve = _place_of(new, results._curves)
        curve.varied = curve.varied | new.varied
        curve.behaviour = new.behaviour | curve.behaviour
        curve.costs = new.costs
        placed[curve] = link
    # A killed sweep may have saved only its later curves. Those not named keep their places.
    named, known = iter(placed), dict.fromkeys([*results._curves, *placed])
    results._curves = [next(named) if curve in placed else curve for curve in known]
    _share_varied(results._curves)
    _tell_apart(results._curves)
    for target, curve in targets:
        target["varied"] = dict(curve.varied)
    results.settings = _shared_settings(results._curves)
    return placed
