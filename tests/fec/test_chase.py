import json

import numpy as np
import plain_chase
import plain_decoders
import plain_zipper
import pytest
from feclink import InputError, Link, analysis, fec, meters
from scipy.special import ndtri
from support import assert_clear_error, counts, eventually, feclink, feclink_json

slow = pytest.mark.slow


def received(code, frames, raw_ber):
    random, sigma = np.random.default_rng(0), -1 / ndtri(raw_ber)
    messages = random.integers(0, 2, (frames, *code.message_shape))
    words = code.encode(messages)
    return messages, 2 / sigma**2 * (1 - 2.0 * words + sigma * random.standard_normal(words.shape))


def uneven_weights(count, passes):
    return fec.ChaseWeights(np.linspace(0.5, 0.9, count), np.linspace(-2, -0.5, count), passes)


@pytest.mark.parametrize(
    "n, k, test_bits, raw_bers",
    [
        (31, 21, 5, (0.001, 0.1, 0.16)),
        pytest.param(64, 51, 4, (0.06, 0.1), marks=slow),
        pytest.param(31, 26, 1, (0.03, 0.1), marks=slow),
        pytest.param(64, 57, 6, (0.02, 0.07), marks=slow),
        pytest.param(28, 12, 3, (0.12, 0.24), marks=slow),
        pytest.param(63, 39, 3, (0.09, 0.16), marks=slow),
    ],
)
def test_the_product_kernel_agrees_bit_for_bit_with_its_plain_twin(n, k, test_bits, raw_bers):
    code, weights, outcomes = fec.code_of((n, k)), uneven_weights(6, 2), set()
    decoder = fec.Decoder(code, "chase", table=weights, plain_iterations=0, test_bits=test_bits)
    for raw_ber in raw_bers:
        messages, llrs = received(code, 1, raw_ber)
        bch = plain_decoders.Counting(code.component)
        bits, halves = plain_chase.product(bch, llrs[0], test_bits, weights)
        decoding = decoder.decode(llrs[0])
        assert (decoding.bits == bits[:k, :k]).all() and decoding.iterations == (halves + 1) // 2
        assert decoding.counts["bdd_calls"] == bch.calls
        assert decoding.converged == (code.encode(bits[:k, :k]) == bits).all()
        outcomes.add((decoding.bits == messages).all())
    assert outcomes == {True, False}


@slow
@pytest.mark.parametrize(
    "name, blocks, raw_ber, is_chain_start",
    [("staircase:62,50", 9, 0.075, True), ("staircase:64,51", 5, 0.06, False), ("ofec", 2, 0.026, True)],
)
def test_the_zipper_kernel_agrees_bit_for_bit_with_its_plain_twin(name, blocks, raw_ber, is_chain_start):
    code, weights = fec.code_of(name), uneven_weights(2 if name == "ofec" else 3, 1)
    messages, llrs = received(code, blocks, raw_ber)
    rows, calls = plain_chase.zipper(code, llrs, 4, weights, is_chain_start)
    decoder = fec.Decoder(code, "chase", table=weights, plain_iterations=0, test_bits=4)
    decoder.algorithm.begin(is_chain_start)
    pieces = [*(decoder._decode_batch(block[None]) for block in llrs), decoder._flush()]
    bits = np.concatenate([decoder._unpacked(piece).bits for piece in pieces])
    assert (bits == code.message_of_rows(rows)).all()
    assert np.concatenate([piece.counts["bdd_calls"] for piece in pieces]).tolist() == calls
    assert (bits != messages).any() and (bits != code.message_part(llrs < 0)).any()
    assert not any(len(piece.bits) for piece in pieces[: min(decoder.delay, blocks)])
    if is_chain_start and name != "ofec":
        finished = fec.Decoder(code, "chase", table=weights, test_bits=4).decode(llrs)
        assert (finished.bits == plain_zipper.decode(code, 1.0 - 2 * rows, 3, 2, calls=calls)).all()
        assert finished.counts["bdd_calls"].tolist() == calls


@slow
def test_it_beats_the_published_curve_of_aff3ct():
    """Its (128,113) code has a frame error rate of 0.61 at 2.8 dB, with 5 test bits and 8 iterations."""
    link = Link(code=(128, 113), modulation="bpsk", ebn0_db=2.8, decoder="chase", soft_iterations=8)
    assert link.run(100).frame_errors <= 3


@slow
def test_ofec_decodes_at_its_rated_input_ber():
    code = fec.code_of("ofec")
    messages, llrs = received(code, 20, 0.02)
    decoding = fec.Decoder(code, "chase", soft_iterations=3).decode(llrs)
    assert (decoding.bits == messages)[1:-3].all()  # at both ends of a chain, some bits are in one word only
    assert decoding.converged[1:-3].all()


@slow
@pytest.mark.parametrize("code, passes, ebn0_db", [((31, 21), 2, 2.5), ("staircase:64,51", 1, 3.0)])
def test_tuning_mends_poor_weights(code, passes, ebn0_db):
    poor = fec.ChaseWeights((0.3,) * 2 * passes, (1,) * 2 * passes, passes)
    link = Link(code=code, modulation="bpsk", ebn0_db=ebn0_db, decoder="chase", table=poor)
    tuned = analysis.tune(link, generations=8, frames=45, threads=1)
    assert link.varied(table=tuned).run(300).bit_errors < link.run(300).bit_errors / 2


def test_its_iterations_are_its_own_when_they_are_varied():
    link = Link(code=(31, 21), modulation="bpsk", decoder="chase")
    assert (link.fec_decoder().soft_iterations, link.fec_decoder().plain_iterations) == (4, 2)
    for code in (31, 21), "staircase:64,51":
        assert link.varied(code=code, iterations=5).fec_decoder().soft_iterations == 3


def test_a_running_link_changes_to_it_with_its_own_iterations():
    link, sink = Link(code=(31, 21), modulation="bpsk", ebn0_db=1.5), meters.BerSink()
    with link.flowgraph(throttle=meters.Throttle(None), sink=sink).start() as handle:
        eventually(lambda: sink.report().frames)
        handle.set(decoder="chase")
        eventually(lambda: (now := sink.report()).decoder == "chase" and now.frames > 50)
    report, chase = sink.report(), link.varied(decoder="chase", soft_iterations=4)
    assert counts(report) == counts(chase.run(report.frames, first_frame=report.first_frame))


def test_weights_are_saved_and_reach_only_chase(tmp_path):
    path, weights = tmp_path / "weights.json", uneven_weights(4, 2)
    weights.save(path)
    assert fec.ChaseWeights.load(path) == weights
    assert feclink_json("table", path)["alpha"] == list(weights.alpha)
    links = Link(code=(31, 21), decoder="chase", table=weights).with_decoders(["ibdd-cr", "chase"])
    assert [link.table for link in links] == [None, weights]
    refused = feclink("table", "--table", path)
    assert_clear_error(refused.returncode, refused.stderr, "--decoder chase")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        fec.ChaseWeights.load(path)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"test_bits": 13}, "test bits"),
        ({"test_bits": 0}, "test bits"),
        ({"table": fec.CombiningTable([1, 1], [1, 1], [0, 0])}, "no combining table"),
        ({"table": uneven_weights(2, 1)}, "coupled code"),
        ({"code": "staircase:64,51", "window": 5}, "window"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Link(**{"code": (31, 21), "decoder": "chase"} | settings)
