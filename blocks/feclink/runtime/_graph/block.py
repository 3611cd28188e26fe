"""The base of every block."""

import contextlib
import numbers
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from feclink._base.errors import InputError
from feclink.runtime._graph import trust
from feclink.runtime._graph.batch import Batch as Batch
from feclink.runtime._graph.checks import no_frames
from feclink.runtime._graph.memory import Backlog, DelayedBacklog, Piece, Renumbering
from feclink.runtime._graph.ports import Port, accepts, checked, completed, converted, layout
from feclink.runtime._graph.signals import Signals

_LONGEST_DELAY = 10**6

# Kept beside the blocks, not in them: an argument need not survive the way to a worker.
_arguments = weakref.WeakKeyDictionary["Block", tuple[tuple[Any, ...], dict[str, Any]]]()


class _SetByRuntime:
    """Reads the private attribute of the same name. A block that uses the name for itself hides it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._private_name = f"_{name}"

    def __get__(self, block: object, owner: type) -> Any:
        return getattr(owner if block is None else block, self._private_name)


class Fusion(NamedTuple):
    """One call that gives what some stateless blocks in a row would, or None to leave a batch to them."""

    blocks: list["Block"]
    process: Callable[[Batch, np.ndarray], Any]  # an array, or another form that their one reader takes


class Block:
    """Declare `takes` and `gives`, and write `process`. Calling a block runs it alone.

    >>> from feclink import SYMBOLS
    >>> class Attenuator(Block):
    ...     takes = gives = SYMBOLS
    ...     stateless = True
    ...
    ...     def process(self, symbols):
    ...         return symbols / 2
    >>> Attenuator()(np.array([[2.0, -4.0]]))
    array([[ 1., -2.]], dtype=float32)
    """

    takes: Port | tuple[Port, ...] = ()  # a source takes nothing, and a join takes several
    gives: Port | None = None  # a sink gives nothing
    stateless = False  # True if the output depends only on the batch, so that copies may share the work
    frame_delay = 0  # output i belongs to input i - frame_delay; zeros push out the last frames
    holds_frames = False  # True if `process` may give its frames later, and `flush()` gives the rest
    settable: tuple[str, ...] = ()  # attributes that may change while the graph runs
    name = ""  # the class name if empty
    batch = Batch()  # the batch being processed

    optional_inputs = 0  # how many of the last inputs may stay unconnected
    is_light = False  # True if it is not worth a hop to another process
    is_compiled = False  # True if it is stateless, and a frame of zeros should compile it before the start
    is_trusted = False  # True skips the copy of its inputs and the check of its output; not inherited
    joins_meters = False  # True puts its report's fields at the top of `Handle.meters`; not inherited
    input_ports: Any = _SetByRuntime()  # the connected ports, known from `configure` on
    compact_wanted: Any = _SetByRuntime()  # True in `configure` if every reader prefers a compact stream

    _input_ports: tuple[Port, ...] = ()
    _output_port: Port | None = None
    _compact_wanted = False
    _trusted = False
    _gets_plain = False  # its `process` overrides a trusted one, whose ports may be compact
    _returns = False  # the receiving half of a round trip, which ends only after the sending half
    _departs = False  # the sending half
    _signals = Signals()
    _started = False
    _idle_seconds = 0.0
    _waiting: tuple[str, float] | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        trust.prepare_class(cls)

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """A graph tells blocks apart by identity, even those written as dataclasses."""
        if cls.__hash__ is not object.__hash__:
            cls.__eq__, cls.__hash__ = object.__eq__, object.__hash__  # type: ignore[method-assign]
        block = super().__new__(cls)
        _arguments[block] = arguments, options
        return block

    def configure(self, *inputs: Port) -> Port | None:
        """Check the input ports before the start, and say what the block gives."""
        return self.gives

    def start(self) -> None:
        """Open files and sockets and clear counters, in the process where the block runs."""

    def process(self, *frames: Any, **_: Any) -> Any:
        """Turn one (frames, ...) array for each input into the output array.

        A source gives up to `self.batch.count` frames, or None at its end.
        Giving an array of no frames drops the batch. With `holds_frames`, it gives any number of the
        oldest frames that it has not given yet, and a method `flush()` gives the rest at the end.
        """
        raise InputError("a block needs a process method")

    def finish(self) -> None:
        """The stream has ended; `self.batch.first` is the number after its last frame."""

    def close(self) -> None:
        """Release what `start` opened. Called after a failure too."""

    def choices(self) -> dict[str, tuple[str, ...]]:
        """For a `settable` attribute that takes names, the names. The dashboard offers them."""
        return {}

    def report(self) -> Any:
        """The block's result so far, or None. Called from another thread while the block runs."""
        return None

    def __call__(self, *frames: np.ndarray, count: int = 1, **labels: Any) -> Any:
        """Process one batch of plain arrays; a source makes `count` frames. Numbering continues.

        For a block with memory, each call is a whole stream: it is started, fed and flushed.
        """
        arrays = [np.asarray(array) for array in frames]
        given = tuple(_port_of(array, port) for array, port in zip(arrays, wanted_ports(self), strict=False))
        output = bind(self, given, ["the array"] * len(arrays))
        if not self._started or has_memory(self):
            self._started, self._signals = True, Signals()
            self.start()
        self.batch = batch = Batch(self.batch.end, len(arrays[0]) if arrays else count, labels=labels)
        triples = zip(arrays, given, process_ports(self), strict=True)
        inputs = [converted(checked(array, port), port, own.compact) for array, port, own in triples]
        if output and has_memory(self):
            backlog = _backlog_of(self, output)
            pieces = backlog.process(batch, inputs, {}) + backlog.flush(batch)
            result = _joined(pieces, batch, output)
        else:
            result = self.process(*inputs)
        if not isinstance(result, np.ndarray) or output is None:
            return result
        return converted(result, output, False) if output.compact else checked(result, output)

    def compile_kernels(self) -> None:
        """Compile before the clock starts. By default, a block that `is_compiled` gets a frame of zeros."""
        if self.is_compiled is True and self.stateless and not has_memory(self):
            self.batch = Batch(0, 1, labels={"esn0_db": 10.0})
            zeros = (np.zeros((1, *shape), dtype) for shape, dtype in map(layout, self._input_ports))
            trust.trusted_process(self)(*zeros)
            self.batch = Batch()

    def _fusion(self, before: list["Block"], after: list["Block"]) -> Fusion | None:
        """The lists hold its neighbours in the same thread, as far as each feeds only the next."""
        return None

    def largest_batch(self) -> int | None:
        """The most frames that the source should make next, or None. Asked only in the source's stage."""
        return None

    def first_frame_wanted(self) -> int:
        """The frame number that a peer downstream expects first."""
        return 0

    def seek_frame(self, frame: int) -> int:
        """Start a source at `frame` if it can, and say where it starts."""
        return frame

    def share_done(self) -> float | None:
        """How much of the run is done, from 0 to 1, if this block knows its end."""
        return None

    def stop_graph(self) -> None:
        """Stop the graph's sources. Frames already on their way still arrive."""
        self._signals.stop()

    def graph_is_stopping(self) -> bool:
        """Has a stop been asked for? A block that waits for something outside should then give up."""
        return self._signals.stopping.is_set()

    def graph_seconds(self) -> float:
        """Seconds since the first frame, without pauses. Only the caller's process keeps this clock."""
        return self._signals.elapsed()

    @contextlib.contextmanager
    def waiting_for(self, reason: str = "") -> Iterator[None]:
        """Time spent here is not the block's load. A reason shows in the meters if the wait lasts."""
        since = time.perf_counter()
        if reason and not self._waiting:
            self._waiting = reason, time.monotonic()
        try:
            yield
        finally:
            self._idle_seconds += time.perf_counter() - since
        self._signals.check()


