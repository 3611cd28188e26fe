"""A link's record: what its parts run with. Keys, labels and columns of results all come from it."""

import functools
import hashlib
import json
import math
from typing import Any

from feclink import fec, modem
from feclink._base.arguments import SCALARS, split_spec
from feclink._base.users_code import is_users, text_hash
from feclink._link import channel_blocks
from feclink._link.settings import LinkSettings
from feclink.runtime import Block, name_of

Record = dict[str, Any]
_OWN_FIELDS = "demapper", "llr_bits", "quantizer", "seed", "sps", "rolloff"
_NAMED_PARTS = "code", "decoder", "interleaver", "quantizer"
_HASH_DIGITS = 12


def _recorded(value: Any) -> Any:
    """As JSON. What is no number, word or table stands as its hash."""
    if isinstance(value, fec.Weights):
        return json.loads(json.dumps(value._fields()))
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, SCALARS) else f"#{text_hash(value)}"


def _part(name: str, arguments: dict[str, Any], source: object = None) -> Record:
    """`source` is the class or the object, if it is a user's."""
    part = {"name": name, "arguments": {key: _recorded(value) for key, value in arguments.items()}}
    return part if source is None else part | {"source": text_hash(source)}


def code_record(link: LinkSettings) -> Record:
    source = link.code if isinstance(link.code, fec.Code) else None
    part = _part(link.fec_code.name, fec.code_arguments(link.code), source)
    file_hash = fec.code_of(link.code)._file_hash
    return part | {"source": file_hash} if file_hash else part


def decoder_record(link: LinkSettings) -> Record:
    choice = link._choice
    arguments = choice.arguments_in_use(link.fec_code, link._decoder_options())
    if isinstance(choice.maker, functools.partial) and choice.maker.args:
        arguments["args"] = choice.maker.args
    return _part(choice.family, arguments, None if choice.is_built_in else choice.bare)


def interleaver_record(link: LinkSettings) -> Record:
    """A user's is known exactly by its order."""
    interleaving = link._interleaving
    part = _part(modem.interleaving_name(interleaving), modem.interleaving_arguments(interleaving))
    if is_users(interleaving):
        part["source"] = modem.order_hash(interleaving, link.fec_code.word_shape)
    return part


def quantizer_record(link: LinkSettings) -> Record | str:
    """One that has no arguments is its name, as in older files."""
    arguments = link._quantizer_arguments
    return _part(split_spec(link.quantizer)[0], arguments) if arguments else link.quantizer


def block_record(block: Block) -> Record:
    source = None if channel_blocks.is_built_in(block) else type(block)
    overwritten = channel_blocks.overwritten_arguments(block) if source else {}
    given = {f"{name}_given": value for name, value in overwritten.items()}
    return _part(name_of(block), channel_blocks.settings_of(block) | given, source)


def record_of(link: LinkSettings) -> Record:
    return {
        "code": code_record(link),
        "decoder": decoder_record(link),
        "interleaver": interleaver_record(link),
        "modulation": link.constellation.name,
        "channel": [block_record(block) for block in link.channel],
        **{name: _recorded(getattr(link, name)) for name in _OWN_FIELDS},
        "quantizer": quantizer_record(link),
        "equalize": bool(link.equalize or link.sps),  # a shaped waveform's receiver always equalises
        "ebn0_db": link.ebn0_db,
    }


def block_names(names: list[str]) -> list[str]:
    """How settings name the channel's blocks: the second of a kind is Clipper2."""
    counts = [names[:place].count(name) for place, name in enumerate(names)]
    return [f"{name}{before + 1}" if before else name for name, before in zip(names, counts, strict=True)]


def _named_parts(record: Record) -> dict[str, Record]:
    return {name: record[name] for name in _NAMED_PARTS if isinstance(record[name], dict)}


def parts_in(record: Record) -> dict[str, Record]:
    """Under the names that qualify their settings."""
    names = block_names([block["name"] for block in record["channel"]])
    blocks = dict(zip(names, record["channel"], strict=True))
    return _named_parts(record) | blocks


def flat(record: Record) -> dict[str, Any]:
    """One value for each name, such as "seed", "decoder.test_bits" or "Clipper.source"."""
    values = dict(record)
    values |= {name: part["name"] for name, part in _named_parts(record).items()}
    values["channel"] = " + ".join(block["name"] for block in record["channel"]) or "none"
    for owner, part in parts_in(record).items():
        values |= {f"{owner}.{name}": _short(value) for name, value in part["arguments"].items()}
        for name in "source", "bytecode":
            if part.get(name):
                values[f"{owner}.source"] = part[name]
    return values


def value_in(record: Record, setting: str) -> list[Any]:
    """The value of a setting such as "seed", "level" or "Clipper.level". Without one, the list is empty."""
    part, _, name = setting.rpartition(".")
    if part in ("", "link") and name in (*_OWN_FIELDS, "equalize"):
        return [flat(record)[name]]
    if setting == "interleaver":
        return [record[setting]["name"]]
    for owner, each in parts_in(record).items():
        values = dict(each["arguments"])
        if owner == "decoder":
            values = total_iterations(values) | values
        if part in ("", owner, each["name"]) and name in values:
            return [values.get(f"{name}_given", values[name])]
    return []


def total_iterations(arguments: dict[str, Any]) -> dict[str, int]:
    counts = [arguments[name] for name in ("soft_iterations", "plain_iterations") if name in arguments]
    is_known = counts and all(isinstance(count, int) for count in counts)
    return {"iterations": sum(counts)} if is_known else {}


def _short(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return "#" + hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_HASH_DIGITS]
