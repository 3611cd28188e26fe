"""Where a plot is drawn, at what size and within which limits."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from feclink._base.errors import InputError, require_range
from feclink._base.figures import _STYLE, figure, require_figure_path

Pair = tuple[float, float]
_DATA_SUFFIX = ".dat"
_SMALLEST_INCHES, _LARGEST_INCHES = 2, 40


def _pair(name: str, given: Any, example: str) -> Pair:
    try:
        first, second = (float(value) for value in ([] if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise InputError(f"{name} takes two numbers, such as {example}, not {given!r}") from None
    return first, second


def _limits(name: str, given: Any, scale: str) -> Pair:
    first, second = _pair(name, given, "(4, 4.5)")
    if first == second or not (math.isfinite(first) and math.isfinite(second)):
        raise InputError(f"{name} needs two different finite ends, not {first:g} and {second:g}")
    if scale == "log" and min(first, second) <= 0:
        raise InputError(
            f"{name} is on a logarithmic axis, so both ends must be above 0, as 1e-8 and 0.1 are"
        )
    return first, second


class Canvas(NamedTuple):
    """The options that all plots take. `size` is in inches."""

    path: str | Path | None = None
    axes: Any = None
    size: Pair | None = None
    xlim: Pair | None = None
    ylim: Pair | None = None
    overwrite: bool = False

    def asks_for_data(self) -> bool:
        """Is the path that of a table for pgfplots, not of a picture?"""
        if self.path is None or Path(self.path).suffix.lower() != _DATA_SUFFIX:
            return False
        self.require_no_picture()
        return True

    def require_no_picture(self) -> None:
        for name in "axes", "size", "xlim", "ylim":
            if getattr(self, name) is not None:
                raise InputError(f"{name} is for a picture, and {self.path} is a table; leave it out")

    def _inches(self, usual: Pair) -> Pair:
        if self.size is None:
            return usual
        if self.axes is not None:
            raise InputError("your axes have their figure's size; leave out size, or axes")
        inches = _pair("size", self.size, "(3.5, 2.6)")
        for side in inches:
            require_range("each side of the figure, in inches,", side, _SMALLEST_INCHES, _LARGEST_INCHES)
        return inches

    @contextlib.contextmanager
    def panels(self, count: int, usual_size: Pair) -> Iterator[list[Any]]:
        """Axes side by side, which are saved at the end if there is a path."""
        size = self._inches(usual_size)
        if self.axes is not None:
            given = list(
                getattr(self.axes, "flat", self.axes if isinstance(self.axes, list) else [self.axes])
            )
            if len(given) != count:
                raise InputError(f"this plot has {count} panels, and {len(given)} axes were given")
            target = None if self.path is None else require_figure_path(self.path, self.overwrite)
            yield given
            if target:
                given[0].figure.savefig(target)
        elif self.path is not None:
            with figure(self.path, self.overwrite, size) as drawn:
                yield list(drawn.subplots(1, count, squeeze=False).flat)
        else:
            from matplotlib import pyplot  # a notebook shows only the figures that pyplot knows

            with pyplot.rc_context(_STYLE):
                drawn = pyplot.figure(figsize=size, layout="constrained")
                yield list(drawn.subplots(1, count, squeeze=False).flat)

    def limit(self, axes: Any) -> None:
        if self.xlim is not None:
            axes.set_xlim(_limits("xlim", self.xlim, axes.get_xscale()))
        if self.ylim is not None:
            axes.set_ylim(_limits("ylim", self.ylim, axes.get_yscale()))
