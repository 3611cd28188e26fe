"""A sweep by splitting. The independent run is its unit of work, and of what its file can resume."""

import concurrent.futures
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from feclink._base.errors import InputError
from feclink._link import Link
from feclink._version import __version__
from feclink.analysis._limits import net_coding_gain, uncoded_ber
from feclink.analysis._results.curve import Curve
from feclink.analysis._results.results import SweepResults
from feclink.analysis._splitting.classes import depends_on_snr
from feclink.analysis._splitting.course import Course
from feclink.analysis._splitting.front_end import front_end_text
from feclink.analysis._splitting.ladder import SPLITTING, Ladder
from feclink.analysis._splitting.run import Run, climb
from feclink.analysis._splitting.stalls import stalls_of
from feclink.analysis._splitting.support import require_supported
from feclink.analysis._splitting.trials import trials_of
from feclink.analysis._sweeps.raw_ber import ebn0_for_pre_fec_ber
from feclink.analysis._sweeps.workers import Workers, packed, received

Stops = dict[float, dict[str, float]]  # each Eb/N0, and how it was asked for


class _Job(NamedTuple):
    curve: Curve
    ladder: Ladder
    link: Link
    number: int


def _run(
    link: bytes, course: Course, number: int, keep_failures: bool, version: str
) -> tuple[list[float], Run]:
    return climb(received(link, version), course, number, keep_failures)


def _raw_ber(link: Link, ebn0_db: float) -> float:
    return uncoded_ber(link.modulation, link.esn0_db + ebn0_db - link.ebn0_db)


def _most_careful(curve: Curve, latest: Ladder) -> Ladder:
    """Among the curve's searches for the same target."""
    rivals = [each for each in curve.ladders if each.course.target_ber == latest.course.target_ber]
    with_figure = [each for each in (latest, *rivals) if each.target()["ebn0_db"] is not None]
    return max(with_figure, key=lambda ladder: ladder.work, default=latest)


class SplittingSweep:
    def __init__(self, links: dict[Curve, Link], runs: int, effort: float, keep_failures: bool) -> None:
        for link in links.values():
            require_supported(link)
        self._links, self._runs, self._effort, self._keep_failures = links, runs, effort, keep_failures
        self.ladders: list[tuple[Curve, Ladder, Link]] = []

    def plan(
        self, ebn0s: list[float], esn0s: list[float], raw_bers: list[float], target: float | None
    ) -> None:
        for curve, link in self._links.items():
            stops: Stops = {ebn0_db: {} for ebn0_db in ebn0s}
            stops |= {round(value - curve.esn0_offset_db, 10): {"esn0_db": value} for value in esn0s}
            stops |= {ebn0_for_pre_fec_ber(link, ber): {"pre_fec_ber": ber} for ber in raw_bers}
            if not depends_on_snr(link):
                self._add(curve, link, stops, target)
            elif target:
                raise InputError(
                    "a Lloyd-Max quantizer changes with the SNR, so splitting cannot search for a target; "
                    "give --ebn0, or --quantizer matched or uniform"
                )
            else:
                for ebn0_db, asked in stops.items():
                    self._add(curve, replace(link, ebn0_db=ebn0_db), {ebn0_db: asked}, None)

    def _add(self, curve: Curve, link: Link, stops: Stops, target: float | None) -> None:
        wanted = tuple(sorted(stops)), target, self._effort
        earlier = {(old.course.stops, old.course.target_ber, old.course.effort): old for old in curve.ladders}
        if (ladder := earlier.get(wanted)) is None:
            ladder = Ladder(Course.of(trials_of(link), link.seed, *wanted), front_end=front_end_text(link))
            curve.ladders.append(ladder)
        ladder.asked = {ebn0_db: asked for ebn0_db, asked in stops.items() if asked}
        self.ladders.append((curve, ladder, link))

    def share_done(self, ladder: Ladder) -> float:
        return sum(number in ladder.runs for number in range(self._runs)) / self._runs

    def _finished(self, jobs: list[_Job], workers: Workers) -> Iterator[tuple[_Job, tuple[list[float], Run]]]:
        if workers.share_memory:  # a run is long, and Ctrl-C could not stop it in another thread
            for job in jobs:
                yield job, climb(job.link, job.ladder.course, job.number, self._keep_failures)
            return
        running: dict[concurrent.futures.Future, _Job] = {}
        while jobs or running:
            while jobs and len(running) < workers.size():
                job = jobs.pop(0)
                task = packed(job.link), job.ladder.course, job.number, self._keep_failures, __version__
                running[workers.executor.submit(_run, *task)] = job
            for future in concurrent.futures.wait(running, 1, concurrent.futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def run(self, workers: Workers, on_run: Callable[[Curve, Ladder], None]) -> None:
        jobs = [_Job(*each, number) for each in self.ladders for number in range(self._runs)]
        waiting = [job for job in jobs if job.number not in job.ladder.runs]
        for (curve, ladder, link, number), (rungs, run) in self._finished(waiting, workers):
            ladder.runs[number] = run
            if len(rungs) > len(ladder.rungs):
                ladder.rungs, ladder.raw_bers = rungs, [_raw_ber(link, rung) for rung in rungs]
                if stalls := stalls_of(link.fec_code):
                    ladder.floors = [max(stalls.textbook_floor(ber), 1e-300) for ber in ladder.raw_bers]
            on_run(curve, ladder)

    def targets(self) -> list[dict[str, Any]]:
        searches = [each for each in self.ladders if each[1].course.target_ber]
        return [self._target(curve, _most_careful(curve, ladder), link) for curve, ladder, link in searches]

    def _target(self, curve: Curve, ladder: Ladder, link: Link) -> dict[str, Any]:
        ber: Any = ladder.course.target_ber
        found = {"decoder": curve.decoder, "target_ber": ber, "varied": dict(curve.varied)} | ladder.target()
        if found["ebn0_db"] is None:
            return found | {"net_coding_gain_db": None}
        ebn0s = found["ebn0_db"], *reversed(found["ebn0_interval_db"])
        raw_ber, *raw_interval = (_raw_ber(link, ebn0_db) for ebn0_db in ebn0s)
        gain, *gain_interval = (round(net_coding_gain(ebn0_db, ber, link.modulation), 4) for ebn0_db in ebn0s)
        found |= {"pre_fec_ber": raw_ber, "pre_fec_ber_interval": tuple(raw_interval)}
        return found | {"net_coding_gain_db": gain, "net_coding_gain_interval_db": tuple(gain_interval)}


def split_and_save(
    state: SplittingSweep,
    results: SweepResults,
    workers: contextlib.AbstractContextManager[Workers],
    path: Path | None,
    progress: Callable[[dict[str, Any], float], None] | None,
) -> None:
    def show(curve: Curve, ladder: Ladder) -> None:
        if progress:
            course, known = ladder.course, {"decoder": curve.decoder, "varied": dict(curve.varied)}
            last = max(course.stops, default=course.start_db)
            progress(
                known | {"method": SPLITTING, "ebn0_db": last, "runs": len(ladder.runs)},
                state.share_done(ladder),
            )

    def on_run(curve: Curve, ladder: Ladder) -> None:
        show(curve, ladder)
        if path:
            results.save(path, overwrite=True)

    for curve, ladder, _ in state.ladders:
        show(curve, ladder)
    with workers as started:
        state.run(started, on_run)
    for target in (targets := state.targets()):
        results._replace_target(target)
    has_warned = any(ladder.warnings() for _, ladder, _ in state.ladders)
    results._lacks_figures = has_warned or any(target["ebn0_db"] is None for target in targets)
    if path:
        results.save(path, overwrite=True)
