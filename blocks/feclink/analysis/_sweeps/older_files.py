"""Going on from a file of version 1 or 2, whose counts must be shown to come from today's links."""

from pathlib import Path

from feclink._base.errors import InputError
from feclink._link import DECODER_ALIASES
from feclink.analysis._results.curve import LEVELS, Curve, has_revised_levels
from feclink.analysis._results.older_records import is_stub
from feclink.analysis._results.results import SweepResults
from feclink.analysis._sweeps.plan import Plan


def _adopt_levels(results: SweepResults, path: Path | None) -> None:
    for curve in results._curves:
        if has_revised_levels(curve.settings) and LEVELS not in curve.settings:
            if curve.has_combining_table and not curve.sources and curve.measured():
                raise InputError(
                    f"{path} has counts from an earlier quantizer, whose levels misled the soft decoders. "
                    "It still plots, but new counts cannot join it; give --out another file"
                )
            curve.settings[LEVELS] = 2  # the other decoders see only signs


def _complete_code(old: Curve, new: Curve) -> None:
    if is_stub(old.record["code"]) and old.settings["code_source"] == new.settings.get("code_source"):
        old.record["code"] = new.record["code"]


def _complete_blocks(old: Curve, new: Curve) -> None:
    pairs = zip(old.settings.get("channel", []), new.settings.get("channel", []), strict=False)
    for place, (was, now) in enumerate(pairs):
        part, whole = old.record["channel"][place], new.record["channel"][place]
        if is_stub(part) and was == now:
            old.record["channel"][place] = whole
        elif is_stub(part) and was["source"] == now["source"] and "source" in whole:
            part["source"] = whole["source"]


def _complete_decoder(old: Curve, new: Curve) -> None:
    part, whole = old.record["decoder"], new.record["decoder"]
    if not is_stub(part) or part["name"] != whole["name"].partition("(")[0]:
        return
    has_same_settings = all(old.settings.get(name) == new.settings.get(name) for name in DECODER_ALIASES)
    is_same = (old.decoder, old.sources) == (new.decoder, new.sources) and has_same_settings
    if is_same and old.record["code"] == new.record["code"]:
        old.record["decoder"] = whole
    elif "source" in whole and old.sources.get(part["name"]) == new.sources.get(part["name"]):
        part["source"] = whole["source"]


def _may_have_lost_arguments(curve: Curve, commands: list[str]) -> bool:
    """Version 2 filed a decoder with long arguments under its bare name."""
    is_given_some = any(f":{curve.decoder}," in command for command in commands)
    is_given_none = any(f":{curve.decoder} " in f"{command} " for command in commands)
    return bool(curve.sources) and is_given_some and not is_given_none


def adopt(results: SweepResults, planned: Plan, path: Path | None) -> None:
    """Where a stub's bytecode is that of a planned part, it takes that part's record."""
    if any(LEVELS in curve.settings for curve in planned):
        _adopt_levels(results, path)
    for old in results._curves:
        is_planned = any(new.decoder == old.decoder for new in planned)
        if is_planned and is_stub(old.record["decoder"]) and _may_have_lost_arguments(old, results._commands):
            raise InputError(
                f"{path} does not say which arguments gave its counts for {old.decoder}. It still plots, "
                "but new counts cannot join it; give --out another file"
            )
        for complete in _complete_code, _complete_blocks, _complete_decoder:
            for new in planned:
                complete(old, new)
