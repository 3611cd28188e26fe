"""Users' own classes and functions: their hash, their way to other hosts, and where they fail."""

import dataclasses
import dis
import enum
import functools
import hashlib
import importlib.util
import inspect
import logging
import random
import site
import sys
import sysconfig
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from feclink._base.source_text import code_objects, file_text, function_text

_PACKAGE = Path(__file__).parent.parent
_HASH_DIGITS = 12
_DEEPEST = 60  # levels of objects within objects
_PLAIN = (str, bytes, int, float, complex, type(None), range, slice, Path)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_AnyWalk = TypeVar("_AnyWalk", bound="_Walk")


@functools.cache
def _is_users_file(path: str) -> bool:
    installed = [site.getusersitepackages(), *site.getsitepackages()]
    libraries = [str(_PACKAGE), sysconfig.get_path("stdlib"), *installed]
    resolved = Path(path).resolve()
    return not any(resolved.is_relative_to(Path(folder).resolve()) for folder in libraries)


def _is_local(module_name: str) -> bool:
    """Is it a script, a notebook or a module that was not installed?"""
    path = getattr(sys.modules.get(module_name), "__file__", None)
    return _is_users_file(path) if path else module_name == "__main__" or module_name not in sys.modules


def _files_imported_by(codes: list[types.CodeType]) -> list[str]:
    """The user's files that a function imports only when it runs."""
    steps = (step for code in codes for step in dis.get_instructions(code))
    names = sorted({step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"})
    specs = (importlib.util.find_spec(name) for name in names if name not in ("", "__main__"))
    paths = (spec.origin for spec in specs if spec and spec.origin and spec.has_location)
    return [path for path in paths if _is_users_file(path)]


class _Walk:
    """Goes through a part and all of the user's code and data that it refers to. Libraries count by name."""

    def __init__(self, part: object, packages: set[str]) -> None:
        self.digest = hashlib.sha256()
        self.local_modules: set[str] = set()
        self._packages = packages - {"feclink", "builtins", "functools"}
        self._seen: dict[int, object] = {}  # the values keep the ids from being used again
        self._visit(part, 0)

    def _note(self, *facts: object) -> None:
        self.digest.update(repr(facts).encode())

    def _is_users(self, module_name: str | None) -> bool:
        name = module_name or "__main__"
        if _is_local(name):
            self.local_modules.add(name)
            return True
        return name.partition(".")[0] in self._packages

    def _visit(self, value: Any, depth: int) -> None:
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            self._note(value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, _PLAIN):
            self._note(value)
        elif isinstance(value, tuple) or (id(value) not in self._seen and depth < _DEEPEST):
            self._seen[id(value)] = value
            for child in self._children(value):
                self._visit(child, depth + 1)

    def _children(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [len(value), *value.items()]
        if isinstance(value, list | tuple | np.ndarray):
            return [len(value), *value]
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, types.ModuleType):
            return self._members(value) if self._is_users(value.__name__) else [value.__name__]
        if isinstance(value, type):
            is_users = self._is_users(value.__module__)
            return [value.__name__, *([*value.__bases__, *self._members(value)] if is_users else [])]
        if isinstance(value, types.FunctionType):
            return self._of_function(value) if self._is_users(value.__module__) else [value.__qualname__]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
        return self._of_object(value)

    def _members(self, holder: Any) -> list[Any]:
        """Python and pickle keep notes of their own under names with two underscores."""
        members = sorted(vars(holder).items())
        return [item for item in members if item[0][:2] != "__" or isinstance(item[1], types.FunctionType)]

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        codes = list(code_objects(function.__code__))
        names = sorted({name for code in codes for name in code.co_names} & function.__globals__.keys())
        used = [function.__globals__[name] for name in names if name[:2] != "__"]
        enclosed = [cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell)]
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, used, enclosed, self._imported_inside(codes)]

    def _imported_inside(self, codes: list[types.CodeType]) -> list[Any]:
        return [Path(path).read_bytes() for path in _files_imported_by(codes)]

    def _of_object(self, value: Any) -> list[Any]:
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if callable(value) and hasattr(value, "__wrapped__"):  # Numba's, caches, static and class methods
            return [value.__wrapped__]
        if isinstance(value, np.random.Generator):
            return [value.bit_generator.state]
        if isinstance(value, logging.Logger):
            return []
        if hasattr(value, "tolist"):  # another library's array
            return [value.tolist()]
        if not hasattr(value, "__dict__"):
            slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
            return [type(value), slots, "" if " at 0x" in repr(value) else repr(value)]
        if type(value).__module__.startswith("feclink."):
            return [type(value), [item for item in self._members(value) if _is_setting(value, item[0])]]
        return [type(value), *(item for item in self._members(value) if not self._is_cache(value, item[0]))]

    def _is_cache(self, value: object, attribute: str) -> bool:
        """Of a base class of ours. The hashes in older files count the user's own."""
        cached = _cached_property(value, attribute)
        return cached is not None and cached.func.__module__.startswith("feclink.")


