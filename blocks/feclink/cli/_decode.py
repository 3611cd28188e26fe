import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from feclink._errors import InputError
from feclink._files import require_writable
from feclink.cli._arrays import open_array, transform
from feclink.cli._options import (
    Code,
    Force,
    Json,
    Modulation,
    OneDecoder,
    ScheduleOptions,
    option,
    parse_code,
    parse_modulation,
    print_json,
)


def _warn_unless_llrs(values: Any) -> None:
    if values.min() >= 0 and values.max() <= 1:
        print(
            "Warning: all values are from 0 to 1. Are they bits or probabilities, not LLRs?", file=sys.stderr
        )


def decode(
    *,
    llrs: Annotated[Path, typer.Argument(help="A .npy array of ln P(0)/P(1), of shape (frames, n, n).")],
    out: Annotated[
        Path, option("Gets the messages, of shape (frames, k, k).", "--out", "-o", metavar="FILE")
    ],
    code: Code = "255,231",
    modulation: Modulation = "16qam",
    decoder: OneDecoder = "ibdd-cr",
    schedule: ScheduleOptions,
    sent: Annotated[
        Path | None, option("The sent words, for ideal-ibdd.", panel="Decoding", metavar="FILE")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Decode an array of LLRs, positive for 0. The modulation chooses the combining table.

    LLRs of the opposite sign decode too, to the inverse of every bit.

    \b
    feclink decode llrs.npy -o bits.npy --modulation bpsk --decoder ibdd-cr
    """
    from feclink import fec

    product = fec.ProductCode(fec.BchCode(*parse_code(code)))
    chosen = fec.Decoder(
        product, decoder.lower(), modulation=parse_modulation(modulation), **schedule.arguments()
    )
    if chosen.name == "ideal-ibdd" and not (sent and open_array(sent).shape == open_array(llrs).shape):
        raise InputError(
            "ideal-ibdd looks at the sent words; give them with --sent, in the shape of the LLRs"
        )
    converged, iterations = list[bool](), list[int]()

    def work(chunk: slice, part: Any) -> Any:
        words = product._frames(open_array(sent), product.n, "sent words")[chunk] if sent else None
        decoding = chosen.decode(part, words)
        if not chunk.start:
            _warn_unless_llrs(part)
        converged.extend(decoding.converged.tolist())
        iterations.extend(decoding.iterations.tolist())
        return decoding.bits

    count = transform(product, llrs, require_writable(out, force), (product.n, product.k), work)
    if json:
        print_json({"frames": count, "converged": converged, "iterations": iterations})
    else:
        print(f"Decoded {count:,} frames into {out}; {sum(converged):,} reached a codeword.")
