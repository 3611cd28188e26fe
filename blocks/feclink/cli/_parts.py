"""Parts by their names on the command line: built-in ones, FILE.py:NAME and MODULE:NAME.

Only this module imports users' code, so a name in a results file or a control request never does.
"""

import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from feclink._base import arguments as _arguments, names
from feclink._base.errors import FeclinkError, InputError
from feclink._base.files import require_file

if TYPE_CHECKING:
    from feclink import Block

_USERS_PART = re.compile(r"(?P<place>.+?):(?P<name>[A-Za-z_][\w.]*)(?:,(?P<arguments>.*))?")


@functools.cache
def _module_from_file(path: Path) -> ModuleType:
    import cloudpickle

    # The file's own name might be a library's.
    name = f"{path.stem.replace('.', '_')}_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
    loader = importlib.machinery.SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the files beside it
    # Cached bytecode would miss an edit made within the same second.
    exec(loader.source_to_code(path.read_bytes(), str(path)), vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module


def _module(place: str) -> ModuleType:
    from feclink._base.users_code import located

    try:
        if place.lower().endswith(".py") or os.sep in place:
            return _module_from_file(require_file(os.path.expanduser(place)).resolve())
        sys.path.append(os.getcwd())
        return importlib.import_module(place)
    except FeclinkError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name and place.startswith(error.name):
            raise InputError(f"there is no module {place}; install it, or write FILE.py:NAME") from None
        raise InputError(f"cannot load {place}: {located(error)}") from None


def _users_part(spec: str) -> tuple[Any, dict[str, Any]] | None:
    """The object and the arguments that follow it, or None if `spec` has no such form."""
    if not (match := _USERS_PART.fullmatch(spec.strip())):
        if ".py" in spec.lower():
            raise InputError(f"{spec} does not say which class to use; write FILE.py:NAME")
        return None
    module = _module(match["place"])
    try:
        part = functools.reduce(getattr, match["name"].split("."), module)
    except AttributeError:
        own = [
            name for name, value in vars(module).items() if getattr(value, "__module__", 0) == module.__name__
        ]
        raise InputError(
            f"{match['place']} has no {match['name']}; it defines {', '.join(own) or 'no class or function'}"
        ) from None
    return part, _arguments.parse_arguments(match["arguments"], spec)


def _made(maker: Any, arguments: dict[str, Any], spec: str, spare: dict[str, Any]) -> Any:
    """Call a class or a function. A name that is an attribute of the class, and no argument, is set after."""
    from feclink._base.users_code import located

    parameters = _arguments.parameters_of(maker)
    needed = [name for name, p in parameters.items() if p.default is p.empty]
    attributes = {n: v for n, v in arguments.items() if n not in parameters and hasattr(maker, n)}
    given = {name: value for name, value in spare.items() if name in needed}
    given |= {name: value for name, value in arguments.items() if name not in attributes}
    given = _arguments.typed_arguments(maker, given, getattr(maker, "__name__", spec))
    try:
        inspect.Signature(list(parameters.values())).bind(**given)
    except TypeError as error:
        raise InputError(f"cannot make {spec}: {error}; give arguments as NAME,level=1.3") from None
    try:
        part = maker(**given)
        for name, value in attributes.items():
            setattr(part, name, _arguments.typed_attribute(part, name, value))
    except FeclinkError:
        raise
    except Exception as error:
        raise InputError(f"cannot make {spec}: {located(error)}") from None
    return part


def _users_stages(spec: str) -> dict[str, Any] | None:
    """The inner and the outer decoder, if either is a user's: "chase,outer=FILE.py:NAME"."""
    if not re.match(r"\s*(chase|bdd|serial)\s*,.*\b(inner|outer)=[^,]*:", spec, re.IGNORECASE):
        return None
    name, written = _arguments.split_spec(spec)
    stages = {role: str(written.pop(role)) for role in ("inner", "outer") if role in written}
    if name.lower() == "serial":
        _arguments.require_taken(written, ["inner", "outer"], "serial")
    elif "inner" in stages:
        raise InputError(f"{name} is the inner decoder already; write serial,inner=FILE.py:NAME")
    else:
        stages["inner"] = _arguments.spec_of(name, written)
    return {role: parse_decoder(_arguments.unnested(each)) for role, each in stages.items()}


def parse_decoder(spec: str | None) -> Any:
    from feclink import fec

    if spec is None:
        return fec.DEFAULT_DECODER
    if stages := _users_stages(spec):
        return functools.partial(fec.SerialDecoding, **stages)
    if not (found := _users_part(spec)):
        name, comma, written = spec.partition(",")
        return name.lower() + comma + written
    maker, arguments = found
    if not (callable(maker) or hasattr(maker, "decode")) or isinstance(maker, str | bytes):
        raise InputError(f"{spec} is no decoder; name a class that is called with the code, and has decode")
    if arguments and not callable(maker):
        raise InputError(f"{spec} names a decoder that is made already; name its class to give arguments")
    typed = _arguments.typed_arguments(maker, arguments, getattr(maker, "__name__", spec))
    return functools.partial(maker, **typed) if typed else maker


def parse_code(spec: str) -> Any:
    """What Link takes as its code."""
    from feclink import fec

    if parts := fec.outer_and_inner(spec):
        return _concatenation(spec, *parts)
    if names.file_in(spec) or not (found := _users_part(spec)):
        return spec
    code = _made(*found, spec, {}) if callable(found[0]) else found[0]
    if not isinstance(code, fec.Code):
        raise InputError(f"{spec} is no code; name a subclass of feclink.fec.Code")
    return code


def _concatenation(spec: str, outer: str, inner: str, own: dict[str, Any]) -> Any:
    """Its name, unless one of its parts is a user's."""
    from feclink import fec

    own = _arguments.typed_arguments(fec.ConcatenatedCode, own, "the concatenation")
    if own.get("interleaver"):
        own["interleaver"] = parse_interleaver(_arguments.unnested(own["interleaver"]))
    codes = parse_code(outer), parse_code(inner)
    if all(isinstance(part, str) for part in (*codes, own.get("interleaver") or "")):
        return spec
    return fec.ConcatenatedCode(*codes, **own)


def parse_interleaver(spec: str) -> Any:
    from feclink import modem

    if not (found := _users_part(spec)):
        return spec
    interleaving = _made(*found, spec, {}) if callable(found[0]) else found[0]
    if not isinstance(interleaving, modem.Interleaving):
        raise InputError(f"{spec} is no interleaver; name a subclass of feclink.modem.Interleaving")
    return interleaving


def parse_channel(spec: str, spare: dict[str, Any] | None = None) -> "Block":
    """`spare` has values for arguments that the block needs and `spec` leaves out."""
    from feclink import Block

    if not (found := _users_part(spec)):
        name, _, rest = spec.partition(",")
        if not (makers := names.built_in(names.CHANNELS, name.strip().lower())):
            known = ", ".join([*names.names_in(names.CHANNELS), "or FILE.py:NAME for a block of your own"])
            raise InputError(f"unknown channel {name!r}; choose {known}")
        found = makers[0], _arguments.parse_arguments(rest, spec)
    maker, arguments = found
    if isinstance(maker, Block) and arguments:
        raise InputError(f"{spec} names a block that is made already; name its class to give arguments")
    takes_it = "after_noise" in _arguments.parameters_of(maker)
    after_noise = None if takes_it else arguments.pop("after_noise", None)
    is_made = isinstance(maker, Block) or not callable(maker)
    block = maker if is_made else _made(maker, arguments, spec, spare or {})
    if not isinstance(block, Block):
        raise InputError(f"{spec} is no block; name a subclass of feclink.Block")
    if after_noise is not None:
        block.after_noise = _arguments.typed("after_noise", after_noise, {"bool"})  # type: ignore[attr-defined]
    return block
