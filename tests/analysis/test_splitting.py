"""Splitting against exact answers and against counting."""

import json
import math
import signal
import time

import distributed
import numpy as np
import pytest
from feclink import InputError, Link, analysis, channels, fec
from feclink._kernels.llr8 import compress
from feclink.analysis._splitting import moves
from feclink.analysis._splitting.course import Course
from feclink.analysis._splitting.floor import Floors
from feclink.analysis._splitting.ladder import Ladder
from feclink.analysis._splitting.run import Run
from feclink.analysis._splitting.stalls import stalls_of
from feclink.analysis._splitting.trials import trials_of
from scipy import optimize, stats
from support import assert_clear_error, feclink

BCH = Link(code="bch:63,45", modulation="bpsk")
SPLIT = {"method": "splitting", "processes": 1}


def exact_fer(link, ebn0_db):
    """More than t errors. Those that spare the message are rare, and mostly miscorrected into it."""
    code = link.fec_code
    return stats.binom.sf(code.t, code.n, stats.norm.sf(np.sqrt(2 * code.rate * 10 ** (ebn0_db / 10))))


def test_a_bch_codes_failure_rate_is_its_binomial_tail_down_to_1e_15():
    points = analysis.sweep(BCH, [3, 8, 10, 12], runs=4, **SPLIT).points
    assert [point["method"] for point in points] == ["splitting"] * 4 and points[-1]["fer"] < 1e-15
    for point in points:
        assert point["fer"] == pytest.approx(exact_fer(BCH, point["ebn0_db"]), rel=0.15)


@pytest.mark.slow
def test_the_interval_covers_the_truth_over_many_seeds():
    ebn0_db = optimize.brentq(lambda at: np.log(exact_fer(BCH, at) / 1e-15), 8, 14)
    links = (BCH.varied(seed=seed) for seed in range(30))
    intervals = [analysis.sweep(link, [ebn0_db], runs=3, **SPLIT).points[0]["fer_interval"] for link in links]
    assert np.mean([low <= 1e-15 <= high for low, high in intervals]) >= 0.9


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "bpsk"},
        {"modulation": "64qam", "ebn0_db": 11.6, "demapper": "exact"},
        {"llr_bits": 3},
        {"llr_bits": 3, "quantizer": "matched", "decoder": "ibdd-cr-dithered", "ebn0_db": 7.45},
    ],
)
def test_frames_of_classes_fail_as_the_links_frames_do(settings):
    link = Link(**{"ebn0_db": 4.14 if settings.get("modulation") == "bpsk" else 7.65} | settings)
    trials = trials_of(link)
    noise = moves.sampler(trials.classes.probabilities(link.ebn0_db), trials.classes.codes)
    frames, report = moves.drawn(noise, trials.levels, 600, np.random.default_rng(1)), link.run(600)
    assert np.mean(frames < 0) == pytest.approx(report.pre_fec_ber, rel=0.005)
    assert report.fer > 0.05 and np.mean(trials.fail(frames)) == pytest.approx(report.fer, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"code": (63, 45), "ebn0_db": 6.35},
        {"code": "staircase:62,44", "modulation": "bpsk", "decoder": "ibdd", "window": 4, "ebn0_db": 4.8},
    ],
)
def test_it_meets_a_direct_count(settings):
    link = Link(**settings)
    analysed = {"min_frame_errors": 40, "processes": 1}
    count = analysis.sweep(link, [link.ebn0_db], **analysed).points[0]
    estimate = analysis.sweep(link, [link.ebn0_db], runs=3, effort=0.25, **SPLIT).points[0]
    assert count["frame_errors"] >= 40 and count["fer"] < 0.005
    assert 0.5 < estimate["ber"] / count["ber"] < 2 and 0.5 < estimate["fer"] / count["fer"] < 2


def test_stall_patterns_are_as_many_as_the_closed_forms_say():
    assert stalls_of(fec.code_of((63, 45))).count == pytest.approx(math.comb(63, 4) ** 2)
    in_staircase = math.comb(64, 3) * (math.comb(128, 3) - math.comb(64, 3))
    assert stalls_of(fec.code_of("staircase:128,113")).count == pytest.approx(in_staircase, rel=0.04)


