"""`evaluate` against OptiCommPy's own receiver, on a dual-polarisation signal that OptiCommPy makes.

It needs the package OptiCommPy, which feclink does not depend on.
"""

import numpy as np
from feclink import Link, testbed
from optic.comm.modulation import modulateGray
from optic.dsp.carrierRecovery import cpr
from optic.dsp.core import firFilter, phaseNoise, pnorm, pulseShape, upsample
from optic.dsp.equalization import edc, mimoAdaptEqualizer
from optic.models.channels import linearFiberChannel
from optic.utils import parameters

SYMBOLS, SYMBOL_RATE, SPS, ROLLOFF = 60_000, 32e9, 2, 0.1
KILOMETRES, ROTATION, OFFSET_HZ, LINEWIDTH_HZ, ESN0_DB = 1000, 0.6, 150e6, 100e3, 18
_TRAINING = 15_000  # symbols. OptiCommPy is scored from 5,000 later, once it has settled


def _settings(**values: object) -> parameters:
    settings = parameters()
    vars(settings).update(values)
    return settings


def _pulse() -> np.ndarray:
    taps = pulseShape(_settings(pulseType="rrc", SpS=SPS, nFilterTaps=1025, rollOff=ROLLOFF))
    return taps / np.linalg.norm(taps)


def _fibre() -> parameters:
    return _settings(L=KILOMETRES, D=16, alpha=0, Fs=SPS * SYMBOL_RATE, Rs=SYMBOL_RATE)


def _signal() -> tuple[np.ndarray, np.ndarray]:
    random, interval = np.random.default_rng(1), 1 / (SPS * SYMBOL_RATE)
    sent = pnorm(modulateGray(random.integers(0, 2, 8 * SYMBOLS), 16, "qam")).reshape(-1, 2)
    field = linearFiberChannel(firFilter(_pulse(), upsample(sent, SPS)), _fibre())
    field = field @ np.array([[np.cos(ROTATION), -np.sin(ROTATION)], [np.sin(ROTATION), np.cos(ROTATION)]])
    phase = phaseNoise(LINEWIDTH_HZ, len(field), interval, seed=1)
    phase = phase + 2 * np.pi * OFFSET_HZ * interval * np.arange(len(field))
    noise = random.normal(0, np.sqrt(0.5 * 10 ** (-ESN0_DB / 10)), (*field.shape, 2)) @ [1, 1j]
    return sent, field * np.exp(1j * phase)[:, None] + noise


def _their_snr_db(sent: np.ndarray, received: np.ndarray, step: float, window: int) -> float:
    samples = pnorm(edc(firFilter(_pulse(), received), _fibre()))
    stages = {"alg": ["da-rde", "rde"], "mu": [5e-3, step], "L": [_TRAINING, SYMBOLS - _TRAINING]}
    equaliser = _settings(nTaps=15, SpS=SPS, numIter=2, M=16, prgsBar=False, domain="time", **stages)
    symbols = mimoAdaptEqualizer(samples, equaliser, sent)
    symbols = cpr(symbols, _settings(alg="bps", M=16, N=window, B=64, Ts=1 / SYMBOL_RATE))
    ours, theirs = sent[_TRAINING + 5000 : -500], symbols[_TRAINING + 5000 : SYMBOLS - 500]
    gains = np.sum(theirs * ours.conj(), axis=0) / np.sum(np.abs(ours) ** 2, axis=0)
    return float(-10 * np.log10(np.mean(np.abs(theirs / gains - ours) ** 2)))


def main() -> None:
    sent, received = _signal()
    theirs = max(_their_snr_db(sent, received, step, window) for step in (2e-4, 1e-3) for window in (45, 85))
    ours = testbed.evaluate(sent, received, Link(sps=SPS, rolloff=ROLLOFF), frames=1).snr_db
    print(
        f"Es/N0 {ESN0_DB} dB: OptiCommPy {theirs:.2f} dB at the best of four settings, feclink {ours:.2f} dB"
    )


if __name__ == "__main__":
    main()
