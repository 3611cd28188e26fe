"""The two versions of a results file.

Version 1 has one set of settings and built-in decoders. Version 2 lists curves, each with its own settings
and the facts of its parts. Reading either one never imports a user's code.
"""

from dataclasses import asdict, replace
from typing import Any

from feclink import fec
from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.snr import check_snr
from feclink._link import Link
from feclink.analysis._results.curve import COUNTED, LEVELS, Curve
from feclink.analysis._results.facts import Facts
from feclink.analysis._splitting.ladder import SPLITTING, Ladder
from feclink.meters import COUNT_NAMES, RUN_NAMES, Counts

VERSION = 2
_FIRST_MODULATIONS = "bpsk", "qpsk", "16qam", "64qam", "256qam"
_SETTINGS = [
    "code",
    "modulation",
    "demapper",
    "llr_bits",
    "quantizer",
    "soft_iterations",
    "plain_iterations",
    "separate_columns",
    "table",
    "seed",
]


def version_for(curves: list[Curve]) -> int:
    """The oldest that holds these curves, so that earlier releases still read what they could."""

    def is_plain(curve: Curve) -> bool:
        has_parts = curve.sources or curve.settings.keys() - {*_SETTINGS, LEVELS}
        is_known = curve.is_product and curve.settings["modulation"] in _FIRST_MODULATIONS
        return is_known and not has_parts and not curve.varied and not curve.ladders

    return 1 if all(map(is_plain, curves)) else VERSION


def fields_to_resume(curves: list[Curve]) -> dict[str, Any]:
    if version_for(curves) == 1:
        return {
            "tables": {curve.decoder: curve.weights for curve in curves if curve.weights},
            "tries": [(curve.decoder, *tried) for curve in curves for tried in curve.tries],
        }
    names = "decoder", "varied", "settings", "sources", "weights", "tries"
    entries = [{name: getattr(curve, name) for name in names} for curve in curves]
    for entry, curve in zip(entries, curves, strict=True):
        entry |= {"facts": asdict(curve.facts), "ladders": [ladder.as_json() for ladder in curve.ladders]}
    return {"curves": entries}


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 as version 2. Its parts are all built in, so their names give the facts."""
    settings, tries = dict(document["settings"]), document.get("tries", [])
    arguments = {name: settings[name] for name in _SETTINGS if name != "table"}
    link = Link(**arguments)
    names = [*(str(point["decoder"]) for point in document["points"]), *(str(each[0]) for each in tries)]
    names = list(dict.fromkeys(names))
    curves = []
    for name in names:
        facts = asdict(Facts.of(link)) | {"decoder_label": name, "analysed_as": None}
        if name in fec.DECODERS:
            facts = asdict(Facts.of(replace(link, quantizer="lloyd-max", decoder=name)))
        curves.append(
            {"decoder": name, "varied": {}, "settings": settings, "sources": {}, "facts": facts}
            | {"weights": document["tables"].get(name), "tries": [t[1:] for t in tries if t[0] == name]}
        )
    points = [
        point | {"curve": names.index(str(point["decoder"])), "method": COUNTED}
        for point in document["points"]
    ]
    return document | {"curves": curves, "points": points}


def _read_curve(entry: dict[str, Any]) -> Curve:
    facts, settings = Facts(**entry["facts"]), dict(entry["settings"])
    require_range("a curve's rate", facts.rate, 1e-9, 1e3)
    require_range("a curve's bits a symbol", facts.bits_per_symbol, 1e-3, 64)
    if missing := [name for name in _SETTINGS if name not in settings]:
        raise KeyError(missing[0])
    curve = Curve(str(entry["decoder"]), settings, facts, dict(entry["varied"]), dict(entry["sources"]))
    curve.weights = entry["weights"] and dict(entry["weights"])
    curve.tries = [(check_snr("ebn0_db", ebn0_db), float(target)) for ebn0_db, target in entry["tries"]]
    curve.ladders = [Ladder.from_json(ladder) for ladder in entry.get("ladders", [])]
    return curve


def read_curves(document: dict[str, Any]) -> list[Curve]:
    if document["version"] == 1:
        document = _migrated(document)
    curves = [_read_curve(entry) for entry in document["curves"]]
    for entry in document["points"]:
        require_choice("method", entry["method"], (COUNTED, SPLITTING))
        if entry["method"] == SPLITTING:
            continue  # it follows from its curve's runs
        require_range("a point's curve", entry["curve"], 0, len(curves) - 1, whole=True)
        names = COUNT_NAMES + RUN_NAMES if "runs" in entry else COUNT_NAMES
        for name in (*names, "frames_lost"):
            require_range(name, entry[name], 0, 1e40, whole=True)
        point = curves[entry["curve"]].point(check_snr("ebn0_db", entry["ebn0_db"]))
        point.counts = Counts(**{name: entry[name] for name in names})
        point.lost, point.seconds = entry["frames_lost"], float(entry["seconds"])
        point.asked = {str(name): float(value) for name, value in entry.get("asked", {}).items()}
        if point.counts.bits != point.counts.frames * point.curve.facts.frame_bits:
            raise InputError("a point's bits and frames do not agree")
        if point.counts.frame_errors > point.counts.frames:
            raise InputError("a point has more bad frames than frames")
    return curves
