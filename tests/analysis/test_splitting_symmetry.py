"""Splitting tries what it assumes of a user's decoder."""

import math

import numpy as np
import pytest
from feclink import InputError, Link, analysis, fec
from feclink.analysis._splitting.symmetry import errors_on, zero_word_stands_for_all
from feclink.analysis._splitting.trials import Trials, trials_of
from scipy import stats

SPLIT = {"method": "splitting", "processes": 1}


class KeepsFailures:
    is_hard = True

    def __init__(self, code):
        self.code = code

    def decode(self, llrs):
        return self.code.decode(llrs < 0).words[:, : self.code.k]


class BlanksFailures(KeepsFailures):
    def decode(self, llrs):
        words, corrected = self.code.decode(llrs < 0)
        words[corrected < 0] = 0
        return words[:, : self.code.k]


class BlanksRows(KeepsFailures):
    def decode(self, llrs):
        words, corrected = self.code.component.decode(llrs < 0)
        words[corrected < 0] = 0
        return words[:, : self.code.k, : self.code.k]


class ReadsMagnitudes(KeepsFailures):
    def decode(self, llrs):
        return super().decode(np.where(np.abs(llrs) < 0.5, -llrs, llrs))


class Guesses(KeepsFailures):
    def decode(self, llrs):
        words, corrected = self.code.decode(llrs < 0)
        words[corrected < 0] = np.random.default_rng().integers(0, 2, words[corrected < 0].shape)
        return words[:, : self.code.k]


class DropsOnes(KeepsFailures):
    def decode(self, llrs):
        messages = super().decode(llrs)
        return messages * ~messages[:, :4].all(axis=1, keepdims=True)


@pytest.mark.slow
def test_a_decoder_that_blanks_failed_words_is_split_on_random_words():
    """Extended Hamming: one error is mended, and two blank the word, which loses half of its bits."""
    link, ebn0_db = Link(code="bch:32,26", modulation="bpsk", decoder=BlanksFailures), 10
    raw_ber = stats.norm.sf(math.sqrt(2 * 26 / 32 * 10 ** (ebn0_db / 10)))
    (found,) = analysis.sweep(link, [ebn0_db], runs=8, **SPLIT).points
    assert found["ber"] == pytest.approx(stats.binom.pmf(2, 32, raw_ber) / 2, rel=0.2)


def test_a_symmetric_decoder_of_the_users_keeps_the_zero_word():
    assert type(trials_of(Link(code="bch:63,45", modulation="bpsk", decoder=KeepsFailures))) is Trials


@pytest.mark.parametrize(
    "code, decoder, message",
    [
        ((63, 51), BlanksRows, "depend on the sent word"),
        ("bch:63,51", ReadsMagnitudes, "declares is_hard"),
        ("bch:63,51", Guesses, "random numbers"),
        ("bch:63,51", DropsOnes, "even with no noise"),
    ],
)
def test_a_broken_promise_is_refused(code, decoder, message):
    with pytest.raises(InputError, match=message):
        analysis.sweep(Link(code=code, modulation="bpsk", decoder=decoder), [8], **SPLIT)


@pytest.mark.parametrize("name", [name for name in fec.DECODERS if name != "chase"])
@pytest.mark.slow
def test_our_decoders_make_the_same_errors_on_any_word(name):
    decoder, random = fec.Decoder((31, 21), name), np.random.default_rng(1)
    llrs = random.normal(25, 18, (40, 31, 31)).clip(-128, 127).astype(np.int8)
    llrs[:20] -= 8
    messages = random.integers(0, 2, (40, 21, 21), np.uint8)
    errors = errors_on(decoder, llrs, messages)
    assert errors.any() and np.array_equal(errors, errors_on(decoder, llrs, 0 * messages))
    assert not decoder.algorithm.is_hard or zero_word_stands_for_all(decoder)
