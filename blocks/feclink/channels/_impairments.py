"""What a lab's channel does besides adding noise."""

import math
from collections.abc import Iterator

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.phasors import unit_phasors
from feclink._kernels.random import PHASE_NOISE, check_seed
from feclink.channels._interpolation import Resampler, compile_interpolator
from feclink.channels._noise import add_gaussian
from feclink.runtime import SAMPLES, SYMBOLS, Batch, Reframer


class Impairments(Reframer):
    """Frames of symbols -> an unframed stream that is delayed, scaled, rotated and cut.

    `delay` is in samples, `phase` in radians, and `frequency_offset` in cycles per symbol.
    `linewidth` is the lasers' combined linewidth times the symbol time: the phase is a random walk
    with a variance of 2 pi linewidth per symbol. Of each `drop_every` samples, the last `drop_length`
    are lost. Put the AwgnChannel before this block, so that the gain scales the noise too.

    The receiver's own faults follow the rotation. Its Q branch is `iq_gain_db` stronger than I, and
    `iq_phase` radians out of quadrature. `dc` is an offset, as a share of the signal's RMS amplitude.
    Its clock is `clock_offset` ppm fast, so that it takes that many more samples.
    """

    takes, gives = SYMBOLS, SAMPLES
    is_trusted = True

    def __init__(
        self,
        *,
        delay: int = 0,
        gain: float = 1,
        phase: float = 0,
        frequency_offset: float = 0,
        linewidth: float = 0,
        drop_every: int | None = None,
        drop_length: int = 1,
        clock_offset: float = 0,
        iq_gain_db: float = 0,
        iq_phase: float = 0,
        dc: float = 0,
        seed: int = 1,
    ) -> None:
        require_range("delay", delay, 0, 10**7, whole=True)
        require_range("gain", gain, 1e-9, 1e9)
        require_range("phase", phase, -1e3, 1e3)
        require_range("frequency_offset", frequency_offset, -0.5, 0.5)
        require_range("linewidth", linewidth, 0, 1)
        require_range("clock_offset, in ppm,", clock_offset, -1e4, 1e4)
        require_range("iq_gain_db", iq_gain_db, -20, 20)
        require_range("iq_phase, in radians,", iq_phase, -0.8, 0.8)
        require_range("dc", dc, -100, 100)
        require_range("drop_length", drop_length, 1, 2**53, whole=True)
        if drop_every is not None:
            require_range("drop_every", drop_every, max(drop_length + 1, 100), 2**53, whole=True)
        elif drop_length != 1:
            raise InputError("drop_length needs drop_every, the number of samples from one loss to the next")
        self.delay, self.gain, self.phase, self.frequency_offset = delay, gain, phase, frequency_offset
        self.linewidth, self.drop_every, self.drop_length = linewidth, drop_every, drop_length
        self.clock_offset, self.iq_gain_db, self.iq_phase, self.dc = clock_offset, iq_gain_db, iq_phase, dc
        self.seed = check_seed(seed)

    def start(self) -> None:
        self._phase, self._taken, self._given = float(self.phase), 0, 0
        size, self._sps = self.input_ports[0].size, self.input_ports[0].notes.get("sps", 1)
        self._latest: Batch | None = None
        self._clock = Resampler(1 + self.clock_offset / 1e6, self._sps > 1) if self.clock_offset else None
        cycles_per_sample = self.frequency_offset / self._sps
        self._turn_per_frame = math.tau * cycles_per_sample * size
        ramp = self.gain * np.exp(1j * math.tau * cycles_per_sample * np.arange(size))
        self._ramp = ramp.astype(np.complex64)

    def compile_kernels(self) -> None:
        add_gaussian(np.zeros((1, 1), np.float32), 1, 0, 0)
        if self.clock_offset:
            compile_interpolator()

    def _rotated(self, symbols: np.ndarray) -> np.ndarray:
        walks = np.zeros((len(symbols), len(self._ramp) if self.linewidth else 1), np.float32)
        if self.linewidth:
            variance = math.tau * self.linewidth / self._sps
            walks = add_gaussian(walks, variance, self.seed, self.batch.first, PHASE_NOISE).cumsum(1)
        for walk in walks:
            start, self._phase = (
                self._phase,
                (self._phase + self._turn_per_frame + float(walk[-1])) % math.tau,
            )
            walk += np.float32(start)
        rotated = np.empty((len(symbols), len(self._ramp)), np.complex64)
        for row, phasors, frame in zip(rotated, unit_phasors(walks), symbols, strict=True):  # in the cache
            np.multiply(phasors, self._ramp, out=row)
            row *= frame.ravel()
        return rotated

    def _without_drops(self, samples: np.ndarray) -> np.ndarray:
        start, self._taken = self._taken, self._taken + len(samples)
        if not (self.drop_every and len(samples)):
            return samples
        periods = range(start // self.drop_every * self.drop_every - start, len(samples), self.drop_every)
        kept = self.drop_every - self.drop_length
        return np.concatenate([samples[max(at, 0) : max(at + kept, 0)] for at in periods])

    def _add_mixer_faults(self, samples: np.ndarray) -> None:
        if self.iq_gain_db or self.iq_phase:
            quadrature = samples.imag * math.cos(self.iq_phase) + samples.real * math.sin(self.iq_phase)
            samples.imag = quadrature * 10 ** (self.iq_gain_db / 20)
        if self.dc:
            samples += np.complex64(self.dc * self.gain * (1 + 1j) / math.sqrt(2 * self._sps))

    def _give(self, samples: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        if self._latest and len(samples):
            yield self._latest.renumbered(self._given, len(samples)), samples
            self._given += len(samples)

    def process(self, symbols: np.ndarray) -> Iterator[tuple[Batch, np.ndarray]]:
        silence = np.zeros(0 if self._latest else self.delay, np.complex64)
        self._latest = self.batch
        samples = self._rotated(symbols).ravel()
        self._add_mixer_faults(samples)
        if self._clock:
            samples = self._clock.feed(samples)
        yield from self._give(silence)
        yield from self._give(self._without_drops(samples))

    def flush(self) -> Iterator[tuple[Batch, np.ndarray]]:
        if self._clock:
            yield from self._give(self._without_drops(self._clock.flush()))
        self.batch.first = self._given
