"""Sending a stream of frames in any order, which may reach into earlier frames, and undoing that."""

import collections
import math
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink._kernels.jit import kernel
from feclink._kernels.layouts import for_kernel, with_slack
from feclink._kernels.random import INTERLEAVER, random_words
from feclink._kernels.simd import pointer
from feclink.modem._blocks import Deinterleaver, Interleaver
from feclink.modem._interleavings import (
    Interleaving,
    RandomInterleaving,
    checked_order,
    delay_of,
    interleaving_note,
)
from feclink.runtime import BITS, LLRS, Batch, Block, Port, Reframer, compactly

_FILLER_SEED = 2**32 - 1


@kernel
def _gather_sliding(stream: np.ndarray, places: np.ndarray, output: np.ndarray) -> None:
    """output[frame, i] = stream[frame * size + places[i]]"""
    size, place_of = len(places), pointer(places)
    for frame in range(len(output)):
        source, target = pointer(stream[frame * size :]), pointer(output[frame])
        for index in range(size):
            target[index] = source[place_of[index]]


class _Window:
    """Gives a frame for each run of `delay` + 1 frames that it has seen."""

    def __init__(self, places: np.ndarray, delay: int, shape: tuple[int, ...]) -> None:
        self._places, self.delay, self._shape = places.astype(np.uint32), delay, shape
        self._changes_nothing = not delay and bool((places == np.arange(len(places))).all())
        self.held: np.ndarray | None = None

    def push(self, frames: np.ndarray) -> np.ndarray:
        if self._changes_nothing:
            return frames
        stream = for_kernel(frames if self.held is None else np.concatenate([self.held, frames]))
        complete = max(0, len(stream) - self.delay)
        output = self._gathered(stream.reshape(-1), complete)
        if self.delay:
            self.held = stream[complete:].copy()
        return output.reshape(complete, *self._shape)

    def _gathered(self, stream: np.ndarray, frames: int) -> np.ndarray:
        size = len(self._places)
        if stream.dtype not in (np.uint8, np.int8, np.float32):  # as a user's file may have
            return stream[np.arange(frames)[:, None] * size + self._places]
        output = with_slack((frames, size), stream.dtype.type)
        _gather_sliding(stream, self._places, output)
        return output


class Spreader(_Window):
    """Coded frames -> as many sent ones. Random bits stand for the frames before the first."""

    def __init__(self, interleaving: Interleaving, shape: tuple[int, ...]) -> None:
        order = checked_order(interleaving, shape)
        super().__init__(order + delay_of(order) * len(order), delay_of(order), shape)
        self.restart(0)

    def filler(self, frame: int) -> np.ndarray:
        words = random_words(_FILLER_SEED, INTERLEAVER, frame, self.delay, -(-math.prod(self._shape) // 64))
        bits = np.unpackbits(words.view(np.uint8), axis=1, count=math.prod(self._shape))
        return bits.reshape(self.delay, *self._shape)

    def restart(self, frame: int) -> None:
        self.held = self.filler(frame) if self.delay else None


class Gatherer(_Window):
    """Received frames -> coded ones, each once its last bit has come."""

    def __init__(self, interleaving: Interleaving, shape: tuple[int, ...]) -> None:
        order = checked_order(interleaving, shape)
        frames_back, place = np.divmod(order, len(order))
        sent_at = np.empty_like(order)
        sent_at[place] = np.arange(len(order)) - frames_back * len(order)
        super().__init__(sent_at, delay_of(order), shape)
        self.late_bits = int(sent_at.max()) + 1 - len(order)  # from a frame's end until its last bit is sent


class _Interleaver(Block):
    name = "Interleaver"
    is_light = is_compiled = is_trusted = True

    def __init__(self, interleaving: Interleaving, shape: tuple[int, ...]) -> None:
        self._spreader = Spreader(interleaving, shape)
        self.stateless = not self._spreader.delay
        self.takes, self.gives = BITS.of(shape), BITS.of(interleaver=interleaving_note(interleaving, shape))
        self._next: int | None = None

    def start(self) -> None:
        self._next = None

    def process(self, bits: np.ndarray) -> np.ndarray:
        if self.batch.first != self._next:
            self._spreader.restart(self.batch.first)
        self._next = self.batch.end
        return self._spreader.push(bits)


class _Deinterleaver(Block):
    name = "Deinterleaver"
    takes = gives = compactly(LLRS, None)
    stateless = is_light = is_compiled = is_trusted = True

    def __init__(self, interleaving: Interleaving, shape: tuple[int, ...]) -> None:
        self._gatherer, self._note = Gatherer(interleaving, shape), interleaving_note(interleaving, shape)

    def configure(self, *inputs: Port) -> Port | None:
        if (theirs := inputs[0].notes.get("interleaver", self._note)) != self._note:
            raise InputError(f"the interleaver is {theirs} and the deinterleaver {self._note}")
        return self.gives

    def process(self, llrs: np.ndarray) -> Any:
        return self._gatherer.push(llrs)


class _LateDeinterleaver(_Deinterleaver, Reframer):
    """A frame that lacks some bits at a gap is lost. Those at the end were sent only to finish the others."""

    stateless = False
    is_trusted = True

    def __init__(self, interleaving: Interleaving, shape: tuple[int, ...]) -> None:
        super().__init__(interleaving, shape)
        self.gives = self.gives.of(interleaving_bits=self._gatherer.late_bits)

    def start(self) -> None:
        self._batches = collections.deque[Batch]()
        self._gatherer.held = None

    def compile_kernels(self) -> None:
        port = self.input_ports[0]
        self._gatherer.push(np.zeros((1, *(port.shape or ())), np.int8 if port.compact else np.float32))
        self._gatherer.held = None

    def process(self, llrs: np.ndarray) -> list[tuple[Batch, np.ndarray]]:
        if self._batches and self.batch.first != self._batches[-1].end:
            self.start()
        self._batches.append(self.batch.part(0, self.batch.count))
        frames, pairs = self._gatherer.push(llrs), []
        while len(frames):
            oldest = self._batches.popleft()
            if oldest.count > len(frames):
                self._batches.appendleft(oldest.part(len(frames), oldest.count))
            pairs.append((oldest.part(0, len(frames)), frames[: oldest.count]))
            frames = frames[oldest.count :]
        return pairs

    def flush(self) -> tuple[()]:
        self.batch.first = max(0, self.batch.first - self._gatherer.delay)
        return ()


def interleaver_for(interleaving: Interleaving, shape: tuple[int, ...]) -> Block:
    if type(interleaving) is RandomInterleaving:
        return Interleaver(interleaving.seed)
    return _Interleaver(interleaving, shape)


def deinterleaver_for(interleaving: Interleaving, shape: tuple[int, ...]) -> Block:
    if type(interleaving) is RandomInterleaving:
        return Deinterleaver(interleaving.seed)
    is_late = interleaving_delay(interleaving, shape) > 0
    return (_LateDeinterleaver if is_late else _Deinterleaver)(interleaving, shape)


def interleaving_delay(interleaving: Interleaving, shape: tuple[int, ...]) -> int:
    """In frames."""
    return 0 if type(interleaving) is RandomInterleaving else delay_of(checked_order(interleaving, shape))


def interleaving_bits(interleaving: Interleaving, shape: tuple[int, ...]) -> int:
    """The same delay in coded bits, not rounded up to frames."""
    return Gatherer(interleaving, shape).late_bits if interleaving_delay(interleaving, shape) else 0
