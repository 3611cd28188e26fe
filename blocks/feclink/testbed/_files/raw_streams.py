"""Raw samples through a pipe or a device, as they come and in constant memory."""

import contextlib
import errno
import fcntl
import logging
import os
import select
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from feclink._base.errors import InputError
from feclink._base.files import STANDARD, open_input, open_output
from feclink._formats.sample_types import sample_type
from feclink.testbed._files.writers import raw_values

_WAIT_MS = 100  # then the graph gets a turn, to see if it should stop
_GATHER_SECONDS = 0.02  # a batch waits this long for more samples, as large ones cost the receiver less
_PIPE_BYTES = 1 << 20  # Linux's usual limit; its default of 64 kB lasts a radio only milliseconds


def _widen_pipe(file: BinaryIO) -> None:
    with contextlib.suppress(OSError, AttributeError):  # no pipe, or not Linux
        fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class RawReader:
    def __init__(self, path: Path, name: str) -> None:
        self._name = "standard input" if path == STANDARD else str(path)
        self._part, self._parts = sample_type(name)
        self._sample_bytes = sample_type(name).size
        if path == STANDARD:
            self._file = open_input(path)
        else:  # without waiting for a writer
            self._file = os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb")
        _widen_pipe(self._file)
        self._poller = select.poll()
        self._poller.register(self._file, select.POLLIN)
        self._pending = bytearray()
        self._count, self._has_ended = 0, False

    def _gather(self, wanted: int, waiting: Callable[[], contextlib.AbstractContextManager[None]]) -> None:
        with waiting():
            is_ready = self._poller.poll(_WAIT_MS)
        deadline = time.monotonic() + _GATHER_SECONDS
        while is_ready:
            data = os.read(self._file.fileno(), min(wanted - len(self._pending), _PIPE_BYTES))
            self._pending += data
            self._has_ended = not data
            if self._has_ended or len(self._pending) >= wanted:
                return
            with waiting():
                is_ready = self._poller.poll(max(0, 1e3 * (deadline - time.monotonic())))

    def read(
        self, most: int, waiting: Callable[[], contextlib.AbstractContextManager[None]]
    ) -> np.ndarray | None:
        """The samples that have arrived, which may be none yet; None at the end. It idles in `waiting`."""
        if not self._has_ended:
            self._gather(most * self._sample_bytes, waiting)
        size = len(self._pending) - len(self._pending) % self._sample_bytes
        if self._has_ended and not size:
            self._check_the_end()
            return None
        samples = self._samples(self._pending[:size])
        del self._pending[:size]
        self._count += len(samples)
        return samples

    def _samples(self, data: bytearray) -> np.ndarray:
        values = np.frombuffer(data, self._part).astype(np.float32)
        if self._part.kind == "u":
            values -= np.iinfo(self._part).max / 2
        samples = values.view(np.complex64) if self._parts == 2 else values.astype(np.complex64)
        if self._part.kind == "f" and not (is_finite := np.isfinite(samples)).all():
            where = self._count + int(is_finite.argmin())
            raise InputError(f"{self._name} holds NaN or infinity at sample {where}; check the format")
        return samples

    def _check_the_end(self) -> None:
        if not self._count:
            raise InputError(f"{self._name} ended before its first sample; check the program that writes it")
        if self._pending:
            logging.getLogger("feclink").warning(
                "%s ended within a sample: it was cut short, or has another format.", self._name
            )

    def close(self) -> None:
        self._file.close()


class RawWriter:
    def __init__(self, path: Path, name: str) -> None:
        self._dtype = sample_type(name).part
        self._file = _open_fifo(path) if path != STANDARD and path.is_fifo() else open_output(path)
        _widen_pipe(self._file)

    def write(self, samples: np.ndarray) -> int:
        """Gives the number of values that clipped. Raises BrokenPipeError once the reader has gone."""
        values, clipped = raw_values(samples, self._dtype)
        left = values.view(np.uint8).data
        while left:  # unbuffered: a reader gets each frame at once, and closing cannot block
            left = left[os.write(self._file.fileno(), left) :]
        return clipped

    def close(self) -> None:
        self._file.close()


def _open_fifo(path: Path) -> BinaryIO:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    except OSError as error:
        if error.errno != errno.ENXIO:
            raise
        logging.getLogger("feclink").info("Waiting for a program to read %s.", path)
        return open_output(path)
    os.set_blocking(descriptor, True)
    return os.fdopen(descriptor, "wb")
