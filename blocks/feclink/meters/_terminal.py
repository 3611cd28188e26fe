"""A running link in the terminal: a live panel, or plain lines where the output is no terminal."""

import time
from collections.abc import Iterator, Mapping
from typing import IO, Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from feclink.meters._text import bit_rate, error_rate, settings
from feclink.runtime import Handle, Results, RunError
from feclink.runtime._meters import as_dict

Meters = Mapping[str, Any]
_REFRESH_SECONDS, _LINE_SECONDS = 0.25, 1.0
_EARLIER_SHOWN = 8


def _counts(m: Meters) -> Iterator[tuple[str, str, str]]:
    target = f"target {bit_rate(m['rate_bps'])}" if m["rate_bps"] else ""
    yield "Throughput", bit_rate(m["info_bps"]), target
    if m["pre_fec_bits"]:
        yield "BER before FEC", *error_rate(m, "pre_fec_ber")
        yield "", "", f"{m['pre_fec_errors']:,} errors in {m['pre_fec_bits']:,} bits"
    yield "BER after FEC", *error_rate(m)
    yield "", "", f"{m['bit_errors']:,} errors in {m['bits']:,} bits"
    late_start = f" (joined at frame {m['first_frame']:,})" if m["first_frame"] and not m["segment"] else ""
    yield "Frames", f"{m['frames']:,}", f"{m['frame_errors']:,} bad, {m['frames_lost']:,} lost{late_start}"
    if m["snr_db"] is not None:
        offset = f"frequency offset {m['frequency_offset']:+.2e}"
        yield "Measured Es/N0", f"{m['snr_db']:.2f} dB", f"EVM {m['evm']:.1%}, {offset}"
    if m["missed_deadlines"] is not None and (latency := m["latency_ms"]):
        spread = f"median; 99%: {latency['p99']:.1f} ms, worst {latency['worst']:.1f} ms"
        yield "Latency", f"{latency['median']:.1f} ms", spread
        yield "Missed deadlines", f"{m['missed_deadlines']:,}", ""
    for old in map(as_dict, m["earlier"][-_EARLIER_SHOWN:]):
        yield (
            f"Earlier BER ({old['segment']})",
            error_rate(old)[0],
            f"{old['frames']:,} frames, {settings(old)}",
        )


def _rows(m: Meters) -> Iterator[tuple[str, str, str]]:
    """A name, a value and a remark for each meter that the graph has."""
    if "ber" in m:
        yield from _counts(m)
    elif "frames_sent" in m:
        yield "Throughput", bit_rate(m["sent_bps"]), ""
        yield "Frames sent", f"{m['frames_sent']:,}", f"{m['frames_dropped']:,} dropped"
    elif "frames_received" in m:
        yield "Frames received", f"{m['frames_received']:,}", f"{m['frames_missed']:,} missed"
    if "locked" in m:
        yield "Lock", "locked" if m["locked"] else "searching", f"lost {m['lock_losses']:,} times"
    if "frames_delivered" in m and "ber" not in m:
        yield (
            "Frames delivered",
            f"{m['frames_delivered']:,}",
            f"{m['frames_unacknowledged']:,} unacknowledged",
        )
    for name in "samples_written", "messages_refused", "items_skipped", "disconnects":
        if m.get(name):
            yield name.replace("_", " ").capitalize(), f"{m[name]:,}", ""


def _notices(m: Meters) -> Iterator[str]:
    for block in m["blocks"]:
        if block["waiting"]:
            yield f"{block['name']} is waiting for {block['waiting']}"
    if m["too_slow"]:
        yield f"{m['too_slow']} cannot keep up with the rate"
    if (m.get("pre_fec_ber") or 0) > 0.4 and (m.get("esn0_db") or 0) >= 0:
        yield "The received bits are not the sent ones: check the settings, alignment and LLR sign"


def _heading(m: Meters) -> str:
    return settings(m if "ber" in m else m["settings"])


def _panel(m: Meters, title: str) -> RenderableType:
    figures = Table.grid(padding=(0, 2))
    for style, justify in ("", "left"), ("bold", "right"), ("dim", "left"):
        figures.add_column(style=style, justify=justify)  # type: ignore[arg-type]
    for row in _rows(m):
        figures.add_row(*map(Text, row))
    blocks = Table(
        "Block", "Share of time", "", "Load", "Copies", box=None, pad_edge=False, header_style="dim"
    )
    for column in blocks.columns[2:]:
        column.justify = "right"
    for block in m["blocks"]:
        bar = ProgressBar(1, block["share"], width=24, complete_style="cyan", finished_style="cyan")
        numbers = f"{block['share']:.0%}", f"{block['load']:.0%}", str(len(block["processes"]))
        blocks.add_row(Text(block["name"]), bar, *numbers)
    parts: list[RenderableType] = [Text(_heading(m), "bold cyan"), "", figures, "", blocks]
    parts += [Text(notice, "yellow") for notice in _notices(m)]
    if m["progress"] is not None and m["state"] in ("running", "paused"):
        parts += ["", ProgressBar(1, m["progress"], complete_style="green")]
    state = Text(f"{m['state']}, {m['seconds']:.1f} s")
    return Panel(Group(*parts), box.ROUNDED, title=Text(title), subtitle=state, width=80, padding=(0, 2))


def _line(m: Meters) -> str:
    shown = (
        "Throughput",
        "BER before FEC",
        "BER after FEC",
        "Frames",
        "Frames sent",
        "Frames received",
        "Lock",
    )
    parts = [
        f"{name} {value}" + f" ({remark})" * name.startswith("Frames")
        for name, value, remark in _rows(m)
        if name in shown
    ]
    paused = ["paused"] * (m["state"] == "paused")
    return " | ".join([f"{m['seconds']:6.1f} s", *paused, *parts, *_notices(m)])


def summary(m: Meters, title: str) -> str:
    rows = [f"{name:<17}{value:>14}  {remark}".rstrip() for name, value, remark in _rows(m)]
    shares = ", ".join(f"{block['name']} {block['share']:.0%}" for block in m["blocks"])
    heading = ", ".join(filter(None, [title, _heading(m)]))
    return "\n".join(
        [f"{heading}: {m['state']} after {m['seconds']:.1f} s", *rows, f"Time: {shares}", *_notices(m)]
    )


def _readings(handle: Handle, seconds: float) -> Iterator[Meters]:
    due = time.monotonic() + _REFRESH_SECONDS
    while True:
        try:
            handle.wait(max(0, due - time.monotonic()))
        except TimeoutError:
            due = time.monotonic() + seconds
            yield handle.meters()
        except RunError:
            return
        else:
            return


def watch(handle: Handle, title: str = "feclink", file: IO[str] | None = None) -> Results:
    """Show the meters until the graph ends, and give its results. Ctrl-C stops it, as in `Handle.wait`."""
    console = Console(file=file, highlight=False)
    try:
        if console.is_terminal and not console.is_dumb_terminal:
            with Live(console=console, auto_refresh=False, redirect_stdout=False, transient=True) as live:
                for meters in _readings(handle, _REFRESH_SECONDS):
                    live.update(_panel(meters, title), refresh=True)
            console.print(_panel(handle.meters(), title))
        else:
            for meters in _readings(handle, _LINE_SECONDS):
                print(_line(meters), file=console.file, flush=True)
            print(summary(handle.meters(), title), file=console.file, flush=True)
    except KeyboardInterrupt:  # it came while drawing, not while waiting
        handle.stop()
        return watch(handle, title, file)
    return handle.wait()
