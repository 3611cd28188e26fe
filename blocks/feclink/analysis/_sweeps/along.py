"""The search by counting for the value of a setting that reaches a target BER."""

from feclink.analysis._results.curve import Point
from feclink.analysis._sweeps.approach import Approach
from feclink.analysis._sweeps.axis import NoFigure, Reading
from feclink.analysis._sweeps.bench import Bench, Line
from feclink.analysis._sweeps.counting import CountingSweep

_FAR_BELOW = 3  # a point ends once its BER is surely this many times below the target


class _Try(CountingSweep):
    target_ber = 0.0

    def share_done(self, point: Point) -> float:
        interval = point.counts.rates()["ber_interval"]
        is_far_below = interval and interval[1] < self.target_ber / _FAR_BELOW
        return 1 if is_far_below else super().share_done(point)


def _search(bench: Bench, line: Line, target_ber: float, min_frame_errors: int, max_frames: int) -> None:
    def read(value: float, level: int) -> Reading:
        state = _Try(bench.results, dict([line.at(value)]), min_frame_errors, max_frames)
        state.target_ber = target_ber
        units = "ebn0_db", "esn0_db", "pre_fec_ber"
        ebn0s, esn0s, raw_bers = ([line.noise.value] * (unit == line.noise.unit) for unit in units)
        state.plan(ebn0s, esn0s, raw_bers, None)
        state.run(bench.workers, None, lambda point: bench.note(point.described(), state.share_done(point)))
        point = state.jobs[0].point
        if point.lost > point.counts.frames:  # the few frames that were found say little
            return Reading(value, 0.5, 0.5, 0.5)
        lost[value], rates = point.lost, point.counts.rates()
        return Reading(value, rates["ber"], *rates["ber_interval"])

    lost: dict[float, int] = {}
    try:
        crossing = Approach(line.axis, target_ber, read).crossing()
        found = line.described(crossing) | {"frames_lost": lost.get(crossing.anchor.at, 0)}
    except NoFigure as fault:
        found = line.described(None) | {"fault": str(fault)}
        bench.results._lacks_figures = True
    bench.results._replace_target(found | {"target_ber": target_ber})


def count_along(
    bench: Bench, lines: list[Line], target_ber: float, min_frame_errors: int, max_frames: int
) -> None:
    for line in lines:
        _search(bench, line, target_ber, min_frame_errors, max_frames)
