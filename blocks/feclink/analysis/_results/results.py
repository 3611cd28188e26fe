"""A sweep's results."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feclink._base.errors import InputError
from feclink._base.files import loading_document, replacing, require_writable, save_document
from feclink._version import __version__
from feclink.analysis._plots.canvas import Canvas, Pair
from feclink.analysis._plots.curves import draw_curves
from feclink.analysis._results import file as _file, text as _text
from feclink.analysis._results.csv_table import write_csv
from feclink.analysis._results.curve import Curve
from feclink.analysis._splitting.failures import opened_failure


class SweepResults:
    """`points` and `targets` are lists of dicts, as in the file; `settings` are those that they share.

    Each point and target has its `decoder`, and under `varied` its values of the varied settings.
    Printing gives a table.
    """

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings = settings
        self.targets: list[dict[str, Any]] = []
        self._curves: list[Curve] = []
        self._commands: list[str] = []
        self._lacks_figures = False  # among those that the latest sweep asked for

    @property
    def points(self) -> list[dict[str, Any]]:
        return [
            point | {"curve": index}
            for index, curve in enumerate(self._curves)
            for point in curve.described_points()
        ]

    @property
    def records(self) -> list[dict[str, Any]]:
        """What ran: each curve's `Link.record`, without the SNR. A point's `curve` is its place here."""
        return [copy.deepcopy(curve.record) for curve in self._curves]

    @property
    def warnings(self) -> list[str]:
        """Why splitting or the histogram method gave no figure at an SNR that was asked for."""
        return [
            f"{_text.curve_name({'decoder': curve.decoder, 'varied': curve.varied})}: {warning}"
            for curve in self._curves
            for warnings in (*(ladder.warnings() for ladder in curve.ladders), curve.modelling.warnings())
            for warning in warnings
        ]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The failing frames that splitting kept: `llrs` of the zero word, and the bits left `wrong`.

        Their `origin` is "found" or "planted". `words` has the two component words of each wrong bit.
        A coupled code's blocks are as its `word_rows` gives them.
        """
        return [
            {"decoder": curve.decoder, "varied": dict(curve.varied)} | opened_failure(stored)
            for curve in self._curves
            for ladder in curve.ladders
            for _, run in sorted(ladder.runs.items())
            for stored in run.failures
        ]

    def __repr__(self) -> str:
        table = [_text.table(self.points)] if self.points or not (self.targets or self.warnings) else []
        notes = [*_text.front_end_notes(self.points, self.targets), *map(_text.target_line, self.targets)]
        return "\n".join([*table, *notes, *self.warnings])

    def _repr_html_(self) -> str:
        return _text.html_table(self.points, self.targets, self.warnings)

    def plot(self, path: str | Path | None = None, **options: Any) -> Any:
        """Draw the curves and give the Matplotlib axes. It takes the options of `analysis.plot`."""
        return plot(self, path, **options)

    def _replace_target(self, target: dict[str, Any]) -> None:
        key = "decoder", "target_ber", "target_frame_loss_ratio", "varied", "method", "along", "asked"
        others = [old for old in self.targets if any(old.get(name) != target.get(name) for name in key)]
        self.targets = [*others, target]

    def _fields(self) -> dict[str, Any]:
        provenance = {"feclink": __version__, "commands": self._commands, "settings": self.settings}
        warnings = {"warnings": self.warnings} if self.warnings else {}
        return provenance | {"points": self.points, "targets": self.targets} | warnings

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        content = self._fields() | _file.fields_to_resume(self._curves)
        save_document(require_writable(path, overwrite), "sweep", _file.version_for(self._curves), content)

    @classmethod
    def load(cls, path: str | Path) -> "SweepResults":
        with loading_document(path, "sweep", _file.VERSION, oldest=1) as document:
            results = cls(dict(document["settings"]))
            results._commands = list(document["commands"])
            results._curves = _file.read_curves(document)
            results.targets = [{"varied": {}, **target} for target in document["targets"]]
            for target in results.targets:
                float(target.get("target_frame_loss_ratio") or target["target_ber"])  # or it is damaged
                _file.check_figures(target)
            return results

    def to_csv(self, path: str | Path, *, overwrite: bool = False) -> None:
        """One row for each point, with the settings repeated so that files can be stacked."""
        with replacing(require_writable(path, overwrite)) as partial:
            write_csv(self._curves, _file.version_for(self._curves), partial)


def plot(
    results: SweepResults | Sequence[SweepResults],
    path: str | Path | None = None,
    *,
    x: str = "ebn0_db",
    y: str = "ber",
    axes: Any = None,
    title: str | None = None,
    thresholds: bool = True,
    shannon: bool = True,
    probes: bool = False,
    size: Pair | None = None,
    xlim: Pair | None = None,
    ylim: Pair | None = None,
    overwrite: bool = False,
) -> Any:
    """Draw error rates with 95% intervals, and bounds where no error was seen. Give the Matplotlib axes.

    `x` is "ebn0_db", "esn0_db", "pre_fec_ber" or a varied setting, and `y` is "ber" or "fer".
    For a Reed-Solomon code it may be "cer" or "flr": the codeword error ratio or the frame loss ratio.
    It draws into `axes` if given, and saves as PNG, SVG or PDF if there is a `path`.
    A path that ends in .dat gets a table for pgfplots instead. `size` is the width and height in inches.
    `probes` also shows where a search overshot its target, and gave up with few errors or none.
    """
    several = [results] if isinstance(results, SweepResults) else list(results)
    if not all(isinstance(each, SweepResults) for each in several):
        raise InputError("plot takes the results of sweeps; open a file with SweepResults.load")
    sweeps = [each._curves for each in several]
    canvas = Canvas(path, axes, size, xlim, ylim, overwrite)
    return draw_curves(
        sweeps, canvas, x=x, y=y, title=title, thresholds=thresholds, shannon=shannon, probes=probes
    )
