"""Trying what splitting assumes: that a code is linear, and a decoder's errors depend on the noise alone."""

import math
from typing import NamedTuple

import numpy as np

from feclink import fec
from feclink._base.errors import InputError
from feclink._kernels.jit import kernel
from feclink._kernels.layouts import pack
from feclink._kernels.llr8 import compress
from feclink._kernels.random import splitmix
from feclink.analysis._splitting import moves
from feclink.analysis._splitting.classes import INSTEAD, SIGN_ONLY_LLR, Classes

_BITS_AT_A_RATE, _FEWEST_FRAMES = 2**14, 2
_HIGHEST_RAW_BER, _RATE_STEP = 0.25, 1.5
_LARGEST_LLR = 12.0
_SEARCHED_DB = -40, 80
_TRIED_SUMS = 16


def errors_on(decoder: fec.Decoder, llrs: np.ndarray, messages: np.ndarray) -> np.ndarray:
    """The packed errors, if the noise in these LLRs of the zero word meets `messages` instead."""
    words = np.asarray(decoder.code.encode(messages), np.uint8)
    signs = -words.view(np.int8)
    received = llrs ^ signs if llrs.dtype == np.int8 else llrs * (signs | 1)
    return decoder._decode_batch(received, pack(words)).bits ^ pack(messages)


@kernel
def hash_signs(trials: np.ndarray, key: int, messages: np.ndarray) -> None:
    """Fills in a random message for each trial, which is the same whenever its signs are."""
    for index in range(len(trials)):
        state = key
        for bit in range(trials.shape[1]):
            if trials[index, bit] < 0:
                state = splitmix(state, bit)
        for bit in range(messages.shape[1]):
            messages[index, bit] = splitmix(state, trials.shape[1] + bit) & 1


def _raw_bers(frame_bits: int) -> np.ndarray:
    """From no noise to far too much, so that the decoder both mends and fails, wherever its limit lies."""
    steps = math.ceil(math.log(_HIGHEST_RAW_BER * frame_bits, _RATE_STEP))
    return np.append(0, _HIGHEST_RAW_BER / _RATE_STEP ** np.arange(steps, -1, -1))


def zero_word_stands_for_all(decoder: fec.Decoder) -> bool:
    """Does the same noise give the same errors on random words? Refuses what no choice of words can mend."""
    code, random, is_symmetric = decoder.code, np.random.default_rng(0), True
    frame_bits = math.prod(code.word_shape)
    frames = max(_FEWEST_FRAMES, _BITS_AT_A_RATE // frame_bits)
    for raw_ber in _raw_bers(frame_bits):
        signs = np.where(random.random((frames, *code.word_shape)) < raw_ber, -1, 1)
        llrs = compress(SIGN_ONLY_LLR * signs)
        messages = random.integers(0, 2, (frames, *code.message_shape), np.uint8)
        errors = errors_on(decoder, llrs, messages)
        if not raw_ber and errors.any():
            raise InputError(f"{decoder.name} has errors even with no noise; mend it, or {INSTEAD}")
        other_magnitudes = compress(random.uniform(0, _LARGEST_LLR, signs.shape) * signs)
        if not np.array_equal(errors, errors_on(decoder, other_magnitudes, messages)):
            raise InputError(
                f"{decoder.name} declares is_hard, but the same signs gave it other errors: it reads "
                f"magnitudes, draws random numbers or remembers frames; {INSTEAD}"
            )
        is_symmetric &= np.array_equal(errors, errors_on(decoder, llrs, np.zeros_like(messages)))
    return is_symmetric


class Symmetry(NamedTuple):
    """What the same noise did to the zero word and to random words."""

    is_exact: bool
    errors_on_zeros: int
    errors_on_words: int


def _ebn0_for(classes: Classes, raw_ber: float) -> float:
    from scipy.optimize import brentq

    return brentq(lambda at: classes.raw_ber(at) - raw_ber, *_SEARCHED_DB, xtol=0.01)


def symmetry_behind(classes: Classes, decoder: fec.Decoder) -> Symmetry:
    """The same trial on a front end's levels, whose sums often tie. Refuses errors that do not repeat."""
    code, random = decoder.code, np.random.default_rng(0)
    frames = max(_FEWEST_FRAMES, _BITS_AT_A_RATE // len(classes.levels))
    is_exact, errors_on_zeros, errors_on_words = True, 0, 0
    for raw_ber in _raw_bers(len(classes.levels)):
        if raw_ber:
            noise = moves.sampler(classes.probabilities(_ebn0_for(classes, raw_ber)), classes.codes)
            codes = moves.drawn(noise, classes.levels, frames, random)
        else:
            codes = np.full((frames, len(classes.levels)), classes.codes[-1])
        llrs = classes.for_decoder(codes).reshape(frames, *code.word_shape)
        messages = random.integers(0, 2, (frames, *code.message_shape), np.uint8)
        errors = errors_on(decoder, llrs, messages)
        if not raw_ber and errors.any():
            raise InputError(
                f"{decoder.name} has errors even if every LLR is right and at the quantizer's highest level; "
                f"mend it, raise the quantizer's step, or {INSTEAD}"
            )
        again = slice(None, None, -2)  # in another order, and in other company
        if not np.array_equal(errors[again], errors_on(decoder, llrs[again], messages[again])):
            raise InputError(
                f"the same LLRs gave {decoder.name} other errors: it draws random numbers, remembers frames "
                f"or lets the frames of a batch affect each other; {INSTEAD}"
            )
        on_zeros = errors_on(decoder, llrs, np.zeros_like(messages))
        is_exact &= np.array_equal(errors, on_zeros)
        errors_on_zeros += int(np.unpackbits(on_zeros).sum())
        errors_on_words += int(np.unpackbits(errors).sum())
    return Symmetry(is_exact, errors_on_zeros, errors_on_words)


def require_linear(code: fec.Code) -> None:
    if not code.is_linear:
        raise InputError(
            "splitting sends the zero word, so it needs a code known to be linear; "
            f"declare is_linear = True if {code.label} is, or {INSTEAD}"
        )
    one, other = np.random.default_rng(0).integers(0, 2, (2, _TRIED_SUMS, *code.message_shape), np.uint8)
    first, second, of_sum = (code.encoder().encode_packed(pack(each)) for each in (one, other, one ^ other))
    if not np.array_equal(first ^ second, of_sum):
        raise InputError(
            f"{code.label} declares is_linear, but the sum of two messages did not give the sum of their "
            f"words; {INSTEAD}"
        )
