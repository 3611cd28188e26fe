"""Looking into a file without reading it whole."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

VARIABLE = "samples"  # the name of what feclink writes, in formats that name their arrays
_START_BYTES = 1024
_CHUNK_SAMPLES = 1 << 20


def start_of(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def chunks_of(raw: Path) -> Iterator[np.ndarray]:
    """Of a file of raw complex64 samples, from which every other format is written."""
    with raw.open("rb") as file:
        while len(chunk := np.fromfile(file, np.complex64, _CHUNK_SAMPLES)):
            yield chunk
