"""A file as the payload.

Each frame holds the file's length, the next bytes, and a CRC-32 of both and the frame's number. It
is scrambled, since a file's bits are seldom uniform and the SNR assumes that the symbols are.
"""

import contextlib
import math
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import STANDARD, as_file, is_stream, open_output, require_file, require_writable
from feclink._kernels.layouts import pack, unpack
from feclink._kernels.random import FRAMING, random_words
from feclink.meters._sources import frame_shape
from feclink.runtime import BITS, Block, Port

_LENGTH, _CRC = struct.Struct("<Q"), struct.Struct("<I")


def _capacity(frame_bits: int) -> int:
    if (capacity := frame_bits // 8 - _LENGTH.size - _CRC.size) < 1:
        raise InputError(f"a frame of {frame_bits} bits is too small to carry a file; choose a longer code")
    return capacity


def _scrambled(frames: np.ndarray, first: int) -> np.ndarray:
    size = frames.shape[1]
    return frames ^ random_words(0, FRAMING, first, len(frames), -(-size // 8)).view(np.uint8)[:, :size]


class FileSource(Block):
    """Sends a file in frames of a code's `message_shape`; one number means (k, k).

    Each frame holds the file's length, so a FIFO or `-` is first read to its end.
    """

    is_trusted = True
    _file: BinaryIO | None = None

    def __init__(self, path: str | Path, k: int | tuple[int, ...]) -> None:
        self.path, self._shape = Path(path), frame_shape(k)
        if self.path != STANDARD and not self.path.is_fifo():
            require_file(path)
        self._capacity = _capacity(math.prod(self._shape))
        self.gives = BITS.of(self._shape, payload="file")

    def start(self) -> None:
        with as_file(self.path) as file:
            self._file, self._length = file.open("rb"), file.stat().st_size
        self._frames = max(1, -(-self._length // self._capacity))

    def share_done(self) -> float:
        return self.batch.end / self._frames

    def process(self) -> np.ndarray | None:
        assert self._file
        first, bits, frames = self.batch.first, math.prod(self._shape), []
        self._file.seek(first * self._capacity)
        for number in range(first, min(self.batch.end, self._frames)):
            data = self._file.read(wanted := min(self._capacity, self._length - number * self._capacity))
            if len(data) < wanted:
                raise InputError(f"{self.path} became shorter while it was being sent; send it again")
            body = _LENGTH.pack(self._length) + data.ljust(self._capacity, b"\0")
            frames.append((body + _CRC.pack(zlib.crc32(body, number % 2**32))).ljust(-(-bits // 8), b"\0"))
        if not frames:
            return None
        packed = np.frombuffer(b"".join(frames), np.uint8).reshape(len(frames), -1)
        return unpack(_scrambled(packed, first), bits).reshape(len(frames), *self._shape)

    def close(self) -> None:
        if self._file:
            self._file.close()


@dataclass(frozen=True)
class FileReport:
    intact: bool
    file_bytes: int | None
    frames_damaged: int
    frames_missing: int


class FileSink(Block):
    """Writes what a FileSource sent. Damaged frames are written as they came, and missing ones as zeros.

    `-` is standard output. A reader that closes its end of a pipe stops the graph.
    """

    takes = BITS
    is_trusted = joins_meters = True
    _file: BinaryIO | None = None
    _length: int | None = None
    _good = _damaged = _next = 0

    def __init__(self, path: str | Path, *, overwrite: bool = False) -> None:
        self.path, self._overwrite = require_writable(path, overwrite), overwrite

    def configure(self, *inputs: Port) -> None:
        notes = inputs[0].notes
        # A FrameFinder with no Framer upstream can only assume what its frames carry.
        is_assumed = "file_sinks" in notes and not notes.get("framed")
        if notes.get("payload", "file") != "file" and not is_assumed:
            raise InputError("a FileSink takes only the frames of a FileSource")
        if "file_sinks" in notes:
            notes["file_sinks"].append(str(self.path))
        self._capacity = _capacity(inputs[0].size)

    def start(self) -> None:
        require_writable(self.path, self._overwrite)
        self._file, self._length, self._good, self._damaged, self._next = None, None, 0, 0, 0
        self._is_streamed, self._position = is_stream(self.path), 0

    def process(self, bits: np.ndarray) -> None:
        self._file = self._file or open_output(self.path)  # not before there is something to write
        frames = _scrambled(pack(bits.reshape(len(bits), -1)), self.batch.first)
        contents, counts_before = [], (self._good, self._damaged)
        for number, frame in enumerate(frames, self.batch.first):
            body = frame[: _LENGTH.size + self._capacity].tobytes()
            if _CRC.unpack_from(frame, len(body))[0] == zlib.crc32(body, number % 2**32):
                self._length, self._good = _LENGTH.unpack_from(body)[0], self._good + 1
            else:
                self._damaged += 1
            contents.append(body[_LENGTH.size :])
        try:
            self._write(self._file, self.batch.first * self._capacity, b"".join(contents))
        except BrokenPipeError:
            self._good, self._damaged = counts_before  # these frames went nowhere
            self.stop_graph()
        self._next = self.batch.end

    def _write(self, file: BinaryIO, position: int, data: bytes) -> None:
        if not self._is_streamed:
            file.seek(position)
            file.write(data)
            return
        if position < self._position:
            raise InputError(f"the frames began again, and the stream {self.path} cannot; write to a file")
        for start in range(self._position, position, self._capacity):
            self._send(file, start, bytes(self._capacity))
        self._send(file, position, data)
        self._position = position + len(data)

    def _send(self, stream: BinaryIO, position: int, data: bytes) -> None:
        """Leave out the last frame's padding, which a stream cannot take back."""
        stream.write(data if self._length is None else data[: max(0, self._length - position)])
        stream.flush()

    def close(self) -> None:
        if not self._file:
            return
        with contextlib.suppress(BrokenPipeError), self._file:
            if not self._is_streamed and self._length is not None and self._length < self._file.tell():
                self._file.truncate(self._length)

    def report(self) -> FileReport:
        frames = self._next if self._length is None else max(1, -(-self._length // self._capacity))
        missing = frames - self._good - self._damaged
        return FileReport(
            self._length is not None and self._good == frames, self._length, self._damaged, missing
        )
