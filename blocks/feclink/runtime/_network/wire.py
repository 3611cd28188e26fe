"""The wire format: a versioned msgpack header, then one raw little-endian array for each stream."""

import math
from typing import Any

import msgpack
import numpy as np

from feclink._base.errors import FeclinkError, InputError
from feclink._kernels.layouts import for_kernel
from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.checks import is_array_tag, is_scalar, is_tag
from feclink.runtime._graph.ports import Port, frame_bytes, layout
from feclink.runtime._network.labelled import MOST_POINTS, Labelled

VERSION = 1
ARRAY_TAGS_VERSION = 2  # only of messages with array tags, which a reader of version 1 must not ignore
LABELLED_VERSION = 3  # only of messages with `points`, and only to a receiver that says it reads them
MAX_HEADER_BYTES = 1 << 20
MAX_PART_BYTES = 32 << 20
MAX_LIST_LENGTH = 4096
MAX_FRAME_NUMBER = 2**62
_MAX_NAMES, _MAX_TEXT_BYTES = 64, 1024
_LIMITS = {
    "max_array_len": MAX_LIST_LENGTH,
    "max_map_len": _MAX_NAMES,
    "max_str_len": _MAX_TEXT_BYTES,
    "max_ext_len": 0,
}
_DTYPES = {"bits": ("uint8",), "llrs": ("float32",)}
_NUMBERS = ("uint8", "int8", "int16", "int32", "int64", "float32", "float64", "complex64", "complex128")
LABELLED_DTYPES = ("float32", "complex64")
_TAG_DTYPES = ("bool", "uint16", "uint32", "uint64", "float16", *_NUMBERS)
Header = dict[str, Any]


class Malformed(FeclinkError):
    """A message that breaks the format. It is counted and dropped."""


class Mismatch(FeclinkError):
    """A well-formed message from an end with other settings."""


def _version_of(fields: Header) -> int:
    if "points" in fields:
        return LABELLED_VERSION
    return ARRAY_TAGS_VERSION if "array_tags" in fields else VERSION


def pack_header(message_type: str, **fields: Any) -> bytes:
    header = {"feclink": _version_of(fields), "type": message_type, **fields}
    return msgpack.packb(header, default=lambda number: number.item())


def unpack_header(data: Any) -> Header:
    if len(data) > MAX_HEADER_BYTES:
        raise Malformed(f"a header of {len(data)} bytes is over the limit of {MAX_HEADER_BYTES}")
    try:
        header = msgpack.unpackb(data, **_LIMITS)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise Malformed("the header is not msgpack, or is beyond its limits") from None
    if not isinstance(header, dict) or type(header.get("feclink")) is not int:
        raise Malformed("the header is not a feclink header")
    if header["feclink"] != LABELLED_VERSION:
        header.pop("points", None)  # in earlier versions it is a key like any other that is not known
    if header["feclink"] != _version_of(header):
        raise Mismatch(f"the wire version differs: one end has {VERSION}, the other {header['feclink']}")
    if not isinstance(header.get("type"), str):
        raise Malformed("the header has no type")
    return header


def whole_number(header: Header, name: str) -> int:
    value = header.get(name)
    if type(value) is not int or not 0 <= value <= MAX_FRAME_NUMBER:
        raise Malformed(f"{name} is not a whole number from 0 to 2^62")
    return value


def array_tags(batch: Batch) -> dict[str, np.ndarray]:
    """The tags that travel as parts of their own, as a list in the header cannot hold them."""
    tags = {name: np.asarray(values) for name, values in batch.tags.items()}
    return {
        name: np.ascontiguousarray(values, values.dtype.name)
        for name, values in tags.items()
        if is_array_tag(values)
    }


def _mapping(header: Header, name: str) -> dict[str, Any]:
    value = header.get(name, {})
    if not isinstance(value, dict) or not all(isinstance(key, str) for key in value):
        raise Malformed(f"{name} is not a map of names")
    return value


def _is_shape(value: Any) -> bool:
    sizes = isinstance(value, list) and len(value) <= 8 and all(type(n) is int and n > 0 for n in value)
    return sizes and math.prod(value) <= MAX_PART_BYTES


def _fits(value: object) -> bool:
    if isinstance(value, str):
        return len(value.encode(errors="replace")) <= _MAX_TEXT_BYTES
    return not isinstance(value, int) or -(2**63) <= value < 2**64


def _require_sendable_notes(batch: Batch) -> None:
    """Say it at the sender: the receiver could only drop the frames as malformed."""
    if max(len(batch.labels), len(batch.tags)) > _MAX_NAMES:
        raise InputError(f"another program takes at most {_MAX_NAMES} labels and as many tags; set fewer")
    for name in (*batch.labels, *batch.tags):
        if not (isinstance(name, str) and _fits(name) and _fits(batch.labels.get(name))):
            raise InputError(
                f"the label or tag {name!r:.40} cannot go to another program, which takes texts of up to "
                f"{_MAX_TEXT_BYTES:,} bytes and integers of 64 bits; shorten it"
            )


