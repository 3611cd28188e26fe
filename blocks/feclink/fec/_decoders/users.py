"""A user's decoder: its name, and how it comes to be built once in each process."""

import copy
import functools
from collections.abc import Callable
from typing import Any

from feclink._base import generators, names
from feclink._base.users_code import text_hash
from feclink.fec._codes.code import Code
from feclink.fec._decoders.algorithm import has_memory

_LONGEST_VALUE = 60  # in a name; a longer one stands there as its hash
Settings = dict[str, Any]


def _shown(value: Any) -> str:
    text = repr(value)
    is_whole = len(text) <= _LONGEST_VALUE and "..." not in text and " at 0x" not in text
    return text if is_whole else f"#{text_hash(value)}"


def users_name(decoder: Any) -> str:
    """A subclass does not inherit a name, so its counts never pass for its parent's."""
    if isinstance(decoder, functools.partial):
        keywords = [f"{key}={_shown(value)}" for key, value in decoder.keywords.items()]
        return f"{users_name(decoder.func)}({', '.join([*map(_shown, decoder.args), *keywords])})"
    own = getattr(decoder, "__dict__", {}).get("name")
    if own and isinstance(own, str) and own not in names.names_in(names.DECODERS):
        return own
    if hasattr(decoder, "__name__"):
        return decoder.__name__
    return f"{type(decoder).__name__}({own})" if own else users_name(type(decoder))


def flattened(maker: Any) -> Any:
    """Python merges a partial of a partial only in some cases."""
    while isinstance(maker, functools.partial) and isinstance(inner := maker.func, functools.partial):
        maker = functools.partial(inner.func, *inner.args, *maker.args, **inner.keywords | maker.keywords)
    return maker


def _is_same_code(one: Code, other: Code) -> bool:
    is_ours = type(one) is type(other) and type(one).__module__.startswith("feclink.")
    return one is other or (is_ours and one.notes() == other.notes() and not one.memory)


def _are_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    def is_same(name: str) -> bool:
        return one[name] is other[name] or (one[name] == other[name]) is True

    return one.keys() == other.keys() and all(map(is_same, one))


def _copy_of(algorithm: Any, code: Code) -> Any:
    try:
        return copy.deepcopy(algorithm, {id(code): code})
    except Exception:  # such as a handle of a C library; it has declared that it remembers nothing
        return algorithm


class Originals:
    """Algorithms as they were built, each with its code and settings. They stay in their process."""

    def __init__(self) -> None:
        self._built: list[tuple[Code, Settings, Any]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def copy_or_new(self, code: Code, settings: Settings, new: Callable[[Code, Settings], Any]) -> Any:
        """A user's constructor may be slow, so it runs once. Each use gets a copy, and starts alike."""
        for known_code, known_settings, original in self._built:
            if _is_same_code(known_code, code) and _are_same(known_settings, settings):
                return _copy_of(original, known_code)
        original = new(code, settings)
        # A copy would share whatever state its closures hold, and would repeat its random draws.
        if has_memory(original) or generators.held_by(original):
            return original
        self._built.append((code, settings, original))
        return _copy_of(original, code)
