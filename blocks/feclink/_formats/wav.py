"""WAV recordings, as SDR programs save them: I on the left and Q on the right."""

import contextlib
import logging
import warnings
from pathlib import Path

import numpy as np

from feclink._formats.columns import Column, array_columns, interleaved_columns


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE"


def _read_whole(path: Path) -> tuple[int, np.ndarray]:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True, action="always") as caught:
        rate, values = wavfile.read(path)
    if any("EOF" in str(warning.message) for warning in caught or ()):
        logging.getLogger("feclink").warning("%s is shorter than its header says; it may be cut short.", path)
    return rate, values


def wav_columns(path: Path, resources: contextlib.ExitStack) -> list[Column]:
    from scipy.io import wavfile

    try:
        rate, mapped = wavfile.read(path, mmap=True)
    except ValueError:  # 24-bit samples cannot be mapped, nor can a file that was left unfinished
        rate, values = _read_whole(path)
        columns = array_columns("", lambda: values)
    else:
        channels = mapped.shape[1] if mapped.ndim > 1 else 1
        columns = interleaved_columns(path, mapped.dtype, 1, channels, mapped.offset or 0, mapped.nbytes)
    return [column._replace(sample_rate=float(rate) or None) for column in columns]
