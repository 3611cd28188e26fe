"""How the benchmark measures and prints."""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import psutil

FECLINK = sys.executable, "-m", "feclink"


def fastest(*calls: Callable[[], object], seconds: float = 2) -> list[float]:
    """Each call's shortest time. They take turns, so that a busy neighbour slows them alike."""
    best, began, rounds = [float("inf")] * len(calls), time.perf_counter(), 0
    while rounds < 3 or time.perf_counter() - began < seconds:
        for index, call in enumerate(calls):
            started = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - started)
        rounds += 1
    return best


def in_turn(*measures: Callable[[], float], rounds: int) -> np.ndarray:
    """(measures, rounds) results, with the measures taking turns."""
    return np.array([[measure() for measure in measures] for _ in range(rounds)]).T


def medians(*measures: Callable[[], float], rounds: int = 3) -> np.ndarray:
    return np.median(in_turn(*measures, rounds=rounds), axis=1)


def ratio(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The median and the quartiles of each round's own ratio, which a drifting machine moves least."""
    return "{:.3g} ({:.3g} to {:.3g})".format(*np.percentile(ours / theirs, (50, 25, 75)))


@contextlib.contextmanager
def running(*arguments: object, **options: Any) -> Iterator[psutil.Popen]:
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True} | options
    with psutil.Popen([*FECLINK, *map(str, arguments), "--json"], **options) as program:
        try:
            yield program
        finally:
            if program.poll() is None:
                program.terminate()


def result_of(program: psutil.Popen) -> dict[str, Any]:
    output = program.communicate()[0]
    if program.returncode:
        sys.exit(f"Error: {' '.join(program.args)} failed; run it alone to see why")
    return json.loads(output)


def feclink(*arguments: object, **options: Any) -> dict[str, Any]:
    with running(*arguments, **options) as program:
        return result_of(program)


def resident_megabytes(program: psutil.Popen) -> list[float]:
    """Of the program and each of its children; empty once it has ended."""
    try:
        return [process.memory_info().rss / 1e6 for process in (program, *program.children())]
    except psutil.NoSuchProcess:
        return []


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    print(title, "", *lines, "", sep="\n", flush=True)


def megabits(bps: float) -> str:
    return f"{bps / 1e6:,.0f} Mb/s" if bps >= 1e8 else f"{bps / 1e6:.1f} Mb/s"
