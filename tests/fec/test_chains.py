"""Coupled codes as streams: placement, programs, lost blocks, sweeps and their intervals."""

from dataclasses import replace

import numpy as np
import pytest
from feclink import SYMBOLS, Link, RunError, analysis, channels, fec, meters, runtime, testbed
from support import counts, feclink, feclink_json

LINK = Link(code="staircase:254,230", modulation="bpsk", decoder="ibdd", ebn0_db=4.47)
OPTIONS = "--code", LINK.code, "--modulation", "bpsk", "--decoder", "ibdd", "--ebn0", 4.47, "--processes", 1


@pytest.mark.parametrize(
    "decoder, ebn0_db, published, decades_per_db",
    [("ibdd", 4.45, 6.3e-4, 27), pytest.param("ibdd", 4.50, 2.7e-5, 29, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_ibdd_meets_the_plain_models_points_within_a_fiftieth_of_a_db(
    decoder, ebn0_db, published, decades_per_db
):
    report = replace(LINK, decoder=decoder, ebn0_db=ebn0_db).run(round(2.5 / published))
    assert abs(np.log10(report.ber / published)) < 0.02 * decades_per_db


def test_a_run_has_the_frames_asked_for_and_no_errors_from_its_end():
    report = replace(LINK, ebn0_db=4.7, window=9).run(50, first_frame=77)
    assert (report.frames, report.bit_errors, report.frames_lost, report.frames_left_out) == (50, 0, 0, 8)
    assert (report.decoding_delay, report.decoding_delay_bits) == (8, 8 * 127 * 103)


def test_the_counts_depend_on_no_placement(ipc):
    expected = LINK.run(1500)
    assert 0 < expected.runs < expected.frame_errors
    assert counts(LINK.run(1500, processes=2)) == counts(expected)
    sender = LINK.flowgraph(
        frames=1500, channel=[channels.AwgnChannel(ebn0_db=4.47), runtime.ZmqSink(ipc("a"))]
    )
    with sender.start() as handle:
        found = feclink_json("rx", "--in", ipc("a"), *OPTIONS)
        handle.wait()
    assert counts(found) == counts(expected) and found["runs"] == expected.runs


class Loses(runtime.Reframer):
    takes = gives = SYMBOLS

    def __init__(self, numbers):
        self.numbers = numbers

    def process(self, symbols):
        for number, frame in enumerate(symbols, self.batch.first):
            if number not in self.numbers:
                yield self.batch.renumbered(number, 1), frame[None]


@pytest.mark.parametrize("decoder, ebn0_db", [("ibdd", 4.7), ("ibdd-cr-dithered", 4.2)])
def test_a_lost_block_is_counted_and_the_decoder_recovers(decoder, ebn0_db):
    link = replace(LINK, decoder=decoder, ebn0_db=ebn0_db, channel=[Loses({0, 1, 40, 90, 91, 92})])
    report = link.run(200)
    assert (report.frames, report.frames_lost) == (194, 6) and 0 < report.frame_errors <= 12
    sink = meters.BerSink(counted=range(100, 200))
    after = link.flowgraph(frames=200, sink=sink).run()[sink]
    assert (after.frames, after.bit_errors) == (100, 0)


@pytest.mark.slow
def test_the_genie_works_across_frame_sync_but_not_across_a_gap():
    genie = replace(LINK, decoder="ideal-ibdd", ebn0_db=4.5)
    report = replace(genie, channel=[channels.Impairments(delay=9, phase=1)]).run(40, first_frame=5)
    assert (report.frames, report.bit_errors, report.frames_lost, report.segment) == (40, 0, 0, 0)
    with pytest.raises(RunError, match="sent words cannot be known"):
        replace(genie, channel=[Loses({3})]).run(20)


def test_a_recording_and_evaluate_take_a_coupled_code(tmp_path):
    assert not feclink("tx", "-o", tmp_path / "wave.cf32", "--frames", 9, *OPTIONS).returncode
    found = feclink_json("rx", "--in", tmp_path / "wave.cf32", *OPTIONS)
    assert (found["frames"], found["bit_errors"], found["frames_lost"]) == (9, 0, 0)
    sent = 1.0 - 2 * np.random.default_rng(0).integers(0, 2, 500_000)
    bers = [testbed.evaluate(sent, channels.awgn(sent, snr), LINK, frames=60).ber["ibdd"] for snr in (3.2, 4)]
    assert bers[0] > 5e-3 and bers[1] == 0


def test_encode_and_decode_take_flat_arrays(tmp_path):
    code, options = fec.code_of(LINK.code), ("--code", LINK.code)
    np.save(tmp_path / "in.npy", bits := np.random.default_rng(0).integers(0, 2, 300 * 127 * 103, np.uint8))
    assert not feclink("encode", "in.npy", "-o", "words.npy", *options, cwd=tmp_path).returncode
    words = code.encode(bits)
    assert (np.load(tmp_path / "words.npy") == words).all()
    np.save(tmp_path / "llrs.npy", llrs := 8 * channels.awgn(1 - 2 * words.astype(np.float32), 4))
    assert not feclink(
        "decode", "llrs.npy", "-o", "out.npy", *options, "--decoder", "ibdd", cwd=tmp_path
    ).returncode
    decoded = np.load(tmp_path / "out.npy")
    assert (decoded == fec.Decoder(code, "ibdd").decode(llrs).bits).all()
    assert (decoded == bits)[: -2 * 127 * 103].all()


def test_a_sweep_resumes_counts_runs_and_has_no_floor_from_its_chains_ends(tmp_path):
    limits = {"min_frame_errors": 15, "max_frames": 3000, "processes": 1}
    analysis.sweep(LINK, [4.45], out=tmp_path / "a.json", **limits | {"min_frame_errors": 2})
    resumed = analysis.sweep(LINK, [4.2, 4.45, 4.7], out=tmp_path / "a.json", **limits)
    stalled, waterfall, clean = analysis.SweepResults.load(tmp_path / "a.json").points
    assert counts(waterfall) == counts(analysis.sweep(LINK, [4.45], **limits).points[0])
    assert stalled["frames"] < 1000 and waterfall["runs"] >= 15
    assert (clean["frames"], clean["bit_errors"], clean["frames_lost"]) == (3000, 0, 0)
    assert resumed.plot().get_title().startswith("iBDD, staircase (254,230)")


@pytest.mark.slow
def test_the_intervals_cover_the_truth_where_independent_frames_would_not():
    link = replace(LINK, ebn0_db=4.45)
    reports = [replace(link, seed=seed).run(600) for seed in range(100)]
    ber, fer = (np.mean([getattr(report, name) for report in reports]) for name in ("ber", "fer"))

    def coverage(intervals, truth):
        return np.mean([low <= truth <= high for low, high in intervals])

    assert coverage([report.ber_interval for report in reports], ber) >= 0.9
    assert coverage([report.run_interval() for report in reports], fer) >= 0.9
    margins = [(r.fer, 1.96 * np.sqrt(r.fer * (1 - r.fer) / r.frames)) for r in reports]
    assert coverage([(own - margin, own + margin) for own, margin in margins], fer) < 0.75


@pytest.mark.slow
def test_ofecs_first_block_with_its_half_protected_bits_is_left_out():
    link = Link(code="ofec", modulation="bpsk", decoder="ibdd", ebn0_db=5.1)
    report = link.run(12)
    assert (report.frames, report.bit_errors, report.frames_left_out) == (12, 0, 5)
