"""What a search works with: the results and their file, and the lines that it follows through them."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from feclink._link import Link
from feclink.analysis._results.curve import Curve
from feclink.analysis._results.results import SweepResults
from feclink.analysis._sweeps.axis import Axis, Crossing
from feclink.analysis._sweeps.plan import Family
from feclink.analysis._sweeps.raw_ber import ebn0_for_pre_fec_ber
from feclink.analysis._sweeps.resuming import joined
from feclink.analysis._sweeps.workers import Workers

Progress = Callable[[dict[str, Any], float], None]
_SAVE_SECONDS = 0.25


class Noise(NamedTuple):
    """As it was asked for: "ebn0_db", "esn0_db" or "pre_fec_ber"."""

    unit: str
    value: float

    @property
    def asked(self) -> dict[str, float]:
        return {} if self.unit == "ebn0_db" else {self.unit: self.value}

    def ebn0_db(self, curve: Curve, link: Link) -> float:
        if self.unit == "pre_fec_ber":
            return ebn0_for_pre_fec_ber(link, self.value)
        return round(self.value - curve.esn0_offset_db, 10) if self.unit == "esn0_db" else self.value


@dataclass
class Bench:
    results: SweepResults
    path: Path | None
    workers: Workers
    progress: Progress | None
    _saved_at: float = 0.0

    def save(self) -> None:
        if self.path and any(curve.has_counts for curve in self.results._curves):
            self.results.save(self.path, overwrite=True)
        self._saved_at = time.monotonic()

    def note(self, point: dict[str, Any], share_done: float) -> None:
        """After each chunk."""
        if self.progress:
            self.progress(point, share_done)
        if time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save()


@contextlib.contextmanager
def working(
    results: SweepResults,
    path: Path | None,
    workers: contextlib.AbstractContextManager[Workers],
    progress: Progress | None,
) -> Iterator[Bench]:
    """However it ends, the file gets what was counted."""
    with workers as started:
        bench = Bench(results, path, started, progress)
        try:
            yield bench
        finally:
            bench.save()


class Line:
    """A family of curves at one noise, along the setting in which they differ."""

    def __init__(self, bench: Bench, family: Family, noise: Noise) -> None:
        self._bench, self._family, self.noise = bench, family, noise
        self.axis = Axis.of_setting(family.setting, family.values)
        self._placed: dict[float, tuple[Curve, Link]] = {}

    def at(self, value: float) -> tuple[Curve, Link]:
        """The curve joins the results."""
        if value not in self._placed:
            planned = joined(self._bench.results, self._family.planned(value), self._bench.path)
            (self._placed[value],) = planned.items()
        return self._placed[value]

    def described(self, crossing: Crossing | None) -> dict[str, Any]:
        """The fields of its target."""
        curve, name = self.at(self.axis.starts[0])[0], self.axis.name
        others = {other: value for other, value in curve.varied.items() if other != name}
        fields = {"decoder": curve.decoder, "varied": others, "along": name, "asked": dict([self.noise])}
        if crossing is None:
            return fields | {"value": None, "value_interval": (None, None)}
        is_rising = (crossing.flank.at > crossing.anchor.at) == (crossing.flank.rate > crossing.anchor.rate)
        return fields | {"value": crossing.at, "value_interval": crossing.interval, "rate_rises": is_rising}
