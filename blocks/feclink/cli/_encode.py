import itertools
from pathlib import Path
from typing import Annotated

import typer

from feclink._base.files import require_writable
from feclink.cli._arrays import array_file, pieces_of, write_frames
from feclink.cli._options import ArrayInterleaver, Code, Force, option
from feclink.cli._parts import parse_code, parse_interleaver


def encode(
    *,
    bits: Annotated[Path, typer.Argument(help="A .npy array of 0 and 1: flat, or such as (frames, k, k).")],
    out: Annotated[Path, option("Gets the words, such as (frames, n, n).", "--out", "-o", metavar="FILE")],
    code: Code = "255,231",
    interleaver: ArrayInterleaver = "none",
    force: Force = False,
) -> None:
    """Encode an array of messages.

    \b
    feclink encode bits.npy -o words.npy --code 255,231
    """
    from feclink import fec, modem

    interleaving = modem.interleaving_of(parse_interleaver(interleaver))
    chosen = fec.in_streams(fec.code_of(parse_code(code)), interleaving._streams)
    spreader = modem.Spreader(interleaving, chosen.word_shape)
    shapes = chosen.message_shape, chosen.word_shape
    require_writable(out, force)
    with array_file(bits) as source:
        words = chosen.encode_pieces(pieces_of(chosen, source, chosen.message_shape, "bits"))
        sent = map(spreader.push, itertools.chain(words, [spreader.filler(1)]))
        count = write_frames(chosen, source, out, shapes, sent, spreader.delay) - spreader.delay
    tail = f", with {spreader.delay} more that empty the interleaver" if spreader.delay else ""
    print(f"Encoded {count:,} frames into {out}{tail}.")
