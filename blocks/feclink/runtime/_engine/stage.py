"""Running the steps of one stage: settings, conversions, checks and timing around each call."""

import contextlib
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from feclink._base.errors import FeclinkError, InputError
from feclink.runtime._engine.fusion import fusions
from feclink.runtime._graph.batch import Batch, Streams
from feclink.runtime._graph.binding import process_ports
from feclink.runtime._graph.block import Fusion
from feclink.runtime._graph.checks import check_notes, checked_output
from feclink.runtime._graph.memory import Piece, follower_of, has_memory
from feclink.runtime._graph.plan import Step
from feclink.runtime._graph.ports import converted, layout
from feclink.runtime._graph.signals import Signals

_SAMPLED_FRAMES, _FRAMES_BETWEEN_SAMPLES = 8, 2000
Emit = Callable[[Batch, Streams], None]


class RunError(FeclinkError):
    """A block raised, or a worker died. `results` has the counts up to then."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace
        self.results: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The results hold the running blocks, which cannot leave a sweep's worker."""
        return RunError, (str(self), self.trace)


@contextlib.contextmanager
def blamed_on(step: Step) -> Iterator[None]:
    try:
        yield
    except RunError:
        raise
    except (Exception, SystemExit) as error:
        raise _blame(step, error) from error


def _blame(step: Step, error: BaseException) -> RunError:
    cause = str(error) if isinstance(error, FeclinkError) else f"{type(error).__name__}: {error}"
    return RunError(f"{step.name}: {cause}", "".join(traceback.format_exception(error)))


class StepRunner:
    """Calls one block."""

    def __init__(self, step: Step, signals: Signals) -> None:
        self.step, self.block = step, step.block
        self.seconds = 0.0
        self.peek_wanted = False
        self.peeked: np.ndarray | None = None
        self._epoch = 0
        self._ports = process_ports(self.block)
        self.takes_compact = self._ports[0].compact if self._ports else None
        self.follower = follower_of(self.block, step.output)
        self.has_memory = has_memory(self.block)
        self._planned_memory = self.block.frame_delay, self.block.holds_frames
        self.block._signals, self.block._idle_seconds, self.block._waiting = signals, 0.0, None

    def apply_changes(self, batch: Batch) -> None:
        if batch.epoch != self._epoch:
            for epoch, name, attribute, value in batch.changes:
                if name == self.step.name and epoch > self._epoch:
                    setattr(self.block, attribute, value)
            self._epoch = batch.epoch

    def call(self, batch: Batch, streams: Streams, around: Streams | None = None) -> Any:
        """The block's frames; or if it has a follower, a list of pieces, with their parts of `around`."""
        if not self.step.drawer:
            return self._call(batch, streams, around)
        with self.step.drawer.running(batch.labels):
            return self._call(batch, streams, around)

    def _call(self, batch: Batch, streams: Streams, around: Streams | None) -> Any:
        block, began = self.block, time.perf_counter()
        try:
            self.apply_changes(batch)
            pairs = zip(self.step.inputs, self._ports, strict=True)
            inputs = [converted(streams[name], port, own.compact) for (name, port), own in pairs]
            if not block._trusted:
                self._require_planned_memory()
                inputs = [np.copy(frames) for frames in inputs]
            if self.follower:
                pieces = self.follower.process(batch, inputs, around or {})
                if pieces and self.has_memory:
                    self._peek(pieces[0].frames)
                return pieces
            block.batch = batch
            output = block.process(*inputs)
            if not block._trusted:
                output = self._checked(output, batch)
            self._peek(output)
            return output
        except (Exception, SystemExit) as error:
            raise _blame(self.step, error) from error
        finally:
            self.seconds += time.perf_counter() - began

    def _require_planned_memory(self) -> None:
        is_inner = self.step.inputs and self.step.output
        if is_inner and (self.block.frame_delay, self.block.holds_frames) != self._planned_memory:
            raise InputError(
                "frame_delay and holds_frames cannot change in a run; set them in __init__ or configure"
            )

    def _peek(self, output: Any) -> None:
        if self.peek_wanted and self.step.output and output is not None and len(output):
            self.peeked = converted(output[:1].copy(), self.step.output, False)[0]
            self.peek_wanted = False

    def _checked(self, output: Any, batch: Batch) -> Any:
        is_source = not self.step.inputs
        check_notes(batch, len(output) if is_source and output is not None else batch.count)
        if not self.step.output or (is_source and output is None):
            return output
        frames = checked_output(output, self.step.output)
        if not is_source and len(frames) not in (0, batch.count):
            raise InputError(
                f"process got {batch.count} frames but returned {len(frames)}; to give frames later, "
                "declare holds_frames = True, and to change their number, subclass Reframer"
            )
        return frames


