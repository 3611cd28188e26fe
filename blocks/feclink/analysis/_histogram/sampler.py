"""Simulating one link at one SNR, in chunks that its curve keeps."""

import concurrent.futures
import functools
import math
import operator
from collections.abc import Iterator

import numpy as np

from feclink._base.errors import InputError
from feclink._link import Link, require_fresh_randomness
from feclink._version import __version__
from feclink.analysis._histogram.sample import HISTOGRAM, Chunk, Sample
from feclink.analysis._results.curve import Curve
from feclink.analysis._sweeps.axis import NoFigure
from feclink.analysis._sweeps.bench import Bench
from feclink.analysis._sweeps.counting import chunk_end
from feclink.analysis._sweeps.workers import packed, received, with_fresh_blocks
from feclink.meters import BerSink, CodewordCounts, Counts

_FIRST_CODEWORDS = 4096  # at level 0
_TAGS = "symbol_errors", "corrected_bits"


class _Sink(BerSink):
    is_trusted = joins_meters = True

    def start(self) -> None:
        super().start()
        self._t = self.input_ports[0].notes["correctable_symbols"]
        self.corrected_bits, self.squared_frame_symbols = np.zeros(self._t + 1), 0

    def process(self, bits: np.ndarray) -> None:
        super().process(bits)
        if any(name not in self.batch.tags for name in _TAGS):
            raise InputError(
                f"the histogram method needs the decoder's counts {' and '.join(_TAGS)}, for each codeword; "
                "put them in its Decoding, or choose a built-in decoder"
            )
        symbols, corrected = (self.batch.tags[name].reshape(len(bits), -1) for name in _TAGS)
        is_good = (symbols >= 0) & (symbols <= self._t)
        self.corrected_bits += np.bincount(symbols[is_good], corrected[is_good], self._t + 1)
        in_each_frame = np.where(is_good, symbols, self._t + 1).sum(axis=1, dtype=np.int64)
        self.squared_frame_symbols += int(in_each_frame @ in_each_frame)


def _simulate(link: Link | bytes, chunk: Chunk, version: str = __version__) -> Sample | None:
    """None if frames were lost."""
    link, sink = with_fresh_blocks(received(link, version), chunk.ebn0_db), _Sink()
    report = link.flowgraph(frames=chunk.frames, first_frame=chunk.first, sink=sink).run()[sink]
    counts = Counts() + report.whole_run
    if not isinstance(counts, CodewordCounts) or counts.frames != chunk.frames:
        return None
    if counts.symbol_error_histogram is None:
        raise InputError("the histogram method needs an outer decoder that corrects t symbols, and no more")
    return Sample(counts, tuple(int(bits) for bits in sink.corrected_bits), sink.squared_frame_symbols)


def require_reed_solomon(link: Link) -> None:
    if "correctable_symbols" not in link.fec_code.notes():
        raise InputError(
            f"the histogram method needs a Reed-Solomon code outermost, which {link.fec_code.label} has not; "
            "choose one such as kp4, or --method splitting"
        )


class Sampler:
    """Each level has at least twice the frames of the one before, up to `max_frames`."""

    def __init__(self, bench: Bench, curve: Curve, link: Link, max_frames: int) -> None:
        require_reed_solomon(link)
        self._bench, self.curve, self.link, self.max_frames = bench, curve, link, max_frames
        self.notes = link.fec_code.notes()
        self.codewords_in_a_frame = curve.facts.frame_bits // self.notes["codeword_message_bits"]
        self._first_frames = math.ceil(_FIRST_CODEWORDS / self.codewords_in_a_frame)
        self.top_level = self.level_for(max_frames)
        _simulate(link, Chunk(50, 0, 1))  # compile once here, not once in each worker
        require_fresh_randomness(link)
        self._parcel = link if bench.workers.share_memory else packed(link)

    def level_for(self, frames: float) -> int:
        return max(math.ceil(math.log2(min(frames, self.max_frames) / self._first_frames)), 0)

    def _chunks(self, ebn0_db: float, level: int) -> Iterator[Chunk]:
        first, frame_bits = 0, self.curve.facts.frame_bits
        while first < min(self._first_frames * 2**level, self.max_frames):
            end = min(chunk_end(first, frame_bits, math.ceil(self._first_frames / 2)), self.max_frames)
            yield Chunk(ebn0_db, first, end - first)
            first = end

    def sample(self, ebn0_db: float, level: int) -> Sample:
        chunks, samples = list(self._chunks(ebn0_db, level)), self.curve.modelling.samples
        waiting, workers = [chunk for chunk in chunks if chunk not in samples], self._bench.workers
        running: dict[concurrent.futures.Future, Chunk] = {}
        while waiting or running:
            while waiting and len(running) < math.ceil(1.25 * workers.size()):
                chunk = waiting.pop(0)
                running[workers.executor.submit(_simulate, self._parcel, chunk, __version__)] = chunk
            for future in concurrent.futures.wait(running, 1, concurrent.futures.FIRST_COMPLETED).done:
                if (sample := future.result()) is None:
                    raise NoFigure(f"frames are lost at Eb/N0 {ebn0_db:.3f} dB; count them with monte-carlo")
                samples[running.pop(future)] = sample
                self._note(ebn0_db, sum(chunk.frames for chunk in chunks if chunk in samples))
        return functools.reduce(operator.add, (samples[chunk] for chunk in chunks))

    def _note(self, ebn0_db: float, frames: int) -> None:
        known = {"decoder": self.curve.decoder, "varied": dict(self.curve.varied), "method": HISTOGRAM}
        self._bench.note(known | {"ebn0_db": ebn0_db, "frames": frames}, frames / self.max_frames)
