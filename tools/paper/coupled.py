"""What each decoder buys on each coupled code: the curves and the table of docs/results.md."""

import math
from pathlib import Path

from feclink import Link, analysis
from feclink._base.figures import figure

# For each code, an Eb/N0 at which no decoder works, and one at which all do.
CODES = {"staircase:254,230": (3.2, 4.8), "g709.2": (4.6, 5.7), "ofec": (3.4, 5.4)}
DECODERS = "ibdd", "anchor", "ideal-ibdd", "ibdd-sr", "ibdd-cr", "ibdd-cr-dithered", "chase", "ibdd-wc"
TARGET_BER = 1e-5
_BITS = 2e8  # at most, for each point
_STEP_DB = 0.02


def _path(folder: Path, code: str) -> Path:
    return folder / f"coupled-{code.partition(':')[0].replace('.', '-')}.json"


def search(code: str, decoder: str, folder: Path, processes: int | None) -> dict:
    """The point with the lowest Eb/N0 that has at most the target BER, by bisection on a grid."""
    link = Link(code=code, modulation="bpsk", decoder=decoder, seed=2)
    limits = {"min_frame_errors": 5, "max_frames": math.ceil(_BITS / math.prod(link.fec_code.message_shape))}

    def point_at(step: int) -> dict:
        ebn0_db, where = round(step * _STEP_DB, 2), {"out": _path(folder, code), "processes": processes}
        points = analysis.sweep(
            link, [ebn0_db], **limits, **where, command="tools/reproduce --coupled"
        ).points
        return next(point for point in points if (point["decoder"], point["ebn0_db"]) == (decoder, ebn0_db))

    failing, working = (round(ebn0_db / _STEP_DB) for ebn0_db in CODES[code])
    while working - failing > 1:
        middle = (failing + working) // 2
        failing, working = (failing, middle) if point_at(middle)["ber"] <= TARGET_BER else (middle, working)
    return point_at(working)


def _near_the_waterfalls(results: analysis.SweepResults) -> analysis.SweepResults:
    """Without the search's distant tries, and all but the first with no errors."""
    for curve in results._curves:
        last_bad = max(at for at, point in curve.points.items() if point.counts.bit_errors)
        first_clean = min((at for at in curve.points if at > last_bad), default=last_bad)
        curve.points = {
            at: point for at, point in curve.points.items() if last_bad - 0.2 <= at <= first_clean
        }
    return results


def draw(folder: Path) -> None:
    with figure(folder / "coupled.png", True, (13, 3.9)) as drawn:
        row = drawn.subplots(1, len(CODES), sharey=True)
        for axes, code in zip(row, CODES, strict=True):
            results = _near_the_waterfalls(analysis.SweepResults.load(_path(folder, code)))
            results.plot(x="pre_fec_ber", axes=axes, thresholds=False, shannon=False)
            axes.set_title(Link(code=code).fec_code.label)
            axes.label_outer()
        for axes in row[:-1]:
            axes.get_legend().remove()


def run(folder: Path, codes: list[str], decoders: list[str], processes: int | None = None) -> None:
    for code in codes:
        for decoder in decoders:
            point = search(code, decoder, folder, processes)
            print(
                f"{code} {decoder}: raw BER {point['pre_fec_ber']:.3e} at {point['ebn0_db']:.2f} dB",
                flush=True,
            )
