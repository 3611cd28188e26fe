"""Confidence intervals for error rates whose errors come in bursts."""

import math
import statistics

_TAIL = 0.025


def _gamma_tail(shape: float, x: float) -> float:
    """The regularised lower incomplete gamma function, by its series."""
    term = total = 1 / shape
    index = 0
    while term > total * 1e-12:
        index += 1
        term *= x / (shape + index)
        total += term
    return total * math.exp(shape * math.log(x) - x - math.lgamma(shape))


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    """SciPy has this, but importing it would add a quarter of a second and 30 MB to every start."""
    shape = mean**2 / variance
    if shape > 30:  # Wilson and Hilferty's cube is then good to 1e-4
        z = statistics.NormalDist().inv_cdf(probability)
        return mean * (1 - 1 / (9 * shape) + z / (3 * math.sqrt(shape))) ** 3
    low, high = 0.0, 2 * shape + 10
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if _gamma_tail(shape, middle) < probability else (low, middle)
    return high * mean / shape


def ber_interval(
    frames: float, frame_bits: int, errors: float, squared_errors: float, burst: float
) -> tuple[float, float]:
    """A 95% interval for the BER, with the frame as the independent trial.

    `squared_errors` sums the square of each frame's error count. This is Fay and Feuer's (1997) gamma
    interval for a weighted Poisson sum, whose upper end allows for one more bad frame of `burst` bits.
    With no errors it is the rule of three: 3 bad frames of that size.

    >>> [f"{bound:.1e}" for bound in ber_interval(1000, 10_000, 0, 0, burst=200)]
    ['0.0e+00', '6.0e-05']
    """
    bits = frames * frame_bits
    if not bits:
        return 0.0, 1.0
    if not errors:
        return 0.0, min(1.0, -math.log(2 * _TAIL) * burst / bits)
    # Subtracting the squared mean matters when most frames are bad; a binomial count is the floor.
    variance = max(squared_errors - errors**2 / frames * (1 - 1 / frames), errors * (1 - errors / bits), 1e-9)
    low = _gamma_quantile(errors, variance, _TAIL)
    high = _gamma_quantile(errors + burst, variance + burst**2, 1 - _TAIL)
    return low / bits, min(1.0, high / bits)
