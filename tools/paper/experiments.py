"""The sweeps behind the paper's figures, and behind the dithered decoder's."""

from dataclasses import dataclass, replace
from pathlib import Path

from feclink import Link, analysis

CODES = (255, 231), (511, 484)
QAMS = "16qam", "64qam", "256qam"
SOFT_ITERATIONS = 4, 6, 8, 10, 11, 12
_PAPER_DECODERS = "ibdd", "anchor", "ibdd-sr", "ideal-ibdd", "ibdd-cr"
_DITHERED = "ibdd-cr-dithered"
_GRID_STEP_DB, _CURVE_DB = 0.04, 0.2
_SPLIT_GRID_DB = 7.54, 7.58, 7.62, 7.66, 7.7, 7.74, 7.78


@dataclass(frozen=True)
class Experiment:
    link: Link
    decoders: tuple[str, ...] = ("ibdd-cr",)
    target_ber: float = 1e-6
    grid: tuple[float, ...] = ()  # instead of a search, for curves with an error floor
    shallow: tuple[str, ...] = ()  # decoders that are only drawn, so that ten times the BER will do


def _experiments() -> dict[str, Experiment]:
    exact, dithered = Link(demapper="exact"), Link(decoder=_DITHERED)
    found = {}
    for n, k in CODES:
        bpsk = Link(code=(n, k), modulation="bpsk")
        found[f"bpsk-{n}"] = Experiment(bpsk, _PAPER_DECODERS)
        found[f"dithered-{n}"] = Experiment(bpsk, (_DITHERED,))
    for name in QAMS:
        found[name] = Experiment(
            replace(exact, modulation=name), ("ibdd", "ibdd-cr"), shallow=("ibdd-sr", "ideal-ibdd")
        )
    for soft in SOFT_ITERATIONS:
        found[f"split-{soft}"] = Experiment(
            Link(soft_iterations=soft, plain_iterations=12 - soft), grid=_SPLIT_GRID_DB
        )
    llrs = {"exact": exact, "max-log": Link(), "4-bit": Link(llr_bits=4), "3-bit": Link(llr_bits=3)}
    found |= {f"llrs-{name}": Experiment(link, target_ber=1e-7) for name, link in llrs.items()}
    quantized = {
        "unquantized": dithered,
        "matched": replace(dithered, llr_bits=3, quantizer="matched"),
        "lloyd-max": replace(dithered, llr_bits=3),
    }
    return found | {f"dithered-{name}": Experiment(link, (_DITHERED,)) for name, link in quantized.items()}


EXPERIMENTS = _experiments()


def run(name: str, folder: Path, full: bool, scheduler: str | None) -> analysis.SweepResults:
    """Search for each decoder's target, then fill in its curve on the way there."""
    experiment = EXPERIMENTS[name]
    options = {
        "out": folder / f"{name}.json",
        "min_frame_errors": 30 if full else 20,
        "max_frames": 5_000_000 if full else 50_000,
        "scheduler": scheduler,
        "command": "tools/reproduce" + " --full" * full,
    }
    if experiment.grid:
        return analysis.sweep(
            experiment.link, experiment.grid, **options | {"max_frames": 100_000 if full else 5000}
        )
    target_ber = experiment.target_ber if full else 1e-4
    results = analysis.sweep(experiment.link, decoders=experiment.decoders, target_ber=target_ber, **options)
    if experiment.shallow:
        shallow_ber = min(10 * target_ber, 1e-4)
        results = analysis.sweep(
            experiment.link, decoders=experiment.shallow, target_ber=shallow_ber, **options
        )
    for decoder in experiment.decoders + experiment.shallow:
        # A point beyond the target would run for hours without an error.
        reached = [target for target in results.targets if target["decoder"] == decoder][-1]["target_ber"]
        own = [p["ebn0_db"] for p in results.points if p["decoder"] == decoder and p["ber"] >= reached]
        steps = range(round(min(*own, max(own) - _CURVE_DB) / _GRID_STEP_DB), round(max(own) / _GRID_STEP_DB))
        grid = [
            step * _GRID_STEP_DB for step in steps if min(abs(step * _GRID_STEP_DB - x) for x in own) > 0.019
        ]
        if grid:
            results = analysis.sweep(experiment.link, grid, decoders=[decoder], **options)
    return results
