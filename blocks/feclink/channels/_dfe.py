"""One post-cursor, and the decision-feedback equaliser that cancels it.

The kernels count amplitudes in levels, 0 to `top`. A row holds the `axes` (I, or I and Q) of each symbol.
"""

from typing import NamedTuple

import numpy as np
from numba import float32, int32

from feclink._base.errors import InputError, require_range
from feclink._kernels.jit import kernel
from feclink._kernels.layouts import for_kernel, with_slack
from feclink._kernels.random import check_seed, random_words
from feclink._kernels.simd import pointer
from feclink.modem import constellation_in
from feclink.runtime import SYMBOLS, Block, Port

_LEAD_IN = 11  # the purpose of its random levels
_LEAD_IN_PER_LEVEL = 32  # a burst outlasts 32 M symbols with a probability below (1 - 1/M)^(32 M) < 2e-14
_FRAMES_IN_TURN = 8
_WIDEST_RESIDUAL = 0.49  # of the spacing, so that the demapper decides as the slicer did


class _Levels(NamedTuple):
    axes: int
    top: int
    spacing: float

    @property
    def lead_in(self) -> int:
        """In symbols."""
        return _LEAD_IN_PER_LEVEL * (self.top + 1)


def _levels_of(symbols: Port) -> _Levels:
    constellation = constellation_in(symbols.notes)
    points, axes = constellation.points, 1 if constellation.is_real else 2
    amplitudes = np.unique(points.view(np.float32).round(5))
    top, highest = len(amplitudes) - 1, float(points.real.max())
    is_even = np.allclose(amplitudes, np.linspace(-highest, highest, top + 1), atol=1e-4)
    if not (is_even and len(points) == (top + 1) ** axes):
        raise InputError(
            f"the dfe's slicer needs evenly spaced levels, which {constellation.name} has not; "
            "choose bpsk, PAM or square QAM"
        )
    return _Levels(axes, top, 2 * highest / top)


@kernel
def _send(
    data: np.ndarray,
    lead_in: np.ndarray,
    sent: np.ndarray,
    line: np.ndarray,
    levels: _Levels,
    tap: float,
    precode: bool,
) -> None:
    """P[j] = (G[j] - P[j-1]) mod M if it precodes, and then y[j] = x[j] + tap x[j-1].

    `line` has room for a frame's levels, behind one symbol of zeros.
    """
    axes, top, spacing = levels
    lead, size = lead_in.shape[1], sent.shape[1]
    earlier, level = pointer(line), pointer(line[axes:])
    per_spacing, offset = float32(1 / spacing), float32(top / 2 + 0.5)
    main, post, mean = float32(spacing), float32(tap * spacing), float32((1 + tap) * spacing * top / 2)
    for frame in range(len(data)):
        source, target = pointer(data[frame]), pointer(sent[frame])
        for at in range(lead):
            level[at] = lead_in[frame, at] & top
        for at in range(size - lead):
            level[lead + at] = int32(source[at] * per_spacing + offset)
        for axis in range(axes if precode else 0):
            before = 0
            for at in range(axis, size, axes):
                before = (level[at] - before) & top
                level[at] = before
        for at in range(size):
            target[at] = main * float32(level[at]) + post * float32(earlier[at]) - mean


@kernel
def _equalise(
    received: np.ndarray, data: np.ndarray, line: np.ndarray, levels: _Levels, tap: float, precode: bool
) -> None:
    """z[j] = y[j] - tap D[j-1], and D[j] is the level nearest to it. Then G[j] = (D[j] + D[j-1]) mod M.

    Each decision waits for the one before, so several frames take turns. `line` has a row for each of them.
    """
    axes, top, spacing = levels
    size, lead = received.shape[1], received.shape[1] - data.shape[1]
    middle, per_spacing, feedback = float32(top / 2), float32(1 / spacing), float32(tap)
    offset, highest, widest = float32((1 + tap) * top / 2), float32(top), float32(_WIDEST_RESIDUAL)
    for first in range(0, len(data), len(line)):
        frames = min(len(line), len(data) - first)
        source, decided, stride = pointer(received[first]), pointer(line[0]), line.shape[1]
        for at in range(size):
            for row in range(frames):
                level = source[row * size + at] * per_spacing + offset - feedback * decided[row * stride + at]
                decided[row * stride + at + axes] = min(max(np.rint(level), float32(0)), highest)
        for row in range(frames):
            source, target = pointer(received[first + row, lead:]), pointer(data[first + row])
            earlier, now = pointer(line[row, lead:]), pointer(line[row, lead + axes :])
            for at in range(size - lead):
                level = source[at] * per_spacing + offset - feedback * earlier[at]
                if precode:
                    residual = min(max(level - now[at], -widest), widest)
                    level = float32(int32(int32(now[at] + earlier[at]) & top)) + residual
                target[at] = (level - middle) * float32(spacing)