def batch_fields(batch: Batch) -> Header:
    _require_sendable_notes(batch)
    arrays = array_tags(batch)
    tags = {name: np.asarray(values).tolist() for name, values in batch.tags.items() if name not in arrays}
    fields = {"first": batch.first, "count": batch.count, "tags": tags, "labels": batch.labels}
    for name, values in arrays.items():
        if values.nbytes > MAX_PART_BYTES or not _is_shape(list(values.shape[1:])):
            raise InputError(f"the tag {name!r} is too large for another program; give it fewer values")
        if values.dtype.name not in _TAG_DTYPES:
            raise InputError(f"the tag {name!r} cannot go to another program as {values.dtype}; use 64 bits")
    if arrays:
        fields["array_tags"] = [
            (name, values.dtype.name, values.shape[1:]) for name, values in arrays.items()
        ]
    return fields


def read_array_tags(header: Header, parts: list[Any], count: int) -> dict[str, np.ndarray]:
    """The tags in the `parts` that follow the frames."""
    entries = header.get("array_tags", [])
    if not isinstance(entries, list) or len(entries) != len(parts) or len(entries) > _MAX_NAMES:
        raise Malformed("the message does not have one part for each array tag")
    tags = {}
    for entry, data in zip(entries, parts, strict=True):
        fields: list[Any] = entry if isinstance(entry, list) and len(entry) == 3 else [None] * 3
        name, dtype, shape = fields
        if not (isinstance(name, str) and dtype in _TAG_DTYPES and _is_shape(shape)):
            raise Malformed("an array tag's name, dtype or shape is not valid")
        if len(data) != count * math.prod(shape) * np.dtype(dtype).itemsize:
            raise Malformed(f"the tag {name!r} has another size than its header says")
        tags[name] = np.frombuffer(data, dtype).reshape(count, *shape).copy()
        if not is_tag(tags[name], count):
            raise Malformed(f"the tag {name!r} holds NaN or infinite values")
    return tags


def read_batch(header: Header) -> Batch:
    batch = Batch(
        whole_number(header, "first"), whole_number(header, "count"), {}, _mapping(header, "labels")
    )
    if not all(map(is_scalar, batch.labels.values())):
        raise Malformed("a label is not a finite number or a string")
    for name, values in _mapping(header, "tags").items():
        fits = isinstance(values, list) and len(values) == batch.count
        if not (fits and set(map(type, values)) <= {int, float, bool} and all(abs(v) < 1e18 for v in values)):
            raise Malformed(f"the tag {name!r} is not one finite number for each frame")
        batch.tags[name] = np.array(values)
    return batch


def port_fields(port: Port) -> Header:
    return {"kind": port.kind, "dtype": port.dtype, "shape": port.shape, "notes": dict(port.notes)}


def read_port(header: Header) -> Port:
    stream = _mapping(header, "stream")
    kind, dtype, shape, notes = *map(stream.get, ("kind", "dtype", "shape")), _mapping(stream, "notes")
    if not (isinstance(kind, str) and dtype in _DTYPES.get(kind, _NUMBERS) and _is_shape(shape)):
        raise Malformed("the stream's kind, dtype or shape is not valid")
    if not all(is_scalar(value) or _is_shape(value) for value in notes.values()):
        raise Malformed("a note is not a number, a string or a shape")
    notes = {name: tuple(value) if isinstance(value, list) else value for name, value in notes.items()}
    port = Port(kind, tuple(stream["shape"]), dtype, notes)
    if frame_bytes(port) > MAX_PART_BYTES:
        raise Malformed(f"a frame is over the limit of {MAX_PART_BYTES} bytes")
    return port


def require_sendable(port: Port) -> None:
    try:
        read_port(unpack_header(pack_header("hello", stream=port_fields(port))))
    except Malformed as error:
        raise InputError(f"{port} cannot be sent: {error}") from None


def read_frames(data: Any, port: Port, count: int) -> np.ndarray:
    """A view of the payload, once its size is known to match the header."""
    if len(data) != count * frame_bytes(port):
        raise Malformed(f"{count} frames of {port} are not {len(data)} bytes")
    shape, dtype = layout(port)
    return for_kernel(np.frombuffer(data, dtype).reshape(count, *shape))


def read_labelled(points: object, data: Any, port: Port, count: int) -> Labelled:
    if port.dtype not in LABELLED_DTYPES or not isinstance(points, bytes):
        raise Malformed("points are raw float32 or complex64 values, of a stream of that type")
    size, rest = divmod(len(points), np.dtype(port.dtype).itemsize)
    if rest or not 1 <= size <= MOST_POINTS:
        raise Malformed(f"{len(points)} bytes are not 1 to {MOST_POINTS} points of {port.dtype}")
    if len(data) != count * port.size or count * frame_bytes(port) > MAX_PART_BYTES:
        raise Malformed(f"{len(data)} bytes are not the labels of {count} frames of {port}, within the limit")
    table, labels = np.frombuffer(points, port.dtype).copy(), for_kernel(np.frombuffer(data, np.uint8))
    if not np.isfinite(table).all() or labels.max(initial=0) >= size:
        raise Malformed("a point is NaN or infinite, or a label has no point")
    return Labelled(table, labels.reshape(count, *(port.shape or ())))
