"""What a recording says of its own rates and pulse. Only SigMF has a place for the pulse."""

from pathlib import Path
from typing import Any, NamedTuple

from feclink._base.errors import require_range

_EXTENSION = {"name": "feclink", "version": "1.0.0", "optional": True}
_FIELDS = {"sample_rate": "core:sample_rate", "sps": "feclink:sps", "rolloff": "feclink:rolloff"}
_RANGES = {"sample_rate": (1e-9, 1e15), "sps": (2, 256), "rolloff": (0.02, 1)}


class RecordedWaveform(NamedTuple):
    sample_rate: float | None = None
    sps: float | None = None
    rolloff: float | None = None

    def as_sigmf(self) -> dict[str, Any]:
        fields = {_FIELDS[name]: value for name, value in self._asdict().items() if value is not None}
        return fields | ({"core:extensions": [_EXTENSION]} if self.sps else {})

    @classmethod
    def from_sigmf(cls, fields: dict[str, Any], path: Path) -> "RecordedWaveform":
        stated = {name: fields[field] for name, field in _FIELDS.items() if fields.get(field) is not None}
        rate = stated.get("sample_rate")
        if not (isinstance(rate, int | float) and rate > 0):  # as good as none, since few runs need it
            stated.pop("sample_rate", None)
        for name, value in stated.items():
            require_range(f"{_FIELDS[name]} in {path}", value, *_RANGES[name])
        return cls(**stated)
