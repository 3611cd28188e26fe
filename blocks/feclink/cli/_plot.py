from pathlib import Path
from typing import Annotated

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


def plot(
    *,
    files: Annotated[list[Path], typer.Argument(help="Results that feclink sweep saved with --out.")],
    out: Annotated[
        Path,
        option("A .png, .svg or .pdf file; or .csv, for one sweep's table.", "--out", "-o", metavar="FILE"),
    ],
    x: XAxis = "ebn0_db",
    y: YAxis = "ber",
    title: Annotated[str | None, option("Replaces the title.", metavar="TEXT")] = None,
    thresholds: Annotated[bool, option("Mark the density evolution thresholds.")] = True,
    shannon: Annotated[bool, option("Give the Shannon limits.")] = True,
    failure: Annotated[
        int | None, option("Instead, draw this failing frame of --keep-failures, from 1.", metavar="N")
    ] = None,
    force: Force = False,
) -> None:
    """Draw saved sweeps.

    \b
    feclink plot exact.json 3-bit.json -o ber.pdf
    feclink plot clipping.json -o fer.pdf --x level --y fer
    """
    from feclink import analysis

    results = [analysis.SweepResults.load(path) for path in files]
    if failure is not None:
        kept = [each for result in results for each in result.failures]
        if not kept:
            raise InputError("no failing frames were kept; sweep with --method splitting --keep-failures")
        require_range("--failure", failure, 1, len(kept), whole=True)
        analysis.plot_failure(kept[failure - 1], out, overwrite=force)
    elif out.suffix.lower() == ".csv" and len(results) == 1:
        results[0].to_csv(out, overwrite=force)
    else:
        analysis.plot(
            results, out, x=x, y=y, title=title, thresholds=thresholds, shannon=shannon, overwrite=force
        )
    print(f"Wrote {out}.")
