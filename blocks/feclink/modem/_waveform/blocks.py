"""The blocks that carry frames over a channel which knows nothing of them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feclink._base.errors import InputError
from feclink.modem._blocks import require_no_fading, symbol_port
from feclink.modem._constellation import constellation_in
from feclink.modem._waveform.carrier import CarrierEstimator
from feclink.modem._waveform.diagnosis import Search
from feclink.modem._waveform.finder import Finder, Run
from feclink.modem._waveform.framing import Layout
from feclink.modem._waveform.header import Header
from feclink.modem._waveform.monitor import Monitor
from feclink.modem._waveform.passes import Passes
from feclink.runtime import ANY, SYMBOLS, Batch, Block, Port, Reframer

FRAMES_SENT = "frames_sent"  # a label on the end of a sample stream, where the sender is in the same graph
_GLANCE = 16  # samples, which nearly always show that a stream is complex
_REMEMBERED = 1 << 14  # frames between a Framer and a FrameFinder of one graph


def _is_real(samples: np.ndarray) -> bool:
    """Silence is no sign of it."""
    has_quadrature = samples.flat[:_GLANCE].imag.any() or samples.imag.any()
    return not has_quadrature and bool(samples.real.any())


def _require_mapped(payload: Port) -> None:
    if "modulation" not in payload.notes or len(payload.shape or ()) != 1:
        raise InputError(
            "frames are made of a mapper's symbols; give the port of a QamMapper, such as Link.symbols"
        )


def _framed_upstream(samples: Port) -> Port:
    """The port that a Framer took, from the notes that came down with its samples."""
    if not samples.notes.get("framed") or "bit_shape" not in samples.notes:
        raise InputError(
            "no Framer is upstream, so say what the frames hold, as in FrameFinder(Link(...).symbols)"
        )
    return symbol_port(constellation_in(samples.notes), samples.notes["bit_shape"]).of(**samples.notes)


class Framer(Reframer):
    """Adds a preamble, a protected frame number, pilots and a postamble. One end frame follows the last."""

    takes = gives = SYMBOLS
    is_trusted = True
    _latest: tuple[Batch, np.ndarray] | None = None

    def configure(self, *inputs: Port) -> Port:
        _require_mapped(inputs[0])
        require_no_fading(inputs[0], "frame sync")
        self._layout, self._header = Layout(inputs[0].size), Header.describing(inputs[0])
        return SYMBOLS.of((self._layout.length,), "complex64", framed=True)

    def process(self, symbols: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        self._latest, departed = (self.batch, symbols[-1:]), self._signals.departed
        labels, due = dict(self.batch.labels), self.batch.tags.get("due")
        for index, number in enumerate(range(self.batch.first, self.batch.end)):
            departed[number % _REMEMBERED] = number, labels, None if due is None else due[index]
        yield self.batch, self._layout.assemble(self._header._replace(number=self.batch.first), symbols)

    def start(self) -> None:
        self._latest = None

    def flush(self) -> Iterator[tuple[Batch, np.ndarray]]:
        end = self.batch
        end.labels[FRAMES_SENT] = end.first
        if self._latest:
            # Repeating a payload keeps the signal's power and spectrum as they were.
            batch, filler = self._latest
            header = self._header._replace(number=end.first, is_end=1)
            yield batch.renumbered(end.first, 1), self._layout.assemble(header, filler)
            end.first += 1


@dataclass(frozen=True)
class LockReport:
    locked: bool
    lock_losses: int
    frames_found: int
    samples: int
    end_found: bool
    # These come from snippets taken now and then, so they are no part of a comparison.
    clipped_share: float = field(default=0.0, compare=False, kw_only=True)
    wraps_around: bool = field(default=False, compare=False, kw_only=True)  # as cu8 does when read as sc8
    spectrum_db: tuple[float, ...] | None = field(default=None, compare=False, repr=False, kw_only=True)
    diagnosis: str | None = field(default=None, compare=False, kw_only=True)  # why no frames come


class FrameFinder(Reframer):
    """Samples, cut anywhere -> the Framer's whole frames, with their numbers.

    `payload` is the port that the Framer took, such as `Link.symbols`. It is not needed where the Framer
    is upstream in the same graph. With `stop_at_end`, the end frame stops the graph.
    """

    takes, gives = ANY, SYMBOLS
    is_trusted = joins_meters = True

    def __init__(self, payload: Port | None = None, *, stop_at_end: bool = False) -> None:
        self._given, self.stop_at_end = payload, stop_at_end
        self._file_sinks: list[str] = []
        self.payload = payload or SYMBOLS  # until `configure` learns it
        if payload:
            _require_mapped(payload)
        self.start()

    def configure(self, *inputs: Port) -> Port:
        if inputs[0].kind not in ("samples", "symbols"):
            raise InputError(f"frames are found among samples, not {inputs[0].kind}")
        self.payload = self._given or _framed_upstream(inputs[0])
        notes = {**self.payload.notes, "payload_symbols": self.payload.size}
        if "payload" in inputs[0].notes:
            notes["payload"] = inputs[0].notes["payload"]
        # A waveform does not say whether it carries a file. A FileSink downstream signs this list.
        notes["file_sinks"] = self._file_sinks = []
        return SYMBOLS.of((Layout(self.payload.size).length,), "complex64", **notes)

    def start(self) -> None:
        # A file has no seed to agree on, and checks itself.
        self._finder = self._new_finder(self.payload.of(seed=None) if self._file_sinks else self.payload)
        self._passes, self._end_found = Passes(), False
        self._tagged = 0  # the latest frame's `earlier_frames`
        self._frame_symbols = Layout(self.payload.size).length
        self._monitor = Monitor()

    def _new_finder(self, payload: Port) -> Any:
        return Finder(payload)

    def process(self, samples: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        yield from self._numbered(self._finder.feed(samples.ravel()), samples)
        self._monitor.see(samples.ravel(), self._finder.frames, self._finder.locked)

    def _numbered(
        self, runs: Iterable[Run], samples: np.ndarray | None
    ) -> Iterator[tuple[Batch, np.ndarray]]:
        for header, frames, tags, sample in runs:
            self._passes.see(header, len(frames), sample / self._frame_samples())
            self._end_found = bool(header.is_end)
            if not header.is_end:
                if self.payload.dtype == "complex64" and samples is not None and _is_real(samples):
                    raise InputError("the samples are real, and the modulation is not; give both I and Q")
                self._tagged = self._passes.earlier_frames
                tags["earlier_frames"] = np.full(len(frames), self._tagged)
                for batch, part in self._as_sent(header.number, frames):
                    at = batch.first - header.number
                    batch.tags |= {name: values[at : at + batch.count] for name, values in tags.items()}
                    batch.labels["header"] = header.as_label()
                    yield batch, part
            elif self.stop_at_end:
                self.stop_graph()

    def _as_sent(self, first: int, frames: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        """Give the frames back their labels and due times, if they left from this graph."""
        numbers = range(first, first + len(frames))
        known = [self._signals.departed.get(number % _REMEMBERED, (None,)) for number in numbers]
        if [entry[0] for entry in known] != list(numbers):
            known = [(number, {}, None) for number in numbers]
        for labels, group in itertools.groupby(known, lambda entry: entry[1]):
            (start, *_), _, due = zip(*group, strict=True)
            batch = self.batch.renumbered(start, len(due), **{} if None in due else {"due": np.array(due)})
            batch.labels = labels | batch.labels
            yield batch, frames[start - first : batch.end - first]

    def flush(self) -> Iterator[tuple[Batch, np.ndarray]]:
        end = self._passes.finish(self._finder.samples / self._frame_samples())
        end += self._passes.earlier_frames - self._tagged  # no frame is left to carry these
        self.batch.first = max(end, int(self.batch.number(FRAMES_SENT) or 0))
        self._monitor.end()
        yield from ()

    def _frame_samples(self) -> float:
        return self._frame_symbols

    def _search(self) -> Search:
        is_real = self.payload.dtype != "complex64"
        return Search(None, self._frame_samples(), is_real, self._finder.samples, headers=0)

    def report(self) -> LockReport:
        finder, monitor = self._finder, self._monitor
        return LockReport(
            finder.locked or self._end_found,
            finder.losses,
            finder.frames,
            finder.samples,
            self._end_found,
            clipped_share=monitor.clipped_share,
            wraps_around=monitor.wraps_around,
            spectrum_db=monitor.spectrum_db(),
            diagnosis=monitor.diagnosis(self._search()) if finder.samples and not self._end_found else None,
        )


class CarrierRecovery(Block):
    """A FrameFinder's frames -> their payload at unit gain and zero phase.

    It tags each frame with its `noise_variance`, for the demapper, and its `frequency_offset`.
    """

    takes = gives = SYMBOLS
    stateless, is_compiled = True, True
    is_trusted = True

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        if "payload_symbols" not in notes:
            raise InputError("carrier recovery takes the frames of a FrameFinder")
        constellation = constellation_in(notes)
        self._estimator = CarrierEstimator(Layout(notes["payload_symbols"]), constellation)
        return SYMBOLS.of((notes["payload_symbols"],), "float32" if constellation.is_real else "complex64")

    def process(self, frames: np.ndarray) -> np.ndarray:
        tags = self.batch.tags
        recovered = self._estimator.recover(frames, tags.pop("carrier", None))
        symbols, tags["noise_variance"], tags["frequency_offset"] = recovered
        return symbols
