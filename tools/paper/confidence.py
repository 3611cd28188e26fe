"""Where ibdd-wc reaches BER 1e-6, and the figure that explains it in docs/decoders.md."""

from pathlib import Path
from typing import Any

from feclink import Link, analysis
from feclink._base.figures import COLOURS, MARKERS, figure

TARGET_BER = 1e-6
_BESIDE = {"chase": "Chase-Pyndiah", "ibdd-cr-dithered": "dithered iBDD-CR", "ibdd-cr": "iBDD-CR"}
_TRIES = {"ibdd-wc,tries=8": "8 tries", "ibdd-wc,tries=4": "4 tries", "ibdd-wc": "1 try"}
# Each link, and for each of its decoders an Eb/N0 a little below the target's. The others end there.
_SWEEPS = {
    "255": ("255,231", "bpsk", {"ibdd-wc": 3.85, "ibdd-wc,tries=4": 3.5, "ibdd-wc,tries=8": 3.36}),
    "511": ("511,484", "bpsk", {"ibdd-wc": 4.59}),
    "16qam": ("255,231", "16qam", {"ibdd-wc": 7.29}),
    "others": ("255,231", "bpsk", {"chase": 3.4, "ibdd-cr-dithered": 4.1, "ibdd-cr": 4.27}),
}
_BELOW_DB = 0.15, 0.1, 0.05, 0
_ENOUGH_BAD_FRAMES = 10


def _path(folder: Path, name: str) -> Path:
    return folder / f"confidence-{name}.json"


def _decoder_of(point: dict[str, Any]) -> str:
    tries = point["varied"].get("tries", 1)
    return point["decoder"] + f",tries={tries}" * (tries > 1)


def run(folder: Path, names: tuple[str, ...] = tuple(_SWEEPS), processes: int | None = None) -> None:
    for name in names:
        code, modulation, starts = _SWEEPS[name]
        for decoder, start_db in starts.items():
            results = analysis.sweep(
                Link(code=code, modulation=modulation, decoder=decoder, seed=2),
                [round(start_db - below, 2) for below in _BELOW_DB],
                target_ber=None if name == "others" else TARGET_BER,
                min_frame_errors=30,
                out=_path(folder, name),
                processes=processes,
                command="tools/reproduce --confidence",
            )
        print(results, flush=True)


def _draw_turn(axes: Any) -> None:
    def box(x: float, y: float, text: str, colour: str = "0.96") -> Any:
        frame = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "0.35"}
        return axes.text(x, y, text, ha="center", va="center", bbox=frame)

    def arrow(source: Any, target: Any, colour: str = "0.2") -> None:
        style = {"arrowstyle": "->", "color": colour, "patchA": source.get_bbox_patch()}
        style["patchB"] = target.get_bbox_patch()
        axes.annotate("", target.get_position(), source.get_position(), arrowprops=style)

    passed = "#FBE3D1"
    heard = box(0.33, 0.93, "From each crossing word:\none bit $c'$, and its confidence $w'$", passed)
    combine = box(0.33, 0.72, "Combine\n$x = l + w'c'$")
    search = box(0.33, 0.5, "Flip the next pattern of the\nweakest bits of $x$, and run BDD")
    keep = box(0.33, 0.29, "Keep the cheapest codeword,\nand weigh it against its rivals")
    sent = box(0.33, 0.07, "To the crossing words:\n$n$ bits $c$, and one 4-bit confidence $w$", passed)
    channel, held = box(0.86, 0.72, "Channel\nLLRs $l$"), box(0.86, 0.29, "Codeword\nheld so far")
    for source, target in (channel, combine), (combine, search), (search, keep), (held, keep), (keep, held):
        arrow(source, target)
    for source, target in (heard, combine), (keep, sent):
        arrow(source, target, COLOURS[0])
    axes.set(title="One word's turn", xlim=(0, 1), ylim=(0, 1))
    axes.set_axis_off()


def _draw_curves(axes: Any, folder: Path) -> None:
    points = [p for name in ("255", "others") for p in analysis.SweepResults.load(_path(folder, name)).points]
    labels = {name: f"iBDD-WC, {tries}" for name, tries in _TRIES.items()} | _BESIDE
    for index, (decoder, label) in enumerate(labels.items()):
        own = (p for p in points if _decoder_of(p) == decoder and p["frame_errors"] >= _ENOUGH_BAD_FRAMES)
        ebn0_db, ber = zip(*sorted((p["ebn0_db"], p["ber"]) for p in own), strict=True)
        style = {"color": COLOURS[index], "marker": MARKERS[index], "ls": "-" if decoder in _TRIES else "--"}
        axes.semilogy(ebn0_db, ber, label=label, **style)
    axes.set(title="(255,231)², BPSK", xlabel="$E_b/N_0$ (dB)", ylabel="BER", ylim=(1e-7, 0.3))
    axes.legend(ncols=2, loc="upper center")


def draw(folder: Path) -> None:
    with figure(folder / "confidence.png", True, (9, 3.9)) as drawn:
        turn, curves = drawn.subplots(1, 2, width_ratios=(1, 1.15))
        _draw_turn(turn)
        _draw_curves(curves, folder)
