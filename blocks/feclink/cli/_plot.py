import re
from pathlib import Path
from typing import Annotated, Any

import typer

from feclink._base.errors import InputError, require_range
from feclink.cli._options import Force, option

XAxis = Annotated[
    str,
    option(
        "The plot's x axis: ebn0, esn0, pre-fec-ber or a varied setting.",
        "--x",
        metavar="NAME",
        default="ebn0",
    ),
]
YAxis = Annotated[str, option("Its y axis: ber or fer; for Reed-Solomon, cer or flr.", "--y", metavar="NAME")]

Size = Annotated[str | None, option("The figure's size in inches, such as 3.5x2.6.", metavar="WxH")]
XLimits = Annotated[str | None, option("The ends of the x axis, such as 4:4.5.", metavar="A:B")]
YLimits = Annotated[str | None, option("The ends of the y axis.", metavar="A:B")]


def _pair(flag: str, text: str, example: str) -> tuple[float, float]:
    try:
        first, second = map(float, re.split("[x:,]", text.lower()))
    except ValueError:
        raise InputError(f"{flag} takes two numbers, as in {flag} {example}, not {text!r}") from None
    return first, second


def figure_options(size: str | None, xlim: str | None, ylim: str | None) -> dict[str, Any]:
    """Those that were given, as the plots take them."""
    given = {"size": (size, "3.5x2.6"), "xlim": (xlim, "4:4.5"), "ylim": (ylim, "1e-8:0.1")}
    return {name: _pair(f"--{name}", text, like) for name, (text, like) in given.items() if text is not None}


def plot(
    *,
    files: Annotated[list[Path], typer.Argument(help="Results that feclink sweep saved with --out.")],
    out: Annotated[
        Path,
        option(
            "A .png, .svg or .pdf file; .dat, for pgfplots; or .csv, for one sweep's table.",
            "--out",
            "-o",
            metavar="FILE",
        ),
    ],
    x: XAxis = "ebn0_db",
    y: YAxis = "ber",
    title: Annotated[str | None, option("Replaces the title.", metavar="TEXT")] = None,
    thresholds: Annotated[bool, option("Mark the density evolution thresholds.")] = True,
    shannon: Annotated[bool, option("Give the Shannon limits.")] = True,
    probes: Annotated[bool, option("Also show where a search overshot its target.", "--probes")] = False,
    size: Size = None,
    xlim: XLimits = None,
    ylim: YLimits = None,
    failure: Annotated[
        int | None, option("Instead, draw this failing frame of --keep-failures, from 1.", metavar="N")
    ] = None,
    force: Force = False,
) -> None:
    """Draw saved sweeps.

    \b
    feclink plot exact.json 3-bit.json -o ber.pdf
    feclink plot ber.json -o column.pdf --size 3.5x2.6 --ylim 1e-7:1e-2
    feclink plot clipping.json -o fer.pdf --x level --y fer
    """
    from feclink import analysis

    results = [analysis.SweepResults.load(path) for path in files]
    shape = figure_options(size, xlim, ylim)
    if shape and (failure is not None or out.suffix.lower() == ".csv"):
        raise InputError(f"--{next(iter(shape))} is for a picture of curves; leave it out")
    if failure is not None:
        kept = [each for result in results for each in result.failures]
        if not kept:
            raise InputError("no failing frames were kept; sweep with --method splitting --keep-failures")
        require_range("--failure", failure, 1, len(kept), whole=True)
        analysis.plot_failure(kept[failure - 1], out, overwrite=force)
    elif out.suffix.lower() == ".csv" and len(results) == 1:
        results[0].to_csv(out, overwrite=force)
    else:
        marks: dict[str, Any] = {"thresholds": thresholds, "shannon": shannon, "probes": probes}
        analysis.plot(results, out, x=x, y=y, title=title, overwrite=force, **marks, **shape)
    print(f"Wrote {out}.")
