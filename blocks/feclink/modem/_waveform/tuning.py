"""The matched filter, tuned to a carrier that is off centre. Carriers are in cycles per symbol."""

import math

import numpy as np

from feclink._kernels.jit import constant, kernel
from feclink._kernels.simd import every, interleave, load, pointer, store
from feclink.modem._waveform.pulse import Pulse

_RUN = 32  # samples that are turned at once
_PAIR, _FLOATS = constant(2), 2 * _RUN
_NEGLIGIBLE = 2e-3  # a carrier this near the centre is not worth tuning to


@kernel
def _mix(floats: np.ndarray, dc: complex, turn: float, ramp: np.ndarray, output: np.ndarray) -> None:
    """output[n] = (x[n] - dc) exp(j turn n), as interleaved I and Q. `ramp` is scratch for one run."""
    source, target, count = pointer(floats), pointer(output), len(floats) // 2
    step, stride = complex(math.cos(turn), math.sin(turn)), 1 + 0j
    for index in range(_RUN):
        ramp[index], ramp[_RUN + index] = stride.real, stride.imag
        stride *= step
    ramp_re, ramp_im = load(pointer(ramp), 0, _RUN), load(pointer(ramp), _RUN, _RUN)
    whole, phasor = count - count % _RUN, 1 + 0j
    for at in range(0, whole, _RUN):
        both = load(source, 2 * at, _FLOATS)
        x, y = every(both, 0, 2, _RUN) - dc.real, every(both, 1, 2, _RUN) - dc.imag
        c, s = ramp_re * phasor.real - ramp_im * phasor.imag, ramp_re * phasor.imag + ramp_im * phasor.real
        re, im = x * c - y * s, x * s + y * c
        store(target, 2 * at, interleave((re, im, re, im), _PAIR))
        phasor *= stride
    for at in range(whole, count):
        value = (complex(source[2 * at], source[2 * at + 1]) - dc) * phasor
        target[2 * at], target[2 * at + 1] = value.real, value.imag
        phasor *= step


def mix(samples: np.ndarray, cycles: float, out: np.ndarray, dc: complex = 0j) -> np.ndarray:
    """Take `dc` off, and move the spectrum up by `cycles` per sample. `out` may be `samples`."""
    ramp = np.empty(2 * _RUN, np.float32)
    _mix(samples.view(np.float32), complex(dc), math.tau * cycles, ramp, out.view(np.float32))
    return out


def filter_around(
    pulse: Pulse, window: np.ndarray, carrier: float, start: float, step: float, out: np.ndarray
) -> None:
    """The matched filter at the times start + i step, with its passband moved to `carrier`.

    The signal stays on its carrier. So the receiver's DC stays at zero and its I/Q image stays the
    conjugate, which is where the equaliser looks for them.
    """
    if abs(carrier) < _NEGLIGIBLE:
        pulse._matched.at(window, start, step, len(out), out=out)
        return
    cycles = carrier / pulse.sps
    centred = mix(np.ascontiguousarray(window), -cycles, np.empty(len(window), np.complex64))
    pulse._matched.at(centred, start, step, len(out), out=out)
    mix(out, cycles * step, out)
