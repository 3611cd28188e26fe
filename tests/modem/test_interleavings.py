"""Interleavers as parts: their orders, and links, files and programs that use them."""

import collections
import copy
from dataclasses import replace

import numpy as np
import pytest
from feclink import SYMBOLS, Block, InputError, Link, analysis, fec, meters, modem, testbed
from feclink.runtime import Reframer
from support import assert_clear_error, counts, feclink, feclink_json

WORD = Link(code="bch:255,231", modulation="bpsk", ebn0_db=12)
LATE = "convolutional,lines=5,delay=20"  # a word is spread over three frames


class Backwards(modem.Interleaving):
    def __init__(self, step: int = 1):
        self.step = step

    def order(self, shape):
        size = np.prod(shape)
        return -self.step * np.arange(size) % size


class Burst(Block):
    """Inverts ten symbols in a row, in every fourth frame."""

    takes = gives = SYMBOLS
    stateless = True

    def process(self, symbols):
        hit = symbols.copy()
        hit[np.arange(self.batch.first, self.batch.end) % 4 == 0, 100:110] *= -1
        return hit


def test_a_block_interleaver_reads_columns_of_symbols():
    order = modem.interleaving_of("block,rows=2,symbol_bits=2").order((12,))
    assert order.tolist() == [0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10, 11]


def test_a_convolutional_interleaver_is_a_bank_of_shift_registers():
    spreader = modem.Spreader(modem.interleaving_of("convolutional,lines=3,delay=5"), (12,))
    bits = np.random.default_rng(1).integers(0, 2, (9, 12), np.uint8)
    sent = np.concatenate([spreader.push(piece) for piece in np.split(bits, [1, 5])])
    registers, expected = [collections.deque([-1] * 5 * line) for line in range(3)], []
    for index, bit in enumerate(bits.ravel().tolist()):
        registers[index % 3].append(bit)
        expected.append(registers[index % 3].popleft())
    is_known = np.array(expected) >= 0
    assert is_known.sum() == 108 - 15 and (sent.ravel() == expected)[is_known].all()


@pytest.mark.parametrize("interleaver", ["none", "random,seed=5", "block", LATE, Backwards()])
@pytest.mark.parametrize("code", [(63, 45), "staircase:62,50"])
def test_any_interleaver_gives_the_frames_asked_for_with_no_error(code, interleaver):
    report = Link(code=code, interleaver=interleaver, ebn0_db=9).run(12, first_frame=3)
    assert (report.frames, report.frames_lost, report.bit_errors) == (12, 0, 0) and report.pre_fec_errors


def test_only_an_interleaver_across_words_breaks_up_a_burst():
    bad = {
        each: replace(WORD, interleaver=each, channel=[Burst()]).run(40).frame_errors
        for each in ("none", "random")
    }
    assert bad == {"none": 10, "random": 10}
    assert (
        replace(WORD, interleaver="convolutional,lines=17,delay=15", channel=[Burst()]).run(40).frame_errors
        == 0
    )


class Gap(Reframer):
    takes = gives = SYMBOLS

    def process(self, symbols):
        for index, number in enumerate(range(self.batch.first, self.batch.end)):
            if number != 10:
                yield self.batch.part(index, index + 1), symbols[index : index + 1]


def test_a_gap_loses_every_word_that_it_touches():
    report = replace(WORD, interleaver=LATE, channel=[Gap()]).run(30)
    assert (report.frames, report.frames_lost, report.bit_errors) == (27, 3, 0)


def test_frames_lost_outside_the_counted_ones_are_left_out_too():
    sink = meters.BerSink(counted=range(9, 30))
    report = replace(WORD, interleaver=LATE, channel=[Gap()]).flowgraph(frames=30, sink=sink).run()[sink]
    assert (report.frames, report.frames_lost) == (19, 2)


def test_the_line_of_ofec_carries_the_standards_bits(tmp_path):
    line, code = fec.OfecLine("16qam"), fec.code_of("ofec")
    payload = np.random.default_rng(1).integers(0, 2, 2 * 298_368, np.uint8)
    np.save(tmp_path / "bits.npy", line.split(payload).reshape(4, 2, *code.message_shape).swapaxes(0, 1))
    options = "--code", "ofec", "--interleaver", "ofec,variant=16qam"
    assert feclink("encode", tmp_path / "bits.npy", "-o", tmp_path / "line.npy", *options).returncode == 0
    assert (np.load(tmp_path / "line.npy").ravel() == line.encode(payload)).all()
    report = Link(code="ofec", interleaver="ofec,variant=16qam", decoder="ibdd", ebn0_db=9).run(4)
    assert (report.bits, report.bit_errors) == (4 * 298_368, 0) and report.pre_fec_ber > 1e-3


def test_tuning_asks_for_one_encoders_stream():
    with pytest.raises(InputError, match="leave out --interleaver"):
        analysis.tune(Link(code="ofec", interleaver="ofec,variant=qpsk"), generations=4)


