from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feclink.cli._options import Force, Json, LinkOptions, OneDecoder, option, print_json

if TYPE_CHECKING:
    from feclink import Link, fec


def _weights_of(link: "Link") -> "fec.Weights":
    if (weights := link.fec_decoder().weights) is None:
        raise link._choice.lack_of_table(link.fec_code)
    return weights


def _with_columns(text: str, in_use: dict[str, list[float]]) -> str:
    """The text ends with a header and a line for each entry."""
    lines = text.split("\n")
    for name, weights in in_use.items():
        cells = [f"{name} in use", *(f"{weight:.8f}" for weight in weights)]  # exact for steps of 1/256
        for index, cell in enumerate(cells, len(lines) - len(cells)):
            lines[index] += f"{cell:>17}"
    return "\n".join(lines)


def table(
    *,
    file: Annotated[Path | None, typer.Argument(help="A saved table to print.")] = None,
    out: Annotated[Path | None, option("Save the table here.", "--out", "-o", metavar="FILE")] = None,
    force: Force = False,
    json: Json = False,
    settings: LinkOptions,
    decoder: OneDecoder = "ibdd-cr",
) -> None:
    """Print or save the combining table that a link would use, or print a saved one.

    The columns "in use" hold the weights as the kernel rounds them. Build a bit-exact model on those.

    \b
    feclink table --modulation bpsk --out table.json
    feclink table --decoder ibdd-cr-dithered --llr-bits 3 --quantizer matched
    feclink table table.json
    """
    from feclink import fec, modem

    found = fec.load_table(file) if file else _weights_of(settings.link(decoder))
    if out:
        found.save(out, overwrite=force)
    quantizer = (
        modem.Quantizer.matched(settings.llr_bits, found)
        if settings.quantizer == "matched" and settings.llr_bits and isinstance(found, fec.CombiningTable)
        else None
    )
    in_use = fec.weights_in_use(found)
    if json:
        return print_json(found._fields() | {"in_use": in_use, "quantizer": quantizer})
    print(_with_columns(str(found), in_use))
    if quantizer:
        print("Quantizer boundaries:", ", ".join(f"{boundary:g}" for boundary in quantizer.boundaries))
