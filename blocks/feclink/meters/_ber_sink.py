"""The BER sink."""

import collections
import math
import threading
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feclink._base.costs import stated_in
from feclink._base.errors import InputError
from feclink._kernels.random import check_seed
from feclink.meters._codewords import CodewordCounter
from feclink.meters._counts import Counts
from feclink.meters._delay_check import DelayCheck
from feclink.meters._latency import Latencies
from feclink.meters._payload import payload, payload_errors
from feclink.meters._report import SEGMENTS_KEPT, BerReport, CodewordReport
from feclink.meters._response import response_db
from feclink.meters._runs import Runs
from feclink.runtime import BITS, Batch, Block, Port, compactly

_FRAMES_IN_A_RESPONSE = 8


@dataclass
class _Stretch:
    """The sums over some consecutive frames."""

    began: float = 0.0
    ended: float = 0.0
    first_frame: int | None = None
    lost: int = 0
    counts: Counts = field(default_factory=Counts)
    latencies: Latencies = field(default_factory=Latencies)
    costs: dict[str, float] = field(default_factory=dict)  # the stated ones that hold for all its frames

    def readings(self) -> dict[str, Any]:
        seconds = self.ended - self.began
        return self.counts.rates() | {
            "frames_lost": self.lost,
            "first_frame": self.first_frame,
            "info_bps": self.counts.bits / seconds if seconds > 0 else None,
            "latency_ms": self.latencies.summary_ms(),
            "missed_deadlines": self.latencies.missed,
            **self.costs,
        }


@dataclass
class _Segment(_Stretch):
    """A stretch of the run under one setting."""

    number: int = 0
    epoch: int = 0
    labels: dict[str, Any] = field(default_factory=dict)
    noise_sum: float = 0.0
    measured: int = 0  # the frames in that sum
    frequency_offset: float | None = None


