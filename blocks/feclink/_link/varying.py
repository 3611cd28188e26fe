"""Finding the part of a link that has a setting, and changing it there."""

import functools
from dataclasses import fields, replace
from typing import Any, TypeVar

from feclink import fec
from feclink._base.errors import InputError, require_range
from feclink._link import channel_blocks
from feclink._link.settings import LinkSettings
from feclink.runtime import name_of

_Link = TypeVar("_Link", bound=LinkSettings)
_DECODER = -1  # in the place of a channel block's index


def varied(link: _Link, settings: dict[str, Any]) -> _Link:
    settings = {name.replace("-", "_"): value for name, value in settings.items()}
    own_names = [field.name for field in fields(link)]
    link = replace(link, **{name: value for name, value in settings.items() if name in own_names})
    for name, value in settings.items():
        if name in own_names:
            continue
        owners = _owners(link, name)
        if len(owners) > 1:
            options = " or ".join(f"{_name(link, owner)}.{name.rpartition('.')[2]}" for owner in owners)
            raise InputError(f"several parts of the link have {name}; write {options}")
        if owners:
            link = _with_argument(link, owners[0], name.rpartition(".")[2], value)
        elif name == "iterations":
            link = _with_iterations(link, value)
        else:
            offered = [*own_names, "iterations", *(n for names in _arguments(link).values() for n in names)]
            listed = ", ".join(dict.fromkeys(n for n in offered if n != "channel"))
            raise InputError(f"the link has no setting {name!r}; choose one of {listed}")
    return link


def _arguments(link: _Link) -> dict[int, list[str]]:
    found = {at: list(channel_blocks.settings_of(block)) for at, block in enumerate(link.channel)}
    return found if link._choice.is_built_in else found | {_DECODER: link._choice.parameters}


def _name(link: _Link, owner: int) -> str:
    return link.decoder_name.partition("(")[0] if owner == _DECODER else name_of(link.channel[owner])


def _owners(link: _Link, setting: str) -> list[int]:
    part, _, argument = setting.rpartition(".")
    having = [owner for owner, names in _arguments(link).items() if argument in names]
    return [owner for owner in having if part in ("", _name(link, owner))]


def _with_argument(link: _Link, owner: int, name: str, value: Any) -> _Link:
    if owner == _DECODER:
        return replace(link, decoder=functools.partial(link.decoder, **{name: value}))
    blocks = list(link.channel)
    blocks[owner] = channel_blocks.with_setting(blocks[owner], name, value)
    return replace(link, channel=blocks)


def _with_iterations(link: _Link, total: int) -> _Link:
    """The plain iterations stay as they are, but leave at least one to the decoder itself."""
    require_range("the number of iterations", total, 0, 200, whole=True)
    if link.table:
        raise InputError("a table fixes the soft iterations; vary plain_iterations, or leave the table out")
    _, plain = fec.iteration_split(link.decoder_name, link.soft_iterations, link.plain_iterations)
    if link.fec_code.memory and link.decoder_name != "chase":
        plain = link.plain_iterations or 0
    plain = min(plain, max(total - 1, 0))
    return replace(link, soft_iterations=total - plain, plain_iterations=plain)
