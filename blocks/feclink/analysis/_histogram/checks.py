"""Reasons not to believe a model. Each check gives the reason, or None.

A true model is looked at about ten times in a search, so the levels are strict.
"""

import numpy as np

from feclink.analysis._histogram.fit import Fit

_LEVEL, _LEVEL_OF_EACH_TAIL = 1e-4, 1e-5
_FREE_TAIL_GAIN = 13.8  # in deviance: a one-sided level of 1e-4
_FEWEST_EXPECTED = 5  # in a bin of the G-test
_PARAMETERS = 3
_FALLING_SHARE, _RISING_SHARE = 1.5, 2  # factors by which the bursts' share may change in a quieter probe


def _pooled(counts: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The thin bins at each end join their neighbour."""
    full = np.flatnonzero(expected >= _FEWEST_EXPECTED)
    starts = [0, *full[1:]]
    return np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)


def _p_value(fit: Fit) -> float:
    """Of the G-test."""
    from scipy.special import chdtrc, xlogy

    counts, expected = _pooled(fit.counts, fit.expected(fit.best))
    deviance = 2 * xlogy(counts, counts / expected).sum()
    return float(chdtrc(max(len(counts) - 1 - _PARAMETERS, 1), max(deviance, 0)))


def _heavy_tail(counted: np.ndarray, expected: np.ndarray) -> str | None:
    """Poisson tests of the numbers of codewords with k errors or more."""
    from scipy.special import gammainc

    tails, expected_tails = (np.cumsum(values[::-1])[::-1] for values in (counted, expected))
    chances = np.where(tails > 0, gammainc(np.maximum(tails, 1), expected_tails), 1)
    if chances[k := int(np.argmin(chances))] > _LEVEL_OF_EACH_TAIL:
        return None
    ratio = tails[k] / max(expected_tails[k], 1e-300)
    return f"codewords with {k} or more wrong symbols are {ratio:.3g} times as many as the model allows"


def misfit(fit: Fit) -> str | None:
    if reason := _heavy_tail(fit.counts, fit.expected(fit.best)):
        return reason
    if (p_value := _p_value(fit)) < _LEVEL:
        return f"neither independent errors nor Markov bursts give this histogram (p = {p_value:.1g})"
    if not fit.has_free_tail and fit.gain_of_a_free_tail > _FREE_TAIL_GAIN:
        return "the histogram has a longer tail than its bursts explain, as with rare long bursts or fading"
    return None


def changed_bursts(fit: Fit, quieter: Fit) -> str | None:
    """Bursts of one cause keep their shape in less noise. Slow fading looks like bursts, but does not."""
    (low, high), (quiet_low, quiet_high) = fit.second_interval, quieter.second_interval
    if quiet_high * _FALLING_SHARE < low:
        return "what looked like bursts fades with the noise, as when the SNR drifts"
    if quiet_low > high * _RISING_SHARE:
        return "bursts come out that the other errors had hidden"
    return None


def lowest_ratio(fit: Fit) -> float:
    """Of bad codewords, among the chains that fit."""
    return fit.estimate(lambda chain: fit.expected(chain)[-1] / fit.counts.sum())[1]
