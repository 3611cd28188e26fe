"""Capture files as a source and a sink."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._base.files import is_stream, require_no_terminal, require_writable, scratch_for
from feclink._formats.libraries import optional_module
from feclink._formats.names import format_to_read, format_to_write
from feclink._formats.readers import reading
from feclink._formats.recorded_waveform import RecordedWaveform
from feclink._formats.sample_types import is_raw
from feclink._formats.sigmf import is_archive_name, sigmf_waveform
from feclink.modem import require_no_fading
from feclink.runtime import ANY, SAMPLES, Block, Port
from feclink.testbed._files import writers
from feclink.testbed._files.capture import Capture, stated_sample_rate
from feclink.testbed._files.raw_streams import RawReader, RawWriter

_CHUNK_SAMPLES = 1 << 18
_LIBRARIES = {"sigmf": "sigmf", "mat73": "h5py"}


def read_capture(spec: str | Path, *, format: str | None = None) -> np.ndarray:
    """The whole signal of FILE or FILE:NAME, as (polarisations, samples) complex64, at the file's scale."""
    capture = Capture(spec, format)
    try:
        return capture.read(0, capture.length)
    finally:
        capture.close()


def recorded_waveform(
    spec: str | Path, format: str | None = None, needs_rate: bool = True
) -> RecordedWaveform:
    """What FILE or FILE:NAME says of its rates and pulse. A pipe cannot be asked before it is read.

    A sample rate outside SigMF's metadata may take reading the whole file, so it waits for `needs_rate`.
    """
    file, colon, name = str(spec).rpartition(":")
    if not colon or Path(spec).exists():
        file, name = str(spec), ""
    path = Path(file)
    is_read_as_raw = is_raw(format) and path.suffix.lower() == ".sigmf-data"
    is_named_so = is_archive_name(path) or path.suffix.lower() in (".sigmf-meta", ".sigmf-data")
    if is_stream(path) or is_read_as_raw or not (is_named_so or format == "sigmf"):
        return RecordedWaveform(stated_sample_rate(spec, format) if needs_rate else None)
    with reading(path):
        return sigmf_waveform(path, name)


class CaptureSource(Block):
    """The samples of FILE or FILE:NAME. The extension says the format, unless `format` does.

    `-` is standard input. From there or from a FIFO, raw samples are passed on as they come.
    """

    gives = SAMPLES
    is_trusted = True
    _stream: RawReader | None = None
    _capture: Capture | None = None

    def __init__(self, spec: str | Path, *, format: str | None = None) -> None:
        self.spec, self.format = spec, format

    def start(self) -> None:
        path = Path(self.spec)
        if is_stream(path) and is_raw(name := format_to_read(path, self.format)):
            self._stream = RawReader(path, name)
            return
        self._capture = Capture(self.spec, self.format)
        if self._capture.polarisations > 1:
            raise self._capture.choice_needed("has two channels, and a link has one")

    def share_done(self) -> float | None:
        return self.batch.end / self._capture.length if self._capture else None

    def process(self) -> np.ndarray | None:
        if self._stream:
            return self._stream.read(_CHUNK_SAMPLES, self.waiting_for)
        assert self._capture
        first = self.batch.first
        return self._capture.read(first, first + _CHUNK_SAMPLES)[0] if first < self._capture.length else None

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        if self._capture:
            self._capture.close()


@dataclass(frozen=True)
class CaptureReport:
    samples_written: int
    values_clipped: int


class CaptureSink(Block):
    """Records symbols or samples. The file appears, whole, at the end; until then it is a hidden cf32.

    `-` is standard output. There or in a FIFO, raw samples go out as they come, and a reader that
    closes its end stops the graph. SigMF's metadata gets `sample_rate`, in Hz, and a PulseShaper's pulse.
    `full_scale` is the amplitude that fills a DAC in this format.
    """

    takes = ANY
    is_trusted = joins_meters = True
    _stream: RawWriter | None = None
    _raw: BinaryIO | None = None
    _written = _clipped = 0

    def __init__(
        self,
        path: str | Path,
        *,
        format: str | None = None,
        overwrite: bool = False,
        sample_rate: float | None = None,
    ) -> None:
        if sample_rate is not None:
            require_range("the sample rate", sample_rate, 1e-9, 1e15)
        self.path, self._overwrite, self._sample_rate = Path(path), overwrite, sample_rate
        self.format = format_to_write(self.path, format)
        self.full_scale = writers.full_scale(self.format)
        if self.format in _LIBRARIES:
            optional_module(_LIBRARIES[self.format])
        if self.format != "csv":
            require_no_terminal(self.path)
        self._is_streamed = is_raw(self.format) and is_stream(self.path)
        self._require_writable()

    def _require_writable(self) -> None:
        for path in writers.paths_of(self.path, self.format):
            require_writable(path, self._overwrite)

    def configure(self, *inputs: Port) -> None:
        if inputs[0].kind not in ("symbols", "samples"):
            raise InputError(f"a capture holds symbols or samples, not {inputs[0].kind}")
        require_no_fading(inputs[0], "a recording")

    def start(self) -> None:
        self._require_writable()
        self._written = self._clipped = 0
        if self._is_streamed:
            self._stream = RawWriter(self.path, self.format)
        else:
            self._scratch = scratch_for(writers.paths_of(self.path, self.format)[0], ".cf32")
            self._raw = self._scratch.open("wb")

    def process(self, frames: np.ndarray) -> None:
        if self._stream:
            self._send(self._stream, frames)
        elif self._raw:
            self._raw.write(np.ascontiguousarray(frames, np.complex64).data)
            self._written += frames.size

    def _send(self, stream: RawWriter, frames: np.ndarray) -> None:
        try:
            with self.waiting_for():
                self._clipped += stream.write(frames)
            self._written += frames.size
        except BrokenPipeError:
            logging.getLogger("feclink").warning("The reader has closed the pipe, so the run ends here.")
            stream.close()
            self._stream = None
            self.stop_graph()

    def close(self) -> None:
        if self._stream:
            self._stream.close()
            self._stream = None
        self._finish_file()
        if self._clipped:
            logging.getLogger("feclink").warning(
                "%d values clipped in %s; lower the gain.", self._clipped, self.path
            )

    def _finish_file(self) -> None:
        """What was recorded before a failure is kept too."""
        if not self._raw:
            return
        self._raw.close()
        self._raw = None
        if not self._written:
            return self._scratch.unlink()
        notes = self.input_ports[0].notes
        settings = ", ".join(
            f"{name} {notes[name]}" for name in ("code", "modulation", "seed") if name in notes
        )
        waveform = RecordedWaveform(self._sample_rate, notes.get("sps"), notes.get("rolloff"))
        try:
            self._require_writable()
            self._clipped = writers.convert(
                self._scratch, self.path, self.format, f"feclink samples: {settings}", waveform
            )
        except BrokenPipeError:
            self._scratch.unlink()
            raise InputError(f"the reader closed {self.path} before the recording's end") from None
        except (OSError, InputError) as error:
            raise InputError(f"{error}. The samples are kept in {self._scratch}") from None

    def report(self) -> CaptureReport:
        return CaptureReport(self._written, self._clipped)
