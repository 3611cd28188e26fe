"""Records for the curves of files that hold none: versions 1 and 2.

Built-in parts are made again from their names. A user's part is known only by a hash of its bytecode,
so it stays a stub with that `bytecode`, until a sweep that has the part itself completes it.
"""

import contextlib
from typing import Any

from feclink import fec
from feclink._base import names
from feclink._base.errors import InputError
from feclink._link import DECODER_ALIASES, Link, Record

_BUILT_IN_BLOCKS = "Impairments", "Echoes", "RayleighFading"


def is_stub(part: Record) -> bool:
    return "bytecode" in part


def _code(settings: dict[str, Any]) -> Record:
    code = settings["code"]
    if "code_source" in settings:
        return {"name": code, "arguments": {}, "bytecode": settings["code_source"]}
    code = tuple(code) if isinstance(code, list) else code
    return {"name": fec.code_of(code).name, "arguments": fec.code_arguments(code)}


def _decoder(name: str, settings: dict[str, Any], sources: dict[str, str], has_table: bool) -> Record:
    given = {key: settings[key] for key in DECODER_ALIASES if settings.get(key) is not None}
    table = given.pop("table", None)
    if name in names.names_in(names.DECODERS) and "code_source" not in settings:
        with contextlib.suppress(InputError):
            return _built_in_decoder(name, settings["code"], given, table if has_table else None)
    return {"name": name.partition("(")[0], "arguments": given, "bytecode": sources.get(name)}


def _iterations_of(table: dict[str, Any]) -> int:
    is_chases = "alpha" in table
    return (fec.ChaseWeights(**table) if is_chases else fec.CombiningTable._from_fields(table)).iterations


def _built_in_decoder(name: str, code: Any, given: dict[str, Any], table: dict[str, Any] | None) -> Record:
    taken = fec.DecoderChoice.of(name, fec.code_of(code)).parameters
    given = given | ({"soft_iterations": _iterations_of(table)} if table else {})  # the table prevailed
    link = Link(
        code=code, decoder=name, modulation="bpsk", **{key: given[key] for key in given if key in taken}
    )
    part = link.record()["decoder"]
    if table:
        part["arguments"]["table"] = table
    return part


def _block(described: dict[str, Any]) -> Record:
    part = {"name": described["name"], "arguments": described["arguments"]}
    return part if part["name"] in _BUILT_IN_BLOCKS else part | {"bytecode": described["source"]}


def record_from_settings(
    decoder: str, settings: dict[str, Any], sources: dict[str, str], has_table: bool
) -> Record:
    return {
        "code": _code(settings),
        "decoder": _decoder(decoder, settings, sources, has_table),
        "interleaver": {"name": "random", "arguments": {"seed": 0}},
        "modulation": settings["modulation"],
        "channel": [_block(described) for described in settings.get("channel", [])],
        **{
            name: settings.get(name)
            for name in ("demapper", "llr_bits", "quantizer", "seed", "sps", "rolloff")
        },
        "equalize": bool(settings.get("equalize") or settings.get("sps")),
    }
