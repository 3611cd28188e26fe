"""The meters as JSON Lines."""

import json
import logging
from datetime import UTC, datetime
from pathlib import Path

from feclink._errors import require_range
from feclink._files import require_writable
from feclink.runtime._control import Service, live_meters
from feclink.runtime._handle import Handle


class MeterLog(Service):
    """Appends a reading every `interval` seconds, and a last one when it closes.

    A line's `earlier` has the segments that have ended since the line before, so each is logged once.
    """

    def __init__(self, path: str | Path, *, interval: float = 1.0) -> None:
        super().__init__()
        require_range("the log's interval in seconds", interval, 0.01, 1e6)
        self._path, self._interval, self._segments = require_writable(path, overwrite=True), interval, 0
        self._file = self._path.open("a+b", buffering=0)
        if self._file.seekable() and self._file.tell():
            self._file.seek(-1, 2)
            if self._file.read(1) != b"\n":  # a killed run left half a line
                self._file.write(b"\n")

    def _write(self, handle: Handle) -> None:
        meters = live_meters(handle, since_segment=self._segments)
        line = json.dumps({"time": datetime.now(UTC).isoformat(timespec="milliseconds"), **meters})
        try:
            self._file.write(line.encode() + b"\n")
            self._segments = meters.get("segment", 0)
        except OSError as error:  # a full disk must not end the measurement
            logging.getLogger("feclink").warning("Cannot write to %s: %s", self._path, error.strerror)

    def _run(self, handle: Handle) -> None:
        while not self._closing.wait(self._interval):
            self._write(handle)
        self._write(handle)

    def _release(self) -> None:
        self._file.close()