class FusedRunner:
    """Calls several blocks as one. Now and then a few frames also go through them one by one.

    That shows how to share out the time among them, and gives the meters their look between the blocks.
    """

    def __init__(self, fusion: Fusion, runners: list[StepRunner]) -> None:
        self._process, self.runners = fusion.process, runners
        self._shares = np.ones(len(runners))
        self._frames_to_sample = 0

    def compile_kernels(self) -> None:
        ((_, port),) = self.runners[0].step.inputs
        shape, dtype = layout(port)
        self._fused(Batch(0, 1, labels={"esn0_db": 10.0}), np.zeros((1, *shape), dtype))

    def _fused(self, batch: Batch, frames: np.ndarray) -> np.ndarray | None:
        first = self.runners[0]
        try:
            return self._process(batch, converted(frames, first.step.inputs[0][1], first.takes_compact))
        except Exception as error:
            raise _blame(first.step, error) from error

    def _sample(self, batch: Batch, frames: np.ndarray) -> None:
        before = [runner.seconds for runner in self.runners]
        for runner in self.runners:
            frames = runner.call(batch, {runner.step.producers[0]: frames})
        spent = np.array([runner.seconds for runner in self.runners]) - before
        self._shares += spent / spent.sum() * batch.count

    def call(self, batch: Batch, streams: Streams) -> np.ndarray | None:
        frames = streams[self.runners[0].step.producers[0]]
        for runner in self.runners:
            runner.apply_changes(batch)
        if self._frames_to_sample <= 0 or any(runner.peek_wanted for runner in self.runners):
            self._sample(batch.part(0, _SAMPLED_FRAMES), frames[:_SAMPLED_FRAMES])
            self._frames_to_sample = _FRAMES_BETWEEN_SAMPLES
        self._frames_to_sample -= batch.count
        began = time.perf_counter()
        output = self._fused(batch, frames)
        shares = self._shares * ((time.perf_counter() - began) / self._shares.sum())
        for runner, seconds in zip(self.runners, shares.tolist(), strict=True):
            runner.seconds += seconds
        return output


class StageRunner:
    def __init__(self, steps: list[Step], signals: Signals, passed_on: set[str]) -> None:
        self.runners = [StepRunner(step, signals) for step in steps]
        self.sources = [runner for runner in self.runners if not runner.step.inputs]
        self.fused = {
            start: FusedRunner(fusion, self.runners[start : start + len(fusion.blocks)])
            for start, fusion in fusions(steps, passed_on).items()
        }
        # Freeing a stream after its last reader lets the next block reuse memory that is still cached.
        last_reader = {name: index for index, step in enumerate(steps) for name in step.producers}
        self._spent = [
            [name for name, last in last_reader.items() if last == index and name not in passed_on]
            for index in range(len(steps))
        ]

    def push(self, batch: Batch, streams: Streams, emit: Emit, start: int = 0) -> None:
        index = max(start, len(self.sources))
        while index < len(self.runners) and batch.count:
            runner, fused = self.runners[index], self.fused.get(index)
            if fused and (output := fused.call(batch, streams)) is not None:
                for name in self._spent[index]:
                    del streams[name]
                streams[fused.runners[-1].step.name] = output
                index += len(fused.runners)
                continue
            if runner.follower:
                around = {name: frames for name, frames in streams.items() if name not in self._spent[index]}
                self._push_pieces(runner.call(batch, streams, around), emit, index)
                return
            output = runner.call(batch, streams)
            for name in self._spent[index]:
                del streams[name]
            if runner.step.output:
                streams[runner.step.name] = output
                batch = batch if len(output) else batch.part(0, 0)
            index += 1
        emit(batch, streams)

    def _push_pieces(self, pieces: list[Piece], emit: Emit, giver: int) -> None:
        name = self.runners[giver].step.name
        for batch, frames, around in pieces:
            self.push(batch, {**around, name: frames}, emit, giver + 1)

    def in_pieces(self, batch: Batch, streams: Streams, size: int) -> list[tuple[Batch, Streams]]:
        """Process `size` frames at a time, which stay in the cache, and join the results if they fit."""
        pieces: list[tuple[Batch, Streams]] = []
        for start in range(0, batch.count, size):
            part = {name: frames[start : start + size] for name, frames in streams.items()}
            self.push(batch.part(start, start + size), part, lambda *piece: pieces.append(piece))
        first, outputs = pieces[0]
        if len(pieces) == 1 or not all(
            own.count and own.labels == first.labels and own.tags.keys() == first.tags.keys()
            for own, _ in pieces
        ):
            return pieces
        tags = {name: np.concatenate([own.tags[name] for own, _ in pieces]) for name in first.tags}
        joined = {name: np.concatenate([own[name] for _, own in pieces]) for name in outputs}
        return [(first.renumbered(first.first, batch.count, **tags), joined)]

    def finish(self, end: Batch, emit: Emit) -> Batch:
        """End each block in turn, and give the end as the next stage must see it."""
        for index, runner in enumerate(self.runners):
            block = runner.block
            block.batch = end
            drawer = runner.step.drawer
            with blamed_on(runner.step), drawer.running(end.labels) if drawer else contextlib.nullcontext():
                left = runner.follower.flush(end) if runner.follower else []
                block.finish()
            end = block.batch
            self._push_pieces(left, emit, index)
        return end
