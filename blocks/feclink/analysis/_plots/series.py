"""From results to the lines of a plot, and the words that tell them apart."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from feclink._base.errors import InputError, require_choice
from feclink._link import parts_in
from feclink.analysis._results.curve import COUNTED, LEVELS, Curve, has_revised_levels
from feclink.analysis._results.text import value_text

NOISE_AXES = {
    "ebn0_db": "$E_b/N_0$ (dB)",
    "esn0_db": "$E_s/N_0$ (dB)",
    "pre_fec_ber": "Pre-FEC bit error rate",
}
RATE_AXES = {
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "codeword_error_ratio": "Codeword error ratio",
    "frame_loss_ratio": "Frame loss ratio, 64-byte frames",
}
_RATE_NAMES = {"ber": "ber", "fer": "fer", "cer": "codeword_error_ratio", "flr": "frame_loss_ratio"}
_SHORT_NAMES = {"ebn0": "ebn0_db", "esn0": "esn0_db", "raw_ber": "pre_fec_ber"}
_NOISE_TEXTS = {"ebn0_db": "Eb/N0 {:g} dB", "esn0_db": "Es/N0 {:g} dB", "pre_fec_ber": "pre-FEC BER {:g}"}
_METHOD_TEXTS = {"monte-carlo": "counted", "splitting": "estimated by splitting", "histogram": "modelled"}
_TRAIT_OF = dict.fromkeys(["llr_bits", "quantizer", "demapper"], "llrs") | dict.fromkeys(
    ["soft_iterations", "plain_iterations"], "iterations"
)


class Series(NamedTuple):
    """One line. `curve` is that of its first point."""

    curve: Curve
    traits: dict[str, str]
    xs: list[Any]
    points: list[dict[str, Any]]


def axis_names(x: str, y: str, varied: Iterable[str]) -> tuple[str, str]:
    """The axes as points name them."""
    varied, x, y = list(dict.fromkeys(varied)), str(x).replace("-", "_"), str(y).lower()
    x = x if x in varied else _SHORT_NAMES.get(x.lower(), x)
    require_choice("x axis", x, [*NOISE_AXES, *varied])
    if (y := y.replace("-", "_")) not in RATE_AXES:
        require_choice("y axis", y, _RATE_NAMES)
    return x, _RATE_NAMES.get(y, y)


def require_rate(y: str, has_codewords: bool, code: str) -> None:
    if y not in ("ber", "fer") and not has_codewords:
        raise InputError(
            f"the results of {code} have no {y}, which needs a Reed-Solomon code outermost; use --y fer"
        )


def _settings_in_use(curve: Curve) -> dict[str, Any]:
    """Without those that only another decoder of its sweep takes, and with the values of those varied."""
    settings = dict(curve.settings)
    for name in "window", "test_bits":
        if name in curve.varied:
            settings[name] = curve.varied[name]
        elif name in settings and name not in curve.record["decoder"]["arguments"]:
            del settings[name]
    return settings


def traits_of(curve: Curve) -> dict[str, str]:
    settings, facts = _settings_in_use(curve), curve.facts
    part: Any = parts_in(curve.record).get("quantizer") or {"name": settings["quantizer"], "arguments": {}}
    quantizer = {"lloyd-max": "Lloyd-Max"}.get(part["name"], part["name"])
    if has_revised_levels(settings) and LEVELS not in settings:
        quantizer += " (old levels)"
    iterations = ""
    if facts.iterations:
        is_default = settings["soft_iterations"] is None and settings["plain_iterations"] is None
        is_total = (is_default or "iterations" in curve.varied) and facts.iterations_add_up
        iterations = f"{sum(facts.iterations)}" if is_total else "{} + {}".format(*facts.iterations)
    bits, blocks = settings["llr_bits"], settings.get("channel", [])
    interleaver = settings.get("interleaver") or curve.varied.get("interleaver")
    traits = {
        "decoder": facts.decoder_label,
        "code": facts.code_label,
        "modulation": facts.modulation_label,
        "llrs": f"{bits}-bit {quantizer}" if bits else f"{settings['demapper']} LLRs",
        "iterations": iterations and f"{iterations} iterations",
        "table": "own table" if curve.has_own_table else "separate columns" * settings["separate_columns"],
        "window": f"window {settings['window']}" if "window" in settings else "",
        "test_bits": f"{settings['test_bits']} test bits" if "test_bits" in settings else "",
        "interleaver": f"interleaver {interleaver}" if interleaver else "",
        "sps": f"{settings['sps']:g} samples a symbol" if "sps" in settings else "",
        "rolloff": f"roll-off {settings['rolloff']:g}" if "rolloff" in settings else "",
        "equalize": "equalised" if "equalize" in settings else "",
        "seed": f"seed {settings['seed']}",
        "channel": " + ".join(block["name"] for block in blocks),
    }
    for block in *blocks, part | {"name": "quantizer"}:
        for name, value in block["arguments"].items():
            traits[f"{block['name']}.{name}"] = f"{name} {value_text(value)}"
    return traits


def with_varied(traits: dict[str, str], curve: Curve, x: str) -> dict[str, str]:
    """Add the varied settings that no trait tells yet, such as a decoder's or a code's own."""
    told = dict(traits)
    for name, value in curve.varied.items():
        argument = name.rpartition(".")[2]
        of_a_block = any(name in (trait, trait.rpartition(".")[2]) for trait in traits if "." in trait)
        is_told = name in ("equalize", "separate_columns") or traits.get(_TRAIT_OF.get(name, name))
        if name != x and not (is_told or of_a_block or f"{argument}=" in traits["decoder"]):
            told[f"varied {name.replace('.', ' ')}"] = f"{name} {value_text(value)}"
    return told


def _without(traits: dict[str, str], curve: Curve, x: str) -> dict[str, str]:
    """The traits that stay the same along an axis of a varied setting."""
    argument = x.rpartition(".")[2]
    if f"{argument}=" in curve.decoder:
        traits = traits | {"decoder": curve.decoder.partition("(")[0]}
    elif x != "seed":
        traits = traits | {_TRAIT_OF.get(x, x): ""}
    kept = {name: text for name, text in traits.items() if "." not in name and name != x}
    return with_varied(kept, curve, x)


def _shown_points(curve: Curve, probes: bool) -> list[dict[str, Any]]:
    hidden = set() if probes else curve.probes()
    return [
        point
        for point in curve.described_points()
        if point["fer"] is not None and not (point["method"] == COUNTED and point["ebn0_db"] in hidden)
    ]


def series_of(sweeps: list[list[Curve]], x: str, probes: bool) -> list[Series]:
    """Along a varied setting, a line joins the points with the same noise and other settings."""
    lines: dict[Any, Series] = {}
    for index, curves in enumerate(sweeps):
        for curve in curves:
            for point in _shown_points(curve, probes):
                traits = traits_of(curve) | {"method": _METHOD_TEXTS[point["method"]]}
                key = (index, id(curve), point["method"])
                if x in NOISE_AXES:
                    traits = with_varied(traits, curve, x)
                elif x not in curve.varied:
                    continue
                else:
                    unit, noise = next(iter(point["asked"].items()), ("ebn0_db", point["ebn0_db"]))
                    traits = _without(traits, curve, x) | {"noise": _NOISE_TEXTS[unit].format(noise)}
                    key = (index, *traits.items())  # type: ignore[assignment]
                line = lines.setdefault(key, Series(curve, traits, [], []))
                line.xs.append(point[x] if x in NOISE_AXES else curve.varied[x])
                line.points.append(point)
    if not lines:
        raise InputError("there are no points to plot; run a sweep first, at an SNR where frames are found")
    return list(lines.values())


def captions(lines: list[Series], for_matplotlib: bool = True) -> tuple[str, list[str]]:
    """What the lines have in common makes the title, and what differs makes their labels."""
    names = list(dict.fromkeys(name for line in lines for name in line.traits))

    def differs(name: str) -> bool:
        texts = {line.traits.get(name, "") for line in lines}
        return len(texts - {""} if name == "iterations" or "." in name else texts) > 1

    differing, first = [name for name in names if differs(name)], lines[0].traits
    hidden = {"seed", *differing, *(name for name in names if "." in name)}
    if first.get("modulation") in ("BPSK", "QPSK") and "bit" not in first.get("llrs", ""):
        hidden.add("llrs")  # both demappers give the same there
    if first["method"] == _METHOD_TEXTS["monte-carlo"]:
        hidden.add("method")
    if differing == ["method"]:
        differing = ["decoder", "method"]
    hidden |= {name for name in names if not all(line.traits.get(name) for line in lines)}
    title = ", ".join(first[name] for name in names if name not in hidden)
    labels = [
        ", ".join(filter(None, map(line.traits.get, differing))) or line.traits["decoder"] for line in lines
    ]
    if not for_matplotlib:
        return title, labels
    return title.replace("$", r"\$"), [label.replace("$", r"\$").lstrip("_") for label in labels]