class Reframer(Block):
    """A block whose output frames are not its input frames, so no stream can go around it.

    `process` returns any number of frames, which are numbered on from the first input's number. Labels
    pass, and tags from upstream do not. To number frames itself, it yields (Batch, array) pairs instead.

    >>> from feclink import BITS
    >>> class Halves(Reframer):
    ...     takes, gives = BITS.of((4,)), BITS.of((2,))
    ...
    ...     def process(self, bits):
    ...         return bits.reshape(-1, 2)
    >>> Halves()(np.array([[1, 0, 1, 1]])).tolist()
    [[1, 0], [1, 1]]
    """

    def flush(self) -> Any:
        """Give what is left at the end, in the form that `process` uses.

        A block that yields pairs also sets `self.batch.first` to the number after its last frame.
        """
        return ()


class RoundTrip(Block):
    """A block that sends frames away and takes them back: a sink and a source, each with a thread.

    Set both in `__init__`. The source is configured after the sink, and a stop does not end it:
    it ends by itself, once the last frame is back.
    """

    outward: Block  # the sink that sends the frames away
    back: Block  # the source that takes them back


def wanted_ports(block: Block) -> tuple[Port, ...]:
    return block.takes if isinstance(block.takes, tuple) else (block.takes,)


def process_ports(block: Block) -> tuple[Port, ...]:
    """The inputs of a bound block, in the form in which its `process` gets them."""
    return tuple(map(trust.plain, block._input_ports)) if block._gets_plain else block._input_ports


