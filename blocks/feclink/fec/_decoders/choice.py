"""From a decoder's name, class or object to an algorithm that is ready to run."""

import copy
import functools
import inspect
from dataclasses import dataclass, field, replace
from typing import Any

from feclink._base import arguments as _arguments, names
from feclink._base.errors import FeclinkError, InputError, require_choice, require_range
from feclink._base.notices import notice
from feclink._base.users_code import located
from feclink.fec._codes.code import Code
from feclink.fec._codes.parallel import single_of
from feclink.fec._decoders.algorithm import declared, has_memory
from feclink.fec._decoders.users import Originals, flattened, users_name

_FACTS = "modulation", "matched_bits"  # offered to every decoder, and no loss if one does not take them
_SOFT, _PLAIN, _TOTAL = "soft_iterations", "plain_iterations", "iterations"
_MOST_ITERATIONS = 200
_USERS_PLAIN_ITERATIONS = 2  # of a total, on a code with no memory


class Default(str):
    """A decoder that nobody chose, so that another code may put its own in its place."""


DEFAULT_DECODER = Default("ibdd-cr")


def decoders_for(code: Code | type[Code]) -> tuple[str, ...]:
    """The names of the built-in decoders that serve a code, or a kind of code.

    >>> from feclink.fec import BchCode
    >>> decoders_for(BchCode(255, 231))
    ('bdd',)
    """
    return tuple(name for name in names.names_in(names.DECODERS) if _built_in(name, code))


def _built_in(name: str, code: Code | type[Code]) -> Any:
    code = single_of(code)

    def serves(algorithm: Any) -> bool:
        if isinstance(code, type):
            return issubclass(code, algorithm.serves)
        return isinstance(code, algorithm.serves) and algorithm._fits(code)

    return next(filter(serves, names.built_in(names.DECODERS, name)), None)


def _is_ready(decoder: object) -> bool:
    """Is it a decoder already, and not something that makes one?"""
    return hasattr(decoder, "decode") and not isinstance(decoder, type)


