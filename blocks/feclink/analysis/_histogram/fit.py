"""The chain that fits a histogram best, and those that fit it nearly as well: the profile likelihood."""

import functools
import math
from collections.abc import Callable

import numpy as np

from feclink.analysis._histogram.chain import Chain, probabilities

_WITHIN = 3.84  # of the best deviance: chi-squared with one degree of freedom, at 95%
_Z = 1.96
_MOST_SECOND, _MOST_WRONG = 0.999, 0.9
_LATERS = 0, 0.003, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99
_ROUGHNESS = 0.05  # of a log rate: by so much a chain may miss the exact law of a DFE's bursts
_PLACES_ON_THE_RIM = 9
_TINY = 1e-300


def _lowest(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-8})
    return min(float(found.x), low, key=function)


def _edge(excess: Callable[[float], float], inside: float, outside: float) -> float:
    """Where the excess turns positive, on the way out."""
    from scipy.optimize import brentq

    if excess(inside) >= 0:
        return inside
    return outside if excess(outside) <= 0 else float(brentq(excess, inside, outside, xtol=1e-9, rtol=1e-5))


class Fit:
    """Of the counts of codewords with 0 to t errors, and more.

    Interleaved codewords share bursts, so `overlap` of them count as one. Unless `has_free_tail`, the
    chains have later <= second: errors of one kind, not rare long bursts among many single errors.
    """

    def __init__(self, counts: np.ndarray, n: int, overlap: float = 1, has_free_tail: bool = False) -> None:
        self.counts, self.n, self.t = np.asarray(counts) / overlap, n, len(counts) - 2
        self.has_free_tail = has_free_tail
        errors = np.arange(len(counts))
        mean = np.average(errors, weights=counts)
        variance = max(np.average((errors - mean) ** 2, weights=counts), mean * (1 - mean / n))
        self.spread = _Z * math.sqrt(variance / self.counts.sum()) / mean  # of log(wrong), at 95%
        # The mean is orthogonal to the bursts' shape, so it stays fixed while that is fitted.
        self._wrong = min(mean / n, _MOST_WRONG)
        self.best = self._best_shape(has_free_tail)
        if counts[-1]:  # the last bin hides some errors from the mean
            self._wrong = self._best_wrong(self.best)
            self.best = self._best_shape(has_free_tail)
        independent = Chain(self._wrong)
        self.is_independent = self.deviance(independent) < self.deviance(self.best) + _WITHIN
        self.chain = independent if self.is_independent else self.best

    def expected(self, chain: Chain) -> np.ndarray:
        return self.counts.sum() * probabilities(chain, self.n, self.t)

    def deviance(self, chain: Chain) -> float:
        seen = self.counts > 0
        expected = np.maximum(self.expected(chain)[seen], _TINY)
        return float(2 * self.counts[seen] @ np.log(self.counts[seen] / expected))

    def _best_wrong(self, chain: Chain) -> float:
        most = min(4 * chain.wrong, _MOST_WRONG) / chain.wrong
        factor = _lowest(lambda each: self.deviance(chain._replace(wrong=each * chain.wrong)), 0.9, most)
        return factor * chain.wrong

    def _best_for(self, later: float, is_free: bool) -> Chain:
        def deviance(second: float) -> float:
            return self.deviance(Chain(self._wrong, second, later))

        return Chain(self._wrong, _lowest(deviance, 0 if is_free else later, _MOST_SECOND), later)

    def _best_shape(self, is_free: bool) -> Chain:
        def profile(later: float) -> float:
            return self.deviance(self._best_for(later, is_free))

        place = int(np.argmin([profile(later) for later in _LATERS]))
        around = _LATERS[max(place - 1, 0)], _LATERS[min(place + 1, len(_LATERS) - 1)]
        return self._best_for(min(_lowest(profile, *around), _LATERS[place], key=profile), is_free)

    @property
    def gain_of_a_free_tail(self) -> float:
        """In deviance."""
        return self.deviance(self.best) - self.deviance(self._best_shape(True))

    @functools.cached_property
    def rim(self) -> list[Chain]:
        """Chains around the shapes that the histogram allows. A rate's extremes on it are its interval."""
        limit, is_free = self.deviance(self.best) + _WITHIN, self.has_free_tail

        def excess(later: float) -> float:
            return self.deviance(self._best_for(later, is_free)) - limit

        allowed = [self.best.later, *(later for later in _LATERS if excess(later) < 0)]
        least, most = _edge(excess, min(allowed), 0), _edge(excess, max(allowed), _LATERS[-1])
        # Closer together at the ends, where the rim turns.
        shares = (1 - np.cos(np.linspace(0, np.pi, _PLACES_ON_THE_RIM))) / 2
        middles = [self._best_for(least + share * (most - least), is_free) for share in shares]
        ends = [end for middle in middles for end in self._ends_beside(middle, limit)]
        return [self.chain, *ends]

    def _ends_beside(self, middle: Chain, limit: float) -> list[Chain]:
        def excess(second: float) -> float:
            return self.deviance(middle._replace(second=second)) - limit

        bounds = 0 if self.has_free_tail else middle.later, _MOST_SECOND
        return [middle._replace(second=_edge(excess, middle.second, bound)) for bound in bounds]

    @property
    def second_interval(self) -> tuple[float, float]:
        seconds = [chain.second for chain in self.rim]
        return min(seconds), max(seconds)

    def estimate(self, rate_of: Callable[[Chain], float], spread: float = 0) -> tuple[float, float, float]:
        """A rate with its 95% interval. The doubts of the shape, of the mean and `spread` add as squares."""

        def logarithm(chain: Chain) -> float:
            return math.log(max(rate_of(chain), _TINY))

        centre, on_the_rim = logarithm(self.chain), [logarithm(chain) for chain in self.rim]
        more_wrong = min(self._wrong * math.exp(self.spread), _MOST_WRONG)
        by_the_mean = logarithm(self.chain._replace(wrong=more_wrong)) - centre
        spread = math.hypot(spread, 0 if self.is_independent else _ROUGHNESS)
        down = math.hypot(centre - min(on_the_rim), by_the_mean, spread)
        up = math.hypot(max(on_the_rim) - centre, by_the_mean, spread)
        return math.exp(centre), math.exp(centre - down), math.exp(min(centre + up, 0))
