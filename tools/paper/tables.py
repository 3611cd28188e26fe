"""Our figures beside the published ones, as Markdown.

The published figures are from Sheikh, Graell i Amat, Liva and Alvarado, "Refined Reliability Combining
for Binary Message Passing Decoding of Product Codes". Those marked * were read from the plots in the
repository Jackiechanfans/Parameters-of-TB-BMP; the dithered decoder stands beside TB-BMP.
"""

from collections.abc import Iterator

from experiments import CODES, QAMS
from feclink import analysis

_BPSK = {
    "ibdd": ("4.62", "5.18"),
    "anchor": ("4.44*", "5.01*"),
    "ibdd-sr": ("4.36*", "4.95*"),
    "ideal-ibdd": ("4.31*", "4.91*"),
    "ibdd-cr": ("4.29", "4.89"),
    "ibdd-cr-dithered": ("4.13* (TB-BMP)", "4.77* (TB-BMP)"),
}
_SHANNON = {"hard": ("3.54", "4.36"), "soft": ("2.23", "3.15")}
_LOSSES = {"exact": "", "max-log": "almost none", "4-bit": "0.045", "3-bit": "0.07"}


def _target(results: analysis.SweepResults, decoder: str = "ibdd-cr") -> dict:
    return [target for target in results.targets if target["decoder"] == decoder][-1]


def _cell(target: dict) -> str:
    if target["ebn0_db"] is None:
        return "not reached"
    low, high = target["ebn0_interval_db"]
    return f"{target['ebn0_db']:.3f} ± {(high - low) / 2:.3f}"


def _difference(first: dict, second: dict) -> str:
    return (
        "" if None in (first["ebn0_db"], second["ebn0_db"]) else f"{first['ebn0_db'] - second['ebn0_db']:.3f}"
    )


def _table(title: str, target: dict, header: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([f"{title}: Eb/N0 in dB for BER {target['target_ber']:g}", "", *lines, ""])


def tables(sweeps: dict[str, analysis.SweepResults]) -> Iterator[str]:
    rows = []
    for decoder, published in _BPSK.items():
        ours = [
            _target(sweeps[f"{'dithered' if 'dithered' in decoder else 'bpsk'}-{n}"], decoder)
            for n, _ in CODES
        ]
        rows.append([decoder, _cell(ours[0]), published[0], _cell(ours[1]), published[1]])
    for kind, published in _SHANNON.items():
        limits = [f"{analysis.shannon_limit((k / n) ** 2, 'bpsk', kind):.3f}" for n, k in CODES]
        rows.append([f"Shannon limit, {kind}", limits[0], published[0], limits[1], published[1]])
    yield _table("BPSK", ours[0], ["Decoder", "(255,231)²", "Published", "(511,484)²", "Published"], rows)

    rows, decoders = [], ["ibdd", "ibdd-cr"]
    for name in QAMS:
        ours = [_target(sweeps[name], decoder) for decoder in decoders]
        rows.append([name, *map(_cell, ours), _difference(ours[0], ours[-1]), "0.51" * (name == "256qam")])
    yield _table("QAM", ours[0], ["Modulation", *decoders, "Gain over ibdd", "Published"], rows)

    exact = _target(sweeps["llrs-exact"])
    targets = {name: _target(sweeps[f"llrs-{name}"]) for name in _LOSSES}
    rows = [
        [name, _cell(target), _difference(target, exact), _LOSSES[name]] for name, target in targets.items()
    ]
    yield _table("LLRs on 16-QAM", exact, ["LLRs", "ibdd-cr", "Loss", "Published"], rows)

    targets = {
        name: _target(sweeps[f"dithered-{name}"], "ibdd-cr-dithered")
        for name in ("unquantized", "matched", "lloyd-max")
    }
    rows = [
        [name, _cell(target), _difference(target, targets["unquantized"])] for name, target in targets.items()
    ]
    yield _table("3-bit LLRs on 16-QAM", targets["matched"], ["Quantizer", "ibdd-cr-dithered", "Loss"], rows)
