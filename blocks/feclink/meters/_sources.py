"""Seeded random bits, and the meter that compares LLRs with what was sent."""

from collections.abc import Callable

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.llr8 import compress
from feclink._kernels.random import check_seed
from feclink.meters._payload import payload, sign_errors
from feclink.runtime import ANY, BITS, LLRS, Block, Port, compactly


def frame_shape(k: int | tuple[int, ...]) -> tuple[int, ...]:
    shape = k if isinstance(k, tuple) else (k, k)
    for size in shape or (0,):
        require_range("each side of a frame", size, 1, 2**24, whole=True)
    return shape


class BitSource(Block):
    """Random (k, k) frames, each a function of (seed, frame number). `k` may also be a shape.

    It ends after `frames`, if given.
    """

    stateless = True
    is_trusted = True

    def __init__(
        self, k: int | tuple[int, ...], *, seed: int = 1, frames: int | None = None, first_frame: int = 0
    ) -> None:
        if frames is not None:
            require_range("the number of frames", frames, 1, 2**53, whole=True)
        require_range("first_frame", first_frame, 0, 2**53, whole=True)
        self.seed, self.frames, self._shape = check_seed(seed), frames, frame_shape(k)
        self._first = self._start = first_frame
        self.gives = compactly(BITS.of(self._shape, seed=self.seed, payload="random"))

    def compile_kernels(self) -> None:
        payload(self._shape, self.seed, 0, 1)

    def seek_frame(self, frame: int) -> int:
        self._start = max(frame, self._first)
        self.batch = self.batch.renumbered(self._start, 0)
        return self._start

    def share_done(self) -> float | None:
        return None if self.frames is None else (self.batch.end - self._start) / self.frames

    def process(self) -> np.ndarray | None:
        batch = self.batch
        batch.first = max(batch.first, self._start)
        if self._first:
            batch.labels["first_frame"] = self._first
        count = (
            batch.count if self.frames is None else min(batch.count, self._start + self.frames - batch.first)
        )
        return payload(self._shape, self.seed, batch.first, count) if count > 0 else None


class SentBits(Block):
    """Regenerates what a BitSource of this shape and seed sent, for each frame of any stream."""

    takes = compactly(ANY, None)
    stateless = is_light = is_compiled = True
    is_trusted = True

    def __init__(self, k: int | tuple[int, ...], *, seed: int = 1) -> None:
        self.seed, self._shape = check_seed(seed), frame_shape(k)
        self.gives = compactly(BITS.of(self._shape))

    def process(self, frames: np.ndarray) -> np.ndarray:
        return payload(self._shape, self.seed, self.batch.first, len(frames))


class PreFecMeter(Block):
    """Joins LLRs with the coded bits that were sent, and passes the LLRs on.

    It tags each frame with `pre_fec_errors`, which the BerSink downstream turns into `pre_fec_ber`.
    With `part`, it compares only `part(llrs)`, and the second input has only those bits.
    """

    takes, gives = (compactly(LLRS, None), compactly(BITS)), LLRS
    stateless = is_light = is_compiled = True
    is_trusted = True

    _part: Callable[[np.ndarray], np.ndarray] | None = None

    def __init__(self, *, part: Callable[[np.ndarray], np.ndarray] | None = None) -> None:
        self._part = part

    def _compared(self, llrs: np.ndarray) -> np.ndarray:
        return self._part(llrs) if self._part else llrs

    def configure(self, *inputs: Port) -> Port:
        llrs, bits = inputs
        if (shape := self._compared(np.zeros((1, *(llrs.shape or ())), np.int8)).shape[1:]) != bits.shape:
            raise InputError(f"the LLRs have shape {shape} and the sent bits {bits.shape}")
        return compactly(LLRS.of(pre_fec_bits=bits.size), None)

    def process(self, llrs: np.ndarray, sent: np.ndarray) -> np.ndarray:
        codes = llrs if self.input_ports[0].compact else compress(llrs)
        self.batch.tags["pre_fec_errors"] = sign_errors(self._compared(codes), sent)
        return llrs
