"""Capture files as a source and a sink."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from feclink._errors import InputError
from feclink._files import require_writable
from feclink.runtime._block import Block
from feclink.runtime._ports import ANY, SAMPLES, Port
from feclink.testbed import _writers
from feclink.testbed._capture import Capture
from feclink.testbed._formats import format_of, optional_module

_CHUNK_SAMPLES = 1 << 18
_LIBRARIES = {"sigmf": "sigmf", "mat73": "h5py"}


def read_capture(spec: str | Path, *, format: str | None = None) -> np.ndarray:
    """The whole signal of FILE or FILE:NAME, as (polarisations, samples) complex64, at the file's scale."""
    capture = Capture(spec, format)
    try:
        return capture.read(0, capture.length)
    finally:
        capture.close()


class CaptureSource(Block):
    """The samples of FILE or FILE:NAME. The extension says the format, unless `format` does."""

    gives = SAMPLES
    _capture: Capture | None = None

    def __init__(self, spec: str | Path, *, format: str | None = None) -> None:
        self.spec, self.format = spec, format

    def start(self) -> None:
        self._capture = Capture(self.spec, self.format)
        if self._capture.polarisations > 1:
            raise self._capture.choice_needed("has two channels, and a link has one")

    def _progress(self) -> float | None:
        return self.batch.end / self._capture.length if self._capture else None

    def process(self) -> np.ndarray | None:
        assert self._capture
        first = self.batch.first
        return self._capture.read(first, first + _CHUNK_SAMPLES)[0] if first < self._capture.length else None

    def close(self) -> None:
        if self._capture:
            self._capture.close()


@dataclass(frozen=True)
class CaptureReport:
    samples_written: int
    values_clipped: int


class CaptureSink(Block):
    """Records symbols or samples. The file appears, whole, at the end; until then it is a hidden cf32."""

    takes = ANY
    _raw: BinaryIO | None = None
    _written = _clipped = 0

    def __init__(self, path: str | Path, *, format: str | None = None, overwrite: bool = False) -> None:
        self.path, self._overwrite = Path(path), overwrite
        self.format = format_of(self.path, format)
        if self.format in _LIBRARIES:
            optional_module(_LIBRARIES[self.format])
        self._require_writable()

    def _require_writable(self) -> None:
        for path in _writers.paths_of(self.path, self.format):
            require_writable(path, self._overwrite)

    def configure(self, *inputs: Port) -> None:
        if inputs[0].kind not in ("symbols", "samples"):
            raise InputError(f"a capture holds symbols or samples, not {inputs[0].kind}")

    def start(self) -> None:
        self._require_writable()
        self._scratch = self.path.with_name(f".{self.path.name}.{os.getpid()}.cf32")
        self._raw, self._written = self._scratch.open("wb"), 0

    def process(self, frames: np.ndarray) -> None:
        assert self._raw
        self._raw.write(np.ascontiguousarray(frames, np.complex64).data)
        self._written += frames.size

    def close(self) -> None:
        """What was recorded before a failure is kept too."""
        if not self._raw:
            return
        self._raw.close()
        self._raw = None
        if not self._written:
            return self._scratch.unlink()
        notes = self._inputs[0].notes
        settings = ", ".join(
            f"{name} {notes[name]}" for name in ("code", "modulation", "seed") if name in notes
        )
        try:
            self._require_writable()
            self._clipped = _writers.convert(
                self._scratch, self.path, self.format, f"feclink samples: {settings}"
            )
        except (OSError, InputError) as error:
            raise InputError(f"{error}. The samples are kept in {self._scratch}") from None
        if self._clipped:
            logging.getLogger("feclink").warning(
                "%d values clipped in %s; lower the gain.", self._clipped, self.path
            )

    def report(self) -> CaptureReport:
        return CaptureReport(self._written, self._clipped)