@pytest.mark.parametrize("code", [(63, 45), "staircase:62,50", pytest.param("ofec", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_planted_pattern_stalls_the_genie_and_is_recognised(code):
    trials = trials_of(Link(code=code, modulation="bpsk", decoder="ideal-ibdd"))
    stalls, llrs = stalls_of(trials.code), np.full(len(trials.levels), 50, np.int8)
    (places,), (pattern,) = stalls.planted(1, trials.watched, np.random.default_rng(1))
    llrs[places] = -50
    residual = trials.wrong_bits(trials.decoded(llrs[None])[0])
    assert sorted(pattern) == residual.tolist() and stalls.has_stalled_on(pattern, residual, llrs)
    assert stalls.is_stall(residual, llrs) and not stalls.is_stall(
        residual + np.arange(len(residual)) * 3, llrs
    )
    llrs[places[0]] = 50
    assert not trials.decoded(llrs[None]).any()


@pytest.mark.slow
def test_ofecs_dithered_table_breaks_stalls_of_middling_llrs():
    trials = trials_of(Link(code="ofec", modulation="bpsk", decoder="ibdd-cr-dithered"))
    (places,), _ = stalls_of(trials.code).planted(1, trials.watched, np.random.default_rng(1))
    llrs = np.full((2, len(trials.levels)), 10.0)
    llrs[:, places] = -4.0
    llrs[0, places[0]] = -2.5
    assert trials.decoded(compress(llrs)).any(axis=(1, 2)).tolist() == [False, True]


def test_the_genies_planted_floor_is_the_textbooks():
    trials = trials_of(Link(code=(63, 45), modulation="bpsk", decoder="ideal-ibdd"))
    floors = Floors(trials, Course(4, (8,), None, 1, 32, 8), np.random.default_rng(1))
    raw_ber = stats.norm.sf(np.sqrt(2 * (45 / 63) ** 2 * 10**0.8))
    patterns = math.comb(63, 4) ** 2 * raw_ber**16
    assert floors.at(8) == pytest.approx([16 * patterns / 63**2, patterns], rel=0.25)


@pytest.mark.slow
def test_kept_failures_fail_again_and_can_be_drawn(tmp_path):
    path, link = tmp_path / "deep.json", Link(code=(31, 21), modulation="bpsk", decoder="ibdd")
    options = (
        "--code",
        "31,21",
        "--modulation",
        "bpsk",
        "--decoder",
        "ibdd",
        "--method",
        "splitting",
        "--runs",
        3,
    )
    result = feclink(
        "sweep", *options, "--ebn0", 7, "--effort", 0.25, "--processes", 1, "--keep-failures", "-o", path
    )
    assert result.returncode == 0, result.stderr
    failures = analysis.SweepResults.load(path).failures
    assert [failure["origin"] for failure in failures] == ["found", "planted"] * 3
    for failure in failures:
        bits = link.fec_decoder().decode(failure["llrs"]).bits
        assert bits.any() and np.array_equal(bits, failure["wrong"][:, :21, :21])
        assert np.array_equal(failure["words"], np.argwhere(bits[0]) + np.array([0, 31]))
    assert feclink("plot", path, "--failure", 2, "-o", tmp_path / "a.png").returncode == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    refused = feclink("plot", path, "--failure", 7, "-o", tmp_path / "b.png")
    assert_clear_error(refused.returncode, refused.stderr, "--failure")


@pytest.mark.slow
def test_a_target_resumes_and_is_the_same_on_any_number_of_workers(tmp_path):
    path = tmp_path / "deep.json"
    analysis.sweep(BCH, target_ber=1e-9, runs=3, out=path, **SPLIT)
    analysis.sweep(BCH, [5, 6], out=path, processes=1)
    options = "--code", BCH.code, "--modulation", "bpsk", "--method", "splitting", "--target-ber", 1e-9
    result = feclink(
        "sweep", *options, "--runs", 4, "--processes", 2, "-o", path, "--csv", tmp_path / "a.csv"
    )
    assert "net coding gain" in result.stdout and "estimated from 4 runs" in result.stdout, result.stderr
    resumed, fresh = analysis.SweepResults.load(path), analysis.sweep(BCH, target_ber=1e-9, runs=4, **SPLIT)
    assert resumed.targets == json.loads(json.dumps(fresh.targets)) and resumed.points[2:] == fresh.points
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        remote = analysis.sweep(
            BCH, target_ber=1e-9, runs=4, method="splitting", scheduler=cluster.scheduler_address
        )
    assert remote.points == fresh.points
    # A failed word has t + 1 errors, and a miscorrection adds t: so the BER is 4/63 to 7/63 of the FER.
    assert 4 / 63 < 1e-9 / exact_fer(BCH, resumed.targets[0]["ebn0_db"]) < 7 / 63
    labels = resumed.plot().get_legend_handles_labels()[1]
    assert labels[:2] == ["BDD, counted", "BDD, estimated by splitting"]


@pytest.mark.parametrize(
    "bers, has_frozen, fault",
    [
        ([[1e-3, 1e-9], [1e-3, 1e-13], [1e-3, 1e-11]], False, "the runs disagree"),
        ([[1e-3, 1e-9], [1e-3], [1e-3, 1e-9]], True, "the chains stopped moving"),
    ],
)
def test_runs_that_cannot_be_trusted_give_no_figure(bers, has_frozen, fault):
    runs = {number: Run(ber, ber, [0] * len(ber), has_frozen=has_frozen) for number, ber in enumerate(bers)}
    ladder = Ladder(Course(4, (4, 5), 1e-7, 1, 100, 60), [4, 5], [0.02, 0.01], runs=runs)
    assert [estimate["ebn0_db"] for estimate in ladder.estimates()] == [4]
    assert fault in ladder.warnings()[0] and fault in ladder.target()["fault"]
    assert ladder.target()["ebn0_db"] is None


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_ctrl_c_does_not_wait_for_a_long_run(start, processes):
    program = start(
        "sweep", "--method", "splitting", "--target-ber", 1e-15, "--effort", 100, "--processes", processes
    )
    time.sleep(6)
    program.send_signal(signal.SIGINT)
    assert program.wait(60) == 130 and "Traceback" not in program.complaints


class Soft:
    def __init__(self, code):
        self.decode = lambda llrs: llrs[:, :231, :231] < 0


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"decoder": Soft}, "is_hard"),
        ({"decoder": "chase"}, "may use their values"),
        ({"modulation": "8psk"}, "square QAM"),
        ({"channel": [channels.Impairments()]}, "only noise"),
        ({"llr_bits": 3}, "give --ebn0"),
        ({"code": "bch:63,45", "modulation": "256qam"}, "bits of one symbol fail together"),
        ({"code": (16, 7), "decoder": "ibdd"}, "count its stalls several times"),
    ],
)
def test_what_splitting_cannot_estimate_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        analysis.sweep(Link(**settings), target_ber=1e-15, **SPLIT)
