"""Each capture format, written from a finished file of raw complex64 samples."""

import io
import tarfile
from pathlib import Path

import numpy as np

from feclink._base.files import STANDARD, is_stream, put_in_place, replacing
from feclink._formats.contents import chunks_of
from feclink._formats.libraries import optional_module
from feclink._formats.names import format_named
from feclink._formats.recorded_waveform import RecordedWaveform
from feclink._formats.sample_types import is_raw, sample_type
from feclink._version import __version__

FULL_SCALE = 2.0  # the amplitude at which integer formats clip; unit-energy QAM stays below 1.2
_SIGMF_PAIR = ".sigmf-data", ".sigmf-meta"


def full_scale(name: str) -> float:
    """The amplitude that fills a DAC. For floats that is 1, as in GNU Radio and UHD."""
    return FULL_SCALE if is_raw(name) and sample_type(name).part.kind != "f" else 1.0


def raw_values(samples: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, int]:
    """I and Q in turn as `dtype`, and the number of them that clipped."""
    values = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
    if dtype.kind == "f":
        return values, 0
    limits = np.iinfo(dtype)
    centre = limits.max / 2 if dtype.kind == "u" else 0
    scaled = np.rint(values * ((limits.max - centre) / FULL_SCALE) + centre)
    clipped = np.count_nonzero((scaled < limits.min) | (scaled > limits.max))
    return scaled.clip(limits.min, limits.max).astype(dtype), int(clipped)


def _integers(raw: Path, target: Path, dtype: np.dtype) -> int:
    """Gives the number of values that clipped."""
    total = 0
    with target.open("wb") as file:
        for chunk in chunks_of(raw):
            values, clipped = raw_values(chunk, dtype)
            values.tofile(file)
            total += clipped
    return total


def paths_of(path: Path, name: str) -> list[Path]:
    """The files of a recording, its samples first. SigMF is a pair, or one archive."""
    suffix = path.suffix.lower()
    if name != "sigmf" or suffix == ".sigmf" or (is_stream(path) and suffix not in _SIGMF_PAIR):
        return [path]
    in_same_case = str.upper if suffix in _SIGMF_PAIR and path.suffix.isupper() else str.lower
    return [path if own == suffix else path.with_suffix(in_same_case(own)) for own in _SIGMF_PAIR]


def _sigmf(raw: Path, path: Path, description: str, waveform: RecordedWaveform) -> None:
    fields = {
        "core:datatype": "cf32_le",
        "core:description": description,
        "core:recorder": f"feclink {__version__}",
        **waveform.as_sigmf(),
    }
    recording = optional_module("sigmf").SigMFFile(data_file=raw, global_info=fields)
    recording.add_capture(0)
    recording.get_global_info().pop("core:dataset", None)  # the name of our scratch file
    metadata = recording.dumps(pretty=True).encode() + b"\n"
    *data, last = paths_of(path, "sigmf")
    with replacing(last) as partial:
        if data:
            partial.write_bytes(metadata)
            put_in_place(raw, data[0])
        else:
            stem = "recording" if path == STANDARD else path.stem
            with tarfile.open(partial, "w", format=tarfile.PAX_FORMAT) as archive:
                member = tarfile.TarInfo(f"{stem}/{stem}.sigmf-meta")
                member.size = len(metadata)
                archive.add(raw, f"{stem}/{stem}.sigmf-data")
                archive.addfile(member, io.BytesIO(metadata))


def convert(raw: Path, path: Path, name: str, description: str, waveform: RecordedWaveform) -> int:
    """Turn `raw` into `path`, and give the number of values that clipped. `raw` stays if this fails."""
    clipped = 0
    if name == "sigmf":
        _sigmf(raw, path, description, waveform)
    elif name == "cf32":
        put_in_place(raw, path)
    else:
        with replacing(path) as partial:
            if write := format_named(name).write:
                write(raw, partial)
            else:
                clipped = _integers(raw, partial, sample_type(name).part)
    raw.unlink(missing_ok=True)
    return clipped