def _rows(symbols: np.ndarray) -> np.ndarray:
    return for_kernel(symbols).reshape(len(symbols), -1).view(np.float32)


class DecisionFeedback(Block):
    """A post-cursor of `tap` times the symbol before, and the equaliser that subtracts it by its decisions.

    A wrong decision feeds back, so errors come in bursts. `precode` turns on the 1/(1+D) precoder, which
    leaves two errors of each burst. The SNR is that of the main cursor, at the slicer.

    The block is the sending end, and a Link puts its `receiving_end` behind all other blocks. Between them,
    each frame has a lead-in of random symbols, so that bursts run into a frame as often as out of it.
    """

    takes = gives = SYMBOLS
    stateless = is_compiled = True
    is_trusted = True

    def __init__(self, tap: float = 1.0, *, precode: bool = False) -> None:
        require_range("the dfe's tap", tap, -1, 1)
        if precode not in (True, False):
            raise InputError(f"the dfe's precode must be on or off, not {precode!r}")
        self.tap, self.precode = float(tap), bool(precode)

    def receiving_end(self) -> Block:
        """The slicer with its feedback, and the precoder's inverse."""
        return Slicer(self.tap, self.precode)

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        if notes.get("framed"):
            raise InputError(
                "the dfe needs the symbols as they were mapped, with no frame sync; "
                "drop --sps, --equalize and --impair, or the dfe"
            )
        self._levels, self._seed = _levels_of(inputs[0]), check_seed(notes.get("seed", 1))
        return SYMBOLS.of((self._levels.lead_in + inputs[0].size,))

    def process(self, symbols: np.ndarray) -> np.ndarray:
        if self.batch.number("noise_stages") or self.batch.number("fading_stages"):
            raise InputError("the dfe needs the symbols as they were mapped; put it in the first channel")
        levels, frames = self._levels, len(symbols)
        lead_in = random_words(self._seed, _LEAD_IN, self.batch.first, frames, levels.axes * levels.lead_in)
        sent = with_slack((frames, levels.lead_in + symbols[0].size), symbols.dtype.type)
        line = np.zeros(levels.axes * (1 + sent.shape[1]), np.int32)
        _send(_rows(symbols), lead_in, sent.view(np.float32), line, levels, self.tap, self.precode)
        return sent


class Slicer(Block):
    """Gives the slicer's input, or with precoding the decoded level plus the slicer's residual."""

    takes = gives = SYMBOLS
    stateless = is_compiled = True
    is_trusted = True

    def __init__(self, tap: float, precode: bool) -> None:
        self._tap, self._precode = tap, precode

    def configure(self, *inputs: Port) -> Port:
        self._levels = _levels_of(inputs[0])
        return SYMBOLS.of((inputs[0].size - self._levels.lead_in,))

    def process(self, symbols: np.ndarray) -> np.ndarray:
        tags, lead_in = self.batch.tags, self._levels.lead_in
        if "gain" in tags:
            raise InputError("the dfe's slicer cannot follow fading; leave out one of the two")
        for name, values in tags.items():
            if values.shape == symbols.shape:
                tags[name] = values[:, lead_in:]
        data = with_slack((len(symbols), symbols[0].size - lead_in), symbols.dtype.type)
        line = np.zeros((_FRAMES_IN_TURN, self._levels.axes * (1 + symbols[0].size)), np.float32)
        _equalise(_rows(symbols), data.view(np.float32), line, self._levels, self._tap, self._precode)
        return data