class BerSink(Block):
    """Counts bit errors against the bits that a BitSource with `seed` sent; by default, the stream's seed.

    A gap in the frame numbers counts as lost frames, apart from errors. A live change, a reset or a
    new SNR upstream begins a new segment, so that counts under different settings never mix.
    The report has the totals over all segments too. Frames that hold the bits of earlier ones
    end the run, as a block upstream has a delay that it does not declare.
    Frames that are tagged `unfinished`, or whose numbers are not in `counted`, are left out.
    """

    takes = compactly(BITS)
    is_trusted = joins_meters = True
    _codewords: CodewordCounter | None = None

    def __init__(self, *, seed: int | None = None, counted: range | None = None) -> None:
        self.seed = None if seed is None else check_seed(seed)
        self._counted = counted
        self._clear()

    def _clear(self) -> None:
        self._nothing = self._codewords.nothing if self._codewords else Counts()
        self._segment = _Segment(counts=self._nothing)
        self._whole_run = _Stretch(counts=self._nothing)
        self._earlier = collections.deque[BerReport](maxlen=SEGMENTS_KEPT)
        self._expected = self._earlier_frames = self._left_out = 0
        self._taps: np.ndarray | None = None

    def configure(self, *inputs: Port) -> None:
        notes = inputs[0].notes
        if notes.get("payload", "random") != "random":
            raise InputError(
                f"a BerSink knows only a BitSource's bits, and these are from a {notes['payload']}"
            )
        self._seed = check_seed(notes.get("seed", 1)) if self.seed is None else self.seed
        if notes.get("seed", self._seed) != self._seed:
            raise InputError(f"the seed differs: the source has {notes['seed']}, the sink {self._seed}")
        self._codewords = CodewordCounter.for_port(inputs[0], self._seed)

    def start(self) -> None:
        self._clear()
        self._lock = threading.Lock()
        self._delay_check = DelayCheck(self.input_ports[0].shape or (), self._seed)

    def compile_kernels(self) -> None:
        shape = self.input_ports[0].shape or ()
        payload_errors(shape, self._seed, 0, payload(shape, self._seed, 0, 1))

    def _count_gap(self, batch: Batch) -> None:
        """Numbers that go back belong to a restarted sender, or to a waveform played in a loop.

        A FrameFinder says how many frames came before they did, so that a loop's last frames are missed too.
        """
        first_sent = int(batch.number("first_frame") or 0)
        expected = max(self._expected, first_sent) if batch.first >= self._expected else first_sent
        lost = batch.first - expected
        if self._counted is not None:
            lost = min(batch.first, self._counted.stop) - max(expected, self._counted.start)
        if batch.count and (tag := batch.tags.get("earlier_frames")) is not None:
            earlier = int(tag[-1])
            if earlier > self._earlier_frames:
                lost = (earlier + batch.first) - (self._earlier_frames + self._expected)
            self._earlier_frames = earlier
        for stretch in self._segment, self._whole_run:
            stretch.lost += max(0, lost)
        self._expected = batch.end

    def _begin_segment(self, batch: Batch, number: int, began: float) -> None:
        self._segment = _Segment(
            began=began,
            first_frame=batch.first,
            number=number,
            epoch=batch.epoch,
            labels=batch.labels,
            counts=self._nothing,
            costs=stated_in(batch.labels, "the label "),
        )
        before = self._whole_run.costs if number else self._segment.costs
        self._whole_run.costs = {
            name: value for name, value in self._segment.costs.items() if before.get(name) == value
        }
        notes = self.input_ports[0].notes
        self._runs = Runs(notes["memory"] + notes.get("decoding_delay", 0)) if notes.get("memory") else None

    def _follow_settings(self, batch: Batch, now: float) -> None:
        segment = self._segment
        if segment.first_frame is None:
            self._whole_run.began = self._signals.first_frame_at or now
            self._whole_run.first_frame = batch.first
            self._begin_segment(batch, 0, self._whole_run.began)
        elif (batch.epoch, batch.labels) != (segment.epoch, segment.labels):
            self._earlier.append(self._segment_report())
            self._begin_segment(batch, segment.number + 1, segment.ended)

    def _counts_of(self, batch: Batch, bits: np.ndarray, errors: np.ndarray, kept: Any) -> Counts:
        """`kept` indexes the frames."""
        port, tags = self.input_ports[0], {name: values[kept] for name, values in batch.tags.items()}
        counts = Counts.of(errors[kept], port.size, tags, port.notes.get("pre_fec_bits", 0))
        if not self._codewords:
            return counts
        is_wrong = self._codewords.wrong_messages(batch.first, bits, errors)
        return self._codewords.counted(counts, is_wrong[kept], tags.get("symbol_errors"))

    def _counts(self, batch: Batch, bits: np.ndarray, errors: np.ndarray) -> Counts:
        if self._runs is None and self._counted is None:
            return self._counts_of(batch, bits, errors, slice(None))
        tags = batch.tags
        numbers = np.arange(batch.first, batch.end)
        is_kept = tags["unfinished"] == 0 if "unfinished" in tags else np.ones(batch.count, bool)
        if self._counted is not None:
            is_kept &= (numbers >= self._counted.start) & (numbers < self._counted.stop)
        counts = self._counts_of(batch, bits, errors, is_kept)
        self._left_out += batch.count - counts.frames
        return self._runs.counted(counts, numbers[is_kept], errors[is_kept]) if self._runs else counts

    def process(self, bits: np.ndarray) -> None:
        batch, port, now = self.batch, self.input_ports[0], self._signals.clock()
        errors = payload_errors(port.shape or (), self._seed, batch.first, bits)
        self._delay_check.see(batch.first, bits, int(errors.sum()))
        latencies = time.time() - batch.tags["due"] if "due" in batch.tags else None
        with self._lock:
            self._follow_settings(batch, now)
            self._count_gap(batch)
            counts = self._counts(batch, bits, errors)
            self._whole_run.counts += counts
            is_whole_run = self._segment.number == 0  # one sum then serves both
            self._segment.counts = self._whole_run.counts if is_whole_run else self._segment.counts + counts
            for stretch in self._segment, self._whole_run:
                stretch.ended = now
                if latencies is not None:
                    stretch.latencies.add(latencies, batch.number("deadline"))
            if "noise_variance" in batch.tags and "frequency_offset" in batch.tags:
                self._segment.noise_sum += float(batch.tags["noise_variance"].clip(1e-20).sum())
                self._segment.measured += batch.count
                self._segment.frequency_offset = float(batch.tags["frequency_offset"].mean())
            if "equalizer_taps" in batch.tags:
                self._taps = batch.tags["equalizer_taps"][-_FRAMES_IN_A_RESPONSE:].copy()

    def finish(self) -> None:
        self._delay_check.finish()
        with self._lock:
            if self.batch.first > self._expected:
                self._count_gap(self.batch)

    def _segment_report(self) -> BerReport:
        segment, readings = self._segment, self._segment.readings()
        labels = Batch(labels=segment.labels)
        evm = math.sqrt(2 * segment.noise_sum / segment.measured) if segment.noise_sum else None
        return (CodewordReport if "codewords" in readings else BerReport)(
            **readings,
            ebn0_db=labels.number("ebn0_db"),
            esn0_db=labels.number("esn0_db"),
            snr_db=evm and -20 * math.log10(evm),
            evm=evm,
            frequency_offset=segment.frequency_offset,
            decoder=segment.labels.get("decoder"),
            rate_bps=labels.number("rate_bps"),
            segment=segment.number,
            total_frames=self._whole_run.counts.frames,
            total_frames_lost=self._whole_run.lost,
        )

    def _equalizer_response(self) -> tuple[float, ...] | None:
        if self._taps is None or self._taps.ndim != 2:
            return None
        return response_db(self._taps, per_symbol=2 if "sps" in self.input_ports[0].notes else 1)

    def _decoding_delay(self) -> dict[str, Any]:
        port = self.input_ports[0] if self.input_ports else BITS
        frames = port.notes.get("decoding_delay", 0)
        return {"decoding_delay": frames, "decoding_delay_bits": frames * port.size}

    def report(self) -> BerReport:
        with getattr(self, "_lock", threading.Lock()):
            return replace(
                self._segment_report(),
                earlier=tuple(self._earlier),
                total=self._whole_run.readings(),
                segments_dropped=self._segment.number - len(self._earlier),
                equalizer_response_db=self._equalizer_response(),
                frames_left_out=self._left_out,
                **self._decoding_delay(),
            )
