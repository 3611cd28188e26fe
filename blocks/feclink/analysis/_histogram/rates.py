"""From a fitted chain to the rates after decoding."""

import math
from typing import Any

import numpy as np

from feclink.analysis._histogram.chain import Chain, law, probabilities
from feclink.analysis._histogram.fit import Fit
from feclink.analysis._histogram.sample import Sample
from feclink.meters import frame_loss_ratio

Estimate = tuple[float, float, float]  # a rate, and its 95% interval
_Z = 1.96
_STEP_BITS = 2  # what is expected, before any count, between the bits of a burst's successive symbols
_DIFFERENCES = np.array([[1, -1, 0], [0, 1, -1]]) / _STEP_BITS


def _bits_of_each_kind(sample: Sample, fit: Fit, symbol_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The wrong bits in a burst's first, second and later symbols, and their covariance.

    Failures have longer bursts, and so fuller symbols, than the usual codeword. The three numbers are a
    weighted regression of each bin's corrected bits on the kinds of symbols that the chain expects there.
    """
    counts, of_chain = sample.histogram[:-1], law(fit.chain, fit.n, fit.t)
    errors = np.flatnonzero((counts > 0) & (of_chain.probabilities[:-1] > 0))
    errors = errors[errors > 0]
    mean_bits = np.array(sample.corrected_bits)[errors] / counts[errors]
    per_symbol = sum(sample.corrected_bits) / max(counts[errors] @ errors, 1)
    # The variance of a symbol's bits is at most that of a geometric law.
    variance = max(per_symbol * (per_symbol - 1), 1e-3)
    weights = np.sqrt(counts[errors] / errors / variance)
    kinds = (of_chain.kinds[:, errors] / of_chain.probabilities[errors]).T
    design = np.vstack([kinds * weights[:, None], _DIFFERENCES])
    covariance = np.linalg.pinv(design.T @ design)
    bits = covariance @ design.T @ np.concatenate([mean_bits * weights, [0, 0]])
    return bits.clip(1, symbol_bits), covariance


def _bits_of_miscorrection(n: int, k: int, symbol_bits: int) -> float:
    """On average over the failures. A wrong codeword within t symbols adds about t random ones."""
    t, size = (n - k) // 2, 2**symbol_bits
    chance = sum(math.comb(n, errors) * (size - 1) ** errors for errors in range(t + 1)) / size ** (n - k)
    return chance * t * symbol_bits / 2


def modelled_rates(sample: Sample, fit: Fit, notes: dict[str, Any]) -> dict[str, Estimate]:
    """A failed codeword keeps its wrong bits, which lie evenly in message and parity."""
    symbol_bits, message_bits = notes["symbol_bits"], notes["codeword_message_bits"]
    bits, covariance = _bits_of_each_kind(sample, fit, symbol_bits)
    added_bits = _bits_of_miscorrection(fit.n, message_bits // symbol_bits, symbol_bits)

    def ber(chain: Chain) -> float:
        of_chain = law(chain, fit.n, fit.t)
        wrong_bits = bits @ of_chain.kinds[:, -1] + added_bits * of_chain.probabilities[-1]
        return float(wrong_bits) / (fit.n * symbol_bits)

    in_failures = law(fit.chain, fit.n, fit.t).kinds[:, -1]
    shares = in_failures / max(bits @ in_failures, 1e-300)
    rate, low, high = ratios = fit.estimate(lambda chain: probabilities(chain, fit.n, fit.t)[-1])
    in_a_frame = sample.counts.codewords // sample.counts.frames

    def loss(ratio: float) -> float:
        return frame_loss_ratio(ratio, notes["interleaved_codewords"], message_bits)

    def any_of_a_frame(ratio: float) -> float:
        return -math.expm1(in_a_frame * math.log1p(-ratio)) if ratio < 1 else 1.0

    # One long burst may spoil several interleaved codewords, which makes bad frames fewer.
    together = 1 if fit.is_independent else notes["interleaved_codewords"]
    return {
        "ber": fit.estimate(ber, _Z * math.sqrt(shares @ covariance @ shares)),
        "fer": (any_of_a_frame(rate), any_of_a_frame(low) / together, any_of_a_frame(high)),
        "codeword_error_ratio": ratios,
        "frame_loss_ratio": (loss(rate), loss(low), loss(high)),
    }
