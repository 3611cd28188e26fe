"""What splitting decodes at a time: a frame, or a short stretch of a coupled code's chain.

A coupled code has no frames. Its trial is a lead of blocks, one block that is watched, and the window after
it. The trial fails if the watched block is the first bad one, which is how a run of bad blocks begins.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from feclink import fec
from feclink._base.errors import InputError
from feclink._kernels.layouts import unpack
from feclink._link import Link
from feclink.analysis._splitting import moves, symmetry
from feclink.analysis._splitting.classes import INSTEAD, Classes, reads_values

_BATCH_BYTES = 1 << 20  # trials that are moved and decoded together stay in the cache
LONGEST_RUN = 400  # in blocks
_CONTINUATIONS = 4  # of each chain, since a few long runs hold most of the errors
_MOST_FROM_TIES = 1.5  # the ratio of the errors on random words and on the zero word
_FOR_WORDS = 1  # keeps their seed apart from that of a run's noise


class Trials:
    """Each is a row of the classes' codes, for the zero word. Its *residual* lists the wrong message bits."""

    watched = 0  # the number of the frame whose failure counts
    frames = continuations = 1

    def __init__(self, link: Link) -> None:
        self.code, self.decoder, self.classes = link.fec_code, link.fec_decoder(), Classes(link)
        self.frame_bits = len(self.classes.levels)
        self.message_bits = math.prod(self.code.message_shape)
        self.levels = np.tile(self.classes.levels, self.frames)

    def batches(self, count: int) -> list[slice]:
        size = max(1, _BATCH_BYTES // len(self.levels))
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def _decode(self, llrs: np.ndarray) -> np.ndarray:
        """Whole frames in, and a row of packed message bits for each frame that comes out."""
        *rows, length = shape = self.code.word_shape
        frames, sent = self.classes.for_decoder(llrs).reshape(-1, *shape), None
        if self.decoder.needs_sent:
            sent = np.zeros((len(frames), *rows, -(-length // 8)), np.uint8)
        packed = self.decoder._decode_batch(frames, sent).bits
        return packed.reshape(len(packed), math.prod(packed.shape[1:]))

    def decoded(self, trials: np.ndarray) -> np.ndarray:
        """(trial, frame up to the watched one, byte)."""
        return self._decode(trials)[:, None]

    def wrong_bits(self, packed: np.ndarray) -> np.ndarray:
        """Their places among the message bits of these packed frames."""
        length, packed = self.code.message_shape[-1], packed.ravel()
        bad_bytes = np.flatnonzero(packed != 0)
        which, bits = np.nonzero(unpack(packed[bad_bytes, None], 8))
        rows, bytes_in = np.divmod(bad_bytes[which], -(-length // 8))
        return rows * length + 8 * bytes_in + bits

    def fail(self, trials: np.ndarray) -> np.ndarray:
        is_bad = self.decoded(trials).max(axis=2) > 0
        return is_bad[:, -1] & ~is_bad[:, :-1].any(axis=1)

    def residuals(
        self, trials: list[np.ndarray], noise: moves.Sampler, random: np.random.Generator
    ) -> list[Any]:
        """Of failing trials, counted from the watched frame on."""
        return [self.wrong_bits(packed) for packed in self.decoded(np.array(trials))]


class ChainTrials(Trials):
    continuations = _CONTINUATIONS

    def __init__(self, link: Link) -> None:
        self._delay = link.fec_decoder().delay
        self.watched = max(self._delay, 2 * link.fec_code.memory + 2)
        self.frames = self.watched + 1 + self._delay
        super().__init__(link)

    def _decode_from_start(self, trial: np.ndarray) -> np.ndarray:
        self.decoder.algorithm.begin(is_chain_start=True)
        packed = self._decode(trial)
        if getattr(self.code, "idle_words", 0):
            packed[0] = 0  # some of its bits are in one word only, and links leave it out too
        return packed

    def decoded(self, trials: np.ndarray) -> np.ndarray:
        return np.array([self._decode_from_start(trial) for trial in trials])

    def residuals(
        self, trials: list[np.ndarray], noise: moves.Sampler, random: np.random.Generator
    ) -> list[Any]:
        """Each chain goes on in fresh noise until its run has ended.

        One of LONGEST_RUN blocks shows that this SNR gives no estimate, so no other is followed then.
        """
        found, longest = [], LONGEST_RUN
        for trial in trials:
            run = list(self._decode_from_start(trial)[self.watched :])
            while np.any(run[-self._delay - 1 :]) and len(run) < longest:
                run.extend(self._decode(moves.drawn(noise, self.classes.levels, 1, random)))
            longest = 0 if len(run) == longest else longest
            found.append(self.wrong_bits(np.array(run)))
        return found


class RandomWordTrials(Trials):
    """For a decoder whose errors depend on the sent word. The noise of each trial meets a random word.

    That word is a hash of the noise, so a trial that failed fails again, as the chains need. Each run has
    its own hash, so its estimate is unbiased, and the runs' spread includes that of the words.
    """

    def __init__(self, link: Link, run: int) -> None:
        super().__init__(link)
        self._key = moves.new_key(np.random.default_rng([link.seed, run, _FOR_WORDS]))

    def _decode(self, llrs: np.ndarray) -> np.ndarray:
        messages = np.empty((len(llrs), self.message_bits), np.uint8)
        symmetry.hash_signs(llrs, self._key, messages)
        frames = self.classes.for_decoder(llrs).reshape(-1, *self.code.word_shape)
        errors = symmetry.errors_on(self.decoder, frames, messages.reshape(-1, *self.code.message_shape))
        return errors.reshape(len(llrs), -1)


def _trials_behind_front_end(link: Link, run: int) -> Trials:
    trials = Trials(link)
    found = symmetry.symmetry_behind(trials.classes, trials.decoder)
    if found.is_exact:
        return trials
    if trials.levels.any():
        raise InputError(
            f"the errors of {link.decoder_name} depend on the sent word, perhaps through ties, and on "
            f"{link.constellation.label} so does the noise; use BPSK or QPSK, or {INSTEAD}"
        )
    # Ties shift a few errors. A decoder that blanks failed words would hide the planted stalls.
    fewer, more = sorted([found.errors_on_zeros, found.errors_on_words])
    if isinstance(trials.code, fec.ProductCode) and more > _MOST_FROM_TIES * fewer:
        raise _depends_on_word(link)
    return RandomWordTrials(link, run)


def _depends_on_word(link: Link) -> InputError:
    return InputError(
        f"the errors of {link.decoder_name} depend on the sent word, and splitting needs the zero word to "
        f"stand for all words of {link.fec_code.label}; let a failed word keep its received bits, "
        f"or {INSTEAD}"
    )


def trials_of(link: Link, run: int = 0) -> Trials:
    code = link.fec_code
    if isinstance(code, fec.ZipperCode):
        return ChainTrials(replace(link, code=code._in_rows))
    if reads_values(link):
        return _trials_behind_front_end(link, run)
    is_tested = link._choice.is_built_in and isinstance(code, fec.BchCode | fec.ProductCode)
    if is_tested or symmetry.zero_word_stands_for_all(link.fec_decoder()):
        return Trials(link)
    if isinstance(code, fec.ProductCode):
        raise _depends_on_word(link)
    # The other codes are only split on BPSK and QPSK, whose noise is alike for all words.
    return RandomWordTrials(link, run)
