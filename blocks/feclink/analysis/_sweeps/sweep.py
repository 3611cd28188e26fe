"""A sweep: its options, its file, and the method that fills it."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.files import exclusive, is_stream, require_writable
from feclink._base.snr import check_snr
from feclink._link import Link
from feclink.analysis._histogram.sample import HISTOGRAM
from feclink.analysis._histogram.sampler import require_reed_solomon
from feclink.analysis._histogram.sweep import HistogramSweep, Target
from feclink.analysis._results.curve import COUNTED
from feclink.analysis._results.results import SweepResults
from feclink.analysis._splitting.ladder import SPLITTING
from feclink.analysis._splitting.sweep import SplittingSweep, split_and_save
from feclink.analysis._sweeps import plan as _plan
from feclink.analysis._sweeps.along import count_along
from feclink.analysis._sweeps.axis import Axis
from feclink.analysis._sweeps.bench import Line, Noise, Progress, working
from feclink.analysis._sweeps.counting import CountingSweep, count_all
from feclink.analysis._sweeps.resuming import resumed
from feclink.analysis._sweeps.threshold_costs import count_threshold_costs
from feclink.analysis._sweeps.workers import cluster_workers, local_workers


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) else [values]


def _target(ber: float | None, frame_loss_ratio: float | None, method: str) -> Target | None:
    if frame_loss_ratio is None:
        if ber is not None:
            require_range("the target BER", ber, 1e-15 if method == COUNTED else 1e-30, 0.1)
        return None if ber is None else Target("ber", ber)
    if ber is not None:
        raise InputError("give --target-ber or --target-flr, not both")
    if method != HISTOGRAM:
        raise InputError("only the histogram method searches for a frame loss ratio; add --method histogram")
    require_range("the target frame loss ratio", frame_loss_ratio, 1e-30, 0.1)
    return Target("frame_loss_ratio", frame_loss_ratio)


def _require_searchable(along: str, target: Target | None, noises: list[Noise], method: str) -> None:
    if target is None or not noises:
        raise InputError(f"a search along {along} needs a target and an SNR; give --target-ber and --ebn0")
    if method == SPLITTING:
        raise InputError(f"splitting searches only along the SNR, not {along}; choose another --method")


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
    target_flr: float | None = None,
    along: str | None = None,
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
    `target_ber` adds the points that it takes to find where each curve reaches that BER. With `along`, the
    name of a varied setting, it finds that setting's value instead, within its range and at each given SNR.
    `method="histogram"` models a Reed-Solomon code's symbol errors. Its target may be `target_flr` instead,
    a frame loss ratio.
    With `method="splitting"` the rates are estimated from that many independent `runs`, down to any BER.
    `effort` multiplies the work of each run, and `keep_failures` keeps some of its failing frames.
    `out` is saved as the counts come. If it exists, the sweep goes on from it.
    The work runs on `processes` (by default, all cores), or on the Dask cluster at `scheduler`.
    `progress(point, share done)` is called after each chunk. `command` is stored with the results.
    """
    require_choice("method", method, (COUNTED, SPLITTING, HISTOGRAM))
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
    by_unit = {"ebn0_db": grid, "esn0_db": esn0s, "pre_fec_ber": raw_bers}
    noises = [Noise(unit, value) for unit, values in by_unit.items() for value in dict.fromkeys(values)]
    sought = _target(target_ber, target_flr, method)
    if along:
        _require_searchable(along, sought, noises, method)
    elif not (sought or noises):
        raise InputError(
            "a sweep needs Eb/N0 values, pre-FEC BERs or a target BER, such as --ebn0 7.6:7.8:0.05"
        )
    planned = _plan.plan(link, decoders, vary or {})
    families = _plan.families(link, decoders, vary or {}, along) if along else []
    for family in families:
        Axis.of_setting(family.setting, family.values)
    for each in planned.values() if method == HISTOGRAM else []:
        require_reed_solomon(each)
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
        elif method == COUNTED and not along:
            state = CountingSweep(results, links, min_frame_errors, max_frames)
            state.plan(grid, esn0s, raw_bers, target_ber)
            with working(results, path, workers, progress) as bench:
                count_all(bench, state, target_ber)
        else:
            with working(results, path, workers, progress) as bench:
                lines = [Line(bench, family, noise) for family in families for noise in noises]
                if method == HISTOGRAM:
                    HistogramSweep(bench, float(effort), max_frames).run(links, noises, lines, sought)
                elif target_ber:
                    count_along(bench, lines, target_ber, min_frame_errors, max_frames)
        if sought and not along:
            count_threshold_costs(results, links)
            if path and results.targets and path.exists():
                results.save(path, overwrite=True)
    if target and not path:  # a stream gets one document, and cannot be resumed from
        results.save(target, overwrite=True)
    return results
