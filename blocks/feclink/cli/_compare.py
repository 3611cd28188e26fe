import os
from pathlib import Path
from typing import Annotated

import typer

from feclink._base.errors import InputError
from feclink._base.figures import require_figure_path
from feclink._base.files import require_writable
from feclink.cli._options import Force, Json, option, print_json
from feclink.cli._plot import Size, XLimits, YLimits, figure_options

_COSTS = "message-bits, bdd-calls, check-updates, stored-bits or latency"
_JSON_VERSION = 1


def compare(
    *,
    files: Annotated[list[Path], typer.Argument(help="Results of feclink sweep --target-ber.")],
    target_ber: Annotated[float | None, option("Keep only this target.", metavar="BER")] = None,
    out: Annotated[
        Path | None,
        option(
            "Save the table as .txt, .csv, .md, .tex, or .dat for pgfplots.", "--out", "-o", metavar="FILE"
        ),
    ] = None,
    plot: Annotated[
        Path | None, option("Draw gain against a cost, as .png, .svg or .pdf.", metavar="FILE")
    ] = None,
    cost: Annotated[
        str | None, option(f"That cost: {_COSTS}.", metavar="NAME", default="message-bits")
    ] = None,
    title: Annotated[str | None, option("A title above the picture.", metavar="TEXT")] = None,
    size: Size = None,
    xlim: XLimits = None,
    ylim: YLimits = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Put each scheme's threshold and gain beside its costs.

    \b
    feclink compare kp4.json product.json -o table.tex
    feclink compare *.json --target-ber 1e-15 --plot gain.pdf --cost stored-bits
    """
    from feclink import analysis

    drawing = figure_options(size, xlim, ylim)
    drawing |= {name: value for name, value in (("cost", cost), ("title", title)) if value is not None}
    if drawing and not plot:
        raise InputError(f"--{next(iter(drawing))} is for the picture; add --plot FILE")
    if out:
        analysis.table_format(out)
        require_writable(out, force)
    if plot:
        require_figure_path(plot, force)
    outputs = [os.path.realpath(path) for path in (out, plot) if path]
    if len(set(outputs)) < len(outputs) or set(outputs) & set(map(os.path.realpath, files)):
        raise InputError("--out and --plot each need a file of their own, which is none of the results")
    comparison = analysis.compare(files, target_ber=target_ber)
    if plot:
        comparison.plot(plot, overwrite=force, **drawing)
    if out:
        comparison.save(out, overwrite=force)
    if json:
        print_json({"version": _JSON_VERSION, "rows": comparison.rows, "notes": comparison.notes})
    else:
        print(comparison)
