"""Splitting behind the uniform quantizer, for decoders that add LLRs and for any linear code."""

import math
from dataclasses import replace

import numpy as np
import pytest
from feclink import FeclinkError, InputError, Link, analysis, fec
from feclink.analysis._splitting import moves
from feclink.analysis._splitting.codewords import codewords_of
from feclink.analysis._splitting.course import Course
from feclink.analysis._splitting.front_end import counted_loss
from feclink.analysis._splitting.soft_floors import SoftFloors
from feclink.analysis._splitting.trials import RandomWordTrials, Trials, trials_of
from scipy import stats

SPLIT = {"method": "splitting", "processes": 1}


class Repetition(fec.Code):
    name, message_shape, is_linear = "repetition", (8,), True

    def __init__(self, copies=4):
        self.copies, self.word_shape = copies, (8 * copies,)

    def encode(self, messages):
        return np.tile(messages, self.copies)


class Adds:
    """With an even number of copies its sums can tie, which it settles for 0."""

    def __init__(self, code):
        self.code = code

    def decode(self, llrs):
        return llrs.reshape(len(llrs), -1, 8).sum(axis=1) < 0


def repeated(copies=4, **settings):
    usual = {
        "modulation": "bpsk",
        "decoder": Adds,
        "quantizer": "uniform,step=1,design_ebn0_db=4",
        "llr_bits": 2,
    }
    return Link(**usual | {"code": Repetition(copies)} | settings)


def exact_ber(copies, ebn0_db):
    """The distribution of a sum of the levels -3/2, -1/2, 1/2 and 3/2. Half of the ties are errors."""
    gain, deviation = 4 * 10**0.4 / copies, math.sqrt(copies / 2 / 10 ** (ebn0_db / 10))
    below = stats.norm.cdf(np.array([-np.inf, -1, 0, 1, np.inf]) / gain, 1, deviation)
    sums = np.polynomial.polynomial.polypow(np.diff(below), copies)
    return sums @ np.heaviside(1.5 * copies - np.arange(len(sums)), 0.5)


@pytest.mark.parametrize(
    "copies, kind", [pytest.param(3, Trials, marks=pytest.mark.slow), (4, RandomWordTrials)]
)
def test_a_users_code_and_decoder_meet_the_exact_rate_even_with_ties(copies, kind):
    link = repeated(copies)
    assert type(trials_of(link)) is kind
    (found,) = analysis.sweep(link, [13], runs=3, effort=0.25, **SPLIT).points
    assert exact_ber(copies, 13) < 1e-7 and found["ber"] == pytest.approx(exact_ber(copies, 13), rel=0.35)


@pytest.mark.slow
def test_the_figure_names_its_front_end_and_what_that_costs(tmp_path):
    from scipy.optimize import brentq

    how = {"target_ber": 1e-9, "runs": 4, "out": tmp_path / "a.json", "keep_failures": True} | SPLIT
    analysis.sweep(repeated(3), **how)
    results = analysis.SweepResults.load(tmp_path / "a.json")
    (target,) = results.targets
    ber = target["quantizer_loss_ber"]
    unquantized_db = 10 * math.log10(stats.norm.isf(ber) ** 2 / 2)
    loss_db = brentq(lambda at: exact_ber(3, at) - ber, 0, 15) - unquantized_db
    assert loss_db > 0.5 and target["quantizer_loss_db"] == pytest.approx(loss_db, abs=0.3)
    assert "behind a 2-bit uniform quantizer with step 1 and its gain set for 4 dB" in str(results)
    assert set(np.abs(results.failures[0]["llrs"]).ravel()) == {0.5, 1.5}
    assert Adds(None).decode(results.failures[0]["llrs"]).any()


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "bpsk", "decoder": "chase", "ebn0_db": 1.7},
        {"decoder": "chase", "demapper": "exact", "ebn0_db": 4.4, "llr_bits": 8},
        {"decoder": "ibdd-cr", "quantizer": "uniform,design_ebn0_db=7", "ebn0_db": 6.6},
    ],
)
def test_frames_of_levels_fail_as_the_links_frames_do(settings):
    link = Link(**{"code": (63, 51), "quantizer": "uniform"} | settings)
    trials = Trials(link)
    noise = moves.sampler(trials.classes.probabilities(link.ebn0_db), trials.classes.codes)
    frames, report = moves.drawn(noise, trials.levels, 600, np.random.default_rng(1)), link.run(600)
    assert 0.05 < report.fer < 0.9 and np.mean(trials.fail(frames)) == pytest.approx(report.fer, abs=0.08)


