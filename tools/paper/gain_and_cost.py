"""Gain beside cost: the table and the picture of docs/results.md, and of the README."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import deep
from feclink import Link, analysis

_COMMAND = "tools/reproduce --compare"
_DEEP_BER, _COUNTED_BER = 1e-15, 1e-5
_FAILURES = 10


class Counted(NamedTuple):
    code: Any
    starts_db: dict[str, float]  # by decoder: where errors are still many, so that its search is short
    modulation: str = "bpsk"
    most_bits: int = 300_000_000  # a point. A long frame's failures are larger, and so rarer


_PRODUCT = {"ibdd": 4.56, "anchor": 4.36, "ideal-ibdd": 4.24, "ibdd-sr": 4.26, "ibdd-cr": 4.2}
_PRODUCT |= {"ibdd-cr-dithered": 4.04, "ibdd-wc": 3.8, "ibdd-wc,tries=4": 3.5, "chase": 3.1}
_PRODUCT |= {"ibdd-cr-extrinsic": 4.25}
COUNTED = {
    "kp4": Counted("kp4", {"bdd": 9.2}, "pam4"),
    "802-3dj": Counted("802.3dj", {"chase": 8.2}, "pam4"),
    "cfec": Counted("cfec", {"chase": 4.55}, most_bits=1_200_000_000),
    "ofec": Counted("ofec", {"chase": 3.56}),
    "ldpc": Counted("dvbs2:64800,54000", {"min-sum": 2.85}),
    "255": Counted((255, 231), _PRODUCT),
}
MODELLED = {"kp4": "kp4", "802-3dj": "802.3dj"}
_SPLIT = "255", "g709-2", "ofec"


def count(name: str, decoder: str, folder: Path, **where: Any) -> analysis.SweepResults:
    scheme = COUNTED[name]
    link = Link(code=scheme.code, modulation=scheme.modulation, decoder=decoder, seed=2)
    most_frames = scheme.most_bits // math.prod(link.fec_code.message_shape)
    how = {"min_frame_errors": _FAILURES, "max_frames": most_frames, "command": _COMMAND} | where
    out = folder / f"counted-{name}.json"
    return analysis.sweep(link, [scheme.starts_db[decoder]], target_ber=_COUNTED_BER, out=out, **how)


def model(name: str, folder: Path, **where: Any) -> analysis.SweepResults:
    link = Link(code=MODELLED[name], modulation="pam4", seed=2)
    how = {"method": "histogram", "command": _COMMAND} | where
    return analysis.sweep(link, target_ber=_DEEP_BER, out=folder / f"deep-{name}.json", **how)


def split(folder: Path, **where: Any) -> list[Path]:
    """The rows of `--deep`. Where the folder has them already, only their costs are counted."""
    for name in _SPLIT:
        for decoder in deep.GAINS[name][1]:
            print(deep.gain(name, decoder, folder, **where), flush=True)
    for name in deep.SOFT_GAINS:
        print(deep.soft_gain(name, folder, **where), flush=True)
    names = *_SPLIT, *(f"255-{name}" for name in deep.SOFT_GAINS)
    return [folder / f"deep-{name}.json" for name in names]


def publish(files: list[Path], folder: Path) -> None:
    comparison = analysis.compare(files)
    comparison.save(folder / "gain-and-cost.md", overwrite=True)
    comparison.plot(folder / "gain-and-cost.png", overwrite=True)
    print(f"{comparison}\nThe table and the picture are in {folder}.")


def run(folder: Path, **where: Any) -> None:
    for name, scheme in COUNTED.items():
        for decoder in scheme.starts_db:
            print(
                f"{name}: {analysis.target_line(count(name, decoder, folder, **where).targets[-1])}",
                flush=True,
            )
    for name in MODELLED:
        print(f"{name}: {analysis.target_line(model(name, folder, **where).targets[-1])}", flush=True)
    files = [folder / f"counted-{name}.json" for name in COUNTED]
    files += [folder / f"deep-{name}.json" for name in MODELLED]
    publish([*files, *split(folder, **where)], folder)
