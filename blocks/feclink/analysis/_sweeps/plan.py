"""The curves that a sweep asks for."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from feclink._base.arguments import Text, typed
from feclink._base.errors import InputError
from feclink._link import DECODER_ALIASES, Link, behaviour, no_such_setting, owner_of, value_of
from feclink.analysis._results.curve import Curve, as_json

_MAX_CURVES = 10_000
_NOT_VARIED = {
    "decoder": "list the decoders instead, as in --decoder A --decoder B",
    "ebn0_db": "give the SNRs instead, as in --ebn0 7.6,7.7",
    "channel": "vary an argument of a block, or run one sweep for each channel",
    "table": "run one sweep for each table",
}
Plan = dict[Curve, Link]


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError('vary maps names to values, as in vary={"iterations": [6, 12]}')
    checked = {}
    for written, given in vary.items():
        name = written.replace("-", "_")
        name = name.removeprefix("link.") if name in ("link.code", "link.modulation") else name
        if advice := _NOT_VARIED.get(name.removeprefix("link.").removeprefix("decoder.")):
            raise InputError(f"{name} cannot be varied; {advice}")
        is_several = isinstance(given, Iterable) and not isinstance(given, str)
        values = [v.item() if isinstance(v, np.generic) else v for v in (given if is_several else [given])]
        if not values:
            raise InputError(f"{name} has no values to vary over; list some")
        for value in values if name not in ("code", "modulation", "interleaver") else []:
            is_finite = isinstance(value, float) and np.isfinite(value)
            if not (is_finite or isinstance(value, int | str | None)):
                raise InputError(f"{name} can be varied over finite numbers or words, not {value!r}")
        checked[name] = values
    if np.prod([len(values) for values in checked.values()], dtype=float) > _MAX_CURVES:
        raise InputError(f"that makes more than {_MAX_CURVES:,} curves; vary fewer values")
    return checked


def _require_in_effect(asked: dict[str, Any], in_use: dict[str, Any]) -> None:
    for name, value in asked.items():
        kinds = {"bool"} if isinstance(in_use[name], bool) else set()
        number = typed(name, Text(value), kinds) if isinstance(value, str) else value
        are_numbers = {type(number), type(in_use[name])} <= {bool, int, float}
        if are_numbers and number != in_use[name]:
            raise InputError(
                f"another setting overrides {name}={value}, so that {in_use[name]} would run; drop one"
            )


def _require_equal_values(one: dict[str, Any], other: dict[str, Any]) -> None:
    """For two sets of values that came to one record."""
    for name in one.keys() & other.keys():
        if one[name] != other[name]:
            raise InputError(
                f"{name}={one[name]} and {name}={other[name]} give the same link, as another setting "
                "overrides it; drop one of them"
            )


def _curve_with(link: Link, values: dict[str, Any], table: Any) -> tuple[Curve, Link]:
    """The curve has only those of the values that one of its parts takes."""
    if "code" in values:  # the code decides which decoder a name stands for, and what that takes
        fitting = {name: values[name] for name in values if name in DECODER_ALIASES and owner_of(link, name)}
        link = link.varied(code=values["code"], **fitting)
    if "interleaver" in values:
        link = link.varied(interleaver=values["interleaver"])
    if "quantizer" in values:  # it decides whether there is a step; some need their bits in the same change
        link = link.varied(**{name: values[name] for name in ("quantizer", "llr_bits") if name in values})
    taken = {name: value for name, value in values.items() if owner_of(link, name)}
    link = link.varied(**taken)._sharing_its_decoder()
    curve = Curve.of(link, table)
    if link._choice.is_built_in:  # a user's decoder has its arguments in its name
        for name in link._choice.arguments:
            setting = name if _is_unambiguous(link, name) else f"decoder.{name}"
            curve.varied[setting] = value_of(link, setting)
    curve.varied = as_json(curve.varied | {name: value_of(link, name) for name in taken})
    _require_in_effect(taken, curve.varied)
    return curve, link


def _is_unambiguous(link: Link, name: str) -> bool:
    try:
        return owner_of(link, name) is not None
    except InputError:
        return False


def plan(link: Link, decoders: Any, vary: Mapping[str, Iterable[Any]]) -> Plan:
    """Each decoder with each combination of the values. A decoder's own argument is not the others'."""
    values, links = _checked(vary), link.with_decoders(decoders)
    planned, by_record = Plan(), dict[str, Curve]()
    for each, combination in itertools.product(links, itertools.product(*values.values())):
        curve, changed = _curve_with(each, dict(zip(values, combination, strict=True)), link.table)
        first = by_record.setdefault(repr(curve.record), curve)
        _require_equal_values(first.varied, curve.varied)
        first.varied |= curve.varied
        if first is curve:
            planned[curve] = changed
    for name in values:
        if not any(name in curve.varied for curve in planned):
            raise no_such_setting(links[0], name)
    for curve, changed in planned.items():
        curve.behaviour = behaviour(changed)
    return planned


class Family(NamedTuple):
    """Curves that differ in one setting alone. `values` are those given, as its owner has them."""

    link: Link
    others: dict[str, Any]
    table: Any
    setting: str
    values: list[Any]

    def planned(self, value: float) -> Plan:
        curve, link = _curve_with(self.link, self.others | {self.setting: value}, self.table)
        curve.behaviour = behaviour(link)
        return {curve: link}


def families(link: Link, decoders: Any, vary: Mapping[str, Iterable[Any]], along: str) -> list[Family]:
    """One for each decoder, and each combination of the other values."""
    values, name = _checked(vary), along.replace("-", "_")
    if name not in values:
        raise InputError(f"a search along {name} needs its range; add --vary {name}=LOW,HIGH")
    given, found = values.pop(name), dict[str, Family]()
    for each, combination in itertools.product(
        link.with_decoders(decoders), itertools.product(*values.values())
    ):
        others = dict(zip(values, combination, strict=True))
        curves = [_curve_with(each, others | {name: value}, link.table)[0] for value in given]
        if name not in curves[0].varied:
            raise InputError(f"{each.decoder_name} takes no {name} to search along; leave that decoder out")
        family = Family(each, others, link.table, name, [curve.varied[name] for curve in curves])
        found.setdefault(repr(curves[0].record), family)
    return list(found.values())
