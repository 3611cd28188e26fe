"""What the histogram method counts, and what a curve keeps of it."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._base.snr import check_snr
from feclink.meters import COUNT_NAMES, RUN_NAMES, WORK_NAMES, CodewordCounts, Counts, work_in_file

HISTOGRAM = "histogram"  # a point's method: its rates are those of a model
RATES = "ber", "fer", "codeword_error_ratio", "frame_loss_ratio"


@dataclass(frozen=True)
class Sample:
    """Sums over frames."""

    counts: CodewordCounts
    corrected_bits: tuple[int, ...]  # in the codewords with 0 to t corrected symbols
    squared_frame_symbols: int  # of each frame's number of wrong symbols

    def __add__(self, other: "Sample") -> "Sample":
        bits = tuple(a + b for a, b in zip(self.corrected_bits, other.corrected_bits, strict=True))
        squares = self.squared_frame_symbols + other.squared_frame_symbols
        return Sample(self.counts + other.counts, bits, squares)

    @property
    def histogram(self) -> np.ndarray:
        return np.array(self.counts.symbol_error_histogram, float)

    @property
    def wrong_symbols(self) -> float:
        """A bad codeword counts as t + 1."""
        return float(self.histogram @ np.arange(len(self.histogram)))

    @property
    def overlap(self) -> float:
        """The variance of a frame's errors, over what it would be if its codewords were independent."""
        counts, total = self.counts, self.wrong_symbols
        of_frames = self.squared_frame_symbols - total**2 / counts.frames
        of_codewords = self.histogram @ np.arange(len(self.histogram)) ** 2 - total**2 / counts.codewords
        return max(float(of_frames / of_codewords), 1.0) if of_codewords > 0 else 1.0

    @classmethod
    def read(cls, entry: dict[str, Any]) -> "Sample":
        bits, squares = tuple(entry["corrected_bits"]), entry["squared_frame_symbols"]
        for count in (*bits, squares, *(entry[name] for name in COUNT_NAMES)):
            require_range("a count of the histogram method", count, 0, 1e40, whole=True)
        of_frames = Counts(**{name: entry[name] for name in COUNT_NAMES}, **work_in_file(entry))
        counts = CodewordCounts.read(of_frames, entry)
        if not counts.frames or len(bits) + 1 != len(counts.symbol_error_histogram or ()):
            raise InputError("a sample's corrected bits do not agree with its histogram")
        return cls(counts, bits, squares)

    def as_json(self) -> dict[str, Any]:
        own = {"corrected_bits": self.corrected_bits, "squared_frame_symbols": self.squared_frame_symbols}
        counts = asdict(self.counts)
        optional = RUN_NAMES + WORK_NAMES if not any(counts[name] for name in WORK_NAMES) else RUN_NAMES
        return {name: value for name, value in counts.items() if value or name not in optional} | own


class Chunk(NamedTuple):
    ebn0_db: float
    first: int
    frames: int


@dataclass
class Modelling:
    """A curve's chunks, from which a sweep that is run again takes the same steps, and its conclusions."""

    samples: dict[Chunk, Sample] = field(default_factory=dict)
    points: dict[float, dict[str, Any]] = field(default_factory=dict)  # by Eb/N0
    refusals: dict[float, str] = field(default_factory=dict)

    def warnings(self) -> list[str]:
        return [f"no figure, as {reason}" for _, reason in sorted(self.refusals.items())]

    def as_json(self) -> dict[str, Any]:
        return {
            "chunks": [
                {"ebn0_db": chunk.ebn0_db, "first_frame": chunk.first} | sample.as_json()
                for chunk, sample in self.samples.items()
            ],
            "refusals": list(self.refusals.items()),
        }

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Modelling":
        samples = {
            Chunk(check_snr("ebn0_db", each["ebn0_db"]), int(each["first_frame"]), each["frames"]): sample
            for each in entry["chunks"]
            for sample in [Sample.read(each)]
        }
        return cls(samples, refusals={float(at): str(reason) for at, reason in entry["refusals"]})

    def read_point(self, entry: dict[str, Any]) -> None:
        for name in (*RATES, "pre_fec_ber"):
            low, high = entry[f"{name}_interval"]
            for value in entry[name], low, high:
                require_range(f"a modelled point's {name}", value, 0, 1)
        for name in "frames", "frame_errors", "frames_lost":
            require_range(name, entry[name], 0, 1e40, whole=True)
        known = {"model": str(entry["model"]), "asked": dict(entry["asked"])}
        point = {name: value for name, value in entry.items() if name != "curve"} | known
        self.points[check_snr("ebn0_db", entry["ebn0_db"])] = point
