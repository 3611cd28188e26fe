"""BER sweeps that give the same counts on any number of workers, and resume after a kill.

A point's frames are cut into chunks at fixed numbers. Chunks run in any order, but are added in
order, and the stopping rule looks only at that sum. So the file always holds a prefix of each point.
"""

import concurrent.futures
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from feclink._link import Link, require_fresh_randomness
from feclink._version import __version__
from feclink.analysis._limits import net_coding_gain, shannon_limit, threshold
from feclink.analysis._results.curve import Curve, Point, Tally
from feclink.analysis._results.results import SweepResults
from feclink.analysis._sweeps import plan as _plan, target as _target
from feclink.analysis._sweeps.bench import Bench
from feclink.analysis._sweeps.raw_ber import ebn0_for_pre_fec_ber, ebn0_over_noise_alone
from feclink.analysis._sweeps.workers import (
    Workers,
    packed,
    simulate,
    uncounted_frames,
)
from feclink.fec import is_staircase
from feclink.meters import Counts

_CHUNK_BITS = 2**21, 2**28  # a chunk is a quarter of what went before it, within these limits
_CHAIN_SHARE = 10  # a coupled code's chunk has at least this many frames for each one that it leaves out
_ALMOST_DONE = 0.99
_AFTER_RAW_ERRORS = "decoder", "llr_bits", "quantizer"


