"""Keeping numbers, tags and other streams in step with a block that delays or regroups its frames."""

import collections
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feclink._base.delay import Delayed
from feclink._base.errors import InputError
from feclink.runtime._graph.base import BlockBase
from feclink.runtime._graph.batch import Batch, Streams
from feclink.runtime._graph.checks import check_notes, checked_output, no_frames
from feclink.runtime._graph.ports import Port

_Given = tuple[Batch, np.ndarray]  # what a block said of some frames, and those frames


class Piece(NamedTuple):
    """Some frames that a block gave, and the same frames of the streams that go around it."""

    batch: Batch
    frames: np.ndarray
    around: Streams


def _written(notes: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(notes, collections.ChainMap):
        return dict(notes.maps[0])
    return {name: value for name, value in notes.items() if name not in before or value is not before[name]}


class _Follower:
    """Calls a block whose output is not its input batch, and tells its own notes from those upstream."""

    def __init__(self, block: BlockBase, output: Port) -> None:
        self._block, self._output = block, output
        self._latest: Batch | None = None
        self._own_labels: dict[str, Any] = {}

    def _show(self, batch: Batch) -> None:
        """The block reads the notes of its input, and what it writes lands in a layer above them."""
        tags = batch.tags
        if not self._block._trusted:
            tags = {name: np.copy(values) for name, values in tags.items()}
        layered_tags: Any = collections.ChainMap({}, tags)
        layered_labels: Any = collections.ChainMap({}, batch.labels)
        self._shown = Batch(tags=tags, labels=batch.labels)
        self._block.batch = replace(batch, tags=layered_tags, labels=layered_labels)

    def _given(self, output: Any, is_flush: bool = False) -> _Given:
        """The frames that the block returned, and what it said of them."""
        block = self._block
        if output is None or (isinstance(output, list | tuple) and not output):
            output = no_frames(self._output)
        frames = output if block._trusted else checked_output(output, self._output)
        labels = _written(block.batch.labels, self._shown.labels)
        # A flush that sets no labels must not begin a new segment of the counts.
        self._own_labels = self._own_labels | labels if is_flush else labels
        own = Batch(0, len(frames), _written(block.batch.tags, self._shown.tags), self._own_labels)
        if own.count and not block._trusted:
            check_notes(own, own.count)
        return own, frames


class Backlog(_Follower):
    """For a block that `holds_frames`: what belongs to the frames that it has not given."""

    def __init__(self, block: BlockBase, output: Port) -> None:
        super().__init__(block, output)
        self._waiting = collections.deque[tuple[Batch, Streams]]()
        self._owed = 0

    def process(self, batch: Batch, inputs: list[np.ndarray], around: Streams) -> list[Piece]:
        self._waiting.append((batch, around))
        self._owed += batch.count
        self._latest = batch
        return self._matched(*self._feed(batch, inputs))

    def flush(self, end: Batch) -> list[Piece]:
        rest = self._rest(self._latest) if self._latest else ()
        pieces = [piece for given in rest for piece in self._matched(*given)]
        if self._owed:
            raise InputError(f"{self._owed:,} frames never came out; flush must return all that are left")
        self._block.batch = end
        return pieces

    def _feed(self, batch: Batch, inputs: Iterable[np.ndarray]) -> _Given:
        self._show(batch)
        return self._given(self._block.process(*inputs))

    def _rest(self, latest: Batch) -> Iterable[_Given]:
        self._show(latest.renumbered(latest.end, 0))
        return [self._given(self._block.flush(), is_flush=True)]  # type: ignore[attr-defined]

    def _matched(self, own: Batch, frames: np.ndarray) -> list[Piece]:
        """Cut where the input batches were cut, as numbers and settings may jump there. Nothing is copied."""
        if len(frames) > self._owed:
            raise InputError(
                f"it returned {len(frames):,} frames, but was holding only {self._owed:,}; "
                "a block that makes more frames than it gets is a Reframer"
            )
        self._owed -= len(frames)
        pieces, start = [], 0
        while start < len(frames):
            batch, around = self._oldest(len(frames) - start)
            stop = start + batch.count
            batch.tags |= {name: values[start:stop] for name, values in own.tags.items()}
            batch.labels |= own.labels
            pieces.append(Piece(batch, frames[start:stop], around))
            start = stop
        return pieces

    def _oldest(self, limit: int) -> tuple[Batch, Streams]:
        batch, around = self._waiting.popleft()
        if batch.count > limit:
            rest = {name: frames[limit:] for name, frames in around.items()}
            self._waiting.appendleft((batch.part(limit, batch.count), rest))
        return batch.part(0, limit), {name: frames[:limit] for name, frames in around.items()}


class DelayedBacklog(Backlog):
    """For a block with `frame_delay`, which Delayed makes into one that holds frames."""

    def __init__(self, block: BlockBase, output: Port) -> None:
        super().__init__(block, output)
        self._delayed = Delayed(self._step, int(block.frame_delay), _without_first)
        self._fed = Batch()
        self._is_flushing = False

    def _feed(self, batch: Batch, inputs: Iterable[np.ndarray]) -> _Given:
        self._fed = batch
        return self._delayed.process(*inputs)

    def _rest(self, latest: Batch) -> Iterable[_Given]:
        self._is_flushing = True
        return self._delayed.flush()

    def _step(self, *inputs: np.ndarray) -> _Given:
        if self._is_flushing:
            self._fed = _following(self._fed, len(inputs[0]))
        own, frames = super()._feed(self._fed, inputs)
        if len(frames) != self._fed.count:
            raise InputError(
                f"process got {self._fed.count} frames but returned {len(frames)}; with frame_delay it "
                "returns as many as it got, and to return fewer, declare holds_frames = True instead"
            )
        return own, frames


def _following(batch: Batch, count: int) -> Batch:
    """The batch of some filler. It has the last frame's tags, so that a block which reads one finds it."""
    tags = {name: np.repeat(values[-1:], count, axis=0) for name, values in batch.tags.items()}
    return replace(batch, first=batch.end, count=count, tags=tags)


def _without_first(given: _Given, count: int) -> _Given:
    own, frames = given
    return own.part(count, own.count), frames[count:]


class Renumbering(_Follower):
    """For a Reframer: it numbers the arrays that the block returns, or passes on the pairs that it yields."""

    _next: int | None = None  # known only if the block returns arrays
    _yields_pairs = False

    def process(self, batch: Batch, inputs: list[np.ndarray], around: Streams) -> list[Piece]:
        if self._yields_pairs:
            self._block.batch = batch
            return self._pairs(self._block.process(*inputs))
        before, self._latest = self._latest, batch
        self._show(batch)
        output = self._block.process(*inputs)
        if not (output is None or isinstance(output, np.ndarray)):
            self._yields_pairs = True
            shown = self._block.batch
            shown.tags, shown.labels = dict(shown.tags), dict(shown.labels)
            return self._pairs(output)
        if before and batch.first != before.end:
            raise InputError(
                f"the frame numbers jump from {before.end - 1} to {batch.first}; to number its output "
                "across lost frames, a Reframer must yield (Batch, array) pairs"
            )
        return self._numbered(batch, *self._given(output))

    def flush(self, end: Batch) -> list[Piece]:
        block: Any = self._block
        if self._next is None or self._latest is None:
            block.batch = end
            rest = block.flush()
            return [] if rest is None or isinstance(rest, np.ndarray) else self._pairs(rest)
        self._show(self._latest.renumbered(self._latest.end, 0))
        rest = block.flush()
        pieces = self._numbered(self._latest, *self._given(rest, is_flush=True))
        block.batch = replace(end, first=self._next)
        return pieces

    def _numbered(self, batch: Batch, own: Batch, frames: np.ndarray) -> list[Piece]:
        first = batch.first if self._next is None else self._next
        self._next = first + len(frames)
        numbered = replace(
            batch, first=first, count=own.count, tags=own.tags, labels=batch.labels | own.labels
        )
        return [Piece(numbered, frames, {})] if own.count else []

    def _pairs(self, pairs: Iterable[Any]) -> list[Piece]:
        if self._block._trusted:
            return [Piece(batch, frames, {}) for batch, frames in pairs]
        return [self._checked_pair(pair) for pair in pairs]

    def _checked_pair(self, pair: Any) -> Piece:
        if not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[0], Batch)):
            raise InputError("a Reframer must return an array, or yield (Batch, array) pairs")
        batch = replace(pair[0], tags=dict(pair[0].tags), labels=dict(pair[0].labels))
        frames = checked_output(pair[1], self._output)
        if len(frames) != batch.count:
            raise InputError(
                f"a Batch of {batch.count} frames came with {len(frames)}; "
                "make it with self.batch.renumbered(first, len(frames))"
            )
        check_notes(batch, batch.count)
        return Piece(batch, frames, {})


def has_memory(block: BlockBase) -> bool:
    """Does this bound block give its frames later than it gets them?"""
    is_inner = bool(block._input_ports and block._output_port) and not block._renumbers
    return is_inner and bool(block.holds_frames or block.frame_delay)


def follower_of(block: BlockBase, output: Port | None) -> Backlog | Renumbering | None:
    """What calls a bound block whose output frames are not those of its input batch."""
    if output and block._renumbers:
        return Renumbering(block, output)
    return backlog_of(block, output) if output and has_memory(block) else None


def backlog_of(block: BlockBase, output: Port) -> Backlog:
    return Backlog(block, output) if block.holds_frames else DelayedBacklog(block, output)
