from dataclasses import replace

import numpy as np
import plain_confidence
import pytest
from feclink import InputError, Link, analysis, fec
from feclink._kernels.llr8 import compress
from feclink.fec._decoders.decoding import joined
from feclink.fec._tables.confidence_weights import patterns_of
from scipy.special import ndtri

slow = pytest.mark.slow


def received(code, frames, raw_ber):
    random, sigma = np.random.default_rng(0), -1 / ndtri(raw_ber)
    messages = random.integers(0, 2, (frames, *code.message_shape))
    words = code.encode(messages)
    return messages, 2 / sigma**2 * (1 - 2.0 * words + sigma * random.standard_normal(words.shape))


def uneven_weights(count, places=None):
    ends = (3, 6), (1.4, 1.0), (0.6, 1.5)
    return fec.ConfidenceWeights(*(np.linspace(*each, count) for each in ends), places)


def components_of(code):
    return code._sides[0], code._sides[-1]


@pytest.mark.parametrize(
    "name, tries, raw_bers",
    [
        ("31,21", 1, (1e-6, 0.07, 0.1, 0.16)),
        ("31,21", 3, (0.1, 0.16)),
        pytest.param("32,21", 32, (0.1, 0.2), marks=slow),
        pytest.param("64,51", 2, (0.05, 0.08), marks=slow),
        pytest.param("31,26", 8, (0.03, 0.1), marks=slow),
        pytest.param("63,39", 2, (0.09, 0.16), marks=slow),
        pytest.param("31,21x15,11", 2, (0.06, 0.16), marks=slow),
        pytest.param("24,14x128,113", 1, (0.03, 0.1), marks=slow),
        pytest.param("255,231", 1, (0.02, 0.03), marks=slow),
        pytest.param("300,273", 1, (0.015, 0.03), marks=slow),
    ],
)
def test_the_product_kernel_agrees_bit_for_bit_with_its_plain_twin(name, tries, raw_bers):
    code, weights, outcomes = fec.code_of(name), uneven_weights(8), set()
    decoder = fec.Decoder(code, f"ibdd-wc,tries={tries}", table=weights)
    for raw_ber in raw_bers:
        messages, llrs = received(code, 1, raw_ber)
        bits, iterations, calls = plain_confidence.product(components_of(code), llrs[0], tries, weights, 2)
        decoding, (height, width) = decoder.decode(llrs[0]), code.message_shape
        assert (decoding.bits == bits[:height, :width]).all()
        assert (decoding.iterations, decoding.counts["bdd_calls"]) == (iterations, calls)
        assert decoding.converged == (code.encode(decoding.bits) == bits).all()
        outcomes.add((decoding.bits == messages).all())
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "name, blocks, raw_ber, tries, is_chain_start",
    [
        ("staircase:30,20", 14, 0.11, 1, True),
        ("staircase:32,21", 6, 0.12, 3, False),
        pytest.param("staircase:140,116", 4, 0.045, 2, True, marks=slow),
        pytest.param("ofec", 2, 0.02, 1, True, marks=slow),
        pytest.param("g709.2", 2, 0.007, 1, True, marks=slow),
    ],
)
def test_the_window_kernel_agrees_bit_for_bit_with_its_plain_twin(
    name, blocks, raw_ber, tries, is_chain_start
):
    code = fec.code_of(name)
    weights = uneven_weights(6, 3) if blocks > 2 else uneven_weights(2, 1)
    messages, llrs = received(code, blocks, raw_ber)
    rows, converged, calls = plain_confidence.zipper(code, llrs, tries, weights, is_chain_start)
    decoder = fec.Decoder(code, f"ibdd-wc,tries={tries}", table=weights)
    decoder.algorithm.begin(is_chain_start)
    pieces = [*(decoder._decode_batch(block[None]) for block in llrs), decoder._flush()]
    decoding = decoder._unpacked(joined(pieces))
    assert (decoding.bits == code.message_of_rows(rows)).all()
    assert (decoding.converged.tolist(), decoding.counts["bdd_calls"].tolist()) == (converged, calls)
    assert 0 < (decoding.bits != messages).sum() < (code.message_part(llrs < 0) != messages).sum()


def test_the_state_after_each_half_iteration_is_the_twins():
    code = fec.code_of("31,21")
    algorithm, llrs = fec.Decoder(code, "ibdd-wc,tries=2").algorithm, received(code, 1, 0.13)[1][0]
    twin = plain_confidence.soft_halves(
        components_of(code), plain_confidence.eighths(llrs), 2, algorithm.weights
    )
    for halves, sides in enumerate(twin):
        for sent, words in zip(algorithm._state_after(compress(llrs), halves), sides, strict=True):
            assert (sent.bits == plain_confidence.bits_of(words)).all()
            assert (sent.confidences == plain_confidence.confidences_of(words)).all()
            assert sent.holds.tolist() == [word.holds for word in words]
    assert halves > 8