@pytest.mark.parametrize("code, lightest_words", [((63, 51), 1890), ((32, 26), 32 * 31 * 30 // 24)])
def test_the_lightest_codewords_are_as_many_as_known(code, lightest_words):
    code = fec.code_of(code)
    codewords = codewords_of(code)
    assert codewords.count == pytest.approx(lightest_words**2, rel=0.05)
    (sent,), (in_message,) = codewords.planted(1, 0, np.random.default_rng(1))
    message = np.zeros(code.message_shape, np.uint8)
    message.flat[in_message] = 1
    assert np.array_equal(np.flatnonzero(code.encode(message)), sent)


@pytest.mark.slow
def test_chase_lies_just_above_the_best_decoders_floor():
    """(16,11)² has 140² codewords of weight 16. Chains from the waterfall of a larger code miss them."""
    link = Link(code=(16, 11), modulation="bpsk", decoder="chase", quantizer="uniform,design_ebn0_db=3")
    floors = SoftFloors(Trials(link), Course(1, (6,), None, 1, 64, 16), np.random.default_rng(1))
    best_fer = 140**2 * stats.norm.sf(math.sqrt(2 * 16 * (11 / 16) ** 2 * 10**0.6))
    _, (_, fer) = floors.at(6, ber=0)
    assert best_fer < fer < 30 * best_fer


def test_a_curve_that_the_link_contradicts_is_refused():
    with pytest.raises(FeclinkError, match="does not hold"):
        counted_loss(repeated(), [(12, 0.1)], 0.4, 0.25, 0)


class Affine(Repetition):
    def encode(self, messages):
        return 1 - super().encode(messages)


class Undeclared(Repetition):
    is_linear = False


class Dithers(Adds):
    def decode(self, llrs):
        return super().decode(llrs + np.random.default_rng().uniform(-1, 1, llrs.shape))


class NormalisesTheBatch(Adds):
    def decode(self, llrs):
        return super().decode(np.clip(llrs, -np.abs(llrs[0, 0]), np.abs(llrs[0, 0])))


class Remembers(Adds):
    stateless = False


class BlanksRows(Adds):
    def decode(self, llrs):
        words, corrected = self.code.component.decode(llrs < 0)
        words[corrected < 0] = 0
        return words[:, : self.code.k, : self.code.k]


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"code": Affine()}, "declares is_linear"),
        ({"code": Undeclared()}, "declare is_linear = True"),
        ({"decoder": Dithers}, "random numbers"),
        ({"decoder": NormalisesTheBatch}, "affect each other"),
        ({"decoder": Remembers}, "has memory"),
        ({"modulation": "16qam"}, "bits of one symbol"),
        ({"quantizer": "lloyd-max"}, "add --quantizer uniform"),
        ({"code": (63, 51), "decoder": BlanksRows}, "failed word keep its received bits"),
        ({"code": (63, 51), "decoder": BlanksRows, "modulation": "16qam"}, "so does the noise"),
        ({"code": "staircase:62,50", "decoder": "chase"}, "has memory"),
        ({"code": "63,51x31,21", "decoder": "ibdd"}, "can plant only"),
        ({"code": "63,51+bch:127,120", "decoder": "chase"}, "can plant only"),
    ],
)
def test_where_it_cannot_be_sure_it_refuses(settings, message):
    with pytest.raises(InputError, match=message):
        analysis.sweep(replace(repeated(), **settings), [8], **SPLIT)
