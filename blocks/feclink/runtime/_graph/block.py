"""The classes that a block's author subclasses."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.runtime._graph import trust
from feclink.runtime._graph.base import BlockBase, SetByRuntime
from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.calling import call_alone, call_on_zeros
from feclink.runtime._graph.ports import Port


class Block(BlockBase):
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
    input_ports: Any = SetByRuntime()  # the connected ports, known from `configure` on
    compact_wanted: Any = SetByRuntime()  # True in `configure` if every reader prefers a compact stream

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
        return call_alone(self, frames, count, labels)

    def compile_kernels(self) -> None:
        """Compile before the clock starts. By default, a block that `is_compiled` gets a frame of zeros."""
        if self.is_compiled is True:
            call_on_zeros(self)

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

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        trust.prepare_class(cls)

    def _fusion(self, before: list["Block"], after: list["Block"]) -> "Fusion | None":
        """The lists hold its neighbours in the same thread, as far as each feeds only the next."""
        return None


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

    _renumbers = True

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


class Fusion(NamedTuple):
    """One call that gives what some stateless blocks in a row would, or None to leave a batch to them."""

    blocks: list[Block]
    process: Callable[[Batch, np.ndarray], Any]  # an array, or another form that their one reader takes


def hook(block: Block, name: str) -> Callable[..., Any]:
    """One of Block's optional methods. A block may be using its name for a value of its own."""
    method = getattr(block, name)
    return method if callable(method) else getattr(Block, name).__get__(block)
