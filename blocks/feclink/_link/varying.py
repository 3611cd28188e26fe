"""Finding the one owner of a setting, and changing it there."""

from dataclasses import fields, replace
from typing import Any, TypeVar

from feclink import fec, modem
from feclink._base.arguments import split_spec
from feclink._base.errors import InputError
from feclink._link import channel_blocks, front_end
from feclink._link.record import block_names, decoder_record, total_iterations
from feclink._link.settings import DECODER_ALIASES, LinkSettings
from feclink.runtime import name_of

_Link = TypeVar("_Link", bound=LinkSettings)
# The other owners are channel blocks, by their names.
LINK, CODE, DECODER, INTERLEAVER, QUANTIZER = "link", "code", "decoder", "interleaver", "quantizer"
_PARTS = "code", "decoder", "interleaver", "channel"


def _blocks(link: LinkSettings) -> list[str]:
    return block_names([name_of(block) for block in link.channel])


def _settings_by_owner(link: LinkSettings) -> dict[str, list[str]]:
    settings = {
        LINK: [field.name for field in fields(link) if field.name not in DECODER_ALIASES],
        CODE: list(fec.code_arguments(link.code)),
        DECODER: link._choice.settings,
        INTERLEAVER: list(modem.interleaving_arguments(link._interleaving)),
        QUANTIZER: list(link._quantizer_arguments),
    }
    for name, block in zip(_blocks(link), link.channel, strict=True):
        settings[name] = list(channel_blocks.settings_of(block))
    return settings


def _follows_the_seed(link: LinkSettings, owner: str) -> bool:
    """A built-in block's seed is the link's, unless it was given another."""
    return owner in _blocks(link) and channel_blocks.is_built_in(link.channel[_blocks(link).index(owner)])


def owner_of(link: LinkSettings, setting: str) -> str | None:
    """The part that has a setting such as "level" or "Clipper.level", if there is one."""
    part, _, name = setting.rpartition(".")
    owners = [owner for owner, names in _settings_by_owner(link).items() if name in names]
    if part:
        other_names = {DECODER: link._choice.family, CODE: type(link.code).__name__}
        other_names[INTERLEAVER] = modem.interleaving_name(link._interleaving)
        other_names[QUANTIZER] = split_spec(link.quantizer)[0]
        owners = [owner for owner in owners if part in (owner, other_names.get(owner))]
    elif name == "seed":
        owners = [owner for owner in owners if owner != INTERLEAVER and not _follows_the_seed(link, owner)]
    if len(owners) > 1:
        options = " or ".join(f"{owner}.{name}" for owner in owners)
        raise InputError(f"several parts of the link have {name}; write {options}")
    return owners[0] if owners else None


def no_such_setting(link: LinkSettings, setting: str) -> InputError:
    offered = [name for names in _settings_by_owner(link).values() for name in names if name != "channel"]
    return InputError(
        f"the link has no setting {setting!r}; choose one of {', '.join(dict.fromkeys(offered))}"
    )


def value_of(link: LinkSettings, setting: str) -> Any:
    """As its owner has it: typed, and with the default in place of None."""
    owner, name = owner_of(link, setting), setting.rpartition(".")[2]
    if (owner, name) == (LINK, INTERLEAVER):
        return modem.interleaving_name(link._interleaving)
    if owner == INTERLEAVER:
        return modem.interleaving_arguments(link._interleaving)[name]
    if owner == QUANTIZER:
        return link._quantizer_arguments[name]
    if owner == LINK:
        return link.settings()[name] if name in ("code", "modulation") else getattr(link, name)
    if owner == CODE:
        return fec.code_arguments(link.code)[name]
    if owner == DECODER:
        in_use = decoder_record(link)["arguments"]
        return (total_iterations(in_use) | in_use).get(name)
    if owner is None:
        raise no_such_setting(link, setting)
    block = link.channel[_blocks(link).index(owner)]
    return (channel_blocks.settings_of(block) | channel_blocks.overwritten_arguments(block))[name]


def varied(link: _Link, settings: dict[str, Any]) -> _Link:
    """The link's own fields change in one step, as some are valid only together."""
    settings = {name.replace("-", "_"): value for name, value in settings.items()}
    parts = {name: settings.pop(name) for name in _PARTS if name in settings}
    fitting = {name: settings[name] for name in DECODER_ALIASES if name in settings and parts}
    own = {name: value for name, value in settings.items() if owner_of(link, name) == LINK}
    changed = replace(link, **parts, **fitting, **{name.rpartition(".")[2]: own[name] for name in own})
    if "channel" not in parts:
        changed = _with_seeds_following(changed, link.seed)
    for name, value in settings.items():
        if name not in own:
            changed = _with_setting(changed, name, value)
    return changed


def _with_seeds_following(link: _Link, old_seed: int) -> _Link:
    for owner, block in zip(_blocks(link), link.channel, strict=True):
        had_it = channel_blocks.settings_of(block).get("seed") == old_seed
        if link.seed != old_seed and had_it and _follows_the_seed(link, owner):
            link = _with_block_setting(link, owner, "seed", link.seed)
    return link


def _with_setting(link: _Link, setting: str, value: Any) -> _Link:
    owner, name = owner_of(link, setting), setting.rpartition(".")[2]
    if owner == DECODER:
        return _with_decoder_setting(link, name, value)
    if owner == CODE:
        return replace(link, code=fec.varied_code(link.code, **{name: value}))
    if owner == INTERLEAVER:
        return replace(link, interleaver=modem.varied_interleaving(link._interleaving, **{name: value}))
    if owner == QUANTIZER:
        return replace(link, quantizer=front_end.varied_quantizer(link.quantizer, **{name: value}))
    if owner:
        return _with_block_setting(link, owner, name, value)
    if setting in DECODER_ALIASES:  # a field all the same; the decoder will say that it does not take it
        return replace(link, **{setting: value})
    raise no_such_setting(link, setting)


def _with_block_setting(link: _Link, owner: str, name: str, value: Any) -> _Link:
    blocks, place = list(link.channel), _blocks(link).index(owner)
    blocks[place] = channel_blocks.with_setting(blocks[place], name, value)
    return replace(link, channel=blocks)


def _with_decoder_setting(link: _Link, name: str, value: Any) -> _Link:
    """The value goes where the decoder has it now: with its name, or in the link's field."""
    choice = link._choice
    changes = {name: value}
    if name not in choice.parameters and name not in choice.arguments:
        total = choice.given(**changes).arguments[name]
        changes = choice.iterations_of(total, link.fec_code, link._decoder_options())
    aliased = {key: changes[key] for key in changes if key in DECODER_ALIASES and key not in choice.arguments}
    direct = {key: changes[key] for key in changes if key not in aliased}
    unset = {key: getattr(LinkSettings, key) for key in direct if key in DECODER_ALIASES}
    decoder = choice.given(**direct).decoder if direct else link.decoder
    return replace(link, decoder=decoder, **aliased, **unset)
