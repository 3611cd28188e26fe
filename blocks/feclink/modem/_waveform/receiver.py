"""The blocks between a radio's samples and carrier recovery. Only the first, which is light, keeps state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink.modem._constellation import constellation_in
from feclink.modem._waveform.acquisition import scores_on_carriers
from feclink.modem._waveform.blocks import FrameFinder, LockReport
from feclink.modem._waveform.diagnosis import Search
from feclink.modem._waveform.equalizer import FrameEqualizer, Known
from feclink.modem._waveform.finder import Run
from feclink.modem._waveform.framing import PREAMBLE, Layout, head_symbols
from feclink.modem._waveform.header import Header
from feclink.modem._waveform.pulse import Pulse
from feclink.modem._waveform.pulse_finder import MARGIN, Found, PulseFinder, window_length
from feclink.modem._waveform.tuning import filter_around, mix
from feclink.runtime import SYMBOLS, Batch, Block, Port

_PER_SYMBOL = 2  # the equaliser's taps are half a symbol apart
_SMOOTHING = 0.05  # of the clock offset in the meters, for each frame


@dataclass(frozen=True)
class TimingReport(LockReport):
    clock_offset_ppm: float | None  # how many more samples a symbol has than it should
    headers_found: int  # also those of frames that were not whole


class TimingRecovery(FrameFinder):
    """A FrameFinder for the samples of a PulseShaper. It gives each frame's samples as they came.

    It tags them with `first_symbol_at`, `samples_per_symbol` and `carrier`, measured on the frame's head and
    postamble, for clock offsets up to 500 ppm.
    """

    is_trusted = joins_meters = True

    def __init__(self, pulse: Pulse, payload: Port | None = None, *, stop_at_end: bool = False) -> None:
        if not isinstance(pulse, Pulse):
            raise InputError(f"give a Pulse, such as modem.Pulse(4, rolloff=0.35), not {pulse!r}")
        pulse._require_streamable()
        self.pulse = pulse
        super().__init__(payload, stop_at_end=stop_at_end)

    def configure(self, *inputs: Port) -> Port:
        frames = super().configure(*inputs)
        length = window_length(Layout(self.payload.size), self.pulse)
        return frames.of((length,), sps=self.pulse.sps, rolloff=self.pulse.rolloff)

    def _new_finder(self, payload: Port) -> Any:
        self._offset_sum = self._offset_weight = 0.0
        self._latest = Batch()
        return PulseFinder(payload, self.pulse)

    def compile_kernels(self) -> None:
        tone = mix(np.ones(2 * PREAMBLE, np.complex64), 0.0, np.empty(2 * PREAMBLE, np.complex64))
        scores_on_carriers(lambda carrier: tone, 2)

    def _run_of(self, found: list[Found]) -> Run:
        steps = np.array([each.step for each in found])
        for offset in (steps / self.pulse.sps - 1).tolist():
            self._offset_sum += offset - _SMOOTHING * self._offset_sum
            self._offset_weight += 1 - _SMOOTHING * self._offset_weight
        tags = {"first_symbol_at": np.array([each.start for each in found]), "samples_per_symbol": steps}
        tags["carrier"] = np.array([each.carrier for each in found])
        return Run(found[0].header, np.stack([each.window for each in found]), tags, found[-1].time)

    def _follows(self, found: Found, before: Found) -> bool:
        is_next = found.header == before.header._replace(number=before.header.number + 1, is_end=0)
        return is_next and not before.header.is_end

    def _runs(self, frames: Iterator[Found]) -> Iterator[Run]:
        run: list[Found] = []
        for found in frames:
            if run and not self._follows(found, run[-1]):
                yield self._run_of(run)
                run = []
            run.append(found)
        if run:
            yield self._run_of(run)

    def process(self, samples: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        self._latest = self.batch
        yield from self._numbered(self._runs(self._finder.feed(samples.ravel())), samples)
        self._monitor.see(samples.ravel(), self._finder.frames, self._finder.locked)

    def flush(self) -> Iterator[tuple[Batch, np.ndarray]]:
        end, self.batch = self.batch, self._latest  # the last frames belong under the last samples' labels
        yield from self._numbered(self._runs(self._finder.flush()), None)
        self._monitor.see(np.empty(0), self._finder.frames, self._finder.locked)
        self.batch = end
        yield from super().flush()

    def _search(self) -> Search:
        return super()._search()._replace(sps=self.pulse.sps, headers=self._finder.headers)

    def _frame_samples(self) -> float:
        return super()._frame_samples() * self.pulse.sps

    def report(self) -> TimingReport:
        offset = 1e6 * self._offset_sum / self._offset_weight if self._offset_weight else None
        return TimingReport(
            **vars(super().report()), clock_offset_ppm=offset, headers_found=self._finder.headers
        )


class MatchedFilter(Block):
    """A TimingRecovery's frames -> two samples for each symbol, the first on its peak.

    The filter is tuned to the frame's `carrier`, and leaves the signal on it. A frame keeps 8 symbols of its
    neighbours on each side, for the Equalizer.
    """

    takes = gives = SYMBOLS
    stateless = True
    is_trusted = True

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        if not {"payload_symbols", "sps"} <= notes.keys():
            raise InputError("the matched filter takes the frames of a TimingRecovery")
        self._pulse = Pulse(notes["sps"], notes["rolloff"])
        self._length = _PER_SYMBOL * (Layout(notes["payload_symbols"]).length + 2 * MARGIN)
        return SYMBOLS.of((self._length,), "complex64")

    def compile_kernels(self) -> None:
        self._pulse.match(np.ones(1), 0)
        mix(np.ones(1, np.complex64), 0.0, np.empty(1, np.complex64))

    def process(self, windows: np.ndarray) -> np.ndarray:
        starts, steps = self.batch.tags.pop("first_symbol_at"), self.batch.tags.pop("samples_per_symbol")
        filtered = np.empty((len(windows), self._length), np.complex64)
        carriers = self.batch.tags.get("carrier", np.zeros(len(windows)))
        for window, start, step, carrier, row in zip(windows, starts, steps, carriers, filtered, strict=True):
            filter_around(self._pulse, window, carrier, start - MARGIN * step, step / _PER_SYMBOL, row)
        return filtered


class Equalizer(Block):
    """The frames of a MatchedFilter or a FrameFinder -> frames for CarrierRecovery, without DC and echoes.

    Its taps span 16 symbols, half a symbol apart after a MatchedFilter, and those on the conjugate undo a
    receiver's I/Q imbalance. Each frame is fitted alone, and is tagged with its `equalizer_taps`.
    """

    takes = gives = SYMBOLS
    stateless = True
    is_trusted = True

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        layout = Layout(notes.get("payload_symbols", 1))
        sizes = layout.length, _PER_SYMBOL * (layout.length + 2 * MARGIN)
        if "payload_symbols" not in notes or inputs[0].size not in sizes:
            raise InputError("the equaliser takes the frames of a MatchedFilter or a FrameFinder")
        self._layout, self._per_symbol = layout, 1 if inputs[0].size == layout.length else _PER_SYMBOL
        self._equalizer = FrameEqualizer(layout, constellation_in(notes), self._per_symbol)
        return SYMBOLS.of((layout.length,), "complex64")

    def compile_kernels(self) -> None:
        self.batch = Batch(0, 1, labels={"header": Header(1, 0, 0, 0, 0, 0).as_label()})
        self.process(np.ones((1, self.input_ports[0].size), np.complex64))
        self._equalizer.compile_kernels()
        self.batch = Batch()

    def process(self, frames: np.ndarray) -> np.ndarray:
        batch = self.batch
        headers = [
            Header.from_label(batch.labels["header"], number) for number in range(batch.first, batch.end)
        ]
        heads = head_symbols(np.concatenate([header.digits() for header in headers]))
        tails = self._layout.postambles(batch.first, batch.count)
        if self._per_symbol == 1:  # a FrameFinder has taken the modulation off
            frames = self._equalizer.times(frames, heads, tails)
            frames = np.pad(frames - frames.mean(axis=1, keepdims=True), ((0, 0), (MARGIN, MARGIN)))
        known = Known(heads, tails, batch.tags.get("carrier"))
        equalized, batch.tags["equalizer_taps"] = self._equalizer.equalize(frames, known)
        return equalized
