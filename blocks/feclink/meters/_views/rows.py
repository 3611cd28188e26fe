"""What the terminal views say of the meters, apart from how they lay it out."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feclink.meters._text import bit_rate, cost_readings, error_rate, histogram_text, settings
from feclink.runtime import as_dict

Meters = Mapping[str, Any]
TOO_SLOW = "cannot keep up with the rate"
_EARLIER_SHOWN = 8
_HISTOGRAM_WIDTH = 44
_NOTABLE_CLIPPING = 0.005
_BARS, _BARS_IN_A_CURVE = "▁▂▃▄▅▆▇█", 21


class Row(NamedTuple):
    name: str
    value: str
    remark: str = ""


def _errors(m: Meters) -> Row:
    return Row("", "", f"{m['bit_errors']:,} errors in {m['bits']:,} bits")


def _bad_and_lost(m: Meters) -> str:
    runs = f" in {m['runs']:,} runs" if m.get("runs") else ""
    return f"{m['frame_errors']:,} bad{runs}, {m['frames_lost']:,} lost"


def _codewords(m: Meters) -> Iterator[Row]:
    yield Row("Codeword errors", *error_rate(m, "codeword_error_ratio"))
    yield Row("", "", f"{m['codeword_errors']:,} bad of {m['codewords']:,} codewords")
    yield Row("Frame loss ratio", error_rate(m, "frame_loss_ratio")[0], "of 64-byte Ethernet frames")
    if bins := m["symbol_error_histogram"]:
        most = max((symbols for symbols, count in enumerate(bins[:-1]) if count), default=None)
        name, value = "Symbols corrected", "-" if most is None else f"up to {most}"
        for line in textwrap.wrap(histogram_text(bins).replace(": ", ":_"), _HISTOGRAM_WIDTH):
            yield Row(name, value, line.replace("_", " "))  # no line ends between a bin and its count
            name = value = ""


def _counts(m: Meters) -> Iterator[Row]:
    target = f"target {bit_rate(m['rate_bps'])}" if m["rate_bps"] else ""
    yield Row("Throughput", bit_rate(m["info_bps"]), target)
    if m["pre_fec_bits"]:
        yield Row("BER before FEC", *error_rate(m, "pre_fec_ber"))
        yield Row("", "", f"{m['pre_fec_errors']:,} errors in {m['pre_fec_bits']:,} bits")
    yield Row("BER after FEC", *error_rate(m))
    yield _errors(m)
    remark = _bad_and_lost(m)
    if m["segment"]:
        remark += ", in the last segment"
    elif m["first_frame"]:
        remark += f" (joined at frame {m['first_frame']:,})"
    yield Row("Frames", f"{m['frames']:,}", remark)
    if m.get("codewords"):
        yield from _codewords(m)
    if m.get("decoding_delay"):
        seconds = (
            f", {1e3 * m['decoding_delay_bits'] / m['info_bps']:.3g} ms at this rate" if m["info_bps"] else ""
        )
        yield Row(
            "Decoding delay", f"{m['decoding_delay']:,} blocks", f"{m['decoding_delay_bits']:,} bits{seconds}"
        )
    yield from (Row(*reading) for reading in cost_readings(m))
    if m["snr_db"] is not None:
        offset = f"frequency offset {m['frequency_offset']:+.2e}"
        yield Row("Measured Es/N0", f"{m['snr_db']:.2f} dB", f"EVM {m['evm']:.1%}, {offset}")
    if m["missed_deadlines"] is not None and (latency := m["latency_ms"]):
        spread = f"median; 99%: {latency['p99']:.1f} ms, worst {latency['worst']:.1f} ms"
        yield Row("Latency", f"{latency['median']:.1f} ms", spread)
        in_all = f"{total['missed_deadlines']:,} in all segments" if (total := _total(m)) else ""
        yield Row("Missed deadlines", f"{m['missed_deadlines']:,}", in_all)


def _total(m: Meters) -> Meters | None:
    """The totals, where they say more than the latest segment. An older link that `ctl` asks has none."""
    return m.get("total") if m.get("segment") else None


def rows(m: Meters) -> Iterator[Row]:
    """A row for each meter that the graph has. One without a name goes on from the one before."""
    if "ber" in m:
        yield from _counts(m)
    elif "frames_sent" in m:
        yield Row("Throughput", bit_rate(m["sent_bps"]))
        yield Row("Frames sent", f"{m['frames_sent']:,}", f"{m['frames_dropped']:,} dropped")
    elif "frames_received" in m:
        yield Row("Frames received", f"{m['frames_received']:,}", f"{m['frames_missed']:,} missed")
    if "locked" in m:
        yield Row("Lock", "locked" if m["locked"] else "searching", f"lost {m['lock_losses']:,} times")
    if m.get("clock_offset_ppm") is not None:
        yield Row("Clock offset", f"{m['clock_offset_ppm']:+.1f} ppm")
    if "frames_delivered" in m and "ber" not in m:
        remark = f"{m['frames_unacknowledged']:,} unacknowledged"
        yield Row("Frames delivered", f"{m['frames_delivered']:,}", remark)
    for name in "samples_written", "messages_refused", "items_skipped", "disconnects":
        if m.get(name):
            yield Row(name.replace("_", " ").capitalize(), f"{m[name]:,}")
    if total := _total(m):
        yield Row("Total BER", *error_rate(total))
        yield _errors(total)
        remark = f"{_bad_and_lost(total)}, in {m['segment'] + 1:,} segments"
        yield Row("Total frames", f"{total['frames']:,}", remark)


def _curve_row(name: str, levels_db: Sequence[float], least_span_db: float, axis: str) -> Row:
    """`least_span_db` keeps a flat curve from looking rough."""
    places = np.linspace(0, len(levels_db) - 1, _BARS_IN_A_CURVE)
    depths = max(levels_db) - np.interp(places, np.arange(len(levels_db)), levels_db)
    span = max(levels_db) - min(levels_db)
    steps = np.rint((len(_BARS) - 1) * (1 - depths / max(span, least_span_db))).astype(int)
    return Row(name, f"{span:.1f} dB span", f"{''.join(_BARS[step] for step in steps)} across the {axis}")


def curve_rows(m: Meters) -> Iterator[Row]:
    if m.get("spectrum_db"):
        yield _curve_row("Spectrum", m["spectrum_db"], 14, "sample rate")
    if m.get("equalizer_response_db"):
        yield _curve_row("Equaliser", m["equalizer_response_db"], 3.5, "symbol rate")


def earlier_rows(m: Meters) -> Iterator[Row]:
    """The latest finished segments, oldest first."""
    for old in map(as_dict, m.get("earlier", ())[-_EARLIER_SHOWN:]):
        one_snr = old if old["ebn0_db"] is None else old | {"esn0_db": None}
        remark = ", ".join(filter(None, [f"{old['frames']:,} frames", settings(one_snr)]))
        yield Row(f"Earlier BER ({old['segment']})", error_rate(old)[0], remark)


def input_faults(m: Meters) -> Iterator[str]:
    """These spoil the counts even where frames are found."""
    if (share := m.get("clipped_share") or 0) >= _NOTABLE_CLIPPING:
        yield f"The input is clipped: {share:.1%} of the samples are at the rails; lower the gain"
    if m.get("wraps_around"):
        yield (
            "The sample format is probably wrong: values crowd at both ends of their range; "
            "try --format cu8 in place of sc8, or the reverse"
        )


def input_notices(m: Meters) -> Iterator[str]:
    """Once the run has ended, the diagnosis is the command's error."""
    if m.get("diagnosis") and m["state"] == "running":
        yield f"No frames are coming: {m['diagnosis']}"
    yield from input_faults(m)


def notices(m: Meters) -> Iterator[str]:
    if m["too_slow"]:
        yield f"{m['too_slow']} {TOO_SLOW}"
    for block in m["blocks"]:
        if block["waiting"]:
            yield f"{block['name']} is waiting for {block['waiting']}"
    if (m.get("pre_fec_ber") or 0) > 0.4 and (m.get("esn0_db") or 0) >= 0:
        yield "The received bits are not the sent ones: check the settings, alignment and LLR sign"


def heading(m: Meters) -> str:
    return settings(m if "ber" in m else m["settings"])
