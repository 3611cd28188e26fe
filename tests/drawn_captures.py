"""Captures of known SNR, made from the textbook formulas with none of feclink's pulse or channel code.

Run as a program, it draws many and counts how `evaluate` fares: python tests/drawn_captures.py 0 300
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
from feclink import InputError, Link, testbed
from scipy import fft
from scipy.signal import max_len_seq

TOLERANCE_DB = 0.3
_LEVELS = {"bpsk": 2, "pam4": 4, "qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}
_REAL = "bpsk", "pam4"
_LOWEST_DB = {"bpsk": 0, "pam4": 8, "qpsk": 3, "16qam": 9, "64qam": 14, "256qam": 19}
_SETTLING = 1500  # symbols that are made before and after the capture


@dataclass(frozen=True)
class Capture:
    seed: int = 0
    modulation: str = "16qam"
    esn0_db: float = 14
    symbols: int = 8000
    sps: float = 2
    pulse: str = "rrc"  # or "nrz"
    rolloff: float = 0.1
    symbol_rate: float = 32e9
    polarisations: int = 1
    ps_nm: float = 0
    offset: float = 0  # of the carrier, in symbol rates
    clock_ppm: float = 0
    linewidth: float = 0  # of the sender's laser, in symbol rates
    skew: float = 0  # symbols by which each of the receiver's channels may be early or late
    turn: float = 0  # radians of the Jones matrix along the capture
    pattern: str = "random"  # or "repeating", or "prbs": PRBS15, shifted for the second polarisation
    period: int = 0  # of a repeating pattern; 0 for any
    is_swapped: bool = False  # I and Q
    is_detected: bool = False  # by a photodiode: real, with an offset

    def _period(self, random, count):
        levels, axes = _LEVELS[self.modulation], 1 if self.modulation in _REAL else 2
        if self.pattern == "prbs":
            width, sequence = levels.bit_length() - 1, np.tile(max_len_seq(15)[0], axes * 4)
            shifts = random.integers(0, 32767) + np.array([0, random.integers(1000, 31000)])
            bits = np.array([np.roll(sequence, shift)[: 32767 * axes * width] for shift in shifts])
            from_gray = np.cumsum(bits.reshape(2, 32767, axes, width), axis=3) % 2
            indices = (from_gray @ (1 << np.arange(width))[::-1])[: self.polarisations]
        else:
            period = self.period or int(random.integers(1000, 4000)) if self.pattern == "repeating" else count
            indices = random.integers(0, levels, (self.polarisations, period, axes))
        points = (2.0 * indices - levels + 1) @ np.array([1, 1j])[:axes]
        return points / np.sqrt(np.mean(np.abs(points) ** 2))

    def _pulse_spectrum(self, f):
        if self.pulse == "nrz":
            return np.sinc(f) / np.sqrt(np.mean(np.sinc(f) ** 2) * self.sps)
        slope = np.clip((np.abs(f) - (1 - self.rolloff) / 2) / self.rolloff, 0, 1)
        return np.cos(np.pi / 2 * slope)

    def _rotated(self, random, field, along):
        def unitary():
            return np.linalg.qr(random.normal(size=(2, 2, 2)) @ [1, 1j])[0]

        x, y = unitary() @ field
        cos, sin = np.cos(self.turn * along), np.sin(self.turn * along)
        return unitary() @ np.array([cos * x - sin * y, sin * x + cos * y])

    def made(self):
        """The sent symbols and the samples, each with a row for each polarisation."""
        random = np.random.default_rng([18, self.seed])
        count = self.symbols + 2 * _SETTLING
        period = self._period(random, count)
        sent = period[:, np.arange(count) % period.shape[1]]
        size = round(count * self.sps * (1 + self.clock_ppm / 1e6))
        harmonics = np.rint(fft.fftfreq(size) * size).astype(int)
        f, times = harmonics / count, np.arange(size) * count / size
        spectrum = fft.fft(sent)[:, harmonics % count] * self._pulse_spectrum(f)
        field = fft.ifft(spectrum * np.exp(-2j * np.pi * f * random.random())) * np.sqrt(size / count)
        noise = random.normal(0, np.sqrt(0.5 * 10 ** (-self.esn0_db / 10)), (2, *field.shape))
        if self.is_detected:
            samples = field.real + noise[0] + random.uniform(0, 3)
        else:
            walk = np.cumsum(random.normal(0, np.sqrt(2 * np.pi * self.linewidth / self.sps), size))
            # The delay grows by ps_nm for each nanometre, and a hertz is wavelength^2 / c of wavelength.
            delay_per_hz = -self.ps_nm * 1e-3 * 1550e-9**2 / 299_792_458
            fibre = np.exp(-1j * np.pi * delay_per_hz * (f * self.symbol_rate) ** 2)
            field = fft.ifft(fft.fft(field * np.exp(1j * walk)) * fibre)
            if self.polarisations == 2:
                field = self._rotated(random, field, times / self.symbols)
            field = field * np.exp(2j * np.pi * (self.offset * times + random.random()))
            channels = np.array([field.real, field.imag]) + noise
            lateness = random.uniform(-self.skew, self.skew, (2, self.polarisations, 1))
            i, q = fft.ifft(fft.fft(channels) * np.exp(-2j * np.pi * f * lateness)).real
            samples = q + 1j * i if self.is_swapped else i + 1j * q
        first = round(_SETTLING * self.sps)
        return period, samples[:, first : first + round(self.symbols * self.sps)] * 10 ** random.uniform(
            -3, 3
        )

    def evaluated(self, made=None, **options):
        sent, samples = made or self.made()
        link = Link(modulation=self.modulation, sps=self.sps, rolloff=self.rolloff)
        options = {"frames": 1, "symbol_rate": self.symbol_rate} | options
        return testbed.evaluate(sent.astype(complex), samples.astype(complex), link, **options)


def drawn(seed):
    """From the whole range that the manual promises. A quarter are from photodiodes."""
    random = np.random.default_rng(seed)
    is_detected = random.random() < 0.25
    modulation = str(random.choice(_REAL if is_detected else list(_LEVELS)))
    sps = float(random.choice([random.uniform(1.1, 2), 2, random.uniform(2, 4), random.uniform(4, 8)]))
    capture = Capture(
        seed,
        modulation,
        esn0_db=_LOWEST_DB[modulation] + random.uniform(0, 10),
        symbols=int(random.integers(8000, 20_000)),
        sps=sps,
        rolloff=min(float(random.choice([0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1])), sps - 1),
        clock_ppm=random.uniform(-200, 200),
        pattern=str(random.choice(["random", "repeating", "prbs"])),
        is_detected=is_detected,
    )
    if is_detected:
        return replace(capture, pulse="nrz" if sps >= 2 and random.random() < 0.6 else "rrc")
    room = (sps - 1 - capture.rolloff) / 2  # a scope's filter would cut what lies beyond its band
    return replace(
        capture,
        symbol_rate=float(random.choice([10e9, 28e9, 32e9, 56e9, 64e9])),
        polarisations=int(random.integers(1, 3)),
        ps_nm=17 * float(random.choice([0, random.uniform(0, 100), *random.uniform(100, 2000, 2)])),
        offset=random.uniform(-1, 1) * min(random.choice([0.03, 0.3]), room),
        # Phase noise is the link's own loss, and no receiver undoes all of it. This costs under 0.1 dB.
        linewidth=random.uniform(0, 2e-4) * 10 ** (-capture.esn0_db / 10) / 2,
        skew=random.uniform(0, 0.1),
        turn=random.choice([0, random.uniform(0, 1e-4)]) * capture.symbols,
        is_swapped=random.random() < 0.3,
    )


def main(first, stop):
    errors, refused = [], 0
    for capture in map(drawn, range(first, stop)):
        try:
            errors.append(capture.evaluated().esn0_db - capture.esn0_db)
            if abs(errors[-1]) > TOLERANCE_DB:
                print(f"wrong by {errors[-1]:+.2f} dB: {capture}", flush=True)
        except InputError as error:
            refused += 1
            print(f"refused: {capture}: {error}", flush=True)
    wrong = int(np.sum(np.abs(errors) > TOLERANCE_DB))
    print(f"{len(errors) - wrong} within {TOLERANCE_DB} dB, {refused} refused, {wrong} wrong")
    print(f"errors from {min(errors):+.2f} to {max(errors):+.2f} dB, mean {np.mean(errors):+.3f}")
    return int(wrong > 0 or refused > 0.05 * (stop - first))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
