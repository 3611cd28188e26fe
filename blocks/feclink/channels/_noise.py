"""Adding Gaussian noise to frames."""

import numpy as np
from numba import float32

from feclink._base import draws
from feclink._base.snr import check_snr, noise_variance
from feclink._kernels.gaussian import CHUNK, draw_chunk, noise_keys
from feclink._kernels.jit import kernel
from feclink._kernels.layouts import for_kernel, with_slack
from feclink._kernels.random import NOISE, check_seed
from feclink._kernels.simd import load, on_stack, pointer, store

_LANES = 32
_USERS_NOISE = 14  # apart from the noise and the fading of any stage


@kernel
def _add(clean: np.ndarray, noisy: np.ndarray, variance: float, seed: int, purpose: int, first: int) -> None:
    """The two arrays may be one."""
    size, noise = clean.shape[1], on_stack(float32, CHUNK, 1)
    for frame in range(len(clean)):
        source, target = pointer(clean[frame]), pointer(noisy[frame])
        keys = noise_keys(seed, purpose, first + frame)
        for start in range(0, size, CHUNK):
            draw_chunk(keys, start, variance, noise)
            stop = min(start + CHUNK, size)
            in_vectors = stop - stop % _LANES
            for at in range(start, in_vectors, _LANES):
                store(target, at, load(source, at, _LANES) + load(noise, at - start, _LANES))
            for at in range(in_vectors, stop):
                target[at] = source[at] + noise[at - start]


def add_gaussian(
    frames: np.ndarray,
    variance: float,
    seed: int,
    first: int,
    purpose: int = NOISE,
    *,
    may_overwrite: bool = False,
) -> np.ndarray:
    """Add noise to each real dimension of (frames, ...) values, numbered from `first`."""
    if purpose == NOISE and draws.claim(seed, first):
        purpose = _USERS_NOISE
    clean = for_kernel(frames, np.complex64 if frames.dtype.kind == "c" else np.float32)
    noisy = clean if may_overwrite else with_slack(clean.shape, clean.dtype.type)
    if clean.size:
        rows = [array.reshape(len(clean), -1).view(np.float32) for array in (clean, noisy)]
        _add(*rows, float(variance), seed, purpose, first)
    return noisy


def gaussian(frames: int, size: int, *, seed: int = 1, first_frame: int = 0) -> np.ndarray:
    """(frames, size) standard normal float32 samples. Each frame depends on its number alone.

    In a block of a running graph, they are independent of the channel's noise, even with its seed.
    """
    return add_gaussian(np.zeros((frames, size), np.float32), 1, check_seed(seed), first_frame)


def awgn(symbols: np.ndarray, esn0_db: float, *, seed: int = 1, first_frame: int = 0) -> np.ndarray:
    """Add noise of variance N0/2 per real dimension to (frames, symbols) of unit mean energy."""
    variance = noise_variance(check_snr("esn0_db", esn0_db))
    symbols = np.asarray(symbols)
    return add_gaussian(np.atleast_2d(symbols), variance, check_seed(seed), first_frame).reshape(
        symbols.shape
    )
