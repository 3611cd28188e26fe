"""Closed forms and bounds: uncoded BER, Shannon limits, thresholds and net coding gain."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from feclink._base.errors import InputError, require_choice, require_range
from feclink._base.snr import check_snr, ebn0_from_esn0, noise_variance
from feclink.fec import (
    Code,
    ProductCode,
    Step,
    ZipperCode,
    code_of,
    evolve,
    is_staircase,
    lowest_converging_ebn0,
    lowest_window_ebn0,
)
from feclink.modem import Constellation, constellation_of, llr_magnitudes

_UNLIMITED_ITERATIONS = 2000  # more would move no threshold by 0.001 dB
_LARGEST_WINDOW = 200


def _crossing(rising: Callable[[float], float], level: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda esn0_db: rising(esn0_db) - level, -60, 60, xtol=1e-6))


def uncoded_ber(modulation: str | Constellation, esn0_db: float) -> float:
    """The exact BER of hard decisions over AWGN.

    >>> round(uncoded_ber("bpsk", 0), 4)
    0.0786
    """
    return constellation_of(modulation).uncoded_ber(esn0_db)


def _soft_rate(modulation: str | Constellation, esn0_db: float) -> float:
    """The BICM capacity in bits per coded bit: from the LLR density, or by Gauss-Hermite quadrature."""
    constellation = constellation_of(modulation)
    if not constellation.is_square:
        magnitudes, chances = llr_magnitudes(constellation, esn0_db)
        surprise_if_right = np.logaddexp(0, -magnitudes)
        chance_of_error = np.exp(-magnitudes - surprise_if_right)
        return 1 - float(chances @ (surprise_if_right + chance_of_error * magnitudes)) / math.log(2)
    points, labels = constellation._axis
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    received = points[:, None] * constellation._unit + math.sqrt(noise_variance(esn0_db)) * nodes
    llrs = constellation.demap(received, esn0_db, "exact").reshape(*received.shape, -1)[
        ..., : labels.shape[1]
    ]
    losses = np.logaddexp(0, llrs * (2.0 * labels[:, None] - 1)).mean(axis=(0, 2))
    return 1 - float(losses @ weights / weights.sum()) / math.log(2)


def _hard_rate(modulation: str | Constellation, esn0_db: float) -> float:
    p = max(uncoded_ber(modulation, esn0_db), 1e-300)
    return 1 + p * math.log2(p) + (1 - p) * math.log2(1 - p)


def shannon_limit(
    code_rate: float, modulation: str | Constellation = "bpsk", decisions: str = "soft"
) -> float:
    """The lowest Eb/N0 in dB at which a bit-interleaved code of this rate can work.

    >>> round(shannon_limit(0.5), 2)
    0.19
    """
    require_range("the code rate", code_rate, 0.001, 0.9999)
    require_choice("kind of decisions", decisions, ("soft", "hard"))
    rate = _soft_rate if decisions == "soft" else _hard_rate
    return ebn0_from_esn0(
        _crossing(lambda esn0_db: rate(modulation, esn0_db), code_rate), code_rate, modulation
    )


def net_coding_gain(ebn0_db: float, ber: float, modulation: str | Constellation = "bpsk") -> float:
    """How many dB less a code needs, if it reaches `ber` at `ebn0_db`, than the same modulation uncoded."""
    require_range("the BER", ber, 1e-100, 0.4)
    esn0_db = _crossing(lambda snr: -math.log(max(uncoded_ber(modulation, snr), 1e-300)), -math.log(ber))
    return ebn0_from_esn0(esn0_db, 1, modulation) - ebn0_db


def threshold(
    code: Code | str | tuple[int, int],
    modulation: str | Constellation = "bpsk",
    decoder: str = "ibdd-cr",
    *,
    iterations: int | None = None,
    window: int | None = None,
) -> float:
    """The lowest Eb/N0 in dB at which density evolution converges, if need be within `iterations`.

    For a staircase code, those are for each slide of a `window` of blocks, by default the decoder's.
    """
    code = code_of(code)
    if iterations is not None:
        require_range("the number of iterations", iterations, 1, 100_000, whole=True)
    iterations = iterations or _UNLIMITED_ITERATIONS
    if isinstance(code, ProductCode):
        if window is not None:
            raise InputError(f"the product code {code.label} has no window; leave it out")
        return lowest_converging_ebn0(code, modulation, decoder, iterations)
    if not (isinstance(code, ZipperCode) and is_staircase(code)):
        raise InputError(
            f"density evolution covers square product and staircase codes, and {code.label} is neither; "
            "measure it with a sweep"
        )
    window = code.default_window if window is None else window
    require_range("the window, in blocks,", window, 2, _LARGEST_WINDOW, whole=True)
    return lowest_window_ebn0(code, modulation, decoder, window, iterations)


def trajectory(
    code: ProductCode, modulation: str | Constellation, decoder: str, ebn0_db: float, *, iterations: int = 12
) -> list[Step]:
    """Density evolution by half-iteration: `x_in`, the three weights, and `x_out`."""
    if not isinstance(code, ProductCode):
        raise InputError(f"only a product code has a trajectory, and {code_of(code).label} is none")
    require_range("the number of iterations", iterations, 1, 100_000, whole=True)
    return list(
        itertools.islice(evolve(code, modulation, decoder, check_snr("ebn0_db", ebn0_db)), 2 * iterations)
    )
