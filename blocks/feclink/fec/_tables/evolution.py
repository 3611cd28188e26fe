"""Density evolution of the paper's GLDPC ensemble, under extrinsic message passing."""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from feclink._base.errors import InputError, require_choice
from feclink._base.snr import bits_per_symbol, esn0_from_ebn0, half_spacing, noise_variance
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import Code
from feclink.fec._codes.oblong import OblongCode
from feclink.fec._codes.product import ProductCode
from feclink.modem import Constellation, constellation_of, llr_density

ANALYSED_DECODERS = ("ibdd", "ibdd-sr", "ibdd-cr")
CONVERGED = 1e-10  # the message error probability that counts as decoded


class Transitions(NamedTuple):
    """What BDD does to one bit: P if the channel got it wrong, Q if right.

    The bit comes out in error (e) or correct (c), or the word fails.
    """

    pe: float
    pc: float
    p_fail: float
    qe: float
    qc: float
    q_fail: float


class Step(NamedTuple):
    """One half-iteration: the message error probability in and out, and the weights used."""

    x_in: float
    agree: float
    disagree: float
    fail: float
    x_out: float


class LlrDistribution(Protocol):
    def below(self, llr: float) -> float:
        """P(LLR < llr), given a 0."""


@dataclass(frozen=True)
class LlrMixture:
    """The paper's model of a bit's LLR given a 0: Gaussians whose variance is twice their mean."""

    weights: tuple[float, ...]
    means: tuple[float, ...]

    @classmethod
    def of(cls, modulation: str, esn0_db: float) -> "LlrMixture":
        bits = max(1, bits_per_symbol(modulation) // 2)
        nearest = 2 * half_spacing(modulation) ** 2 / noise_variance(esn0_db)
        distances = range(2 ** (bits - 1))
        weights = (2 * (2 ** (bits - j.bit_length()) - 1) / (bits * 2**bits) for j in distances)
        return cls(tuple(weights), tuple(nearest * (j + 1) ** 2 for j in distances))

    def below(self, llr: float) -> float:
        """P(LLR < llr)."""
        pairs = zip(self.weights, self.means, strict=True)
        return sum(weight * math.erfc((mean - llr) / (2 * math.sqrt(mean))) / 2 for weight, mean in pairs)


def llr_distribution(code: Code, modulation: str | Constellation, ebn0_db: float) -> LlrDistribution:
    """The paper's model for BPSK and square QAM, and the measured density for any other constellation."""
    constellation = constellation_of(modulation)
    esn0_db = esn0_from_ebn0(ebn0_db, code.rate, constellation)
    if constellation.is_square:
        return LlrMixture.of(constellation.name, esn0_db)
    return llr_density(constellation, esn0_db)


@functools.cache
def _log_binomials(n: int) -> np.ndarray:
    return np.array([math.log(math.comb(n, i)) for i in range(n + 1)])


def _log_spectrum(n: int, k: int, t: int, extended: bool, shortened: bool) -> np.ndarray:
    """ln A(h), the binomial approximation of the weight spectrum."""
    h = np.arange(n + 1)
    exists = (h > 2 * t) & (shortened | (h < n - 2 * t)) & ~(extended & (h % 2 == 1))
    spectrum = np.where(exists, _log_binomials(n) - (n - k - extended) * math.log(2), -np.inf)
    spectrum[0] = 0
    if not shortened:
        spectrum[n] = 0
    return spectrum


@functools.lru_cache(maxsize=32)
def _outcomes(n: int, k: int, t: int, extended: bool, shortened: bool) -> np.ndarray:
    """(6, n): the six probabilities given i errors among a word's other n - 1 bits."""
    spectrum, log_choose = _log_spectrum(n, k, t, extended, shortened), _log_binomials(n - 1)

    def decodes_to(bit: int, radius: int) -> np.ndarray:
        """The chance of a codeword with `bit` here that is within `radius` on the other bits."""
        total = np.zeros(n)
        for w in np.flatnonzero(np.isfinite(spectrum[bit : n + bit])).tolist():
            share = (w + 1) / n if bit else (n - w) / n
            for missed in range(min(radius, w) + 1):
                for extra in range(min(radius - missed, n - 1 - w) + 1):
                    i = w - missed + extra
                    ways = math.comb(w, missed) * math.comb(n - 1 - w, extra)
                    total[i] += share * ways * math.exp(spectrum[w + bit] - log_choose[i])
        return total

    rows = []
    for wrong, right in (decodes_to(1, t), decodes_to(0, t - 1)), (decodes_to(1, t - 1), decodes_to(0, t)):
        # The approximate spectrum of a short code can promise more than certainty.
        wrong = np.minimum(wrong, np.maximum(1 - right, 0))
        failed = 1 - wrong - right
        rows += [wrong, right, np.where(failed > 1e-9, failed, 0)]
    return np.array(rows)


def transitions(code: ProductCode, x: float) -> Transitions:
    """The six probabilities when each of a word's other bits is wrong with probability x."""
    return word_transitions(code.component, x, code.component.extended)


def word_transitions(bch: BchCode, x: float, has_even_words: bool) -> Transitions:
    i = np.arange(bch.n)
    x = max(x, 1e-30)
    binomial = np.exp(_log_binomials(bch.n - 1) + i * math.log(x) + i[::-1] * math.log1p(-x))
    return Transitions(
        *(_outcomes(bch.n, bch.k, bch.t, has_even_words, bch.shortened_by > 0) @ binomial).tolist()
    )


def _log_ratio(a: float, b: float) -> float:
    return math.log(max(a, 1e-300) / max(b, 1e-300))


def half_iteration(f: Transitions, channel: LlrDistribution, decoder: str, x: float) -> Step:
    p = channel.below(0)
    if decoder == "ibdd":
        agree, disagree, fail = math.inf, math.inf, 0.0
    elif decoder == "ibdd-sr":
        agree = disagree = _log_ratio(p * f.pc + (1 - p) * f.qc, p * f.pe + (1 - p) * f.qe)
        fail = 0.0
    else:
        agree, disagree, fail = _log_ratio(f.qc, f.pe), _log_ratio(f.pc, f.qe), _log_ratio(f.p_fail, f.q_fail)
    x_out = 0.0
    for weight, kept_wrong, made_wrong in (
        (-agree, f.pe, f.qc),
        (disagree, f.pc, f.qe),
        (fail, f.p_fail, f.q_fail),
    ):
        flipped_below = max(weight, 0)  # the paper prints min here, with which nothing is ever corrected
        x_out += kept_wrong * channel.below(-flipped_below) + made_wrong * (channel.below(flipped_below) - p)
    return Step(x, agree, disagree, fail, x_out)


def evolve(
    code: ProductCode | OblongCode, modulation: str | Constellation, decoder: str, ebn0_db: float
) -> Iterator[Step]:
    """The half-iterations of density evolution, without end."""
    require_choice("decoder for density evolution", decoder, ANALYSED_DECODERS)
    channel = llr_distribution(code, modulation, ebn0_db)
    x = channel.below(0)
    for side in itertools.cycle(code._sides):
        step = half_iteration(word_transitions(side, x, side.extended), channel, decoder, x)
        yield step
        x = step.x_out


def lowest_converging_ebn0(
    code: ProductCode | OblongCode, modulation: str | Constellation, decoder: str, iterations: int
) -> float:
    """The lowest Eb/N0 in dB, to 0.0001, at which errors vanish within `iterations`."""

    def converges(ebn0_db: float) -> bool:
        # The weaker of two sides may raise the error probability, so each is compared with its own last turn.
        inputs = collections.deque[float](maxlen=len(code._sides))
        for step in itertools.islice(evolve(code, modulation, decoder, ebn0_db), 2 * iterations):
            inputs.append(step.x_in)
            if step.x_out < CONVERGED:
                return True
            if len(inputs) == inputs.maxlen and step.x_out > inputs[0] * (1 - 1e-9):
                break
        return False

    return lowest_ebn0_that(converges, code)


def lowest_ebn0_that(converges: Callable[[float], bool], code: Code) -> float:
    low, high = -5.0, 45.0
    if not converges(high):
        raise InputError(f"density evolution does not converge for {code}; choose a longer code")
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if converges(middle) else (middle, high)
    return high