def has_memory(block: Block) -> bool:
    """Does this bound block give its frames later than it gets them?"""
    is_inner = bool(block._input_ports and block._output_port) and not isinstance(block, Reframer)
    return is_inner and bool(block.holds_frames or block.frame_delay)


def follower_of(block: Block, output: Port | None) -> Backlog | Renumbering | None:
    """What calls a bound block whose output frames are not those of its input batch."""
    if output and isinstance(block, Reframer):
        return Renumbering(block, output)
    return _backlog_of(block, output) if output and has_memory(block) else None


def _backlog_of(block: Block, output: Port) -> Backlog:
    return Backlog(block, output) if block.holds_frames else DelayedBacklog(block, output)


def hook(block: Block, name: str) -> Callable[..., Any]:
    """One of Block's optional methods. A block may be using its name for a value of its own."""
    method = getattr(block, name)
    return method if callable(method) else getattr(Block, name).__get__(block)


def arguments_of(block: Block) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
    """What the block's class was called with, in this process."""
    return _arguments.get(block)


def name_of(block: Block) -> str:
    return block.name or type(block).__name__


def _joined(pieces: list[Piece], batch: Batch, output: Port) -> np.ndarray:
    """The frames of all pieces. Their tags and labels go to `batch`."""
    for piece in pieces:
        batch.labels |= piece.batch.labels
    for name in pieces[0].batch.tags if pieces else ():
        if all(name in piece.batch.tags for piece in pieces):
            batch.tags[name] = np.concatenate([piece.batch.tags[name] for piece in pieces])
    return np.concatenate([no_frames(output), *(piece.frames for piece in pieces)])


def _check_memory(block: Block) -> None:
    name, delay = name_of(block), block.frame_delay
    if block.holds_frames:
        if not callable(getattr(block, "flush", None)):
            raise InputError(f"{name} holds frames, so it needs a flush method that gives the rest")
    elif not isinstance(delay, numbers.Integral) or not 0 <= int(delay) <= _LONGEST_DELAY:
        raise InputError(
            f"the frame_delay of {name} must be a whole number from 0 to {_LONGEST_DELAY:,}, not {delay!r}"
        )


def _port_of(array: np.ndarray, wanted: Port) -> Port:
    dtype = wanted.dtype or ("complex64" if array.dtype.kind == "c" else "float32")
    return Port(wanted.kind or "symbols", array.shape[1:], dtype)


def bind(block: Block, given: tuple[Port, ...], producers: list[str]) -> Port | None:
    """Check a block's inputs against what it takes, configure it, and give its output port."""
    wanted, name = wanted_ports(block), name_of(block)
    if not len(wanted) - block.optional_inputs <= len(producers) <= len(wanted):
        fed = " and ".join(producers) or "nothing"
        raise InputError(f"{name} takes {len(wanted)} input(s), but is fed by {fed}; check the connections")
    for port, has, producer in zip(wanted, given, producers, strict=False):
        if not accepts(port, has):
            raise InputError(f"cannot connect {producer} to {name}: one gives {has}, the other takes {port}")
    block._input_ports = tuple(
        has if port.compact is None else replace(has, compact=port.compact)
        for port, has in zip(wanted, given, strict=False)
    )
    try:
        output = block.configure(*block._input_ports)
    except InputError as error:
        if not producers:
            raise
        raise InputError(f"cannot connect {' and '.join(producers)} to {name}: {error}") from None
    output = output and completed(output, block._input_ports)
    if output and (output.shape is None or output.kind is None):
        raise InputError(f"{name} must say what it gives, for example gives = BITS.of((231, 231))")
    block._output_port = output
    block._trusted, block._gets_plain = block.is_trusted is True, trust.overrides_trusted(block)
    if has_memory(block):
        _check_memory(block)
    return trust.plain(output) if output and block._gets_plain else output
