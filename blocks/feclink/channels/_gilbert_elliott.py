"""Noise that is stronger in bursts."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from feclink._base.errors import InputError, require_range
from feclink._base.snr import noise_variance
from feclink._kernels.jit import inline, kernel
from feclink._kernels.random import check_seed, frame_key, splitmix
from feclink.runtime import SYMBOLS, Block, Port

_STATES, _BURST_NOISE, _PURPOSES_PER_STAGE = 12, 13, 16  # apart from the noise and fading of any stage
_LONGEST_BURST, _LONGEST_GAP = 1e7, 1e18
_FIRST_STATE = -1  # its index among a frame's draws


class _Chain(NamedTuple):
    """At each sample, with probability 1/gap + 1/length, the state is drawn anew from its stationary law.

    That is the two-state Markov chain. In this form a frame's first state needs only the latest draw.
    """

    size: int  # samples in a frame
    log_keep: float  # of the probability that a sample has no draw
    bad_share: float
    runs_on: bool  # from frame to frame
    seed: int
    purpose: int


@inline
def _uniform(key: int, index: int) -> float:
    """Strictly between 0 and 1."""
    return ((uint64(splitmix(key, index)) >> uint64(12)) + 0.5) * 2.0**-52


@inline
def _next_draw(chain: _Chain, key: int, draw: int, after: int) -> int:
    """Its sample, or the frame's size if there is none."""
    wait = math.log(_uniform(key, 2 * draw)) / chain.log_keep
    return int(min(after + 1 + wait, chain.size))


@inline
def _is_bad(chain: _Chain, key: int, draw: int) -> bool:
    return _uniform(key, 2 * draw + 1) < chain.bad_share


@inline
def _state_before(chain: _Chain, frame: int) -> bool:
    while True:
        frame -= 1
        key = frame_key(chain.seed, chain.purpose, frame)
        draws, at = 0, _next_draw(chain, key, 0, -1)
        while at < chain.size:
            draws += 1
            at = _next_draw(chain, key, draws, at)
        if draws:
            return _is_bad(chain, key, draws - 1)


@kernel
def _add_bursts(rows: np.ndarray, chain: _Chain, first: int, deviation: float, noise_purpose: int) -> None:
    """A row holds one real value for each sample, or two."""
    axes = rows.shape[1] // chain.size
    is_bad = chain.runs_on and _state_before(chain, first)
    for row in range(len(rows)):
        key = frame_key(chain.seed, chain.purpose, first + row)
        noise_key = frame_key(chain.seed, noise_purpose, first + row)
        if not chain.runs_on:
            is_bad = _is_bad(chain, key, _FIRST_STATE)
        draw, start, end = 0, 0, _next_draw(chain, key, 0, -1)
        while True:
            for at in range(axes * start, axes * end if is_bad else 0):
                radius = math.sqrt(-2 * math.log(_uniform(noise_key, 2 * at)))
                rows[row, at] += deviation * radius * math.cos(2 * math.pi * _uniform(noise_key, 2 * at + 1))
            if end == chain.size:
                break
            is_bad = _is_bad(chain, key, draw)
            draw += 1
            start, end = end, _next_draw(chain, key, draw, end)


class GilbertElliott(Block):
    """Raises the noise by `rise_db` in bursts, of `length` symbols with a `gap` between them on average.

    Both times are geometric. The link's SNR is that of the gaps, and the demapper is not told of the bursts.
    For a code with memory the state runs on from frame to frame. Else each frame begins in a state drawn
    from the stationary law, which gives the same rates, and keeps frames independent as the intervals assume.
    """

    takes = gives = SYMBOLS
    stateless = after_noise = True
    is_trusted = True

    def __init__(self, *, gap: float = 10_000.0, length: float = 20.0, rise_db: float = 10.0) -> None:
        require_range("the gap between bursts", gap, 2, _LONGEST_GAP)
        require_range("the length of a burst", length, 2, _LONGEST_BURST)
        require_range("rise_db", rise_db, 0, 100)
        self.gap, self.length, self.rise_db = float(gap), float(length), float(rise_db)

    def burst_times(self) -> tuple[float, float] | None:
        """The mean length and period in symbols, by which the histogram method knows what it might miss."""
        return (self.length, self.gap + self.length) if self.rise_db else None

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        draw_rate = (1 / self.gap + 1 / self.length) / notes.get("sps", 1)
        log_keep = math.log1p(-draw_rate) if draw_rate < 1 else -math.inf
        bad_share = self.length / (self.gap + self.length)
        seed = check_seed(notes.get("seed", 1))
        self._chain = _Chain(inputs[0].size, log_keep, bad_share, bool(notes.get("memory")), seed, _STATES)
        return SYMBOLS

    def compile_kernels(self) -> None:
        _add_bursts(np.zeros((1, self._chain.size), np.float32), self._chain, 0, 0.0, _BURST_NOISE)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        batch = self.batch
        if (esn0_db := batch.number("esn0_db")) is None:
            raise InputError("the bursts raise the noise, and there is none yet; put them after it")
        stage = int(batch.number("burst_stages") or 0) % 2**32
        batch.labels["burst_stages"] = stage + 1
        added_variance = noise_variance(min(max(esn0_db, -100), 200)) * (10 ** (self.rise_db / 10) - 1)
        offset = _PURPOSES_PER_STAGE * stage
        chain = self._chain._replace(purpose=_STATES + offset)
        noisy = symbols.copy()
        rows = noisy.reshape(len(noisy), -1).view(np.float32)
        _add_bursts(rows, chain, batch.first, math.sqrt(added_variance), _BURST_NOISE + offset)
        return noisy