def test_the_patterns_come_in_the_order_that_the_manual_gives():
    assert [patterns_of(turn, 1, 10) for turn in range(10)] == [[p] for p in (0, 1, 2, 3, 4, 5, 8, 6, 9, 16)]
    assert patterns_of(1, 4, 10) == patterns_of(9, 4, 10) == [4, 5, 8, 6]
    for tries in range(1, 33):
        assert {len(set(patterns_of(turn, tries, 2000))) for turn in range(200)} == {tries}


@pytest.mark.parametrize("name, most", [("31,21", 8), ("63,45", 10), ("63,39", 15)])
def test_a_word_with_few_checks_claims_less(name, most):
    """With 15 for all, single wrong codewords held out against their crossing words on oFEC."""
    assert fec.Decoder(name, "ibdd-wc").algorithm._schedule.tables.max() == 4 * most


def test_ties_do_not_favour_the_zero_word():
    code, random = fec.code_of("31,21"), np.random.default_rng(1)
    noisy = random.choice([-2.0, -0.1, 0.1, 2, 4], (50, 31, 31), p=[0.04, 0.08, 0.08, 0.4, 0.4])
    messages, decoder = random.integers(0, 2, (50, 21, 21)), fec.Decoder(code, "ibdd-wc,tries=2")
    on_zeros, on_others = decoder.decode(noisy), decoder.decode(noisy * (1 - 2.0 * code.encode(messages)))
    assert 0 < on_zeros.bits.any(axis=(1, 2)).sum() < 50
    assert (on_zeros.bits == on_others.bits ^ messages).all()
    assert (on_zeros.counts["bdd_calls"] == on_others.counts["bdd_calls"]).all()


@pytest.mark.parametrize("code, ebn0_db", [("63,45", 2.6), ("staircase:62,50", 2.3)])
def test_it_is_ahead_of_the_dithered_decoder_and_gains_with_its_tries(code, ebn0_db):
    dithered, one, eight = (
        Link(code=code, modulation="bpsk", ebn0_db=ebn0_db, decoder=name).run(frames=200).bit_errors
        for name in ("ibdd-cr-dithered", "ibdd-wc", "ibdd-wc,tries=8")
    )
    assert dithered > 3 * one > 9 * eight


@pytest.mark.parametrize(
    "name, table, message",
    [
        ("ibdd-wc,tries=0", None, "tries"),
        ("ibdd-wc,tries=33", None, "tries"),
        ("ibdd-wc", fec.ChaseWeights([1, 1], [0, 0]), "not for ibdd-wc"),
        ("ibdd-wc", uneven_weights(6, 3), "for a coupled code"),
        ("ibdd-cr", uneven_weights(6), "need --decoder ibdd-wc"),
    ],
)
def test_it_refuses_what_it_cannot_run(name, table, message):
    with pytest.raises(InputError, match=message):
        fec.Decoder("31,21", name, table=table)


def test_weights_are_stored_and_decide_the_counts(tmp_path):
    uneven_weights(6).save(tmp_path / "weights.json")
    link = Link(code="31,21", modulation="bpsk", ebn0_db=2, decoder="ibdd-wc,soft_iterations=3")
    loaded = replace(link, table=fec.load_table(tmp_path / "weights.json"))
    assert loaded.table == uneven_weights(6) and loaded.record() != link.record()
    assert loaded.run(frames=50).bit_errors != link.run(frames=50).bit_errors


@pytest.mark.slow
def test_a_window_runs_the_weights_that_were_tuned_for_it():
    link = Link(code="staircase:30,20", modulation="bpsk", decoder="ibdd-wc,iterations=2", window=4)
    weights = analysis.tune(link, generations=4, threads=1)
    assert (weights.iterations, weights.places) == (2, 3) and weights != link.fec_decoder().weights
    assert replace(link, table=weights, window=None).fec_decoder().delay == 3
    with pytest.raises(InputError, match="window of 4"):
        replace(link, table=weights, window=5).fec_decoder()


def test_tuning_mends_poor_weights():
    link = Link(code="31,21", modulation="bpsk", ebn0_db=3.2, decoder="ibdd-wc")
    poor = fec.ConfidenceWeights([1.5] * 8, [1.2] * 8, [0.5] * 8)
    tuned = analysis.tune(replace(link, table=poor), generations=12, frames=60, threads=1)
    before, after = (replace(link, table=each).run(frames=2000).bit_errors for each in (poor, tuned))
    assert after < before / 2
