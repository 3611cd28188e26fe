"""Multipath: late copies of the signal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink.channels._interpolation import REACH, compile_interpolator, interpolator
from feclink.modem import require_no_fading
from feclink.runtime import SYMBOLS, Block, Port

Numbers = float | Sequence[float] | str


def _numbers(name: str, given: Numbers, low: float, high: float) -> list[float]:
    try:
        values = (
            [float(part) for part in given.split("/")] if isinstance(given, str) else np.ravel(given).tolist()
        )
    except ValueError:
        raise InputError(f"cannot read {name}={given}; write a number, or several as in 0.2/0.1") from None
    for value in values:
        require_range(name, value, low, high)
    return values


class Echoes(Block):
    """Adds copies of the signal, of amplitude `echo`, `echo_delay` symbols late and turned by `echo_phase`.

    For several echoes, give lists, or text such as "0.2/0.1". A delay need not be whole, and phases are in
    radians. The block stands before the noise, so the link's SNR is that of the direct path.

    >>> Echoes(0.5, echo_delay=2)(np.array([[1.0, 0, 0, 0]])).round(3) + 0
    array([[1. , 0. , 0.5, 0. ]], dtype=float32)
    """

    takes = gives = SYMBOLS
    is_trusted = True

    def __init__(self, echo: Numbers, *, echo_delay: Numbers = 1, echo_phase: Numbers = 0) -> None:
        self.echo, self.echo_delay, self.echo_phase = echo, echo_delay, echo_phase
        amplitudes = _numbers("echo", echo, -10, 10)
        self._delays = _numbers("echo_delay", echo_delay, 0, 1000)
        phases = _numbers("echo_phase", echo_phase, -1e3, 1e3)
        if len(self._delays) != len(amplitudes) or len(phases) not in (1, len(amplitudes)):
            raise InputError(
                "give each echo its own delay, and one phase for each or for all, "
                "as in echo=0.2/0.1,echo_delay=1.5/4"
            )
        self._gains = (np.array(amplitudes) * np.exp(1j * np.array(phases))).astype(np.complex64)

    def configure(self, *inputs: Port) -> Port:
        require_no_fading(inputs[0], "echoes")
        if inputs[0].dtype == "float32" and np.any(self._gains.imag):
            raise InputError("real symbols have no phase to turn; drop echo_phase, or make the echo negative")
        self._sps = inputs[0].notes.get("sps", 1)
        self.frame_delay = math.ceil(REACH / inputs[0].size)  # interpolation looks ahead
        return SYMBOLS

    def start(self) -> None:
        self._lag = self.frame_delay * self.input_ports[0].size
        history = self._lag + math.ceil(max(self._delays, default=0) * self._sps) + REACH
        self._held, self._taken = np.zeros(history, np.complex64), 0

    def compile_kernels(self) -> None:
        compile_interpolator()

    def process(self, symbols: np.ndarray) -> np.ndarray:
        history, count = len(self._held), symbols.size
        stream = np.concatenate([self._held, symbols.ravel()])
        place: dict[str, Any] = {"first": self._taken, "origin": self._taken - history}
        total = stream[history - self._lag :][:count].copy()
        for gain, delay in zip(self._gains, self._delays, strict=True):
            start = -self._lag - delay * self._sps
            total += gain * interpolator(self._sps > 1).at(stream, start, 1, count, **place)
        self._held, self._taken = stream[count:], self._taken + count
        return (total if symbols.dtype.kind == "c" else total.real).reshape(symbols.shape)
