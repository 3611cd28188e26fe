"""The versions of a results file.

Version 1 has one set of settings and built-in decoders. Version 2 lists curves, each with its own settings
and the facts of its parts. Version 3 adds each curve's record. Reading never imports a user's code.
"""

from dataclasses import asdict, replace
from typing import Any

from feclink import fec
from feclink._base.costs import stated_in
from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.snr import check_snr
from feclink._link import Link, flat
from feclink.analysis._histogram.sample import HISTOGRAM, Modelling
from feclink.analysis._results.curve import COUNTED, LEVELS, Curve, Tally
from feclink.analysis._results.facts import Facts
from feclink.analysis._splitting.ladder import SPLITTING, Ladder
from feclink.meters import COUNT_NAMES, RUN_NAMES, CodewordCounts, Counts, work_in_file

VERSION = 3
_FIRST_MODULATIONS = "bpsk", "qpsk", "16qam", "64qam", "256qam"
_FIRST_QUANTIZERS = "lloyd-max", "matched"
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
    """Version 1 if that holds these curves, so that every release reads them."""

    def is_plain(curve: Curve) -> bool:
        has_parts = curve.sources or curve.settings.keys() - {*_SETTINGS, LEVELS}
        is_known = curve.is_product and curve.settings["modulation"] in _FIRST_MODULATIONS
        is_known &= curve.settings["quantizer"] in _FIRST_QUANTIZERS
        return is_known and not has_parts and not curve.varied and not curve.ladders

    return 1 if all(map(is_plain, curves)) else VERSION


def fields_to_resume(curves: list[Curve]) -> dict[str, Any]:
    if version_for(curves) == 1:
        return {
            "tables": {curve.decoder: curve.weights for curve in curves if curve.weights},
            "tries": [(curve.decoder, *tried) for curve in curves for tried in curve.tries],
        }
    return {"curves": [_entry(curve) for curve in curves]}


def _entry(curve: Curve) -> dict[str, Any]:
    names = "decoder", "varied", "record", "behaviour", "settings", "sources", "weights", "tries"
    before_cuts = [
        {"ebn0_db": at, **asdict(tally.counts), "frames_lost": tally.lost, "seconds": tally.seconds}
        for at, point in curve.points.items()
        if (tally := point.before_cut)
    ]
    return {name: getattr(curve, name) for name in names} | {
        "facts": asdict(curve.facts),
        "ladders": [ladder.as_json() for ladder in curve.ladders],
        "before_cuts": before_cuts,
        **({"modelling": curve.modelling.as_json()} if curve.modelling.samples else {}),
    }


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
    # Version 2 knew one decoder whose iterations do not add up, and its weights show it.
    implied = {"iterations_add_up": "alpha" not in (entry["weights"] or {})}
    facts, settings = Facts(**implied | entry["facts"]), dict(entry["settings"])
    require_range("a curve's rate", facts.rate, 1e-9, 1e3)
    require_range("a curve's bits a symbol", facts.bits_per_symbol, 1e-3, 64)
    if missing := [name for name in _SETTINGS if name not in settings]:
        raise KeyError(missing[0])
    curve = Curve(str(entry["decoder"]), settings, facts, dict(entry["varied"]), dict(entry["sources"]))
    curve.weights = entry["weights"] and dict(entry["weights"])
    curve.tries = [(check_snr("ebn0_db", ebn0_db), float(target)) for ebn0_db, target in entry["tries"]]
    curve.ladders = [Ladder.from_json(ladder) for ladder in entry.get("ladders", [])]
    if "modelling" in entry:
        curve.modelling = Modelling.from_json(entry["modelling"])
    if "record" in entry:
        curve.record, curve.behaviour = dict(entry["record"]), dict(entry["behaviour"])
        flat(curve.record)  # a damaged one fails here, and not in the middle of a sweep
    for before in entry.get("before_cuts", []):
        curve.point(check_snr("ebn0_db", before["ebn0_db"])).before_cut = _read_tally(before, facts)
    return curve


def _read_tally(entry: dict[str, Any], facts: Facts) -> Tally:
    names = COUNT_NAMES + RUN_NAMES if "runs" in entry else COUNT_NAMES
    for name in (*names, "frames_lost"):
        require_range(name, entry[name], 0, 1e40, whole=True)
    counts = Counts(**{name: entry[name] for name in names}, **work_in_file(entry))
    if counts.bits != counts.frames * facts.frame_bits:
        raise InputError("a point's bits and frames do not agree")
    if counts.frame_errors > counts.frames:
        raise InputError("a point has more bad frames than frames")
    if "codewords" in entry:
        counts = CodewordCounts.read(counts, entry)
    return Tally(counts, entry["frames_lost"], float(entry["seconds"]))


def check_figures(target: dict[str, Any]) -> None:
    """A damaged target fails as its file opens, and not in the middle of a comparison."""
    if "along" in target or target["ebn0_db"] is None:
        return
    low, high = target["ebn0_interval_db"]
    gain = target["net_coding_gain_db"]
    for value in target["ebn0_db"], low, high, 0 if gain is None else gain:
        require_range("a target's figure in dB", value, -1000, 1000)
    for name, value in dict(target.get("costs", {})).items():
        require_range(f"a target's {name}", value, 0, 1e18)


def read_curves(document: dict[str, Any]) -> list[Curve]:
    if document["version"] == 1:
        document = _migrated(document)
    curves = [_read_curve(entry) for entry in document["curves"]]
    for entry in document["points"]:
        require_choice("method", entry["method"], (COUNTED, SPLITTING, HISTOGRAM))
        require_range("a point's curve", entry["curve"], 0, len(curves) - 1, whole=True)
        curves[entry["curve"]].costs |= stated_in(entry, "a point's ")
        if entry["method"] == SPLITTING:
            continue  # it follows from its curve's runs
        if entry["method"] == HISTOGRAM:
            curves[entry["curve"]].modelling.read_point(entry)
            continue
        point = curves[entry["curve"]].point(check_snr("ebn0_db", entry["ebn0_db"]))
        point.counts, point.lost, point.seconds = _read_tally(entry, point.curve.facts)
        point.asked = {str(name): float(value) for name, value in entry.get("asked", {}).items()}
    return curves