def test_arrays_pass_through_a_delaying_interleaver(tmp_path):
    bits = np.random.default_rng(1).integers(0, 2, (5, 231), np.uint8)
    np.save(tmp_path / "bits.npy", bits)
    options = "--code", "bch:255,231", "--interleaver", LATE
    assert "2 more" in feclink("encode", tmp_path / "bits.npy", "-o", tmp_path / "sent.npy", *options).stdout
    np.save(tmp_path / "llrs.npy", 4.0 - 8.0 * np.load(tmp_path / "sent.npy"))
    assert feclink_json("decode", tmp_path / "llrs.npy", "-o", tmp_path / "out.npy", *options)["frames"] == 5
    assert (np.load(tmp_path / "out.npy") == bits).all()


@pytest.mark.slow
def test_three_programs_count_as_one_link_does(start, ipc):
    link = replace(WORD, interleaver=LATE, ebn0_db=5)
    options = "--code", link.code, "--modulation", "bpsk", "--interleaver", LATE
    start("tx", "--out", ipc("a"), "--frames", 300, *options)
    start("channel", "--in", ipc("a"), "--out", ipc("b"), "--ebn0", 5)
    received = start("rx", "--in", ipc("b"), "--json", *options).result()
    assert counts(received) == counts(link.run(300)) and received["bit_errors"]


@pytest.mark.slow
def test_a_recording_made_with_another_interleaver_is_refused(tmp_path):
    options = "--code", "63,45", "--modulation", "qpsk"
    feclink_json("tx", "--out", tmp_path / "a.cf32", "--frames", 4, "--interleaver", "none", *options)
    assert feclink_json("rx", "--in", tmp_path / "a.cf32", "--interleaver", "none", *options)["frames"] == 4
    refused = feclink("rx", "--in", tmp_path / "a.cf32", *options)
    assert_clear_error(refused.returncode, refused.stderr, "differs")


def test_interleavers_and_their_arguments_can_be_varied_and_resumed(tmp_path):
    options = {"max_frames": 40, "processes": 1, "out": tmp_path / "r.json"}
    link = replace(WORD, channel=[Burst()])
    analysis.sweep(link, [12], **options)
    wide = "convolutional,lines=17,delay=15"
    results = analysis.sweep(link, [12], vary={"interleaver": [wide, Backwards(2), Backwards(4)]}, **options)
    rows = [(*point["varied"].values(), point["frame_errors"]) for point in results.points]
    assert rows == [("random", 10), ("convolutional", 0), ("Backwards", 2, 10), ("Backwards", 4, 10)]
    assert (
        replace(WORD, interleaver=wide).varied(lines=3, seed=4).interleaver
        == "convolutional,lines=3,delay=15"
    )


def test_a_copy_of_a_part_does_not_claim_the_default_arguments():
    assert replace(WORD, interleaver=copy.deepcopy(Backwards(2))).record()["interleaver"]["arguments"] == {}


class Unseeded(modem.Interleaving):
    def order(self, shape):
        return np.random.default_rng().permutation(np.prod(shape))


@pytest.mark.parametrize(
    ("interleaver", "message"),
    [
        ("spiral", "none, random, block"),
        ("block,depth=3", "its arguments are rows, symbol_bits"),
        ("block,symbol_bits=10", "255 bits are no whole number of 10"),
        ("ofec", "two variants"),
        ("ofec,variant=qpsk", "add --code ofec"),
        (Backwards(3), "each of a frame's 255 places once"),
        (Unseeded(), "another order each time"),
    ],
)
def test_a_bad_interleaver_is_refused(interleaver, message):
    with pytest.raises(InputError, match=message):
        replace(WORD, interleaver=interleaver)


@pytest.mark.parametrize(
    ("interleaver", "bad"), [("none", 10), ("random", 10), ("convolutional,lines=17,delay=15", 0)]
)
def test_measured_bursts_keep_their_order(interleaver, bad):
    random = np.random.default_rng(1)
    sent = random.choice([-1.0, 1.0], (100, 255))
    received = sent + 0.1 * random.standard_normal(sent.shape)
    received[[3, 8, 21, 27, 40, 44, 53, 66, 71, 79], 100:130:3] *= -1  # ten in a row would be a cycle slip
    result = testbed.evaluate(
        sent.ravel(), received.ravel(), replace(WORD, interleaver=interleaver), frames=82
    )
    assert result.decoders["bdd"]["frame_errors"] == bad


def test_a_decoder_gives_soft_output_and_counts_beside_its_three_fields():
    class Soft:
        def __init__(self, code):
            pass

        def decode(self, llrs):
            return fec.Decoding(
                llrs[:, :231] < 0, llrs=llrs[:, :231], counts={"looks": np.full(len(llrs), 231)}
            )

    decoding = fec.Decoder("bch:255,231", Soft).decode(np.full((2, 255), -3.0))
    bits, converged, _ = decoding
    assert bits.all() and converged is None
    assert (decoding.llrs == -3).all() and decoding.counts["looks"].tolist() == [231, 231]
