"""Trying what splitting assumes of a user's decoder: that its errors depend only on which bits came wrong."""

import math

import numpy as np

from feclink import fec
from feclink._base.errors import InputError
from feclink._kernels.jit import kernel
from feclink._kernels.layouts import pack
from feclink._kernels.llr8 import compress
from feclink._kernels.random import splitmix
from feclink.analysis._splitting.classes import INSTEAD, SIGN_ONLY_LLR

_BITS_AT_A_RATE, _FEWEST_FRAMES = 2**14, 2
_HIGHEST_RAW_BER, _RATE_STEP = 0.25, 1.5
_LARGEST_LLR = 12.0


def errors_on(decoder: fec.Decoder, llrs: np.ndarray, messages: np.ndarray) -> np.ndarray:
    """The packed errors, if the noise in these one-byte LLRs of the zero word meets `messages` instead."""
    words = np.asarray(decoder.code.encode(messages), np.uint8)
    received = llrs ^ -words.view(np.int8)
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
