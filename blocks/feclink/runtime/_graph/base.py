"""A block as the runtime sees it. Binding and calling build on this, and Block builds on them."""

import weakref
from collections.abc import Callable
from typing import Any, Self

from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.ports import Port
from feclink.runtime._graph.signals import Signals

# Kept beside the blocks, not in them: an argument need not survive the way to a worker.
_arguments = weakref.WeakKeyDictionary["BlockBase", tuple[tuple[Any, ...], dict[str, Any]]]()


class SetByRuntime:
    """Reads the private attribute of the same name. A block that uses the name for itself hides it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._private_name = f"_{name}"

    def __get__(self, block: object, owner: type) -> Any:
        return getattr(owner if block is None else block, self._private_name)


class BlockBase:
    """The state that the runtime keeps in a block. Only Block subclasses it."""

    # Block defines these, and says what they mean.
    takes: Port | tuple[Port, ...]
    name: str
    batch: Batch
    stateless: bool
    frame_delay: int
    holds_frames: bool
    optional_inputs: int
    is_trusted: bool
    configure: Callable[..., Port | None]
    start: Callable[..., None]
    process: Callable[..., Any]

    _input_ports: tuple[Port, ...] = ()
    _output_port: Port | None = None
    _compact_wanted = False
    _trusted = False
    _gets_plain = False  # its `process` overrides a trusted one, whose ports may be compact
    _renumbers = False  # a Reframer
    _returns = False  # the receiving half of a round trip, which ends only after the sending half
    _departs = False  # the sending half
    _signals = Signals()
    _started = False
    _idle_seconds = 0.0
    _waiting: tuple[str, float] | None = None

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """A graph tells blocks apart by identity, even those written as dataclasses."""
        if cls.__hash__ is not object.__hash__:
            cls.__eq__, cls.__hash__ = object.__eq__, object.__hash__  # type: ignore[method-assign]
        block = super().__new__(cls)
        _arguments[block] = arguments, options
        return block


def wanted_ports(block: BlockBase) -> tuple[Port, ...]:
    return block.takes if isinstance(block.takes, tuple) else (block.takes,)


def name_of(block: BlockBase) -> str:
    return block.name or type(block).__name__


def arguments_of(block: BlockBase) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
    """What the block's class was called with, in this process."""
    return _arguments.get(block)
