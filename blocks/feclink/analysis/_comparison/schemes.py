"""The words that tell schemes, and their channels, apart."""

import collections
import json
from typing import Any

from feclink._link import flat
from feclink.analysis._plots.series import traits_of, with_varied
from feclink.analysis._results.curve import Curve
from feclink.analysis._results.text import value_text

NOISE_ALONE = "noise alone"
_IN_OTHER_COLUMNS = "decoder", "code", "modulation", "seed", "channel", "sps", "rolloff", "equalize"


def _block_text(block: dict[str, Any]) -> str:
    arguments = ", ".join(f"{name}={value_text(value)}" for name, value in block["arguments"].items())
    return f"{block['name']}({arguments})" if arguments else block["name"]


def _channel_text(curve: Curve) -> str:
    record = curve.record
    parts = [" + ".join(map(_block_text, record["channel"])) or NOISE_ALONE]
    if record["sps"]:
        parts.append(f"pulses of {record['sps']:g} samples a symbol and roll-off {record['rolloff']:g}")
    elif record["equalize"]:
        parts.append("equalised")
    return ", ".join(parts)


def channel_names(curves: list[Curve]) -> dict[Curve, str]:
    """Two versions of a user's block are two channels."""
    versions: dict[str, list[str]] = collections.defaultdict(list)
    blocks = {curve: json.dumps(curve.record["channel"], sort_keys=True) for curve in curves}
    texts = {curve: _channel_text(curve) for curve in curves}
    for curve, text in texts.items():
        if blocks[curve] not in versions[text]:
            versions[text].append(blocks[curve])
    return {
        curve: f"{text}, version {versions[text].index(blocks[curve]) + 1}" if versions[text][1:] else text
        for curve, text in texts.items()
    }


def _unusual_settings(curve: Curve) -> list[str]:
    settings, traits = curve.settings, with_varied(traits_of(curve), curve, "")
    left_out = {*_IN_OTHER_COLUMNS, *(name for name in traits if "." in name)}
    if not settings["llr_bits"] and settings["demapper"] == "max-log" and "demapper" not in curve.varied:
        left_out.add("llrs")
    is_given = settings["soft_iterations"] is not None or settings["plain_iterations"] is not None
    if not is_given and not any(name.endswith("iterations") for name in curve.varied):
        left_out.add("iterations")
    return [text for name, text in traits.items() if text and name not in left_out]


def _differences(namesakes: list[Curve]) -> list[list[str]]:
    """Where their records differ. A hash is named only if nothing else tells them apart."""
    records = [flat(curve.record) for curve in namesakes]
    names = dict.fromkeys(name for record in records for name in record)
    differing = [name for name in names if any(each.get(name) != records[0].get(name) for each in records)]
    telling = [name for name in differing if not name.endswith(".source")]
    if len({repr([each.get(name) for name in telling]) for each in records}) < len(set(map(repr, records))):
        telling = differing
    return [
        [f"{name.rpartition('.')[2]} {value_text(record[name])}" for name in telling if name in record]
        for record in records
    ]


def settings_texts(curves: list[Curve]) -> dict[Curve, str]:
    """What each curve has other than the defaults, and whatever else tells it from its namesakes."""
    told = {curve: _unusual_settings(curve) for curve in curves}
    by_name = collections.defaultdict(list)
    for curve in told:
        facts = curve.facts
        by_name[facts.code_label, facts.decoder_label, facts.modulation_label, *told[curve]].append(curve)
    for namesakes in by_name.values():
        for curve, differences in zip(namesakes, _differences(namesakes), strict=True):
            told[curve] += differences
    return {curve: ", ".join(texts) for curve, texts in told.items()}
