"""The picture of a measured link."""

from pathlib import Path
from typing import Any

import numpy as np

from feclink._base.figures import COLOURS, figure
from feclink.modem import Constellation
from feclink.testbed._evaluate.evaluation import Evaluation
from feclink.testbed._evaluate.lanes import named_stages

_SYMBOLS_SHOWN = 20_000
_EYE_PIXELS = 256, 200  # across and up


def _draw_eye(axes: Any, traces: np.ndarray, is_captured: bool) -> None:
    """As a scope with persistence shows it: the darker, the more traces pass."""
    times, columns = np.linspace(-1, 1, traces.shape[1]), np.linspace(-1, 1, _EYE_PIXELS[0])
    values = np.array([np.interp(columns, times, trace) for trace in traces])
    low, high = np.quantile(values, [1e-4, 1 - 1e-4])
    limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
    hits = np.array([np.histogram(column, _EYE_PIXELS[1], limits)[0] for column in values.T])
    axes.imshow(np.sqrt(hits.T), "Blues", aspect="auto", origin="lower", extent=(-1, 1, *limits))
    title = "Eye as captured, at the recovered clock" if is_captured else "Eye, interpolated between symbols"
    axes.set(xlabel="Time (UI)", ylabel="Amplitude", title=title, xticks=np.linspace(-1, 1, 5))
    axes.grid(False)


def _draw_stages(axes: Any, receiver: dict[str, Any], is_direct: bool) -> None:
    named, before = named_stages(receiver, is_direct), receiver["snr_before_db"]
    names, stages = ["as captured", *(words for words, _ in named)], [stage for _, stage in named]
    levels = [before, *(stage["snr_db"] for stage in stages)]
    bars = axes.barh(names, [0, *np.diff(levels)], 0.6, left=[before, *levels[:-1]], color=COLOURS[2])
    axes.plot(levels, names, "|", ms=14, color=COLOURS[0])
    gains = [f"{round(stage['gain_db'], 2) + 0:+.2f}" for stage in stages]
    axes.bar_label(bars, [f"{before:.2f} dB", *gains], padding=4)
    room = max(np.ptp(levels), 1)
    axes.set(xlabel="SNR (dB)", title="What each stage gained")
    axes.set_xlim(min(levels) - 0.1 * room, max(levels) + 0.35 * room)
    axes.invert_yaxis()


def plot_evaluation(result: Evaluation, path: str | Path, *, overwrite: bool = False) -> None:
    """Draw the aligned constellation, and the histogram of the LLRs signed so that positive is right.

    Real constellations get an eye diagram too, and raw captures a panel of what each stage gained.
    """
    eye = result.eye if result.eye is not None and len(result.eye) else None
    names = ["eye"] * (eye is not None) + ["plane", "llrs"] + ["stages"] * bool(result.receiver)
    layout, size = ([names[:2], names[2:]], (9, 7)) if len(names) == 4 else ([names], (4.1 * len(names), 3.8))
    with figure(path, overwrite, size) as drawn:
        panels = drawn.subplot_mosaic(layout)
        plane, histogram = panels["plane"], panels["llrs"]
        if eye is not None:
            _draw_eye(panels["eye"], eye, bool(result.receiver and result.receiver["sps"] > 1))
        if result.receiver:
            _draw_stages(panels["stages"], result.receiver, result.is_direct)
        shown = result.received[:: -(-len(result.received) // _SYMBOLS_SHOWN)]
        constellation = result.constellation or Constellation(result.modulation)
        points = constellation.points
        if constellation.is_real:
            plane.hist(result.received, 120, density=True, color=COLOURS[2])
            plane.vlines(points, 0, 1, transform=plane.get_xaxis_transform(), lw=0.8, color=COLOURS[0])
            plane.set(xlabel="Amplitude", ylabel="Density")
        else:
            dots = {"ms": 1.5, "mew": 0, "alpha": 0.5, "color": COLOURS[2], "rasterized": True}
            plane.plot(shown.real, shown.imag, ".", **dots)
            plane.plot(points.real, points.imag, "+", ms=4, mew=0.8, color=COLOURS[0])
            plane.set(xlabel="In-phase", ylabel="Quadrature")
            plane.set_aspect("equal", "datalim")
        label = "NRZ" if result.is_direct and result.modulation == "bpsk" else constellation.label
        plane.set(title=f"{label}, SNR {result.snr_db:.2f} dB, EVM {result.evm:.1%}")
        step = np.quantile(np.abs(result.llrs), 0.999) / 100
        edges = step * np.arange(min(np.floor(result.llrs.min() / step), -1), 101)
        for part, colour, label in (result.llrs < 0, 0, "wrong sign"), (result.llrs >= 0, 2, "right sign"):
            density = np.histogram(result.llrs[part], edges)[0] / (step * len(result.llrs))
            histogram.stairs(density, edges, fill=True, color=COLOURS[colour], label=label)
        title = f"BER before FEC {result.pre_fec_ber:.2e}, NGMI {result.ngmi:.4f}"
        histogram.set(xlabel="LLR, positive for the sent bit", ylabel="Density", yscale="log", title=title)
        histogram.legend()
