"""A sweep: its options, its file, and the method that fills it."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.files import exclusive, is_stream, require_writable
from feclink._base.snr import check_snr
from feclink._link import Link
from feclink.analysis._results.curve import COUNTED
from feclink.analysis._results.results import SweepResults
from feclink.analysis._splitting.ladder import SPLITTING
from feclink.analysis._splitting.sweep import SplittingSweep, split_and_save
from feclink.analysis._sweeps import plan as _plan
from feclink.analysis._sweeps.counting import CountingSweep, Progress, count_and_save
from feclink.analysis._sweeps.resuming import resumed
from feclink.analysis._sweeps.workers import (
    cluster_workers,
    local_workers,
)


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) else [values]


def sweep(
    link: Link,
    ebn0_db: Iterable[float] = (),
    *,
    decoders: Sequence[Any] = (),
    vary: Mapping[str, Iterable[Any]] | None = None,
    esn0_db: Iterable[float] = (),
    pre_fec_ber: Iterable[float] = (),
    min_frame_errors: int = 100,
    max_frames: int = 1_000_000,
    target_ber: float | None = None,
    method: str = COUNTED,
    runs: int = 8,
    effort: float = 1,
    keep_failures: bool = False,
    out: str | Path | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
) -> SweepResults:
    """Simulate each decoder (by default, the link's) at each Eb/N0, until either limit is reached.

    A decoder is a name or a class of your own. `vary`, such as {"iterations": [6, 12]}, gives each decoder a
    curve for each combination of the values; it takes the names that `Link.varied` does.
    `esn0_db` and `pre_fec_ber` state the noise in other ways, which each curve turns into its own Eb/N0.
    `target_ber` adds the points that it takes to find where each curve reaches that BER.
    With `method="splitting"` the rates are estimated from that many independent `runs`, down to any BER.
    `effort` multiplies the work of each run, and `keep_failures` keeps some of its failing frames.
    `out` is saved as the counts come. If it exists, the sweep goes on from it.
    The work runs on `processes` (by default, all cores), or on the Dask cluster at `scheduler`.
    `progress(point, share done)` is called after each chunk. `command` is stored with the results.
    """
    require_choice("method", method, (COUNTED, SPLITTING))
    require_range("the number of runs", runs, 3, 10_000, whole=True)
    require_range("the effort", effort, 0.25, 1000)
    if keep_failures and method != SPLITTING:
        raise InputError("only splitting keeps failing frames; add --method splitting")
    require_range("min_frame_errors", min_frame_errors, 1, 2**53, whole=True)
    require_range("max_frames", max_frames, 1, 2**53, whole=True)
    grid = [round(check_snr("ebn0_db", value), 10) for value in _listed(ebn0_db)]
    esn0s = [round(check_snr("esn0_db", value), 10) for value in _listed(esn0_db)]
    for ber in (asked := _listed(pre_fec_ber)):
        require_range("the pre-FEC BER", ber, 1e-30, 0.45)
    raw_bers = [float(f"{ber:.10g}") for ber in asked]
    if target_ber is not None:
        require_range("the target BER", target_ber, 1e-30 if method == SPLITTING else 1e-15, 0.1)
    elif not (grid or esn0s or raw_bers):
        raise InputError(
            "a sweep needs Eb/N0 values, pre-FEC BERs or a target BER, such as --ebn0 7.6:7.8:0.05"
        )
    planned = _plan.plan(link, decoders, vary or {})
    target = None if out is None else require_writable(out, overwrite=True)
    path = None if target is None or is_stream(target) else target
    with exclusive(path) if path else contextlib.nullcontext():
        results, links = resumed(path, planned)
        if command and command not in results._commands:
            results._commands.append(command)
        workers = cluster_workers(scheduler) if scheduler else local_workers(processes)
        if method == SPLITTING:
            splitting = SplittingSweep(links, runs, float(effort), keep_failures)
            splitting.plan(grid, esn0s, raw_bers, target_ber)
            split_and_save(splitting, results, workers, path, progress)
        else:
            state = CountingSweep(results, links, min_frame_errors, max_frames)
            state.plan(grid, esn0s, raw_bers, target_ber)
            count_and_save(state, workers, target_ber, path, progress)
    if target and not path:  # a stream gets one document, and cannot be resumed from
        results.save(target, overwrite=True)
    return results
