"""A sweep's points as CSV."""

import csv
import json
from pathlib import Path
from typing import Any

from feclink._base.costs import COUNTED_COSTS, STATED
from feclink._link import DECODER_ALIASES, flat
from feclink.analysis._results.curve import Curve
from feclink.meters import WORK_NAMES

Cells = dict[str, Any]
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
_COSTS = *COUNTED_COSTS, *STATED


def _settings(curve: Curve) -> dict[str, Any]:
    """A setting that its decoder does not take is blank."""
    untaken = set(DECODER_ALIASES) - curve.record["decoder"]["arguments"].keys()
    listed = {name: value for name, value in curve.settings.items() if name not in ("code", "table")}
    return {name: None if name in untaken and value else value for name, value in listed.items()}


def _codeword_cells(point: dict[str, Any]) -> Cells:
    """Takes from the point what does not fit one cell. Only a Reed-Solomon code has it."""
    cells: Cells = {}
    for name in "codeword_error_ratio", "frame_loss_ratio":
        if name in point:
            cells[f"{name}_low"], cells[f"{name}_high"] = point.pop(f"{name}_interval") or (None, None)
    bins = point.pop("symbol_error_histogram", None) or []
    return cells | {f"symbol_errors_{symbols}": count for symbols, count in enumerate(bins[:-1])}


def _cost_cells(point: dict[str, Any]) -> Cells:
    """Takes them from the point, and drops the sums that they come from."""
    for name in WORK_NAMES:
        point.pop(name, None)
    return {name: point.pop(name) for name in _COSTS if name in point}


def _cells(curve: Curve, point: dict[str, Any], version: int) -> tuple[Cells, Cells]:
    """The cells that version 2 had, with those of version 1 first, and the newer ones."""
    later = {name: point.pop(name) for name in ("fer_interval", "method", "varied", "asked")}
    effort = {"effort": point.pop("effort")} if "effort" in point else {}
    of_codewords, costs = _codeword_cells(point), _cost_cells(point)
    for name in "ber", "pre_fec_ber":
        point[f"{name}_low"], point[f"{name}_high"] = point.pop(f"{name}_interval", None) or (None, None)
    point["n"], point["k"] = curve.settings["code"] if curve.is_product else (None, None)
    row = point | _settings(curve)
    row["format_version"] = version
    row["fer_low"], row["fer_high"] = later["fer_interval"] or (None, None)
    row |= {"method": later["method"], "code": curve.facts.code_label, "code_rate": curve.facts.rate}
    if "channel" in row:
        row["channel"] = json.dumps(row["channel"])
    if curve.sources:
        row["decoder_source"] = curve.sources[curve.decoder]
    for name, value in curve.varied.items():
        if name not in curve.settings:
            row[f"varied_{name}" if name in row else name] = value  # `iterations` is a count too
    row |= {f"asked_{name}": value for name, value in later["asked"].items()}
    of_parts = {name: value for name, value in flat(curve.record).items() if "." in name}
    return row, effort | costs | of_codewords | of_parts


def as_text(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(curves: list[Curve], version: int, path: Path) -> None:
    rows = [_cells(curve, point, version) for curve in curves for point in curve.described_points()]
    columns = [name for older, _ in rows for name in older] + [name for _, newer in rows for name in newer]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(columns)))
        writer.writeheader()
        for older, newer in rows:
            writer.writerow({name: as_text(value) for name, value in (newer | older).items()})
