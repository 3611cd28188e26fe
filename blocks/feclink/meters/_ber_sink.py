"""The BER sink."""

import math
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feclink._errors import InputError
from feclink._random import check_seed
from feclink.meters._counts import Counts
from feclink.meters._latency import Latencies
from feclink.meters._payload import payload, payload_errors
from feclink.meters._text import bit_rate, error_rate
from feclink.runtime._block import Batch, Block
from feclink.runtime._ports import BITS, Port, compactly


@dataclass(frozen=True, repr=False)
class BerReport(Counts):
    """The counts under the latest settings. Those under each earlier setting are in `earlier`.

    A rate is None until there is a frame. `ber_interval` is a 95% interval that allows for bursts.
    """

    ber: float | None = None
    ber_interval: tuple[float, float] | None = None
    fer: float | None = None
    pre_fec_ber: float | None = None
    pre_fec_ber_interval: tuple[float, float] | None = None
    mean_iterations: float | None = None
    frames_lost: int = 0
    first_frame: int | None = None
    info_bps: float | None = None
    ebn0_db: float | None = None
    esn0_db: float | None = None
    snr_db: float | None = None  # Es/N0, EVM and offset as carrier recovery measured them
    evm: float | None = None
    frequency_offset: float | None = None
    decoder: str | None = None
    rate_bps: float | None = None
    latency_ms: dict[str, float] | None = None
    missed_deadlines: int | None = None
    segment: int = 0
    total_frames: int = 0
    total_frames_lost: int = 0
    earlier: tuple["BerReport", ...] = ()

    def __repr__(self) -> str:
        rate, interval = error_rate(vars(self))
        counts = f"{self.bit_errors:,} errors in {self.bits:,} bits"
        counts += f", {self.frame_errors:,} of {self.frames:,} frames"
        return f"BER {rate} ({interval}): {counts} bad, {self.frames_lost:,} lost, {bit_rate(self.info_bps)}"


@dataclass
class _Segment:
    """A stretch of the run under one setting."""

    epoch: int = 0
    labels: dict[str, Any] = field(default_factory=dict)
    began: float = 0.0
    ended: float = 0.0
    first_frame: int | None = None
    lost: int = 0
    noise_sum: float = 0.0
    frequency_offset: float | None = None
    counts: Counts = field(default_factory=Counts)
    latencies: Latencies = field(default_factory=Latencies)


class BerSink(Block):
    """Counts bit errors against the bits that a BitSource with `seed` sent; by default, the stream's seed.

    A gap in the frame numbers counts as lost frames, apart from errors. A live change, a reset or a
    new SNR upstream begins a new segment, so that counts under different settings never mix.
    """

    takes = compactly(BITS)

    def __init__(self, *, seed: int | None = None) -> None:
        self.seed = None if seed is None else check_seed(seed)
        self._segment, self._earlier = _Segment(), tuple[BerReport, ...]()

    def configure(self, *inputs: Port) -> None:
        notes = inputs[0].notes
        if notes.get("payload", "random") != "random":
            raise InputError(
                f"a BerSink knows only a BitSource's bits, and these are from a {notes['payload']}"
            )
        self._seed = check_seed(notes.get("seed", 1)) if self.seed is None else self.seed
        if notes.get("seed", self._seed) != self._seed:
            raise InputError(f"the seed differs: the source has {notes['seed']}, the sink {self._seed}")

    def start(self) -> None:
        self._segment, self._earlier, self._expected = _Segment(), (), 0
        self._lock = threading.Lock()

    def _warm_up(self) -> None:
        shape = self._inputs[0].shape or ()
        payload_errors(shape, self._seed, 0, payload(shape, self._seed, 0, 1))

    def _count_gap(self, batch: Batch) -> None:
        """Numbers that go back belong to a restarted sender, or to a waveform played in a loop."""
        first_sent = int(batch.number("first_frame") or 0)
        expected = max(self._expected, first_sent) if batch.first >= self._expected else first_sent
        self._segment.lost += max(0, batch.first - expected)
        self._expected = batch.end

    def process(self, bits: np.ndarray) -> None:
        batch, port, now = self.batch, self._inputs[0], self._signals.clock()
        errors = payload_errors(port.shape or (), self._seed, batch.first, bits)
        counts = Counts.of(errors, port.size, batch.tags, port.notes.get("pre_fec_bits", 0))
        with self._lock:
            segment = self._segment
            if segment.first_frame is None:
                began = self._signals.first_frame_at or now
                segment = self._segment = _Segment(batch.epoch, batch.labels, began, first_frame=batch.first)
            elif (batch.epoch, batch.labels) != (segment.epoch, segment.labels):
                self._earlier += (self._summary(),)
                segment = self._segment = _Segment(
                    batch.epoch, batch.labels, segment.ended, first_frame=batch.first
                )
            self._count_gap(batch)
            segment.counts, segment.ended = segment.counts + counts, now
            if "noise_variance" in batch.tags and "frequency_offset" in batch.tags:
                segment.noise_sum += float(batch.tags["noise_variance"].clip(1e-20).sum())
                segment.frequency_offset = float(batch.tags["frequency_offset"].mean())
            if "due" in batch.tags:
                segment.latencies.add(time.time() - batch.tags["due"], batch.number("deadline"))

    def finish(self) -> None:
        with self._lock:
            if self.batch.first > self._expected:
                self._count_gap(self.batch)

    def _summary(self, *earlier: BerReport) -> BerReport:
        segment, last = self._segment, self._earlier[-1] if self._earlier else BerReport()
        labels, seconds = Batch(labels=segment.labels), segment.ended - segment.began
        evm = math.sqrt(2 * segment.noise_sum / segment.counts.frames) if segment.noise_sum else None
        return BerReport(
            **segment.counts.rates(),
            frames_lost=segment.lost,
            first_frame=segment.first_frame,
            info_bps=segment.counts.bits / seconds if seconds > 0 else None,
            ebn0_db=labels.number("ebn0_db"),
            esn0_db=labels.number("esn0_db"),
            snr_db=evm and -20 * math.log10(evm),
            evm=evm,
            frequency_offset=segment.frequency_offset,
            decoder=segment.labels.get("decoder"),
            rate_bps=labels.number("rate_bps"),
            latency_ms=segment.latencies.summary_ms(),
            missed_deadlines=segment.latencies.missed,
            segment=len(self._earlier),
            total_frames=last.total_frames + segment.counts.frames,
            total_frames_lost=last.total_frames_lost + segment.lost,
            earlier=earlier,
        )

    def report(self) -> BerReport:
        with getattr(self, "_lock", threading.Lock()):
            return self._summary(*self._earlier)
