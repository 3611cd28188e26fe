"""The arguments of parts, ours and users' alike: read as `NAME,level=1.3`, and typed by their owner."""

import inspect
import math
import re
import typing
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from feclink._base.errors import InputError

SCALARS = (bool, int, float, str, type(None))
_TRUTH = {
    "on": True,
    "yes": True,
    "true": True,
    "1": True,
    "off": False,
    "no": False,
    "false": False,
    "0": False,
}
_CONSTANTS = {"true": True, "false": False, "none": None}
_WANTED = {"bool": "on or off", "int": "a whole number", "float": "a number"}
_HEXADECIMAL = re.compile("0x[0-9a-f]+", re.IGNORECASE)


class Text(str):
    """A value as it was typed, which waits for its owner to say what it is."""

    __slots__ = ()


def guessed(text: str) -> Any:
    """A number, True, False or None if it reads as one, and else the text."""
    text = str(text).strip()
    if text.lower() in _CONSTANTS:
        return _CONSTANTS[text.lower()]
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def parse_arguments(text: str | None, spec: str) -> dict[str, Text]:
    """`text` is the end of `spec`, such as "level=1.3,passes=2"."""
    arguments = {}
    for item in filter(str.strip, (text or "").split(",")):
        written, equals, value = item.partition("=")
        name = written.strip().replace("-", "_")
        if not (equals and name.isidentifier()):
            raise InputError(f"cannot read {item!r} in {spec}; write arguments as NAME,level=1.3,passes=2")
        if name in arguments:
            raise InputError(f"{spec} gives {name} twice; keep one")
        arguments[name] = Text(value.strip())
    return arguments


def split_spec(spec: str) -> tuple[str, dict[str, Text]]:
    """A built-in part's name, which may have commas of its own, and its arguments.

    >>> split_spec("rs:544,514,ways=2")
    ('rs:544,514', {'ways': '2'})
    """
    first_argument = re.search(r",[^,]*=", spec)
    end = first_argument.start() if first_argument else len(spec)
    return spec[:end].strip(), parse_arguments(spec[end:], spec)


def spec_of(name: str, arguments: Mapping[str, Any]) -> str:
    """The reverse of `split_spec`."""
    return ",".join([name, *(f"{key}={value}" for key, value in arguments.items())])


def nested(spec: str) -> str:
    """A part that is another's argument has slashes before its own, as in "chase,outer=ibdd/window=9"."""
    return spec.replace(",", "/")


def unnested(spec: str) -> str:
    return re.sub(r"/(?=[\w-]+=)", ",", spec)


def parameters_of(maker: Any) -> dict[str, inspect.Parameter]:
    """What a class or a function is called with."""
    is_class = isinstance(maker, type)
    if is_class and maker.__init__ is object.__init__:
        return {}
    try:
        parameters = list(inspect.signature(maker.__init__ if is_class else maker).parameters.items())
    except (TypeError, ValueError):  # a compiled class may have no signature
        return {}
    return dict(parameters[1:] if is_class else parameters)


def is_named(parameter: inspect.Parameter) -> bool:
    return parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)


def declared_kinds(parameter: inspect.Parameter | None) -> set[str]:
    """The names of the types in its annotation. A default of True or False declares a switch."""
    if parameter is None:
        return set()
    annotation = parameter.annotation
    if annotation is parameter.empty:
        return {"bool"} if isinstance(parameter.default, bool) else set()
    by_default = {"NoneType"} if parameter.default is None else set()
    if isinstance(annotation, str):
        return by_default | {word.strip().replace("None", "NoneType") for word in annotation.split("|")}
    is_union = type(annotation).__name__ in ("UnionType", "Union", "_UnionGenericAlias")
    members = typing.get_args(annotation) if is_union else [annotation]
    return by_default | {getattr(member, "__name__", "") for member in members}


