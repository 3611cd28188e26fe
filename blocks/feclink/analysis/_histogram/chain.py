"""A Markov chain over the symbols of a codeword, and the law of their number of errors.

A symbol is right, the first of a burst, its second, or a later one. A burst goes on after its first symbol
with probability `second`, and after any other with `later`. Where none goes on, one may begin. Independent
errors have second = 0. Bursts of shorter line symbols begin anywhere in a symbol, and so have later < second.
"""

from typing import NamedTuple

import numpy as np

from feclink._kernels.jit import kernel

_RIGHT, _FIRST, _LATER = range(3)


class Chain(NamedTuple):
    wrong: float  # the share of symbols
    second: float = 0.0
    later: float = 0.0


class Law(NamedTuple):
    """Index k is for k errors, and the last one for more than t."""

    probabilities: np.ndarray
    # (3, t + 2): how many of those errors are first, second and later symbols, times the probability
    kinds: np.ndarray


@kernel
def _walk(n: int, begins: float, second: float, later: float, now: np.ndarray, then: np.ndarray) -> None:
    """`now` is (moment, state, errors). Moment 0 is the probability, and 1 to 3 are `Law.kinds`."""
    moments, _, bins = now.shape
    for _ in range(n):
        then[:] = 0
        for k in range(bins):
            more = min(k + 1, bins - 1)
            for moment in range(moments):
                in_first, in_later = now[moment, _FIRST, k], now[moment, _LATER, k]
                free = now[moment, _RIGHT, k] + (1 - second) * in_first + (1 - later) * in_later
                then[moment, _RIGHT, k] = free * (1 - begins)
                then[moment, _FIRST, more] += free * begins
                then[moment, _LATER, more] += second * in_first + later * in_later
                if moment == 0 and moments > 1:
                    then[1, _FIRST, more] += free * begins
                    then[2, _LATER, more] += second * in_first
                    then[3, _LATER, more] += later * in_later
        for moment in range(moments):
            for state in range(3):
                for k in range(bins):
                    now[moment, state, k] = then[moment, state, k]


def _walked(chain: Chain, n: int, t: int, moments: int) -> np.ndarray:
    """From the stationary state, in which a burst has 1 + second / (1 - later) symbols on average."""
    first = chain.wrong / (1 + chain.second / (1 - chain.later))
    later = chain.wrong - first
    now = np.zeros((moments, 3, t + 2))
    now[0, :, 0] = 1 - chain.wrong, first, later
    _walk(n, first / (1 - later), float(chain.second), float(chain.later), now, np.empty_like(now))
    return now.sum(axis=1)


def probabilities(chain: Chain, n: int, t: int) -> np.ndarray:
    """Of 0 to t errors among n symbols, and of more.

    >>> probabilities(Chain(0.5), 3, 1).tolist()
    [0.125, 0.375, 0.5]
    """
    return _walked(chain, n, t, 1)[0]


def law(chain: Chain, n: int, t: int) -> Law:
    walked = _walked(chain, n, t, 4)
    return Law(walked[0], walked[1:])
