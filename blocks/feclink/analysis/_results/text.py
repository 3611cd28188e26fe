"""A sweep's points and targets as text, for a terminal or a notebook."""

import html
from collections.abc import Iterable
from typing import Any

from feclink.meters import error_rate

_ADVICE = "raise --max-frames, or estimate it with --method splitting (histogram, for Reed-Solomon)"
_OF_CODEWORDS = {"CER": "codeword_error_ratio", "FLR": "frame_loss_ratio"}
_MODELS = {
    "independent": "modelled as independent errors",
    "markov": "modelled as Markov bursts",
    "counted": "counted",
}
_UNITS = {"ebn0_db": "Eb/N0 {:g} dB", "esn0_db": "Es/N0 {:g} dB", "pre_fec_ber": "raw BER {:g}"}
_LOST = "Lost frames never reached the decoder, and are in no rate."


def value_text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def curve_name(entry: dict[str, Any]) -> str:
    """Of a point or a target."""
    settings = (f"{name}={value_text(value)}" for name, value in entry["varied"].items())
    return " ".join([entry["decoder"], *(text for text in settings if text not in entry["decoder"])])


def _rows(points: list[dict[str, Any]]) -> list[list[str]]:
    varied = list(dict.fromkeys(name for point in points for name in point["varied"]))
    lost = ["Lost"] if any(point.get("frames_lost") for point in points) else []
    of_codewords = _OF_CODEWORDS if any("codeword_error_ratio" in point for point in points) else {}
    rows = [["Decoder", *varied, "Eb/N0", "Frames", *lost, "Bad", "Raw BER", "FER", *of_codewords, "BER", ""]]
    for point in points:
        row = [point["decoder"], *(value_text(point["varied"].get(name, "-")) for name in varied)]
        counted = "frames", *["frames_lost"] * len(lost), "frame_errors"
        row += [
            f"{point['ebn0_db']:.3f}",
            *(f"{point[name]:,}" if name in point else "-" for name in counted),
        ]
        raw = "-" if point["pre_fec_ber"] is None else f"{point['pre_fec_ber']:.3e}"
        ber, interval = error_rate(point)
        interval += f", estimated from {point['runs']} runs" if point["method"] == "splitting" else ""
        interval += f", {_MODELS.get(point['model'], 'modelled')}" if "model" in point else ""
        ratios = (error_rate(point, name)[0] for name in ("fer", *of_codewords.values()))
        rows.append([*row, raw, *ratios, ber, interval])
    return rows


def table(points: Iterable[dict[str, Any]]) -> str:
    rows = _rows(list(points))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *numbers, interval in rows:
        aligned = map(str.rjust, numbers, widths[1:])
        lines.append("  ".join([name.ljust(widths[0]), *aligned, interval]).rstrip())
    return "\n".join([*lines, _LOST] if "Lost" in rows[0] else lines)


def _front_end_lines(entry: dict[str, Any]) -> list[str]:
    """Of an estimated point or target."""
    if "front_end" not in entry:
        return []
    lines = [f"  That is the decoder behind {entry['front_end']}."]
    if entry["quantizer_loss_db"] is None:
        lines.append("  What that costs could not be counted; compare two sweeps, with and without it.")
    else:
        loss = f"{entry['quantizer_loss_db']:.3f} ± {entry['quantizer_loss_error_db']:.3f} dB"
        lines.append(f"  That quantizer costs {loss} at BER {entry['quantizer_loss_ber']:.1e}, by counting.")
    has_figure = entry["ebn0_db"] is not None
    if has_figure and entry.get("textbook_floor") is None:
        lines.append("  Nothing is planted in this code, so a floor that the chains did not meet is missing.")
    return lines


def front_end_notes(points: list[dict[str, Any]], targets: list[dict[str, Any]]) -> list[str]:
    """For the curves that have no target to say it."""
    told = {curve_name(target) for target in targets if "front_end" in target}
    last_points = {curve_name(point): point for point in points if "front_end" in point}
    return [
        "\n".join([f"{name}, as estimated by splitting:", *_front_end_lines(point)])
        for name, point in last_points.items()
        if name not in told
    ]


def html_table(points: list[dict[str, Any]], targets: list[dict[str, Any]], warnings: list[str]) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    heading, *rows = _rows(points)
    notes = [*([_LOST] if "Lost" in heading else []), *front_end_notes(points, targets)]
    notes += [*map(target_line, targets), *warnings]
    body = "".join(line(row, "td") for row in rows)
    paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<table><thead>{line(heading, 'th')}</thead><tbody>{body}</tbody></table>{paragraphs}"