def typed(what: str, value: Any, kinds: set[str]) -> Any:
    """A value as the type that its owner declares. Where it declares none of ours, typed text is guessed.

    >>> typed("equalize", "off", {"bool"}), typed("tag", Text("7"), {"str"}), typed("level", Text("7"), set())
    (False, '7', 7)
    >>> typed("order", Text("none"), {"str"}), typed("order", Text("none"), {"str", "NoneType"})
    ('none', None)
    """
    wanted = kinds - {"NoneType"}
    if wanted == {"bool"} and not isinstance(value, str) and value in (0, 1):
        return bool(value)
    if not isinstance(value, str):
        return value
    guess = guessed(value)
    if wanted == {"str"}:
        means_none = guess is None and isinstance(value, Text) and "NoneType" in kinds
        return None if means_none else _plain(value)
    if not wanted or not wanted <= _WANTED.keys():
        return guess if isinstance(value, Text) else value
    if guess is None:
        return None
    if wanted == {"bool"} and value.strip().lower() in _TRUTH:
        return _TRUTH[value.strip().lower()]
    if "int" in wanted and _HEXADECIMAL.fullmatch(value):
        return int(value, 16)
    if wanted != {"bool"} and type(guess) in (int, float):
        is_whole = "float" not in wanted and math.isfinite(guess) and guess == int(guess)
        return int(guess) if is_whole else guess
    if "bool" in wanted and isinstance(guess, bool):
        return guess
    raise InputError(
        f"{what} must be {' or '.join(_WANTED[kind] for kind in sorted(wanted))}, not {_plain(value)!r}"
    )


def _plain(text: str) -> str:
    return str(text) if isinstance(text, Text) else text


def typed_arguments(maker: Any, arguments: Mapping[str, Any], owner: str) -> dict[str, Any]:
    parameters = parameters_of(maker)
    return {
        name: typed(f"{owner}'s {name}", value, declared_kinds(parameters.get(name)))
        for name, value in arguments.items()
    }


def typed_attribute(part: object, name: str, value: Any) -> Any:
    """The same for a setting that is an attribute of the part's class, and no argument."""
    return typed(name, value, {"bool"} if isinstance(getattr(part, name, None), bool) else set())


def require_taken(arguments: Mapping[str, Any], offered: list[str], owner: str) -> None:
    for name in arguments:
        if name not in offered:
            fix = f"its arguments are {', '.join(offered)}" if offered else "it has no arguments"
            raise InputError(f"{owner} takes no {name}; {fix}")


class Call(NamedTuple):
    """How a part was made."""

    maker: Callable[..., Any]
    values: tuple[Any, ...]
    options: dict[str, Any]

    def arguments(self) -> dict[str, Any] | None:
        """By name, with the defaults. None if the part was not made by this call, but copied."""
        try:
            bound = self._bound()
        except TypeError:
            return None
        bound.apply_defaults()
        return dict(bound.arguments)

    def again(self, **changes: Any) -> Any:
        bound = self._bound()
        bound.apply_defaults()
        bound.arguments.update(changes)
        return self.maker(*bound.args, **bound.kwargs)

    def _bound(self) -> inspect.BoundArguments:
        return inspect.Signature(list(parameters_of(self.maker).values())).bind(*self.values, **self.options)


_calls: dict[int, Call] = {}  # by identity and outside the parts, which may be frozen, unhashable or hashed


def call_of(part: object) -> Call | None:
    return _calls.get(id(part))


class Remembered:
    """A part that knows how it was made, so that its arguments can be recorded and varied."""

    def __new__(cls, *values: Any, **options: Any) -> Self:
        part = super().__new__(cls)
        _calls[id(part)] = Call(cls, values, options)
        weakref.finalize(part, _calls.pop, id(part), None)
        return part

    def __setstate__(self, state: Any) -> None:
        """A copy was made with no arguments, which must not pass for the defaults."""
        _calls.pop(id(self), None)
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(attributes or {})
        for name, value in slots.items():
            object.__setattr__(self, name, value)
