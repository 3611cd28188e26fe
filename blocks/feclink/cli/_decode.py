import contextlib
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Annotated, Any

import typer

from feclink._base.errors import InputError
from feclink._base.files import require_writable
from feclink._base.notices import notice
from feclink.cli._arrays import ArrayFile, array_file, pieces_of, write_frames
from feclink.cli._modulation import parse_modulation
from feclink.cli._options import (
    ArrayInterleaver,
    Code,
    Force,
    Json,
    Modulation,
    OneDecoder,
    ScheduleOptions,
    option,
    print_json,
)
from feclink.cli._parts import parse_code, parse_decoder, parse_interleaver


def _of_codewords(code: Any, symbol_errors: list[Any]) -> dict[str, Any]:
    """As a switch counts them: without the sent messages, a miscorrected codeword passes for a good one."""
    import numpy as np

    from feclink import BITS, meters

    port = BITS.of(code.message_shape, **code.notes())
    if not symbol_errors or not (counter := meters.CodewordCounter.for_port(port, seed=0)):
        return {}
    counts = counter.as_told(np.array(symbol_errors))
    return {"symbol_errors": symbol_errors} | counts.codeword_rates()


def decode(
    *,
    context: typer.Context,
    llrs: Annotated[
        Path,
        typer.Argument(help="A .npy array of ln P(0)/P(1), such as (frames, n, n), or test vectors."),
    ],
    out: Annotated[Path, option("Gets the messages, such as (frames, k, k).", "--out", "-o", metavar="FILE")],
    code: Code = "255,231",
    interleaver: ArrayInterleaver = "none",
    modulation: Modulation = "16qam",
    decoder: OneDecoder = "ibdd-cr",
    schedule: ScheduleOptions,
    sent: Annotated[
        Path | None, option("The sent words, for ideal-ibdd.", panel="Decoding", metavar="FILE")
    ] = None,
    llr_scale: Annotated[
        float | None,
        option("The file holds the LLRs times this, such as 8 for three fraction bits.", panel="Decoding"),
    ] = None,
    manifest: Annotated[
        Path | None,
        option(
            "The file holds LLR codes, for the code and the decoder of these test vectors.",
            panel="Decoding",
            metavar="FILE",
            default="the one beside a .hex file",
        ),
    ] = None,
    whole_word: Annotated[
        bool, option("Write the decisions on the parity bits too, in the code's order.", "--whole-word")
    ] = False,
    force: Force = False,
    json: Json = False,
) -> None:
    """Decode an array of LLRs, positive for 0. The modulation chooses the combining table.

    Mind that sign: a code that has the word of all ones decodes the opposite one too, to inverted bits.

    \b
    feclink decode llrs.npy -o bits.npy --modulation bpsk --decoder ibdd-cr
    feclink decode vectors/llrs.hex -o words.npy --whole-word
    """
    from feclink import fec, meters, modem, testbed
    from feclink.cli import _stored_codes
    from feclink.cli._llr_scale import LlrScale

    if (llrs / testbed.MANIFEST).is_file():
        llrs /= "llrs.hex"
    interleaving, llr_codes = modem.interleaving_of(parse_interleaver(interleaver)), None
    if manifest := _stored_codes.manifest_for(llrs, manifest):
        _stored_codes.require_no_settings(context, manifest)
        chosen, llr_codes = testbed.load_reference(manifest)
    else:
        constellation = modem.kept_form(parse_modulation(modulation))
        merged = fec.in_streams(fec.code_of(parse_code(code)), interleaving._streams)
        chosen = fec.Decoder(merged, parse_decoder(decoder), modulation=constellation, **schedule.arguments())
    word_shape = chosen.code.word_shape
    delay = modem.interleaving_delay(interleaving, word_shape)
    tracer = fec.tracer_of(chosen, "whole word") if whole_word else None
    shapes = word_shape, word_shape if whole_word else chosen.code.message_shape
    scale = LlrScale(chosen, llr_scale)
    require_writable(out, force)
    converged, iterations = list[bool](), list[int]()
    symbol_errors: list[Any] = []

    def in_order(file: ArrayFile, what: str) -> Iterator[Any]:
        pieces = pieces_of(chosen.code, file, word_shape, what)
        return filter(len, map(modem.Gatherer(interleaving, word_shape).push, pieces))

    def decodings() -> Iterator[tuple[Any, Any]]:
        """With its LLRs, if the whole word is wanted. Such a decoder holds no frames back."""
        if llr_codes:
            for codes in pieces_of(chosen.code, source, word_shape, "LLR codes"):
                llr_codes.require_valid(codes)
                piece = llr_codes.as_bytes(codes)
                yield fec.decode_bytes(chosen, piece), piece
            return
        pieces = scale.true_llrs(in_order(source, "LLRs"))
        if tracer:
            yield from ((chosen.decode(piece), piece) for piece in pieces)
            return
        words = in_order(sent_words, "sent bits") if sent_words else repeat(None)
        yield from zip(chosen.decode_pieces(zip(pieces, words, strict=False)), repeat(None))

    def decoded() -> Iterator[Any]:
        for decoding, piece in decodings():
            for told, values in (converged, decoding.converged), (iterations, decoding.iterations):
                told.extend([] if values is None else values.tolist())
            if "symbol_errors" in decoding.counts:
                symbol_errors.extend(decoding.counts["symbol_errors"].tolist())
            yield fec.whole_words(tracer, piece, is_compact=bool(llr_codes)) if tracer else decoding.bits

    with contextlib.ExitStack() as files:
        source = files.enter_context(_stored_codes.code_file(llrs, word_shape))
        sent_words = files.enter_context(array_file(sent)) if sent else None
        if (chosen.needs_sent or sent) and not (
            sent_words and sent_words.open().shape == source.open().shape
        ):
            raise InputError(
                f"{chosen.name} looks at the sent words; give them with --sent, in the shape of the LLRs"
            )
        count = write_frames(chosen.code, source, out, shapes, decoded(), -delay)
    if scale.doubt:
        notice(scale.doubt)
    of_codewords = _of_codewords(chosen.code, symbol_errors)
    if json:
        told = {"frames": count, "converged": converged, "iterations": iterations}
        print_json(told | of_codewords | {"scale_warning": scale.doubt})
    else:
        outcome = f"; {sum(converged):,} reached a codeword" if len(converged) == count else ""
        print(f"Decoded {count:,} frames into {out}{outcome}.")
        if bins := of_codewords.get("symbol_error_histogram"):
            print(f"Codewords by their corrected symbols: {meters.histogram_text(bins)}.")
        if chosen.code.memory:
            print("The last few blocks of a chain are weakly protected, so end it with spare ones.")
