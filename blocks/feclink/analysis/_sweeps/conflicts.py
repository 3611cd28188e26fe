"""What keeps a sweep's curves out of a file: only varied settings and the decoder may differ."""

import contextlib
from typing import Any

from feclink._base.errors import InputError
from feclink._link import DECODER_ALIASES, UNREPEATABLE, Record, flat, owner_of, parts_in
from feclink.analysis._results.curve import Curve, record_without_snr
from feclink.analysis._results.older_records import is_stub
from feclink.analysis._sweeps.plan import Plan

_ALSO_CHANGES = {
    "iterations": ("soft_iterations", "plain_iterations"),
    "sps": ("rolloff", "equalize"),
    "code": ("interleaver", "quantizer.design_ebn0_db"),
    "modulation": ("quantizer.design_ebn0_db",),
    "llr_bits": ("quantizer.step",),
}


def _is_namesake(owner: str, old: Record, new: Record) -> bool:
    """A code's or an interleaver's hash covers its arguments too, so only equal ones compare."""
    has_other_arguments = (
        owner in ("code", "interleaver") and not is_stub(old) and old["arguments"] != new["arguments"]
    )
    return old["name"] == new["name"] and not has_other_arguments


def _edited_parts(old: Curve, planned: Plan) -> list[str]:
    found = []
    for owner, part in parts_in(old.record).items():
        new_parts = [parts_in(new.record).get(owner) for new in planned]
        sources = {new.get("source") for new in new_parts if new and _is_namesake(owner, part, new)}
        is_another_of_several = owner == "code" and is_stub(part) and "code" in old.varied
        is_another_of_several |= owner == "interleaver" and "code" in old.varied  # each has its own order
        if sources and part.get("source") not in sources and not is_another_of_several:
            name = "the code" if owner == "code" else part["name"]
            advice = " (a decoder with a new name may join it)" if owner == "decoder" else ""
            found.append(f"another version of {name}'s source{advice}")
    return found


def _changed_behaviour(old: Curve, new: Curve) -> list[str]:
    if old.weights != new.weights:
        return [f"another table for {old.decoder}"]
    return [
        f"another version of {name}, which gave other output (did a file or a library change?)"
        for name, digest in old.behaviour.items()
        if new.behaviour.get(name, digest) not in (digest, UNREPEATABLE) and digest != UNREPEATABLE
    ]


def _difference(name: str, old: Any, new: Any) -> str:
    return "another table" if name == "table" else f"{name} {old}, not {new}"


def _decoder_differences(old: Curve, new: Curve, free: set[str]) -> list[str]:
    """Arguments in a decoder's name are in its label, and so may differ. So may two decoders' defaults."""
    was, now = old.record["decoder"]["arguments"], new.record["decoder"]["arguments"]
    given_anew = [name for name in DECODER_ALIASES if old.settings.get(name) != new.settings.get(name)]
    in_both = [name for name in given_anew if name in was and name in now and name not in free]
    return [_difference(name, was[name], now[name]) for name in in_both if was[name] != now[name]]


def _link_differences(old: Record, new: Record, free: set[str]) -> list[str]:
    was, now = flat(old), flat(new)
    changed = [name for name in was if name in now and was[name] != now[name]]
    if "channel" in changed:
        return [_difference("channel", was["channel"], now["channel"])]
    found = []
    for name in changed:
        owner, _, argument = name.partition(".")
        follows_the_seed = argument == "seed" and owner != "interleaver" and "seed" in free
        is_free = owner == "decoder" or {owner, name} & free or follows_the_seed or argument == "source"
        if not is_free:
            found.append(_difference(name, was[name], now[name]))
    return found


def _other_settings(old: Curve, planned: Plan) -> list[str]:
    family = old.record["decoder"]["name"]
    new = next((each for each in planned if each.record["decoder"]["name"] == family), next(iter(planned)))
    link, varied = planned[new], {*old.varied, *new.varied}
    free = {name.removeprefix("link.").removeprefix("decoder.") for name in varied}
    free |= {also for name in free for also in _ALSO_CHANGES.get(name, ())}
    # A part may derive attributes from an argument, so build it with the old value rather than skip that.
    for name in varied:
        with contextlib.suppress(InputError):  # the comparison below names what is missing
            for value in old.value_of(name) if owner_of(link, name) not in ("link", "decoder", None) else []:
                link = link.varied(**{name: value})
    return _link_differences(old.record, record_without_snr(link), free) + _decoder_differences(
        old, new, free
    )


def conflicts(old: Curve, planned: Plan) -> list[str]:
    same = next((new for new in planned if new.record == old.record), None)
    if same:
        return _changed_behaviour(old, same)
    return _edited_parts(old, planned) or _other_settings(old, planned)