def chunk_end(first: int, frame_bits: int, fewest: int = 1) -> int:
    smallest, largest = (max(fewest, bits // frame_bits) for bits in _CHUNK_BITS)
    end = 0
    while end // 4 < largest and end <= first:
        end += max(smallest, end // 4)
    return end if end > first else first + largest - (first - end) % largest


def _search_start(curve: Curve, link: Link) -> float:
    """An Eb/N0 at which errors are still many, and so are cheap to count."""
    if (curve.is_product or is_staircase(link.fec_code)) and not curve.sources:
        analysed = "ibdd-cr" if curve.has_combining_table else "ibdd"
        return round(threshold(link.fec_code, link.modulation, analysed, iterations=12), 2)
    if raw_ber := link.fec_code._waterfall_raw_ber:
        return round(ebn0_over_noise_alone(link, raw_ber), 2)
    return round(shannon_limit(min(max(curve.facts.rate, 0.01), 0.99), link.modulation, "hard"), 2)


def _has_memory(link: Link) -> bool:
    """May its counts depend on where the chunks end?"""
    return bool(link.tail_frames or link.channel or link.is_framed or not link._choice.declares("stateless"))


def _failures(counts: Counts) -> float:
    """A decoder that is stalled most of the time has few runs, but its BER is soon known."""
    is_stalled = counts.coupled_frames and counts.frame_errors > counts.frames / 2
    return max(counts.failures, counts.frame_errors / 20) if is_stalled else counts.failures


@dataclass
class _Job:
    """A point in progress."""

    point: Point
    submitted: int  # the first frame that no chunk has yet
    # Chunks that wait for their turn, by their first frame: the frames sent, their counts and the seconds.
    early: dict[int, tuple[int, Counts, float]] = field(default_factory=dict)


class CountingSweep:
    def __init__(
        self, results: SweepResults, links: _plan.Plan, min_frame_errors: int, max_frames: int
    ) -> None:
        self.results, self.links = results, links
        self.min_frame_errors, self.max_frames = min_frame_errors, max_frames
        self.jobs: list[_Job] = []
        self._fewest = {curve: max(1, _CHAIN_SHARE * uncounted_frames(link)) for curve, link in links.items()}
        self._tries: list[tuple[Point, float]] = []  # the points that a search chose, with its target

    def plan(
        self, ebn0s: list[float], esn0s: list[float], raw_bers: list[float], target: float | None
    ) -> None:
        solved: dict[str, float] = {}  # curves with the same channel share a search for the noise
        for curve, link in self.links.items():
            simulate(link, 50, 0, 1)  # compile once here, not once in each worker
            require_fresh_randomness(link)
            for ebn0_db in ebn0s:
                self.add(curve, ebn0_db)
            for esn0_db in esn0s:
                self.add(curve, round(esn0_db - curve.esn0_offset_db, 10)).asked = {"esn0_db": esn0_db}
            for ber in raw_bers:
                before_decoding = {
                    name: v for name, v in curve.record.items() if name not in _AFTER_RAW_ERRORS
                }
                asked, key = {"pre_fec_ber": ber}, repr([ber, before_decoding])
                earlier = [point for point in curve.points.values() if point.asked == asked]
                if earlier and (link.channel or link.is_framed):  # else it is exact, and quick
                    solved[key] = earlier[0].ebn0_db
                elif key not in solved:
                    solved[key] = ebn0_for_pre_fec_ber(link, ber)
                self.add(curve, solved[key]).asked = asked
            # A search's tries are taken from the file: chosen anew from fuller counts, they might differ.
            for ebn0_db, sought in curve.tries:
                if sought == target:
                    self.add_try(curve, ebn0_db, sought)

    def add(self, curve: Curve, ebn0_db: float) -> Point:
        point = curve.point(ebn0_db)
        if all(job.point is not point for job in self.jobs):
            self.jobs.append(_Job(point, self._next_frame(point)))
        return point

    def _next_frame(self, point: Point) -> int:
        """A chunk that an earlier, lower limit cut short is run again whole, as in a fresh sweep."""
        return point.before_cut.sent if point.before_cut and point.sent < self.max_frames else point.sent

    def add_try(self, curve: Curve, ebn0_db: float, target_ber: float) -> None:
        if all(point.ebn0_db != ebn0_db for point in self.points_of(curve)):
            self._tries.append((self.add(curve, ebn0_db), target_ber))

    def share_done(self, point: Point) -> float:
        for tried, target_ber in self._tries:
            if tried is point:
                # Only a finished neighbour has a say, so that the order of the chunks changes nothing.
                finished = [p for p in self.points_of(point.curve) if self._share_of_limits(p) == 1]
                if _target.is_overshoot(point, finished, target_ber):
                    return 1
        return self._share_of_limits(point)

    def _share_of_limits(self, point: Point) -> float:
        """Where most frames are lost, waiting for bad ones among the rest might never end."""
        failures = _failures(point.counts) + (point.lost if point.lost > point.counts.frames else 0)
        share = min(1, max(failures / self.min_frame_errors, point.sent / self.max_frames))
        return min(share, _ALMOST_DONE) if self._next_frame(point) < point.sent else share

    def points_of(self, curve: Curve) -> list[Point]:
        return [job.point for job in self.jobs if job.point.curve is curve]

    def search(self, target_ber: float) -> None:
        """Give a new point to each curve whose points are all done and do not yet enclose the target."""
        for curve, link in self.links.items():
            while all(self.share_done(point) == 1 for point in self.points_of(curve)):
                if points := self.points_of(curve):
                    ebn0_db = _target.next_ebn0(points, target_ber, self.min_frame_errors)
                else:
                    ebn0_db = _search_start(curve, link)
                if ebn0_db is None:
                    break
                self.add_try(curve, ebn0_db, target_ber)
                curve.tries.append((ebn0_db, target_ber))

    def next_chunk(self) -> tuple[_Job, int, int] | None:
        """Prefer the point that is least likely to be finished by its chunks under way."""

        def excess(job: _Job) -> float:
            return (
                (_failures(job.point.counts) + 1)
                * job.submitted
                / max(job.point.sent, 1)
                / self.min_frame_errors
            )

        open_jobs = [
            job for job in self.jobs if self.share_done(job.point) < 1 and job.submitted < self.max_frames
        ]
        if not open_jobs:
            return None
        job = min(open_jobs, key=lambda job: max(1, excess(job)) * (job.submitted > job.point.sent))
        first = job.submitted
        job.submitted = min(self._end_of_chunk(job.point.curve, first), self.max_frames)
        return job, first, job.submitted - first

    def _end_of_chunk(self, curve: Curve, first: int) -> int:
        return chunk_end(first, curve.facts.frame_bits, self._fewest[curve])

    def fold(self, job: _Job) -> None:
        point = job.point
        while (first := self._next_frame(point)) in job.early and self.share_done(point) < 1:
            sent, counts, seconds = job.early.pop(first)
            before = point.before_cut or Tally(point.counts, point.lost, point.seconds)
            is_cut = first + sent < self._end_of_chunk(point.curve, first)
            point.before_cut = before if is_cut and _has_memory(self.links[point.curve]) else None
            point.counts = before.counts + counts
            point.lost = before.lost + sent - counts.frames
            point.seconds = before.seconds + seconds

    def run(self, workers: Workers, target_ber: float | None, on_chunk: Callable[[Point], None]) -> None:
        running: dict[concurrent.futures.Future, tuple[_Job, int, int]] = {}
        parcels = {
            curve: link if workers.share_memory else packed(link) for curve, link in self.links.items()
        }
        while True:
            if target_ber:
                self.search(target_ber)
            if all(self.share_done(job.point) == 1 for job in self.jobs):
                return
            for job in self.jobs:  # a try that was set aside may have been taken up again
                self.fold(job)
            room = math.ceil(1.25 * workers.size())
            while len(running) < room and (chunk := self.next_chunk()):
                job, first, frames = chunk
                task = parcels[job.point.curve], job.point.ebn0_db, first, frames, __version__
                running[workers.executor.submit(simulate, *task)] = chunk
            for future in concurrent.futures.wait(running, 1, concurrent.futures.FIRST_COMPLETED).done:
                job, first, frames = running.pop(future)
                counts, seconds = future.result()
                job.early[first] = frames, counts, seconds
                self.fold(job)
                on_chunk(job.point)

    def conclude(self, target_ber: float) -> None:
        for curve, link in self.links.items():
            found, gain = _target.estimate(self.points_of(curve), target_ber), None
            if found["ebn0_db"] is not None and not link.channel:  # the uncoded reference has noise alone
                gain = round(net_coding_gain(found["ebn0_db"], target_ber, link.modulation), 4)
            key = {"decoder": curve.decoder, "target_ber": target_ber, "varied": dict(curve.varied)}
            self.results._replace_target(key | found | {"net_coding_gain_db": gain})


def count_all(bench: Bench, state: CountingSweep, target_ber: float | None) -> None:
    def show(point: Point) -> None:
        bench.note(point.described(), state.share_done(point))

    for job in state.jobs:
        show(job.point)
    state.run(bench.workers, target_ber, show)
    if target_ber:
        state.conclude(target_ber)
