"""The figures of docs/results.md: net coding gains at BER 1e-15, and splitting beside counting."""

from pathlib import Path
from typing import Any

from feclink import Link, analysis
from feclink._base.figures import figure
from parity_product import MinSumOnLines, ParityProduct

_HARD = "ibdd", "anchor", "ideal-ibdd"
_ALL = *_HARD, "ibdd-sr", "ibdd-cr", "ibdd-cr-dithered"
GAINS = {
    "255": ((255, 231), _ALL),
    "511": ((511, 484), _ALL),
    "staircase": ("staircase:254,230", ("ibdd", "ibdd-cr-dithered")),
    "g709-2": ("g709.2", ("ibdd",)),
    "ofec": ("ofec", ("ibdd",)),
}
# Decoders that add LLRs, on (255,231)², and the Eb/N0 for which the gain of their 5-bit quantizer is set.
SOFT_GAINS = {"wc-1": ("ibdd-wc", 3.9), "wc-4": ("ibdd-wc,tries=4", 3.6), "chase": ("chase", 3.4)}
_SOFT_EFFORTS = {"wc-1": 0.5, "wc-4": 0.5, "chase": 1}
_TARGET_BER, _RUNS, _COUNTED_FAILURES = 1e-15, 4, 30
# Long frames get less work, where a steep curve or a plain floor allows it.
_WORK: dict[tuple[str, str], dict[str, float]] = {
    ("255", "ibdd-cr"): {"runs": 8},
    ("staircase", "ibdd-cr-dithered"): {"effort": 4},  # its runs disagree at the default effort
    **{("511", decoder): {"effort": 0.5} for decoder in _ALL},
    ("ofec", "ibdd"): {"effort": 0.25, "runs": 3},
}
_COMMAND = "tools/reproduce --deep"
CHECKS: dict[str, dict[str, Any]] = {
    "ibdd": {"code": (128, 113), "decoder": "ibdd", "ebn0_db": 4.95},
    "anchor": {"code": (128, 113), "decoder": "anchor", "ebn0_db": 4.6},
    "16qam": {"code": (64, 51), "modulation": "16qam", "decoder": "ibdd-cr", "ebn0_db": 7.8},
    "staircase": {"code": "staircase:128,113", "decoder": "ibdd", "ebn0_db": 4.8},
    "64qam": {"code": (128, 113), "modulation": "64qam", "decoder": "ideal-ibdd", "ebn0_db": 12.01},
    "3-bit": {
        "code": (127, 113),
        "decoder": "ibdd-cr-dithered",
        "llr_bits": 3,
        "quantizer": "matched",
        "ebn0_db": 4.5,
    },
}
# The same behind the uniform quantizer: the code, the decoder, the Eb/N0 of the gain, and that of the count.
SOFT_CHECKS: dict[str, tuple[Any, Any, float, float]] = {
    "chase": ((16, 11), "chase", 3, 4.72),
    "own": (ParityProduct(), MinSumOnLines, 3, 7.45),
    "wc": ((63, 51), "ibdd-wc", 3.2, 3.25),
}
_SOFT_FAILURES = 15
# Häger and Pfister's floors of the (256,239) staircase code, at the lowest raw BER of their curves.
_PUBLISHED_RAW_BER, _PUBLISHED = 0.007812, {"ibdd": 4.283e-10, "anchor": 5.551e-11, "ideal-ibdd": 5.269e-11}


def _link(**settings: Any) -> Link:
    return Link(**{"modulation": "bpsk", "seed": 2} | settings)


def gain(name: str, decoder: str, folder: Path, **where: Any) -> str:
    link, out = _link(code=GAINS[name][0], decoder=decoder), folder / f"deep-{name}.json"
    work = _WORK.get((name, decoder), {})
    how = {"method": "splitting", "runs": _RUNS, "command": _COMMAND} | work | where
    results = analysis.sweep(link, target_ber=_TARGET_BER, out=out, **how)
    target = next(target for target in results.targets if target["decoder"] == decoder)
    return f"{link.fec_code.label}: {analysis.target_line(target)}"


def soft_gain(name: str, folder: Path, **where: Any) -> str:
    decoder, design_db = SOFT_GAINS[name]
    link = _link(code=(255, 231), decoder=decoder, quantizer=f"uniform,design_ebn0_db={design_db}")
    how = {"method": "splitting", "runs": _RUNS, "effort": _SOFT_EFFORTS[name], "command": _COMMAND} | where
    results = analysis.sweep(link, target_ber=_TARGET_BER, out=folder / f"deep-255-{name}.json", **how)
    return f"{link.fec_code.label}: {analysis.target_line(results.targets[0])}"


def check(name: str, folder: Path, **where: Any) -> str:
    link, where = _link(**CHECKS[name]), {"out": folder / f"check-{name}.json", "command": _COMMAND} | where
    analysis.sweep(link, [link.ebn0_db], method="splitting", runs=_RUNS, **where)
    results = analysis.sweep(
        link, [link.ebn0_db], min_frame_errors=_COUNTED_FAILURES, max_frames=10**9, **where
    )
    return f"{name}\n{results}"


def soft_check(name: str, folder: Path, **where: Any) -> str:
    code, decoder, design_db, ebn0_db = SOFT_CHECKS[name]
    link = _link(code=code, decoder=decoder, quantizer=f"uniform,design_ebn0_db={design_db}")
    where = {"out": folder / f"check-{name}.json", "command": _COMMAND} | where
    analysis.sweep(link, [ebn0_db], method="splitting", runs=_RUNS, effort=0.25, **where)
    results = analysis.sweep(link, [ebn0_db], min_frame_errors=_SOFT_FAILURES, max_frames=10**9, **where)
    return f"{name}\n{results}"


def published_floors(folder: Path, **where: Any) -> str:
    link = _link(code="staircase:256,239", window=8, soft_iterations=7, decoder="ibdd")
    how = {
        "method": "splitting",
        "runs": _RUNS,
        "effort": 0.5,
        "out": folder / "check-published.json",
        "command": _COMMAND,
    }
    results = analysis.sweep(link, pre_fec_ber=[_PUBLISHED_RAW_BER], decoders=list(_PUBLISHED), **how | where)
    return f"{results}\nPublished: {_PUBLISHED}"


def draw(folder: Path) -> None:
    with figure(folder / "deep.png", True, (12, 7.4)) as drawn:
        panels = drawn.subplots(2, 3, sharey=True).ravel()
        for axes, (name, (code, _)) in zip(panels, GAINS.items(), strict=False):
            results = analysis.SweepResults.load(folder / f"deep-{name}.json")
            results.plot(axes=axes, thresholds=False, shannon=False, title=Link(code=code).fec_code.label)
            axes.get_legend().remove()
            axes.axhline(_TARGET_BER, color="0.2", lw=0.8)
            axes.set_ylim(_TARGET_BER / 100, 1e-2)
        panels[-1].axis("off")
        panels[-1].legend(
            *panels[0].get_legend_handles_labels(), loc="center", title="BPSK, estimated by splitting"
        )


def run(folder: Path, scheduler: str | None) -> None:
    for name in CHECKS:
        print(check(name, folder, scheduler=scheduler), flush=True)
    for name in SOFT_CHECKS:
        print(soft_check(name, folder, scheduler=scheduler), flush=True)
    print(published_floors(folder, scheduler=scheduler), flush=True)
    for name, (_, decoders) in GAINS.items():
        for decoder in decoders:
            print(gain(name, decoder, folder, scheduler=scheduler), flush=True)
    for name in SOFT_GAINS:
        print(soft_gain(name, folder, scheduler=scheduler), flush=True)
    draw(folder)
