"""A running link in the terminal: a live panel, or plain lines where the output is no terminal."""

import time
from collections.abc import Iterator
from typing import IO

from rich.console import Console
from rich.live import Live

from feclink.meters._views.panel import LinkPanel
from feclink.meters._views.rows import Meters, earlier_rows, heading, input_notices, notices, rows
from feclink.runtime import Handle, Results

_REFRESH_SECONDS, _LINE_SECONDS = 0.25, 1.0
_REPEAT_SECONDS = 30.0
_IN_A_LINE = ("Throughput", "BER before FEC", "BER after FEC", "Codeword errors", "Lock", "Total BER")
_IN_A_LINE_WITH_REMARK = ("Frames", "Frames sent", "Frames received", "Total frames")


def _line(m: Meters) -> str:
    parts = [f"{m['seconds']:6.1f} s"]
    if m["state"] == "paused":
        parts.append("paused")
    for row in rows(m):
        if row.name in _IN_A_LINE:
            parts.append(f"{row.name} {row.value}")
        elif row.name in _IN_A_LINE_WITH_REMARK:
            parts.append(f"{row.name} {row.value} ({row.remark})")
    return " | ".join([*parts, *notices(m)])


def summary(m: Meters, title: str) -> str:
    subject = ", ".join(filter(None, [title, heading(m)]))
    lines = [f"{subject}: {m['state']} after {m['seconds']:.1f} s"]
    for row in *rows(m), *earlier_rows(m):
        value = row.value.rjust(30 - len(row.name))
        lines.append(f"{row.name} {value}  {row.remark}".rstrip())
    shares = ", ".join(f"{block['name']} {block['share']:.0%}" for block in m["blocks"])
    return "\n".join([*lines, f"Time: {shares}", *input_notices(m), *notices(m)])


def _readings(handle: Handle, seconds: float) -> Iterator[Meters]:
    due = time.monotonic() + _REFRESH_SECONDS
    while not handle._await_end(max(0, due - time.monotonic())):
        due = time.monotonic() + seconds
        yield handle.meters()


def _print_lines(handle: Handle, file: IO[str]) -> None:
    """Notices on the input are long, so each comes on a line of its own, and seldom."""
    said_at: dict[str, float] = {}
    for meters in _readings(handle, _LINE_SECONDS):
        print(_line(meters), file=file, flush=True)
        for notice in input_notices(meters):
            subject = notice.partition(":")[0]
            if subject not in said_at or time.monotonic() - said_at[subject] > _REPEAT_SECONDS:
                said_at[subject] = time.monotonic()
                print(notice, file=file, flush=True)


def watch(handle: Handle, title: str = "feclink", file: IO[str] | None = None) -> Results:
    """Show the meters until the graph ends, and give its results. Ctrl-C stops it, as in `Handle.wait`."""
    console = Console(file=file, highlight=False)
    try:
        if console.is_terminal and not console.is_dumb_terminal:
            with Live(console=console, auto_refresh=False, redirect_stdout=False, transient=True) as live:
                for meters in _readings(handle, _REFRESH_SECONDS):
                    live.update(LinkPanel(meters, title), refresh=True)
            console.print(LinkPanel(handle.meters(), title))
        else:
            _print_lines(handle, console.file)
            print(summary(handle.meters(), title), file=console.file, flush=True)
    except KeyboardInterrupt:  # it came while drawing, not while waiting
        handle._take_keyboard_interrupt()
        return watch(handle, title, file)
    return handle.wait()
