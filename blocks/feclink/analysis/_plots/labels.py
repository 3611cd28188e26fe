"""Names beside the points of a plot, each where it covers nothing else."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from feclink.analysis._plots.room import pixels_a_point

# All in points.
_FONT_SIZE = 7.5
_MARKER_RADIUS = 3.5
_SIDEWAYS = 6, 12, 20, 32
_UPWARDS = 0, *(sign * step for step in range(3, 100, 3) for sign in (1, -1))
_NEAREST_WITH_A_LEADER = 9
_CROSSING_COST = 25  # a leader across a name is as bad as this much more distance


class Label(NamedTuple):
    text: str
    at: tuple[float, float]
    colour: str


def _box_at(anchor: np.ndarray, size: np.ndarray, is_right: bool) -> Any:
    from matplotlib.transforms import Bbox

    left = anchor[0] if is_right else anchor[0] - size[0]
    return Bbox.from_bounds(left, anchor[1] - size[1] / 2, *size)


def _best_offset(
    axes: Any, point: np.ndarray, size: np.ndarray, taken: list[Any], leaders: list[Any]
) -> tuple[float, float]:
    """The nearest free place. If none is free, the one that covers the fewest others."""
    from matplotlib.path import Path

    def fault(offset: tuple[float, float]) -> tuple[int, float]:
        anchor = point + np.multiply(offset, pixels_a_point(axes))
        box, leader = _box_at(anchor, size, offset[0] > 0), Path([point, anchor])
        covered = 4 - axes.bbox.count_contains(box.corners()) + box.count_overlaps(taken)
        if covered:
            return covered, math.hypot(*offset)
        crossings = sum(other.intersects_bbox(box, filled=False) for other in leaders)
        crossings += sum(
            leader.intersects_bbox(each, filled=False) for each in taken if not each.contains(*point)
        )
        return 0, math.hypot(*offset) + _CROSSING_COST * crossings

    is_crowded = sum(each.contains(*point) for each in taken) > 1  # so only a leader shows which is meant
    places = itertools.product(_SIDEWAYS[1:] if is_crowded else _SIDEWAYS, (1, -1), _UPWARDS)
    offsets = [(side * sideways, upwards) for sideways, side, upwards in places]
    faults: dict[tuple[float, float], tuple[int, float]] = {}
    for offset in sorted(offsets, key=lambda offset: math.hypot(*offset)):
        if faults and min(faults.values()) <= (0, math.hypot(*offset)):
            break  # no farther place can be better
        faults[offset] = fault(offset)
    return min(faults, key=faults.__getitem__)


def place_labels(axes: Any, labels: list[Label]) -> None:
    """The figure must be laid out. A name that cannot stand beside its point gets a leader."""
    from matplotlib.path import Path
    from matplotlib.transforms import Bbox

    scale = pixels_a_point(axes)
    points = axes.transData.transform([label.at for label in labels])
    taken = [Bbox([point, point]).padded(_MARKER_RADIUS * scale) for point in points]
    taken.append(axes.get_legend().get_window_extent())
    leaders: list[Any] = []
    for label, point in zip(labels, points, strict=True):
        if not axes.bbox.contains(*point):
            continue
        style = {"fontsize": _FONT_SIZE, "color": label.colour, "parse_math": False, "in_layout": False}
        measured = axes.text(0, 0, label.text, **style)
        size = measured.get_window_extent().size
        measured.remove()
        offset = _best_offset(axes, point, size, taken, leaders)
        is_right, anchor = offset[0] > 0, point + np.multiply(offset, scale)
        if math.hypot(*offset) >= _NEAREST_WITH_A_LEADER:
            line = {"arrowstyle": "-", "lw": 0.4, "color": label.colour, "shrinkA": 0, "shrinkB": 3}
            style["arrowprops"] = line | {"relpos": (0 if is_right else 1, 0.5), "patchA": None}
            leaders.append(Path([point, anchor]))
        alignment = {"ha": "left" if is_right else "right", "va": "center"}
        axes.annotate(label.text, label.at, offset, textcoords="offset points", **alignment, **style)
        taken.append(_box_at(anchor, size, is_right))
