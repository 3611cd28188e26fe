"""Each capture format as a list of columns, read from disk only when they are sliced."""

import contextlib
import functools
import math
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feclink._errors import FeclinkError, InputError, require_range
from feclink._files import read_json, require_file
from feclink.testbed._csv import read_columns
from feclink.testbed._formats import RAW_TYPES, format_of, optional_module

_MAX_CHANNELS = 8


class Column(NamedTuple):
    """A vector of the file: a variable, or column `channel` of one."""

    variable: str
    channel: int | None
    length: int
    is_complex: bool
    read: Callable[[int, int], np.ndarray]

    @property
    def name(self) -> str:
        return self.variable if self.channel is None else f"{self.variable}[{self.channel}]"


def _numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.names:  # MATLAB's v7.3 stores a complex number as a record
        real, imaginary = values.dtype.names
        return values[real] + 1j * values[imaginary]
    return np.array(values) - (np.iinfo(values.dtype).max / 2 if values.dtype.kind == "u" else 0)


def _columns(variable: str, opened: Callable[[], Any]) -> Iterator[Column]:
    """`opened` gives the array anew for each read: a map that stayed open would keep its pages resident."""
    shape, dtype = opened().shape, opened().dtype
    is_complex = dtype.kind == "c" or len(dtype.names or ()) == 2
    if not (is_complex or dtype.kind in "fiu") or math.prod(shape) < 2:
        return
    along, channels = int(np.argmax(shape)), math.prod(shape) // max(shape)

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        if channels > _MAX_CHANNELS:
            raise InputError(
                f"{variable or 'the array'} has shape {shape}; save a vector for each polarisation"
            )
        across = np.unravel_index(channel, (*shape[:along], 1, *shape[along + 1 :]))
        return _numbers(opened()[(*across[:along], slice(start, stop), *across[along + 1 :])])

    for channel in range(channels if channels <= _MAX_CHANNELS else 1):
        index = channel if 1 < channels <= _MAX_CHANNELS else None
        yield Column(variable, index, shape[along], is_complex, functools.partial(read, channel))


def _interleaved(
    path: Path, part: np.dtype, parts: int, channels: int, start: int, size: int
) -> Iterator[Column]:
    """Headerless samples, each of `parts` numbers for each channel."""
    length, extra = divmod(size, part.itemsize * parts * channels)
    if extra:
        raise InputError(
            f"{path} is truncated, or of another type: its {size} bytes are no whole number of samples"
        )

    def read(channel: int, first: int, stop: int) -> np.ndarray:
        count, offset = (
            (min(stop, length) - first) * parts * channels,
            start + first * part.itemsize * parts * channels,
        )
        values = _numbers(
            np.fromfile(path, part, max(count, 0), offset=offset).reshape(-1, channels, parts)[:, channel]
        )
        return values.astype(np.float32).view(np.complex64)[:, 0] if parts == 2 else values[:, 0]

    for channel in range(channels):
        yield Column(
            "", channel if channels > 1 else None, length, parts == 2, functools.partial(read, channel)
        )


def _whole_field(fields: dict[str, Any], name: str, lowest: int, path: Path) -> int:
    """An optional SigMF field. Some writers spell every number as a float."""
    value = fields.get(name, lowest)
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    require_range(f"{name} in {path}", value, lowest, 2**53, whole=True)
    return value


def _sigmf(path: Path, scratch: Path) -> Iterator[Column]:
    sigmf = optional_module("sigmf")
    if path.suffix.lower() == ".sigmf" and path.exists():
        with tarfile.open(path) as archive:
            for member in archive:
                suffix, source = (
                    Path(member.name).suffix,
                    archive.extractfile(member) if member.isfile() else None,
                )
                if source and suffix in (".sigmf-meta", ".sigmf-data"):
                    with (scratch / f"unpacked{suffix}").open("xb") as target:
                        shutil.copyfileobj(source, target)
        path = scratch / "unpacked"
    metadata = read_json(path.with_suffix(".sigmf-meta"))
    fields, captures = metadata["global"], metadata.get("captures") or [{}]
    data = require_file(path.parent / fields.get("core:dataset", path.with_suffix(".sigmf-data").name))
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError(f"{path} has headers between its captures; save it as a conforming SigMF recording")
    if fields.get("core:sha512", "").lower() not in (
        "",
        "core:sha512" in fields and sigmf.hashing.calculate_sha512(filename=data),
    ):
        raise InputError(f"{data} is truncated or changed: it does not match its checksum; copy it again")
    kind = sigmf.sigmffile.dtype_info(fields["core:datatype"])
    start = _whole_field(captures[0], "core:header_bytes", 0, path)
    size = data.stat().st_size - start - _whole_field(fields, "core:trailing_bytes", 0, path)
    part, channels = np.dtype(kind["component_dtype"]), _whole_field(fields, "core:num_channels", 1, path)
    yield from _interleaved(data, part, 1 + kind["is_complex"], channels, start, size)


def _npy(variable: str, path: Path) -> Iterator[Column]:
    return _columns(variable, functools.partial(np.lib.format.open_memmap, path, "r"))


def _npz(path: Path, scratch: Path) -> Iterator[Column]:
    with zipfile.ZipFile(path) as archive:
        for index, name in enumerate(archive.namelist()):
            with archive.open(name) as source, (unpacked := scratch / f"{index}.npy").open("wb") as target:
                shutil.copyfileobj(source, target)
            with contextlib.suppress(ValueError):  # Python objects, which are never unpickled
                yield from _npy(name.removesuffix(".npy"), unpacked)


def _variables(group: Any, prefix: str = "") -> Iterator[Column]:
    """MATLAB's variables, and the fields of its structs."""
    for name, value in group.items():
        if name.startswith(("__", "#")):
            continue
        if hasattr(value, "items"):
            yield from _variables(value, f"{prefix}{name}.")
        elif hasattr(value, "shape") and getattr(value, "attrs", {}).get("MATLAB_class") not in (
            b"char",
            b"logical",
        ):
            yield from _columns(prefix + name, lambda value=value: value)  # type: ignore[misc]


def _mat(path: Path, resources: contextlib.ExitStack) -> Iterator[Column]:
    with path.open("rb") as file:
        start = file.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return _variables(resources.enter_context(optional_module("h5py").File(path, "r")))
    from scipy.io import loadmat

    return _variables(loadmat(path, simplify_cells=True))


def _table(path: Path) -> Iterator[Column]:
    for index, (name, values) in enumerate(read_columns(path)):
        read = functools.partial(lambda array, start, stop: array[start:stop], values)
        yield Column(name, None if name else index, len(values), values.dtype.kind == "c", read)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise errors of every type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FeclinkError:
        raise
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
        raise InputError(
            f"cannot read {path}: it is truncated, damaged or of another format ({cause})"
        ) from None


def open_columns(path: Path, file_format: str | None, resources: contextlib.ExitStack) -> list[Column]:
    if not (path.suffix.lower().startswith(".sigmf") or file_format == "sigmf"):
        require_file(path)
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty; check the recording")
    name = format_of(path, file_format)
    with reading(path):
        if name in RAW_TYPES:
            return list(_interleaved(path, np.dtype(RAW_TYPES[name]), 2, 1, 0, path.stat().st_size))
        if name in ("sigmf", "npz"):
            scratch = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="feclink-")))
            return list((_sigmf if name == "sigmf" else _npz)(path, scratch))
        return list(
            _npy("", path) if name == "npy" else _table(path) if name == "csv" else _mat(path, resources)
        )
