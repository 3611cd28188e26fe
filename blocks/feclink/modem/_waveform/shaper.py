"""The block that turns symbols into a waveform."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink.modem._constellation import constellation_in
from feclink.modem._waveform.pulse import Pulse
from feclink.runtime import SYMBOLS, Batch, Port, Reframer

ROW = 4096  # samples
_BATCH_SAMPLES = 1 << 19


class PulseShaper(Reframer):
    """Frames of symbols -> one waveform of `pulse`s, cut into rows of 4,096 samples.

    The rows go wherever symbols do, so noise and your own blocks can follow. Each symbol keeps its energy,
    unless `peak` is given: then no I or Q can exceed that, whatever the data, as a DAC needs.
    """

    takes = gives = SYMBOLS
    is_trusted = True

    def __init__(self, pulse: Pulse, *, peak: float | None = None) -> None:
        if not isinstance(pulse, Pulse):
            raise InputError(f"give a Pulse, such as modem.Pulse(4, rolloff=0.35), not {pulse!r}")
        pulse._require_streamable()
        if peak is not None:
            require_range("the peak", peak, 1e-9, 1e9)
        self.pulse, self.peak = pulse, peak

    def configure(self, *inputs: Port) -> Port:
        notes, self._frame_symbols = inputs[0].notes, inputs[0].size
        self._gain, scale = 1.0, {}
        if self.peak is not None:
            points = constellation_in(notes).points if "modulation" in notes else np.ones(1)
            largest = max(np.abs(points.real).max(), np.abs(points.imag).max(), 1)  # the preamble has 1
            self._gain, scale = self.peak / (largest * self.pulse.largest_gain), {"peak": self.peak}
        return SYMBOLS.of((ROW,), "complex64", sps=self.pulse.sps, rolloff=self.pulse.rolloff, **scale)

    def largest_batch(self) -> int:
        return max(1, int(_BATCH_SAMPLES / (self._frame_symbols * self.pulse.sps)))

    def start(self) -> None:
        self._reach = self.pulse._shaper.reach
        self._held, self._origin = np.zeros(2 * self._reach, np.complex64), -2 * self._reach
        self._rows = 0
        self._first_row: int | None = None

    def compile_kernels(self) -> None:
        self.pulse.shape(np.ones(1))

    def _give(self, symbols: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        """Sample n is at the time n / sps - reach, in symbols from the first one."""
        assert self._first_row is not None
        self._held = np.concatenate([self._held, symbols])
        sps, known = self.pulse.sps, self._origin + len(self._held)
        rows = max(0, math.floor((known - 1) * sps) // ROW - self._rows)
        if not rows:
            return
        place: dict[str, Any] = {"first": self._rows * ROW, "origin": self._origin}
        samples = self.pulse._shaper.at(self._held, -self._reach, 1 / sps, rows * ROW, **place)
        yield self._latest.renumbered(self._first_row + self._rows, rows), samples.reshape(rows, ROW)
        self._rows += rows
        spent = math.floor(self._rows * ROW / sps) - 2 * self._reach - self._origin
        self._held, self._origin = self._held[spent:], self._origin + spent

    def process(self, symbols: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        self._latest = self.batch  # the end's own labels would begin a new segment of the counts
        if self._first_row is None:
            # Noise is drawn by row number, so runs of other frames must have other rows.
            rows_per_frame = math.ceil(self._frame_symbols * self.pulse.sps / ROW)
            self._first_row = self.batch.first * (2 * rows_per_frame + 2)
        yield from self._give(symbols.ravel().astype(np.complex64) * np.float32(self._gain))

    def flush(self) -> Iterator[tuple[Batch, np.ndarray]]:
        if self._first_row is not None:
            silence = 2 * self._reach + math.ceil(ROW / self.pulse.sps) + 1
            yield from self._give(np.zeros(silence, np.complex64))
        self.batch.first = (self._first_row or 0) + self._rows
