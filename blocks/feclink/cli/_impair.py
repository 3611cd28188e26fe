"""The text of --impair, as channel blocks."""

import inspect
from typing import TYPE_CHECKING, Any

from feclink._base.arguments import guessed
from feclink._base.errors import InputError

if TYPE_CHECKING:
    from feclink import Block


def _arguments(block: type) -> list[str]:
    return [name for name in inspect.signature(block.__init__).parameters if name not in ("self", "seed")]  # type: ignore[misc]


def parse_impairments(text: str, seed: int, spare: dict[str, Any]) -> list["Block"]:
    """Echoes, if there are any, and the rest. `spare` has the first value of each setting that is varied."""
    from feclink.channels import Echoes, Impairments

    of_echoes, known = _arguments(Echoes), _arguments(Impairments) + _arguments(Echoes)
    settings: dict[str, Any] = {}
    for item in filter(None, text.split(",")):
        name, _, written = item.partition("=")
        name, value = name.strip().replace("-", "_"), guessed(written)
        is_number = type(value) in (int, float)
        if name not in known or not (is_number or (name in of_echoes and "/" in written)):
            raise InputError(
                f"cannot read {item!r} in --impair; write NAME=NUMBER, with one of {', '.join(known)}"
            )
        if name in of_echoes and name in settings:
            raise InputError(f"--impair has {name} twice; write several as echo=0.2/0.1,echo_delay=1.5/4")
        settings[name] = int(value) if is_number and float(value).is_integer() else value
    echoes = {name: guessed(spare[name]) for name in of_echoes if name in spare}
    echoes |= {name: settings.pop(name) for name in of_echoes if name in settings}
    if echoes and "echo" not in echoes:
        raise InputError(f"{next(iter(echoes))} needs the echo's amplitude; add echo=0.2 to --impair")
    before_noise = [Echoes(**echoes)] if echoes else []
    return [*before_noise, Impairments(**settings, seed=seed)]
