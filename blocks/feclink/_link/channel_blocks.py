"""The blocks of a link's channel: their settings, and copies with other ones."""

import copy
import math
from typing import Any

from feclink import channels
from feclink._base import arguments, names
from feclink._base.errors import InputError, require_choice
from feclink._base.users_code import source_hash
from feclink.runtime import Block, arguments_of, name_of


def checked(channel: Any) -> tuple[Block, ...]:
    """Blocks, or the names of built-in ones."""
    listed = [channel] if isinstance(channel, Block | str | type) else list(channel or ())
    blocks = []
    for block in listed:
        if isinstance(block, str):
            block = _built_in(block)
        if not isinstance(block, Block):
            hint = f"; write {block.__name__}(...)" if isinstance(block, type) else ""
            raise InputError(f"a link's channel is a list of blocks, not {block!r}{hint}")
        if not block.takes or block.gives is None:
            raise InputError(f"{name_of(block)} must take and give symbols; write takes = gives = SYMBOLS")
        blocks.append(block)
    channels.around_noise(blocks)  # refuses an order that cannot be
    return tuple(blocks)


def _built_in(spec: str) -> Block:
    name, written = arguments.split_spec(spec)
    require_choice("channel", name, names.names_in(names.CHANNELS))
    maker = names.built_in(names.CHANNELS, name)[0]
    arguments.require_taken(written, list(arguments.parameters_of(maker)), name)
    return maker(**arguments.typed_arguments(maker, written, name))


def is_built_in(block: Block) -> bool:
    return type(block).__module__.startswith("feclink.")


def _call(block: Block) -> arguments.Call | None:
    """None for a block with no constructor, and for a copy, whose arguments are not known."""
    if type(block).__init__ is object.__init__ or (made_with := arguments_of(block)) is None:
        return None
    call = arguments.Call(type(block), *made_with)
    return None if call.arguments() is None else call


def _arguments(block: Block) -> dict[str, Any]:
    call = _call(block)
    return (call.arguments() or {}) if call else {}


def _attributes(block: Block) -> dict[str, Any]:
    """Its own public data. What every block has is the runtime's."""
    of_class = {name: getattr(type(block), name) for name in dir(type(block))}
    plain = {name: value for name, value in of_class.items() if isinstance(value, arguments.SCALARS)}
    own = plain | vars(block)
    return {name: value for name, value in own.items() if name[0] != "_" and not hasattr(Block, name)}


def settings_of(block: Block) -> dict[str, Any]:
    """Its constructor's arguments, and its attributes as they are now."""
    return _arguments(block) | _attributes(block)


def overwritten_arguments(block: Block) -> dict[str, Any]:
    """Those that it keeps in another form under the same name, as in `self.gain = 10 ** (gain / 20)`."""
    attributes = _attributes(block)
    given = {name: value for name, value in _arguments(block).items() if name in attributes}
    return {name: value for name, value in given.items() if _as_json(value) != _as_json(attributes[name])}


def _as_json(value: Any) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, arguments.SCALARS) else f"#{source_hash(value)}"


def described(block: Block) -> dict[str, Any]:
    settings = {name: _as_json(value) for name, value in settings_of(block).items()}
    return {"name": name_of(block), "arguments": settings, "source": source_hash(type(block))}


def with_setting(block: Block, name: str, value: Any) -> Block:
    """An argument goes through the constructor, which may check it or derive other values from it."""
    call = _call(block)
    if call and name in _arguments(block):
        return _rebuilt(block, call, arguments.typed_arguments(type(block), {name: value}, name_of(block)))
    if call is None and name in arguments.parameters_of(type(block)):
        raise InputError(f"{name_of(block)} is a copy, so {name} cannot be varied; give the original")
    changed = copy.copy(block) if call is None else _rebuilt(block, call, {})
    setattr(changed, name, arguments.typed_attribute(block, name, value))
    return changed


def _rebuilt(block: Block, call: arguments.Call, changes: dict[str, Any]) -> Block:
    as_made = _attributes(call.again())
    rebuilt = call.again(**changes)
    for name, value in _attributes(block).items():
        was_set_later = name not in as_made or _as_json(as_made[name]) != _as_json(value)
        if was_set_later and name not in changes:
            setattr(rebuilt, name, value)
    rebuilt.name = block.name
    return rebuilt