def _cached_property(value: object, attribute: str) -> functools.cached_property | None:
    found = getattr(type(value), attribute, None)
    return found if isinstance(found, functools.cached_property) else None


def _is_setting(value: object, attribute: str) -> bool:
    """What our objects compute on demand is not part of what they are."""
    return not (attribute.startswith("_") or _cached_property(value, attribute))


class _TextWalk(_Walk):
    """Notes functions by their text, and leaves out what Python and libraries add in their own ways."""

    def _children(self, value: Any) -> list[Any]:
        if isinstance(value, _GENERATORS):  # its state moves on, and may never have been seeded
            return [type(value).__name__]
        if isinstance(value, np.ufunc):
            return [value.__name__]
        if isinstance(value, enum.Enum):
            return [type(value).__name__, value.name, value.value]
        if isinstance(value, enum.EnumType):
            return [value.__name__, value.__members__]
        if isinstance(value, types.CodeType) and (text := function_text(value, value.co_filename)):
            return [text]
        return super()._children(value)

    def _members(self, holder: Any) -> list[Any]:
        members = [item for item in super()._members(holder) if not self._is_generated(*item)]
        if isinstance(holder, type) and dataclasses.is_dataclass(holder):
            members += [(field.name, field.default_factory) for field in dataclasses.fields(holder)]
        return members

    def _is_cache(self, value: object, attribute: str) -> bool:
        return _cached_property(value, attribute) is not None

    def _is_generated(self, name: str, member: Any) -> bool:
        if name.startswith(("_abc_", "__annotate")):
            return True
        if not (name.startswith("__") and isinstance(member, types.FunctionType)):
            return False
        written = inspect.unwrap(member)
        is_from_dataclass = written.__code__.co_qualname.startswith("__create_fn__")
        return is_from_dataclass or not self._is_users(written.__module__)

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        code, defaults, used, *others = super()._of_function(function)
        names = {name for inner in code_objects(code) for name in inner.co_names}
        return [code, defaults, [self._used_part(value, names) for value in used], *others]

    def _used_part(self, value: Any, names: set[str]) -> Any:
        """Of a user's module, only what the function names."""
        if isinstance(value, types.ModuleType) and self._is_users(value.__name__):
            return [item for item in self._members(value) if item[0] in names]
        return value

    def _imported_inside(self, codes: list[types.CodeType]) -> list[Any]:
        return [file_text(path) for path in _files_imported_by(codes)]


def _walk(part: object, kind: type[_AnyWalk]) -> _AnyWalk:
    maker = part.func if isinstance(part, functools.partial) else part
    return kind(part, {getattr(maker, "__module__", "").partition(".")[0]})


def text_hash(part: object) -> str:
    """A hash of the part's source text, with the user's functions, classes and constants that it uses.

    It is the same under any Python. Comments, blank lines and the rest of its file do not count.
    A function with no text to be found, as under `python -c`, counts by its bytecode.
    """
    return _walk(part, _TextWalk).digest.hexdigest()[:_HASH_DIGITS]


def source_hash(part: object) -> str:
    """A hash of the part's compiled source, with the user's functions, classes and constants that it uses.

    Comments and the rest of its file do not count, and neither do files that it reads while it runs.
    """
    return _walk(part, _Walk).digest.hexdigest()[:_HASH_DIGITS]


def pickled_with_source(value: object, parts: list[object]) -> bytes:
    """Pickle `value` so that a host which lacks the files of `parts` can load it."""
    names = {name for part in parts for name in _walk(part, _Walk).local_modules}
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def located(error: BaseException) -> str:
    """An error with the user's line that raised it, since commands show no traceback."""
    text = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename[0] != "<" and _is_users_file(frame.filename)]
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else text


def is_users(part: object) -> bool:
    """Is the object's class from outside feclink?"""
    return type(part).__module__.partition(".")[0] != "feclink"


class _GeneratorWalk(_Walk):
    def __init__(self, part: object, packages: set[str]) -> None:
        self.generators: list[Any] = []
        super().__init__(part, packages)

    def _visit(self, value: Any, depth: int) -> None:
        is_numbers = isinstance(value, np.ndarray) and value.dtype != object
        if not (is_numbers or isinstance(value, _PLAIN)):
            super()._visit(value, depth)

    def _children(self, value: Any) -> list[Any]:
        owner = getattr(value, "__self__", None) if callable(value) else None
        if isinstance(owner, _GENERATORS):  # as in `self.draw = rng.random`
            return [owner]
        if isinstance(value, np.random.Generator):
            return [value.bit_generator]
        if isinstance(value, _GENERATORS):
            self.generators.append(value)
            return []
        if isinstance(value, types.GeneratorType):
            return list(inspect.getgeneratorlocals(value).values())
        return super()._children(value)


def generators_of(part: object) -> list[Any]:
    """The random number generators that a part holds, or that its code names."""
    return _walk(part, _GeneratorWalk).generators
