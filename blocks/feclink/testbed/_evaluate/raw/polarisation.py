"""A polarisation that turns along the capture: its Jones matrix at each symbol, from other blocks alone."""

import numpy as np
from scipy.ndimage import correlate1d

from feclink.testbed._evaluate.raw.phase import is_better

_BLOCK = 64  # symbols, in which the carrier's phase must hold nearly still
_LEAST_BLOCKS = 16  # in the longest burst
_MEMORIES = 2, 4, 8, 16, 32, 64, 128, 256, 512  # blocks: the sigma of the window
_WINDOW_SIGMAS = 3
_RIDGE = 1e-3
_NOTABLE = 1.1  # the still matrix's error over the followed one's


class _Blocks:
    """A burst's least-squares matrices, one for each block, at unit size and without the carrier's phase."""

    def __init__(self, sent: np.ndarray, received: np.ndarray) -> None:
        self._symbols = sent.shape[1]
        count = max(self._symbols // _BLOCK, 1)
        size = min(_BLOCK, self._symbols)
        ours, theirs = (
            each[:, : count * size].reshape(len(each), count, size).transpose(1, 0, 2).astype(complex)
            for each in (sent, received)
        )
        adjoint = ours.conj().transpose(0, 2, 1)
        matrices = theirs @ adjoint @ np.linalg.inv(ours @ adjoint + _RIDGE * size * np.eye(len(sent)))
        matrices /= np.linalg.norm(matrices, axis=(1, 2), keepdims=True) + 1e-30
        steps = np.angle(np.sum(matrices[1:] * matrices[:-1].conj(), axis=(1, 2)))
        self.matrices = matrices * np.exp(-1j * np.cumsum(np.append(0, steps)))[:, None, None]
        self._weights = np.mean(ours.all(axis=1), axis=1) + 1e-6  # padding says nothing

    def _line(self, memory: int) -> tuple[np.ndarray, np.ndarray]:
        """At each block, the value and slope of the line through its neighbours, without itself."""
        if len(self.matrices) < 3:
            return self.matrices, np.zeros_like(self.matrices)
        reach = min(_WINDOW_SIGMAS * memory, len(self.matrices))
        lags = np.arange(-reach, reach + 1)
        window, weights = np.exp(-0.5 * (lags / memory) ** 2) * (lags != 0), self._weights[:, None, None]

        def moment(values: np.ndarray, order: int) -> np.ndarray:
            return correlate1d(values, window * lags**order, axis=0, mode="constant")

        total, lean, breadth = (moment(weights, order) for order in range(3))
        level, tilt = (moment(weights * self.matrices, order) for order in range(2))
        determinant = total * breadth - lean**2
        return (breadth * level - lean * tilt) / determinant, (total * tilt - lean * level) / determinant

    def _error(self, fitted: np.ndarray) -> float:
        """With a free phase for each row, since the carriers follow that in any case."""
        likeness = np.abs(np.sum(self.matrices * fitted.conj(), axis=2)).sum(axis=1)
        return float(self._weights @ (1 + np.sum(np.abs(fitted) ** 2, axis=(1, 2)) - 2 * likeness))

    def error_if_followed(self, memory: int) -> float:
        return self._error(self._line(memory)[0])

    def error_if_still(self) -> float:
        """Each row is then a fixed vector times a phase: the leading eigenvector."""
        scatters = np.einsum("b,brs,brt->rst", self._weights, self.matrices, self.matrices.conj())
        powers, vectors = np.linalg.eigh(scatters / self._weights.sum())
        return self._error((np.sqrt(powers[:, -1:]) * vectors[..., -1])[None])

    def at_symbols(self, memory: int) -> np.ndarray:
        values, slopes = (each.astype(np.complex64) for each in self._line(memory))
        places = (np.arange(self._symbols) + 0.5) / _BLOCK
        blocks = np.minimum(places.astype(int), len(values) - 1)
        return values[blocks] + slopes[blocks] * (places - blocks - 0.5).astype(np.float32)[:, None, None]


def followed_polarisation(sent: list[np.ndarray], received: list[np.ndarray]) -> list[np.ndarray] | None:
    """For each burst, (symbols, received, sent) matrices that keep the power. None if it holds still."""
    if len(received[0]) < 2 or max(each.shape[1] for each in sent) < _LEAST_BLOCKS * _BLOCK:
        return None
    bursts = [_Blocks(ours, theirs) for ours, theirs in zip(sent, received, strict=True)]
    errors = {memory: sum(burst.error_if_followed(memory) for burst in bursts) for memory in _MEMORIES}
    memory, still = min(errors, key=errors.__getitem__), sum(burst.error_if_still() for burst in bursts)
    values = sum(burst.matrices.size for burst in bursts) / 2  # the phases and the size are not free
    if still < _NOTABLE * errors[memory] or not is_better(errors[memory], still, values):
        return None
    matrices = [burst.at_symbols(memory) for burst in bursts]
    size = np.float32(np.sqrt(len(sent[0])))
    return [each * size / (np.linalg.norm(each, axis=(1, 2), keepdims=True) + 1e-30) for each in matrices]


def turned(matrices: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    return np.einsum("nrs,sn->rn", matrices, symbols)


def turned_back(matrices: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """By least squares: (J^H J)^-1 J^H r."""
    adjoint = matrices.conj().transpose(0, 2, 1)
    grams = adjoint @ matrices + np.float32(1e-6) * np.eye(matrices.shape[2], dtype=np.float32)
    return np.linalg.solve(grams, turned(adjoint, symbols).T[..., None])[..., 0].T


def degrees_turned(matrices: np.ndarray) -> float:
    """The farthest that the first sent polarisation gets from where it began, on the Poincaré sphere."""
    states = matrices[::_BLOCK, :, 0]
    states = states / (np.linalg.norm(states, axis=1, keepdims=True) + 1e-30)
    return float(2 * np.degrees(np.arccos(min(np.abs(states @ states[0].conj()).min(), 1))))
