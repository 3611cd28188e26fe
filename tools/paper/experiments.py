"""The sweeps behind the paper's figures, and behind the dithered decoder's."""

from dataclasses import dataclass, replace
from pathlib import Path

from feclink import Link, analysis

CODES = (255, 231), (511, 484)
QAMS = "16qam", "64qam", "256qam"
SOFT_ITERATIONS = 4, 6, 8, 10, 11, 12
_PAPER_DECODERS = "ibdd", "anchor", "ibdd-sr", "ideal-ibdd", "ibdd-cr"
_DITHERED = "ibdd-cr-dithered"
_GRID_STEP_DB = 0.04


@dataclass(frozen=True)
class Experiment:
    link: Link
    decoders: tuple[str, ...] = ("ibdd-cr",)
    target_ber: float = 1e-6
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
        # With no plain iteration left, a few strong errors stay for ever, so the target is higher.
        found[f"split-{soft}"] = Experiment(
            Link(soft_iterations=soft, plain_iterations=12 - soft), target_ber=1e-5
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
    target_ber = experiment.target_ber if full else 1e-4
    results = analysis.sweep(experiment.link, decoders=experiment.decoders, target_ber=target_ber, **options)
    if experiment.shallow:
        shallow_ber = min(10 * target_ber, 1e-4)
        results = analysis.sweep(
            experiment.link, decoders=experiment.shallow, target_ber=shallow_ber, **options
        )
    for decoder in experiment.decoders + experiment.shallow:
        own = [point["ebn0_db"] for point in results.points if point["decoder"] == decoder]
        steps = range(round(min(own) / _GRID_STEP_DB), round(max(own) / _GRID_STEP_DB))
        grid = [
            step * _GRID_STEP_DB for step in steps if min(abs(step * _GRID_STEP_DB - x) for x in own) > 0.019
        ]
        if grid:
            results = analysis.sweep(experiment.link, grid, decoders=[decoder], **options)
    return results
