import itertools
import math
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from feclink._base.arguments import Text, guessed
from feclink._base.errors import FeclinkError, InputError
from feclink._base.figures import require_figure_path
from feclink._base.files import is_stream, require_writable
from feclink.cli._interrupts import on_interrupt
from feclink.cli._modulation import parse_modulation
from feclink.cli._options import (
    ChannelOptions,
    Decoders,
    Force,
    Json,
    LinkOptions,
    Processes,
    command_line,
    option,
    print_json,
)
from feclink.cli._parts import parse_code, parse_interleaver
from feclink.cli._plot import XAxis, YAxis
from feclink.cli._progress import progress_view
from feclink.cli._waveform import WaveformOptions

_MAX_POINTS = 10_000
_CSV_START = b"decoder,ebn0_db,"


def _grid(text: str | None, what: str = "SNRs", example: str = "4.1:4.3:0.05") -> list[float]:
    values = []
    for item in text.split(",") if text else []:
        try:
            start, *rest = map(float, item.split(":"))
            stop, step = rest or (start, 1)
            count = math.floor((stop - start) / step + 1e-6) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            count = 0
        if not 0 < count <= _MAX_POINTS:
            raise InputError(
                f"cannot read the {what} {item!r}; write START:STOP:STEP, such as {example}, or a list"
            )
        values += [start + index * step for index in range(count)]
    return values


def _values(name: str, text: str) -> list[Any]:
    if name == "code":  # a code's name has commas of its own, so each takes one --vary
        return [parse_code(text)]
    if name == "interleaver":  # so does one with arguments
        return [parse_interleaver(item) for item in ([text] if "=" in text else text.split(","))]
    if name == "modulation":
        return [parse_modulation(item) for item in text.split(",")]
    values: list[Any] = []
    for item in filter(None, text.split(",")):
        ends = [guessed(part) for part in item.split(":")]
        if len(ends) == 1:
            values.append(Text(item.strip()))
            continue
        steps = _grid(item, f"values of {name}", "2:12:2")
        is_whole = all(isinstance(end, int) for end in ends)
        values += [round(step) if is_whole else float(f"{step:.12g}") for step in steps]
    return values