@dataclass(frozen=True, eq=False)
class DecoderChoice:
    """A decoder that is not yet built. `maker` is a class, a function, or a user's finished object.

    Its `name` shows the `arguments` that were given with it, and its `family` is that name without them.
    """

    name: str
    maker: Any
    is_built_in: bool
    _originals: Originals = field(default_factory=Originals, repr=False)

    @classmethod
    def of(cls, decoder: Any, code: Code) -> "DecoderChoice":
        """A string is only ever a built-in name: files and control requests must not import code."""
        code = single_of(code)
        if isinstance(decoder, Default):
            if not code.default_decoder:
                raise InputError(f"the code {code.label} has no decoder of its own; give one")
            decoder = code.default_decoder
        if isinstance(decoder, cls):
            return cls._of_spec(decoder.name, code) if decoder.is_built_in else decoder._serving(code)
        if isinstance(decoder, str):
            return cls._of_spec(decoder, code)
        if not (callable(decoder) or _is_ready(decoder)):
            require_choice("decoder", decoder, names.names_in(names.DECODERS))
        decoder = flattened(decoder)
        choice = cls(users_name(decoder), decoder, False)
        if choice.name in names.names_in(names.DECODERS):
            raise InputError(f"{choice.name} is the name of a built-in decoder; give yours another")
        return choice._serving(code)

    @classmethod
    def _of_spec(cls, spec: str, code: Code) -> "DecoderChoice":
        family, written = _arguments.split_spec(spec)
        require_choice("decoder", family, names.names_in(names.DECODERS))
        if not (maker := _built_in(family, code)):
            others = ", ".join(decoders_for(code)) or "a decoder of your own"
            raise InputError(f"{family} cannot decode {code.label}; choose {others}")
        return cls(family, maker, True).given(**written)

    def _serving(self, code: Code) -> "DecoderChoice":
        if not isinstance(code, self.declares("serves")):
            raise InputError(f"{self.name} does not serve the code {code.label}; choose another code")
        return self

    def given(self, **arguments: Any) -> "DecoderChoice":
        """The same decoder with more arguments, or with other values for those it has."""
        if not arguments:
            return self
        typed = _arguments.typed_arguments(self.bare, arguments, self.family)
        if _TOTAL in typed and _TOTAL not in self.parameters:
            typed[_TOTAL] = _arguments.typed(_TOTAL, arguments[_TOTAL], {"int"})
        maker = flattened(functools.partial(self.maker, **typed))
        if not self.is_built_in:
            return DecoderChoice(users_name(maker), maker, False)
        _arguments.require_taken(typed, [name for name in self.settings if name != "table"], self.family)
        name = _arguments.spec_of(self.family, dict(sorted(maker.keywords.items())))
        return replace(self, name=name, maker=maker)

    @property
    def decoder(self) -> Any:
        """As a Link takes it."""
        return self.name if self.is_built_in else self.maker

    @property
    def bare(self) -> Any:
        """The maker without its arguments."""
        return self.maker.func if isinstance(self.maker, functools.partial) else self.maker

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.maker.keywords) if isinstance(self.maker, functools.partial) else {}

    @property
    def family(self) -> str:
        return self.name.partition(",")[0] if self.is_built_in else users_name(self.bare)

    def declares(self, attribute: str) -> Any:
        """An attribute of Algorithm, as far as it is known before building."""
        return declared(self.bare, attribute)

    @property
    def label(self) -> str:
        maker = self.bare if self.is_built_in else self.maker
        own = getattr(maker, "__dict__", {}).get("label")
        return own if own and isinstance(own, str) else self.name

    @functools.cached_property
    def _signature(self) -> dict[str, inspect.Parameter]:
        if _is_ready(self.maker):
            return {}
        try:
            parameters = list(inspect.signature(self.maker).parameters.values())
        except (TypeError, ValueError):  # a compiled class, or an argument that it does not take
            parameters = list(_arguments.parameters_of(self.bare).values())
        return {parameter.name: parameter for parameter in parameters[1:] if _arguments.is_named(parameter)}

    @property
    def parameters(self) -> list[str]:
        """What its constructor takes, after the code."""
        return list(self._signature)

    @property
    def settings(self) -> list[str]:
        """What a user can set: its parameters, but not the link's facts, and the total of its iterations."""
        own = [name for name in self.parameters if name not in _FACTS]
        return [*own, _TOTAL] if _TOTAL not in own and {_SOFT, _PLAIN} & set(own) else own

    def iterations_of(self, total: int, code: Code, offered: dict[str, Any]) -> dict[str, int]:
        """The arguments that make `total` iterations. The plain ones stay, but leave at least one."""
        require_range("the number of iterations", total, 0, _MOST_ITERATIONS, whole=True)
        if (table := offered.get("table")) and "table" in self.parameters:
            if total == table.iterations and _PLAIN not in self.parameters:
                return {}
            if total < table.iterations or _PLAIN not in self.parameters:
                raise InputError(
                    f"a table fixes the soft iterations, here at {table.iterations}, so {total} in all "
                    "cannot run; leave the table out"
                )
            return {_PLAIN: total - table.iterations}
        if len(kinds := [name for name in (_SOFT, _PLAIN) if name in self.parameters]) == 1:
            return {kinds[0]: total}
        soft, plain = (self.arguments.get(name, offered.get(name)) for name in (_SOFT, _PLAIN))
        if self.is_built_in:
            _, plain = self.bare._iteration_split(soft, plain)
        elif plain is None:
            plain = 0 if code.memory else _USERS_PLAIN_ITERATIONS
        plain = min(plain, max(total - 1, 0))
        return {_SOFT: total - plain, _PLAIN: plain}

    def _taken(self, code: Code, offered: dict[str, Any]) -> dict[str, Any]:
        """Its own arguments, and those of the link's settings that its constructor names."""
        given = {name: value for name, value in offered.items() if value is not None and value is not False}
        taken = {name: value for name, value in given.items() if name in self.parameters}
        for name, own in self.arguments.items():
            if name in taken and name not in _FACTS and taken[name] is not own and taken[name] != own:
                other = "another" if name == "table" else taken[name]
                raise InputError(f"{self.name} has its own {name}, and the link sets {other}; drop one")
        taken |= self.arguments
        if _TOTAL in taken and _TOTAL in self.settings and _TOTAL not in self.parameters:
            split = self.iterations_of(taken.pop(_TOTAL), code, offered)
            if any(taken.get(name, count) != count for name, count in split.items()):
                raise InputError(f"the soft and plain iterations of {self.name} miss that total; drop one")
            taken |= split
        return taken

    def lack_of_table(self, code: Code) -> InputError:
        takers = [name for name in decoders_for(code) if "table" in self.of(name, code).parameters]
        fix = f"choose one of {', '.join(takers)}" if takers else f"nor does any of ours for {code.label}"
        return InputError(f"{self.name} uses no table; {fix}")

    def _remark_on_untaken(self, code: Code, offered: dict[str, Any]) -> None:
        given = {name for name, value in offered.items() if value is not None and value is not False}
        untaken = given - {*self.parameters, *_FACTS, "separate_columns"}
        if "table" in untaken:
            raise self.lack_of_table(code)
        for name in sorted(untaken):
            notice(f"{self.name} takes no {name}, so that setting does nothing to it.")

    def build(self, code: Code, offered: dict[str, Any]) -> Any:
        """`offered` has the link's settings, with None for those that are not set."""
        self._remark_on_untaken(code, offered)
        taken = self._taken(code, offered)
        if self.is_built_in:
            return self.bare(code, **taken)
        if _is_ready(self.maker):
            return self._finished_one(code)
        return self._originals.copy_or_new(code, taken, self._new)

    def arguments_in_use(self, code: Code, offered: dict[str, Any]) -> dict[str, Any]:
        """Every argument with the value that it runs with. Ours keep each as an attribute of that name."""
        code = single_of(code)
        defaults = {name: p.default for name, p in self._signature.items() if p.default is not p.empty}
        taken = self._taken(code, offered)
        if not self.is_built_in:
            return {
                name: value for name, value in (defaults | taken).items() if name not in _FACTS
            } | self.arguments
        built = self.bare(code, **taken)
        return {
            name: taken.get(name) if name == "table" else getattr(built, name)
            for name in self.parameters
            if name not in _FACTS
        }

    def _finished_one(self, code: Code) -> Any:
        own = getattr(self.maker, "code", code)
        if isinstance(own, Code) and own.notes() != code.notes():
            raise InputError(f"{self.name} was made for {own.label}, not {code.label}; give its class")
        return copy.deepcopy(self.maker) if has_memory(self.maker) else self.maker

    def _new(self, code: Code, settings: dict[str, Any]) -> Any:
        values = self.maker.args if isinstance(self.maker, functools.partial) else ()
        try:
            algorithm = self.bare(*values, code, **settings)
        except FeclinkError:
            raise
        except Exception as error:
            raise InputError(
                f"calling {self.name} with the code {code.label} failed: {located(error)}"
            ) from error
        if not callable(getattr(algorithm, "decode", None)):
            raise InputError(f"{self.name}(code) has no decode method; write decode(self, llrs)")
        return algorithm