def _estimated_target_line(target: dict[str, Any]) -> str:
    low, high = target["ebn0_interval_db"]
    name, ber = curve_name(target), f"BER {target['target_ber']:g}"
    if target["ebn0_db"] is None:
        known = "" if low is None else f"; it lies above {low:.3f} dB"
        return "\n".join(
            [f"{name}: no figure for {ber}, as {target['fault']}{known}", *_front_end_lines(target)]
        )
    lines = [
        f"{name} reaches {ber} at Eb/N0 {target['ebn0_db']:.3f} dB (95%: {low:.3f} to {high:.3f}), "
        f"estimated from {target['runs']} runs",
        "  raw BER {:.4g} ({:.4g} to {:.4g})".format(target["pre_fec_ber"], *target["pre_fec_ber_interval"]),
        "  net coding gain {:.3f} dB ({:.3f} to {:.3f})".format(
            target["net_coding_gain_db"], *target["net_coding_gain_interval_db"]
        ),
    ]
    if (share := target["stall_share"]) >= 0.1:
        patterns = "stall patterns and the lightest codewords" if "front_end" in target else "stall patterns"
        lines.append(f"  That is on a floor: {patterns} make {share:.0%} of the errors.")
    return "\n".join([*lines, *_front_end_lines(target)])


def sought(target: dict[str, Any]) -> str:
    loss = target.get("target_frame_loss_ratio")
    return f"frame loss ratio {loss:g}" if loss else f"BER {target['target_ber']:g}"


def _basis(target: dict[str, Any]) -> str:
    if "model" in target:
        return f", {_MODELS.get(target['model'], 'modelled')} from {target['codewords']:,} codewords"
    return f"; {target['frames_lost']:,} lost frames are not counted" if target.get("frames_lost") else ""


def _modelled_target_line(target: dict[str, Any]) -> str:
    if target["ebn0_db"] is None:
        return f"{curve_name(target)}: no figure for {sought(target)}, as {target['fault']}"
    low, high = target["ebn0_interval_db"]
    lines = [
        f"{curve_name(target)} reaches {sought(target)} at Eb/N0 {target['ebn0_db']:.3f} dB "
        f"(95%: {low:.3f} to {high:.3f}){_basis(target)}",
        f"  Es/N0 {target['esn0_db']:.3f} dB",
        "  raw BER {:.4g} ({:.4g} to {:.4g})".format(target["pre_fec_ber"], *target["pre_fec_ber_interval"]),
    ]
    if (gain := target["net_coding_gain_db"]) is not None:
        interval = target["net_coding_gain_interval_db"]
        lines.append("  net coding gain {:.3f} dB ({:.3f} to {:.3f})".format(gain, *interval))
    return "\n".join(lines)


def _line_along(target: dict[str, Any]) -> str:
    ((unit, noise),) = target["asked"].items()
    start, name = f"{curve_name(target)} at {_UNITS[unit].format(noise)}", target["along"]
    if (value := target["value"]) is None:
        return f"{start}: no {name} for {sought(target)}, as {target['fault']}"
    low, high = ("?" if end is None else f"{end:.5g}" for end in target["value_interval"])
    side = "up to" if target["rate_rises"] else "from"
    found = f"{start} meets {sought(target)} {side} {name}={value:.5g} (95%: {low} to {high}){_basis(target)}"
    hint = "\n  Only whole values were tried. For others, write the range with decimal points."
    return found + hint * isinstance(value, int)


def target_line(target: dict[str, Any]) -> str:
    if "along" in target:
        return _line_along(target)
    if target.get("method") == "histogram":
        return _modelled_target_line(target)
    if target.get("method") == "splitting":
        return _estimated_target_line(target)
    low, high = target["ebn0_interval_db"]
    start = f"{curve_name(target)} reaches BER {target['target_ber']:g}"
    if target["ebn0_db"] is None:
        if target.get("has_floor"):
            return f"{start} nowhere up to {low:g} dB: its errors or lost frames do not end with the noise"
        known = " and ".join(
            f"{word} {bound:g} dB" for word, bound in (("above", low), ("below", high)) if bound is not None
        )
        return f"{start} {known or 'nowhere in the range'}; {_ADVICE}"
    basis = f"{target['frame_errors']} or more bad frames a point"
    if target["net_coding_gain_db"] is not None:
        basis += f"; net coding gain {target['net_coding_gain_db']:.2f} dB"
    if target.get("frames_lost"):
        basis += f"; {target['frames_lost']:,} lost frames are not counted"
    return f"{start} at Eb/N0 {target['ebn0_db']:.3f} dB (95%: {low:.3f} to {high:.3f}; {basis})"