def _varied(specs: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for spec in specs:
        written, _, text = spec.partition("=")
        name = written.strip().replace("-", "_")
        if not (name and text.strip(", ")):
            raise InputError(f"cannot read --vary {spec}; write NAME=A,B,C, such as iterations=6,12")
        varied.setdefault(name, []).extend(_values(name, text))
    return varied


def _is_own(path: Path, flag: str, commands: list[str]) -> bool:
    """Did one of the sweep's earlier commands write this file, under the same flag?"""
    words = [part for command in commands for word in shlex.split(command) for part in word.split("=", 1)]
    written = [Path(value) for before, value in itertools.pairwise(words) if before == flag]
    if path not in written or flag != "--csv" or not path.is_file():
        return path in written
    with path.open("rb") as file:  # in another folder, the same name may be another file
        return file.read(len(_CSV_START)) in (_CSV_START, b"\r\n")


def _report_stop(points: Iterable[dict[str, Any]], kept_in: Path | None, json: bool) -> None:
    from feclink import analysis

    if begun := [point for point in points if point["frames"] or point["frames_lost"]]:
        print(analysis.table(begun), file=sys.stderr if json else sys.stdout, flush=True)
    advice = (
        f"Run the same command to go on from {kept_in}." if kept_in else "With --out FILE it could go on."
    )
    print(f"Stopped before the end. {advice}", file=sys.stderr)


def sweep(
    *,
    ebn0: Annotated[
        str | None, option("Eb/N0 in dB: START:STOP:STEP, or a list with commas.", metavar="RANGE")
    ] = None,
    esn0: Annotated[str | None, option("The same as Es/N0.", metavar="RANGE")] = None,
    pre_fec_ber: Annotated[
        str | None, option("The same as the BER before decoding.", metavar="RANGE")
    ] = None,
    vary: Annotated[
        list[str] | None,
        option(
            "A curve for each value of a setting, or of a part's argument. Repeatable.",
            metavar="NAME=A,B,C",
        ),
    ] = None,
    target_ber: Annotated[
        float | None, option("Find the Eb/N0 that reaches this BER.", metavar="BER")
    ] = None,
    target_flr: Annotated[
        float | None, option("Or this frame loss ratio, by --method histogram.", metavar="RATIO")
    ] = None,
    along: Annotated[
        str | None, option("Find this varied setting's value instead, at each SNR.", metavar="NAME")
    ] = None,
    method: Annotated[
        str,
        option(
            "monte-carlo counts errors. Down to 1e-15, splitting estimates rates, "
            "and histogram models those of Reed-Solomon codes.",
            metavar="NAME",
        ),
    ] = "monte-carlo",
    runs: Annotated[int, option("The independent runs of splitting.", metavar="N")] = 8,
    effort: Annotated[float, option("Multiplies the work of an estimate.", metavar="FACTOR")] = 1,
    keep_failures: Annotated[
        bool, option("Keep some of its failing frames in --out.", "--keep-failures")
    ] = False,
    min_frame_errors: Annotated[int, option("End a point after this many bad frames,", metavar="N")] = 100,
    max_frames: Annotated[int, option("or after this many frames.", metavar="N")] = 1_000_000,
    out: Annotated[
        Path | None,
        option("Save the results here, and go on from what it holds.", "--out", "-o", metavar="FILE"),
    ] = None,
    plot: Annotated[Path | None, option("Draw them as .png, .svg or .pdf.", metavar="FILE")] = None,
    x: XAxis = "ebn0_db",
    y: YAxis = "ber",
    csv: Annotated[Path | None, option("Export them as CSV.", metavar="FILE")] = None,
    force: Force = False,
    json: Json = False,
    processes: Processes = None,
    scheduler: Annotated[str | None, option("Run on this Dask cluster instead.", metavar="ADDRESS")] = None,
    settings: LinkOptions,
    blocks: ChannelOptions,
    waveform: WaveformOptions,
    decoders: Decoders = None,
) -> None:
    """Measure BER against SNR. A sweep that was killed goes on when it is run again.

    \b
    feclink sweep --ebn0 7.5:7.75:0.05 --out ber.json --plot ber.pdf
    feclink sweep --ebn0 7.6,7.7 --decoder ibdd-cr --decoder ibdd-sr
    feclink sweep --modulation bpsk --target-ber 1e-6 --min-frame-errors 30
    feclink sweep --modulation bpsk --method splitting --target-ber 1e-15 --out deep.json
    feclink sweep --code kp4 --modulation pam4 --method histogram --target-ber 1e-15
    feclink sweep --ebn0 7.7 --vary iterations=2,20 --along iterations --target-ber 1e-4
    feclink sweep --pre-fec-ber 0.017,0.018 --vary iterations=6,12 --plot ber.png --x pre-fec-ber
    """
    from feclink import analysis
    from feclink.meters import error_rate

    link, names = settings.links_for(decoders)
    link = waveform.added_to(link)
    varied = _varied(vary or [])
    link = blocks.added_to(link, {name.rpartition(".")[2]: values[0] for name, values in varied.items()})
    grid, esn0s, raw_bers = _grid(ebn0), _grid(esn0), _grid(pre_fec_ber, "BERs", "0.016:0.02:0.001")
    if out and out.suffix.lower() == ".csv":
        raise InputError("--out holds the JSON that a sweep resumes from; for a table, use --csv")
    if keep_failures and not out:
        raise InputError("--keep-failures needs a file to keep them in; add --out FILE")
    kept_in = out if out and not is_stream(out) else None
    if out and not kept_in:
        require_writable(out, force)
    # The plot and the table of a sweep that is being resumed are its own to draw again.
    saved = analysis.SweepResults.load(kept_in) if kept_in and kept_in.exists() else analysis.SweepResults({})
    x_names = [*varied, *(name for point in saved.points for name in point["varied"])]
    _, rate = analysis.axis_names(x, y, x_names)
    analysis.require_rate(rate, "correctable_symbols" in link.fec_code.notes(), link.fec_code.label)
    outputs = [os.path.realpath(path) for path in (out, plot, csv) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("--out, --plot and --csv each need a file of their own")
    for flag, path, require in ("--plot", plot, require_figure_path), ("--csv", csv, require_writable):
        if path:
            require(path, force or _is_own(path, flag, saved._commands))
    on_interrupt()
    latest: dict[tuple[str, float], dict[str, Any]] = {}
    with progress_view() as update:

        def show(point: dict[str, Any], share: float) -> None:
            name = analysis.curve_name(point)
            if point["method"] == "splitting":
                return update(f"{name} {point['ebn0_db']:6.3f} dB", share, f"{point['runs']} of {runs} runs")
            if point["method"] == "histogram":
                return update(f"{name} {point['ebn0_db']:6.3f} dB", share, f"{point['frames']:,} frames")
            latest[name, point["ebn0_db"]] = point
            remark = f"BER {error_rate(point)[0]}, {point['frame_errors']:,} of {point['frames']:,} bad"
            remark += f", {point['frames_lost']:,} lost" if point["frames_lost"] else ""
            update(f"{name} {point['ebn0_db']:6.3f} dB", share, remark)

        try:
            results = analysis.sweep(
                link,
                grid,
                decoders=names,
                vary=varied,
                esn0_db=esn0s,
                pre_fec_ber=raw_bers,
                min_frame_errors=min_frame_errors,
                max_frames=max_frames,
                target_ber=target_ber,
                target_flr=target_flr,
                along=along,
                method=method.lower(),
                runs=runs,
                effort=effort,
                keep_failures=keep_failures,
                out=out,
                processes=processes,
                scheduler=scheduler,
                progress=show,
                command=command_line(),
            )
        except KeyboardInterrupt:
            _report_stop(latest.values(), kept_in, json)
            raise
    try:  # the files first, since the reader of the table may have gone
        if csv:
            results.to_csv(csv, overwrite=True)
        if plot and (results.points or not results._lacks_figures):
            analysis.plot(results, plot, x=x, y=y, overwrite=True)
    finally:
        if json:
            print_json(results._fields())
        else:
            print(results)
    if results._lacks_figures:
        failed = "splitting" if method.lower() == "splitting" else "the sweep"
        raise FeclinkError(f"{failed} could not give every figure; the lines above say why")
