"""Carrier recovery, one frame at a time: frequency, gain, noise level and a wandering phase.

The known symbols give a first estimate, and decisions on the payload refine it. Each pass reduces
a block of 32 symbols to one complex sum, and smooths the sums with a two-sided exponential window,
which is the optimal smoother for a laser's Wiener phase. Cross-validation picks the window's length.
"""

import math
from typing import NamedTuple

import numpy as np

from feclink._kernels.layouts import for_kernel, with_slack
from feclink.modem._constellation import Constellation
from feclink.modem._waveform import carrier_kernels as kernels
from feclink.modem._waveform.finder import turn_per_symbol
from feclink.modem._waveform.framing import BLOCK, HEAD, PILOT_PERIOD, Layout
from feclink.modem._waveform.spectral_peak import spectral_peaks

_DECISION_PASSES = 2
_OFF_CENTRE = 1e-3  # a constellation's mean
_RAMP_TIMES = np.arange(BLOCK + 1) - (BLOCK - 1) / 2


def _cosines_and_sines(turns: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of -turn * time, for each frame's turn."""
    angles = np.empty((len(turns), len(times)), np.float32)
    kernels.wrap_angles(turns, times, angles)
    return np.cos(angles), np.sin(angles)


def _scaled_conjugates(phasors: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return (phasors.conj().view(np.float64) * scales).view(np.complex128)


def _grid_of(constellation: Constellation) -> tuple[float, float] | None:
    """The half spacing and the outermost level, where the kernel can decide each axis alone."""
    if not constellation.is_square:
        return None
    if constellation.is_real:
        return 1.0, 1.0
    order = 2**constellation.bits_per_symbol
    return math.sqrt(1.5 / (order - 1)), math.sqrt(order) - 1


class Recovered(NamedTuple):
    symbols: np.ndarray  # the payload, at unit gain and zero phase
    noise_variance: np.ndarray  # per real dimension
    frequency_offset: np.ndarray  # in cycles per symbol


class CarrierEstimator:
    def __init__(self, layout: Layout, constellation: Constellation) -> None:
        self._layout, self._template = layout, layout.template()
        self._known, self._is_payload = (
            np.flatnonzero(self._template),
            (self._template == 0).astype(np.float32),
        )
        self._rows = np.array([self._template.real, self._template.imag, self._is_payload])
        self._known_in_block = np.count_nonzero(self._template.reshape(-1, BLOCK), axis=1)
        self._constellation, self._is_real = constellation, constellation.is_real
        self._grid = _grid_of(constellation)
        self.is_off_centre = abs(constellation.points.mean()) > _OFF_CENTRE
        self._times = BLOCK * (np.arange(layout.length // BLOCK) - (layout.length // BLOCK - 1) / 2)

    def _turned_back(self, values: np.ndarray, turn: np.ndarray, dtype: type = np.complex128) -> np.ndarray:
        """Of a value for each block."""
        output: np.ndarray = np.empty(values.shape, dtype)
        kernels.turn_by(values, *_cosines_and_sines(turn, self._times), output)
        return output

    def _rotation(self, turn: np.ndarray, factors: np.ndarray) -> kernels.Rotation:
        """It removes `turn` and applies `factors`."""
        ramps = np.stack(_cosines_and_sines(turn, _RAMP_TIMES), axis=1)
        return ramps, self._turned_back(factors, turn, np.complex64)

    def _rotated(self, frames: np.ndarray, rotation: kernels.Rotation) -> np.ndarray:
        output = np.empty_like(frames)
        kernels.rotate(frames.view(np.float32), rotation, output.view(np.float32))
        return output

    def _known_sums(self, frames: np.ndarray, rotation: kernels.Rotation) -> np.ndarray:
        sums, spare = np.empty(rotation[1].shape, np.complex128), np.empty(4, np.float32)
        kernels.correlate_known(
            frames.view(np.float32), rotation, self._rows, self._known_in_block, sums, spare
        )
        return sums

    def _decided_sums(self, frames: np.ndarray, rotation: kernels.Rotation) -> np.ndarray:
        """Block sums against the known symbols and the decisions on the payload."""
        if self._grid:
            sums, spare = np.empty(rotation[1].shape, np.complex128), np.empty(4, np.float32)
            grid = *self._grid, float(not self._is_real)
            kernels.correlate_decided(frames.view(np.float32), rotation, self._rows, grid, sums, spare)
            return sums
        corrected = self._rotated(frames, rotation)
        decisions = self._constellation.nearest(corrected) * self._is_payload
        of_payload = (corrected * decisions.conj()).reshape(len(frames), -1, BLOCK).sum(axis=2)
        return self._known_sums(frames, rotation) + of_payload

    def _residual_turn(self, sums: np.ndarray) -> np.ndarray:
        """The peak of the block sums' spectrum, well inside the pilots' aliases."""
        size = 8 << (len(self._times) - 1).bit_length()
        return spectral_peaks(sums, size, size * BLOCK // (4 * PILOT_PERIOD)) * math.tau / (size * BLOCK)

    def _smoothed(self, sums: np.ndarray) -> np.ndarray:
        phasors, guesses = np.empty_like(sums), np.empty((sums.shape[1], 2, kernels.WINDOWS), np.float32)
        kernels.smooth(sums, phasors, guesses, np.empty(kernels.WINDOWS, np.float32))
        return phasors

    def _gain_and_noise(
        self, frames: np.ndarray, rotation: kernels.Rotation
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the known symbols alone: decisions would make the noise look smaller than it is."""
        corrected = np.empty((len(frames), len(self._known)), np.complex64)
        kernels.rotate_some(frames.view(np.float32), rotation, self._known, corrected)
        ratios = corrected * self._template[self._known].conj()
        gains = np.maximum(ratios.real.mean(axis=1, dtype=np.float64), 1e-30)
        deviations = ratios.view(np.float32) * (1 / gains[:, None])
        deviations[:, ::2] -= 1
        return gains, np.einsum("ij,ij->i", deviations, deviations) / deviations.shape[1]

    def _track(
        self, frames: np.ndarray, carriers: np.ndarray | None, passes: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's turn per symbol, and the factor that brings each block to unit gain and zero phase."""
        turn = turn_per_symbol(frames[:, :HEAD]) if carriers is None else math.tau * carriers
        ones = np.ones((len(frames), len(self._times)), np.complex128)
        sums = self._known_sums(frames, self._rotation(turn, ones))
        residual = self._residual_turn(sums)
        turn, sums = turn + residual, self._turned_back(sums, residual)
        phasors = self._smoothed(sums)
        projections = np.einsum("ij,ij->i", sums.view(np.float64), phasors.view(np.float64))
        scales = 1 / np.maximum(projections[:, None] / len(self._known), 1e-30)
        for _ in range(passes):
            sums = (
                self._decided_sums(frames, self._rotation(turn, _scaled_conjugates(phasors, scales)))
                * phasors
            )
            # A slope that is left would have to be tracked as if it were phase noise.
            half = len(self._times) // 2
            early, late = sums[:, :half].sum(axis=1), sums[:, half:].sum(axis=1)
            residual = np.angle(late * early.conj()) / (BLOCK * len(self._times) / 2)
            turn, phasors = turn + residual, self._smoothed(self._turned_back(sums, residual))
        return turn, _scaled_conjugates(phasors, scales)

    def _remove_gain_and_mean(self, errors: np.ndarray, corrected: np.ndarray) -> None:
        """The payload's mean is a tone, which least squares would raise above the rest of the signal."""
        payload = self._template == 0
        own, signal = (
            each[:, payload] - each[:, payload].mean(axis=1, keepdims=True) for each in (errors, corrected)
        )
        gains = np.vecdot(signal, own) / (np.vecdot(signal, signal) + 1e-30)
        errors[:, payload] = own - gains[:, None] * signal

    def errors(self, frames: np.ndarray, carriers: np.ndarray | None = None) -> np.ndarray:
        """What was sent, or seems to have been, less `frames`, in their own gain and phase."""
        frames = for_kernel(frames, np.complex64)
        turn, factors = self._track(frames, carriers, 1)
        corrected = self._rotated(frames, self._rotation(turn, factors))
        sent = self._constellation.nearest(corrected).astype(np.complex64, copy=False)
        sent[:, self._known] = self._template[self._known]
        sent -= corrected
        if self.is_off_centre:
            self._remove_gain_and_mean(sent, corrected)
        return self._rotated(sent, self._rotation(-turn, 1 / np.where(factors == 0, 1, factors)))

    def recover(self, frames: np.ndarray, carriers: np.ndarray | None = None) -> Recovered:
        """`frames` come from the Finder. `carriers`, in cycles per symbol, are their heads' if known."""
        frames = for_kernel(frames, np.complex64)
        turn, factors = self._track(frames, carriers, _DECISION_PASSES)
        rotation = self._rotation(turn, factors)
        gains, variances = self._gain_and_noise(frames, rotation)
        symbols = with_slack((len(frames), self._layout.payload_symbols), np.complex64)
        kernels.rotate_payload(
            frames.view(np.float32), rotation, (1 / gains).astype(np.float32), symbols.view(np.float32)
        )
        return Recovered(
            np.ascontiguousarray(symbols.real) if self._is_real else symbols, variances, turn / math.tau
        )
