"""Chase-Pyndiah decoding, written plainly, with the kernel's number formats and order of sums."""

import math

import numpy as np
import plain_decoders
import plain_zipper
from feclink._kernels.llr8 import compress, expand
from scipy.special import gammainc

NAT = 64 / math.log(2)
KNOWN = 60 * 64


def values_of(llrs):
    llrs = expand(compress(llrs))
    return (np.sign(llrs) * np.maximum(np.rint(NAT * np.abs(llrs)), 1)).astype(int)


def power(values):
    whole, fraction = np.divmod(np.maximum(values, -120 * 64), 64)
    return np.float32(2.0**whole * (1 + fraction / 64))


def logarithm(x):
    fraction, exponent = np.frexp(x.astype(float))
    return 64 * (exponent + 2 * fraction)


def lane_sum(terms):
    lanes = np.pad(terms, (0, -len(terms) % 16)).reshape(-1, 16).cumsum(axis=0, dtype=np.float32)[-1]
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return lanes[0]


def tail(x, least):
    """ln of the sum of x^j / j! from j = least on, at the middle of x's step."""
    fraction, exponent = math.frexp(max(x, 2.0**-30))
    x = (math.floor(64 * fraction) + 0.5) / 64 * 2.0**exponent
    return round(NAT * (x + math.log(gammainc(least, x))))


def listed_flips(bch, signs, weakest):
    """From all test patterns, in the order of their test bits."""
    trials = np.tile(signs, (2 ** len(weakest), 1))
    trials[:, weakest] ^= (np.arange(len(trials))[:, None] >> np.arange(len(weakest)) & 1).astype(np.uint8)
    words, corrected = bch.decode(trials)
    flips = np.unique(words[corrected >= 0] ^ signs, axis=0).astype(int)
    return flips[np.argsort(flips[:, weakest] @ (1 << np.arange(len(weakest))))]


def word(bch, inputs, test_bits, alpha, gamma):
    """The weighted extrinsic values, and the decision."""
    signs, sizes = (inputs < 0).astype(np.uint8), np.abs(inputs)
    weakest = np.argsort(sizes, kind="stable")[:test_bits]
    is_tested = np.isin(np.arange(bch.n), weakest)
    flips = listed_flips(bch, signs, weakest)
    metrics, odds = flips @ sizes, power(-sizes)

    logs = odds * (1 - np.float32(0.3125) * odds)
    chance = 64 * (bch.n - bch.k) - int(lane_sum(logs * is_tested) * np.float32(NAT)) - round(gamma * NAT)
    missed, missed_flip = (chance - tail(float(lane_sum(logs * ~is_tested)), j) for j in (bch.t + 1, bch.t))
    reference = min(missed, missed_flip, *metrics)

    total, flipping = np.float32(0), np.zeros(bch.n, np.float32)
    for flip, likelihood in zip(flips, power(reference - metrics), strict=True):
        total += likelihood
        flipping[flip == 1] += likelihood
    keep = total - flipping + power(reference - missed)
    flip = flipping * power(sizes) + power(reference - np.where(is_tested, missed, missed_flip))
    support = np.floor(logarithm(keep) - logarithm(flip)).astype(int)
    weighted = np.clip(support * round(256 * alpha) // 256, -50 * 64, 50 * 64)
    return np.where(signs, -weighted, weighted), signs ^ (support + sizes < 0)


def product(bch, llrs, test_bits, weights):
    """One frame's decisions, and its half-iterations."""
    channel = inputs = values_of(llrs)
    halves = 0
    for pair in zip(weights.alpha, weights.gamma, strict=True):
        halves += 1
        extrinsic, bits = map(
            np.array, zip(*(word(bch, row, test_bits, *pair) for row in inputs), strict=True)
        )
        if plain_decoders.is_codeword(bch, bits):
            break
        inputs, channel = np.clip(channel + extrinsic, -KNOWN, KNOWN).T, channel.T
    return bits if halves % 2 else bits.T, halves


def zipper(code, llrs, test_bits, weights, is_chain_start=True):
    """The decisions, as rows of sent bits, and each block's BDD calls.

    `heard[0]` is what a bit's own word has heard from the other.
    """
    bchs = [plain_decoders.Counting(code.component) for _ in llrs]
    chain, copied = plain_zipper.Chain(code, len(llrs)), code.sources.shape[1]
    channel = np.append(values_of(code.word_rows(llrs)), KNOWN)
    heard, bits = np.zeros((2, len(channel)), int), (channel < 0).astype(np.uint8)
    is_copy = (np.arange(code.component.n) < copied).astype(int)
    for head in range(len(llrs) + weights.iterations - 1):
        for age, pair in enumerate(zip(weights.alpha, weights.gamma, strict=True)):
            if not (0 if is_chain_start else code.memory) <= head - age < len(llrs):
                continue
            for members in chain.members[head - age]:
                heard[:, chain.zero] = 0
                inputs = np.clip(channel[members] + heard[is_copy, members], -KNOWN, KNOWN)
                heard[1 - is_copy, members], decided = word(bchs[head - age], inputs, test_bits, *pair)
                if age == weights.iterations - 1:
                    bits[members] = decided
    return bits[:-1].reshape(chain.shape), [bch.calls for bch in bchs]
