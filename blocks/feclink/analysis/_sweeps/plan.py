"""The curves that a sweep asks for, and their places among those that its file has already."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from feclink import fec
from feclink._base.errors import InputError
from feclink._link import Link
from feclink.analysis._results.curve import LEVELS, Curve, as_json, has_revised_levels, settings_of
from feclink.analysis._results.results import SweepResults

_MAX_CURVES = 10_000
_NOT_VARIED = {
    "decoder": "list the decoders instead, as in --decoder A --decoder B",
    "ebn0_db": "give the SNRs instead, as in --ebn0 7.6,7.7",
    "channel": "vary an argument of a block, or run one sweep for each channel",
    "table": "run one sweep for each table",
}
_ALSO_CHANGES = {
    "iterations": ("soft_iterations", "plain_iterations"),
    "llr_bits": (LEVELS,),
    "quantizer": (LEVELS,),
    "code": ("code_source",),
    "sps": ("rolloff",),
}
Plan = dict[Curve, Link]


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError('vary maps names to values, as in vary={"iterations": [6, 12]}')
    checked = {}
    for written, given in vary.items():
        name = written.replace("-", "_")
        if name in _NOT_VARIED:
            raise InputError(f"{name} cannot be varied; {_NOT_VARIED[name]}")
        is_several = isinstance(given, Iterable) and not isinstance(given, str)
        values = [v.item() if isinstance(v, np.generic) else v for v in (given if is_several else [given])]
        if not values:
            raise InputError(f"{name} has no values to vary over; list some")
        for value in values if name not in ("code", "modulation") else []:
            is_finite = isinstance(value, float) and np.isfinite(value)
            if not (is_finite or isinstance(value, int | str | None)):
                raise InputError(f"{name} can be varied over finite numbers or words, not {value!r}")
        checked[name] = values
    if np.prod([len(values) for values in checked.values()], dtype=float) > _MAX_CURVES:
        raise InputError(f"that makes more than {_MAX_CURVES:,} curves; vary fewer values")
    return checked


def _is_decoders_argument(link: Link, name: str) -> bool:
    choice = fec.DecoderChoice.of(link.decoder, link.fec_code)
    part, _, argument = name.rpartition(".")
    is_own = not choice.is_built_in and part in ("", choice.name.partition("(")[0])
    return is_own and argument in choice.parameters and name != "iterations" and not hasattr(link, name)


def plan(link: Link, decoders: Any, vary: Mapping[str, Iterable[Any]]) -> Plan:
    """Each decoder with each combination of the values. A decoder's own argument is not the others'."""
    values, links = _checked(vary), link.with_decoders(decoders)
    private = {name for name in values for each in links if _is_decoders_argument(each, name)}
    table, planned = settings_of(link)["table"], Plan()
    for each in links:
        names = [name for name in values if name not in private or _is_decoders_argument(each, name)]
        for combination in itertools.product(*(values[name] for name in names)):
            varied = dict(zip(names, combination, strict=True))
            changed = each.varied(**varied)
            curve = Curve.of(changed, varied, table)
            if not any(_is_same(curve, other) for other in planned):
                planned[curve] = changed
    return planned


def _is_same(one: Curve, other: Curve) -> bool:
    return (one.decoder, one.settings, one.sources) == (other.decoder, other.settings, other.sources)


def _channel_differences(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> list[str]:
    old_names, new_names = (" + ".join(block["name"] for block in each) or "none" for each in (old, new))
    if old_names != new_names:
        return [f"channel {old_names}, not {new_names}"]
    found = []
    for was, block in zip(old, new, strict=True):
        if was["source"] != block["source"]:
            found.append(f"another version of {block['name']}'s source")
            continue
        found += [
            f"{block['name']}.{name} {was['arguments'].get(name)}, not {block['arguments'].get(name)}"
            for name in was["arguments"] | block["arguments"]
            if was["arguments"].get(name) != block["arguments"].get(name)
        ]
    return found


def _differences(old: dict[str, Any], new: dict[str, Any], free: set[str]) -> list[str]:
    found = []
    for name in old | new:
        if name in free or old.get(name) == new.get(name):
            continue
        if name == "channel":
            found += _channel_differences(old.get(name, []), new.get(name, []))
        else:
            phrases = {"table": "another table", "code_source": "another version of the code's source"}
            found.append(phrases.get(name, f"{name} {old.get(name)}, not {new.get(name)}"))
    return found


def _conflicts(old: Curve, planned: Plan) -> list[str]:
    """What keeps the planned curves out of a file that has `old`. Only varied settings may differ."""
    for new in planned:
        for name in old.sources.keys() & new.sources.keys():
            if old.sources[name] != new.sources[name]:
                return [f"another version of {name}'s source (a decoder with a new name may join it)"]
        is_same_code = old.settings["code"] == new.settings["code"]
        if is_same_code and old.settings.get("code_source") != new.settings.get("code_source"):
            return ["another version of the code's source"]
        if _is_same(old, new) and as_json(new.weights) != as_json(old.weights):
            return [f"another table for {old.decoder}"]
    new, link = next(iter(planned.items()))
    names = [*old.varied, *new.varied]
    free = {changed for name in names for changed in (name, *_ALSO_CHANGES.get(name, ()))}
    # A block may derive attributes from an argument, so build it with the old value rather than skip that.
    for name in names:
        for value in old.values_in_settings(name) if name not in old.settings else []:
            with contextlib.suppress(InputError):  # the comparison below names what is missing
                link = link.varied(**{name: value})
    return _differences(old.settings, settings_of(link) | {"table": new.settings["table"]}, free)


def _adopt_levels(results: SweepResults, path: Path | None) -> None:
    for curve in results._curves:
        if has_revised_levels(curve.settings) and LEVELS not in curve.settings:
            if curve.decoder in fec.SOFT_DECODERS and curve.measured():
                raise InputError(
                    f"{path} has counts from an earlier quantizer, whose levels misled the soft decoders. "
                    "It still plots, but new counts cannot join it; give --out another file"
                )
            curve.settings[LEVELS] = 2  # the other decoders see only signs


def _name_varied(results: SweepResults) -> None:
    """Give each curve its value of what only others vary, and keep in `settings` what all share."""
    curves = results._curves
    names = dict.fromkeys(name for curve in curves for name in curve.varied)
    for curve in curves:
        own = [t for t in results.targets if (t["decoder"], t["varied"]) == (curve.decoder, curve.varied)]
        found = {name: value for name in names for value in curve.values_in_settings(name)}
        curve.varied = found | curve.varied
        for target in own:
            target["varied"] = dict(curve.varied)
    results.settings = {
        name: value
        for name, value in curves[0].settings.items()
        if all(name in curve.settings and curve.settings[name] == value for curve in curves)
    }


def resumed(path: Path | None, planned: Plan) -> tuple[SweepResults, Plan]:
    """The file's results with the planned curves among them, and the plan in terms of those curves."""
    results = SweepResults.load(path) if path and path.exists() else SweepResults({})
    if any(LEVELS in curve.settings for curve in planned):
        _adopt_levels(results, path)
    for old in results._curves:
        if conflicts := _conflicts(old, planned):
            raise InputError(
                f"{path} was made with {'; '.join(conflicts)}; use those settings, or another file"
            )
    placed = Plan()
    for new, link in planned.items():
        curve = next((old for old in results._curves if _is_same(old, new)), new)
        placed[curve] = link
    # A killed sweep may have saved only its later curves. Those not named keep their places.
    named, known = iter(placed), dict.fromkeys([*results._curves, *placed])
    results._curves = [next(named) if curve in placed else curve for curve in known]
    for curve, new in zip(placed, planned, strict=True):
        for target in results.targets:
            if (target["decoder"], target["varied"]) == (curve.decoder, curve.varied):
                target["varied"] = curve.varied | new.varied
        curve.varied = curve.varied | new.varied
    _name_varied(results)
    return results, placed
