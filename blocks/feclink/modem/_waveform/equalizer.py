"""A least-squares equaliser with conjugate taps, fitted to each frame alone.

It starts as a plain wire. The known symbols give its first step, which opens the eye, and decisions on the
whole frame the further ones. A step is taken only if it explains more of the error than it would of white
noise, so a clean channel is left as it is and loses nothing.
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.layouts import with_slack
from feclink.modem._constellation import Constellation
from feclink.modem._waveform.carrier import CarrierEstimator
from feclink.modem._waveform.frame_filter import FilterShape, FrameFilter, power_of
from feclink.modem._waveform.framing import HEAD, Layout
from feclink.modem._waveform.pulse_finder import MARGIN

_SYMBOLS_PER_LAG = 128  # a short frame gets a short filter, which cannot learn its noise
_MOST_DECIDED_STEPS = 8


class Known(NamedTuple):
    """Of each frame, before it is equalised."""

    heads: np.ndarray
    tails: np.ndarray
    carriers: np.ndarray | None  # in cycles per symbol, if they were measured

    def of(self, chosen: list[int]) -> "Known":
        carriers = None if self.carriers is None else self.carriers[chosen]
        return Known(self.heads[chosen], self.tails[chosen], carriers)


class Equalized(NamedTuple):
    frames: np.ndarray  # as the Finder gives them
    taps: np.ndarray  # (frames, taps), in the order of the samples, without the conjugate ones


class FrameEqualizer:
    """For frames with MARGIN symbols on each side, at `per_symbol` samples per symbol."""

    def __init__(self, layout: Layout, constellation: Constellation, per_symbol: int) -> None:
        self._layout, self._per_symbol = layout, per_symbol
        self._carrier = CarrierEstimator(layout, constellation)
        lags = min(2 * MARGIN, layout.length // _SYMBOLS_PER_LAG // 2 * 2)
        known = np.flatnonzero(layout.template())
        linear = np.kron(np.eye(per_symbol), np.kron([[1], [1j]], np.eye(lags)))
        self._shape = FilterShape(
            layout.length, lags, known[lags // 2 : -lags // 2], linear, constellation.is_real
        )

    def compile_kernels(self) -> None:
        """Those that a frame needs only if it takes a step."""
        silence = np.zeros(self._per_symbol * (self._layout.length + 2 * MARGIN), np.complex64)
        FrameFilter(silence, self._per_symbol, self._shape).write_to(
            np.empty(self._layout.length, np.complex64)
        )

    def times(self, frames: np.ndarray, heads: np.ndarray, tails: np.ndarray) -> np.ndarray:
        """A copy with its heads and tails multiplied by these."""
        frames = frames.copy()
        frames[:, :HEAD] *= heads
        frames[:, self._layout.tail :] *= tails
        return frames

    def _errors(self, outputs: np.ndarray, known: Known) -> np.ndarray:
        heads, tails, carriers = known
        errors = self._carrier.errors(self.times(outputs, heads, tails.conj()), carriers)
        errors[:, :HEAD] *= heads
        errors[:, self._layout.tail :] *= tails
        edge = self._shape.lags // 2  # the margins may be silence
        errors[:, :edge] = errors[:, -edge:] = 0
        return errors

    def _lost_means(self, outputs: np.ndarray, known: Known) -> np.ndarray:
        """The payload's own mean went with the DC. Decisions hide that, but the known symbols tell it."""
        rough = -outputs[:, :HEAD].mean(axis=1, keepdims=True)
        errors = self._errors(outputs + rough, known)
        return rough + errors[:, self._shape.known].mean(axis=1, keepdims=True)

    def equalize(self, samples: np.ndarray, known: Known) -> Equalized:
        samples = samples - samples.mean(axis=1, keepdims=True)
        for row in samples:  # squares of any gain must fit a float32
            row *= np.float32(1 / max(np.abs(row[: 4 * HEAD]).max(), 1e-30))
        filters = [FrameFilter(row, self._per_symbol, self._shape) for row in samples]
        outputs = with_slack((len(samples), self._layout.length), np.complex64)
        outputs[:] = samples[:, self._per_symbol * MARGIN :: self._per_symbol][:, : self._layout.length]
        errors, costs, offsets = np.empty_like(outputs), np.empty(len(outputs)), np.empty_like(outputs[:, 0])

        def measure(chosen: list[int]) -> None:
            """The frame's mean was not all DC, so what is left of that goes too."""
            offsets[chosen] = 0
            if self._carrier.is_off_centre:
                means = self._lost_means(outputs[chosen], known.of(chosen))
                outputs[chosen] += means
                offsets[chosen] = means[:, 0]
            found = self._errors(outputs[chosen], known.of(chosen))
            for index, own in zip(chosen, found, strict=True):
                offset = own.mean()
                offsets[index] += offset
                outputs[index] += offset
                np.subtract(own, offset, out=errors[index])
                costs[index] = power_of(errors[index]) / (power_of(outputs[index]) + 1e-30)

        def refilter(chosen: list[int]) -> None:
            for index in chosen:
                filters[index].write_to(outputs[index])
            if chosen:
                measure(chosen)

        active = list(range(len(samples)))
        measure(active)
        active = [i for i in active if filters[i].needs_work(errors[i], outputs[i])]
        refilter([i for i in active if filters[i].train(errors[i], outputs[i])])
        for _ in range(_MOST_DECIDED_STEPS):
            moved = [i for i in active if filters[i].follow_decisions(errors[i], outputs[i])]
            for index in [i for i in moved if filters[i].is_settled]:
                filters[index].write_to(outputs[index])
                outputs[index] += offsets[index]
                moved.remove(index)
            earlier = costs.copy()
            refilter(moved)
            # With next to no noise, the sampled covariance can send a step too far.
            active = [index for index in moved if costs[index] < earlier[index]]
            worse = [index for index in moved if index not in active]
            for index in worse:
                filters[index].step_back()
            refilter(worse)
        return Equalized(self.times(outputs, known.heads, known.tails.conj()), self._linear_taps(filters))

    def _linear_taps(self, filters: list[FrameFilter]) -> np.ndarray:
        taps = np.array([each.taps for each in filters])
        linear = (taps[:, ::2] - 1j * taps[:, 1::2]) / 2
        return linear.transpose(0, 2, 1).reshape(len(filters), -1)
