import io
import time

import numpy as np
import pytest
from feclink import BITS, Block, Flowgraph, InputError, Link, meters
from feclink.meters._confidence import ber_interval
from feclink.meters._counts import Counts
from feclink.meters._latency import Latencies
from scipy import stats


class Slow(Block):
    takes = gives = BITS

    def process(self, bits):
        time.sleep(0.004 * len(bits))
        return bits


class Damage(Block):
    takes = gives = BITS

    def process(self, bits):
        bits[np.arange(self.batch.first, self.batch.end) == 3, 5, 5] ^= 1
        return bits[:0] if self.batch.first == 0 else bits


def test_the_sink_counts_exactly_the_flipped_bits():
    bits, sink = meters.BitSource(231, seed=3)(count=6), meters.BerSink(seed=3)
    flips = np.random.default_rng(0).random(bits.shape) < np.array([0, 1e-4, 0.5, 0, 1, 0])[:, None, None]
    sink(bits ^ flips)
    report = sink.report()
    assert (report.bits, report.bit_errors, report.frame_errors) == (bits.size, flips.sum(), 3)
    assert bits.mean() == pytest.approx(0.5, abs=0.005) and (bits[0] != bits[1]).any()


def test_no_errors_shows_as_a_bound():
    report = Link(ebn0_db=10).run(100)
    assert str(report).startswith("BER < ") and report.ber_interval[1] > 3 / report.bits


@pytest.mark.parametrize("errors", [1, 5, 29, 31, 400])
def test_single_errors_give_the_exact_poisson_interval(errors):
    exact = stats.chi2.ppf([0.025, 0.975], [2 * errors, 2 * errors + 2]) / 2 / 1e12
    assert ber_interval(1e9, 1000, errors, errors, burst=1) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("bad_frames", [1, 4, 40])
def test_the_interval_covers_the_true_ber_when_errors_come_in_bursts(bad_frames):
    random, frames, bits, covered, widths = np.random.default_rng(0), 2000, 53_361, 0, []
    truth = bad_frames * 200 / (frames * bits)
    for _ in range(400):
        errors = random.geometric(1 / 200, frames) * (random.random(frames) < bad_frames / frames)
        low, high = Counts.of(errors, bits, {}, 0).rates()["ber_interval"]
        covered += low <= truth <= high
        widths.append((high - low) / truth)
    assert covered >= 0.94 * 400 and np.median(widths) < 10 / np.sqrt(bad_frames) + 6 / bad_frames


def test_latency_quantiles_are_within_two_percent():
    latencies, seconds = Latencies(), np.random.default_rng(0).lognormal(-5, 1, 100_000)
    latencies.add(seconds, deadline=0.02)
    expected = 1e3 * np.quantile(seconds, [0.5, 0.99, 1])
    assert list(latencies.summary_ms().values()) == pytest.approx(expected, rel=0.021)
    assert latencies.missed == (seconds > 0.02).sum()


def test_the_throttle_spaces_frames_evenly_and_never_runs_ahead():
    class Times(Block):
        takes = BITS
        due = ()

        def process(self, bits):
            assert time.time() >= self.batch.tags["due"][-1] - 1e-3
            self.due = [*self.due, *self.batch.tags["due"]]

    Flowgraph().connect(meters.BitSource(10, frames=200), meters.Throttle(1e5), sink := Times()).run()
    assert np.median(np.diff(sink.due)) == pytest.approx(1e-3, rel=0.01) and len(sink.due) == 200


@pytest.mark.parametrize("policy", ["wait", "drop"])
def test_a_block_that_cannot_keep_up_is_named_and_the_frames_add_up(policy):
    graph = Flowgraph().connect(
        meters.BitSource(10, frames=600), meters.Throttle(5e4, policy=policy), Slow(), meters.BerSink()
    )
    found = graph.run().meters
    assert found["frames"] + found["frames_lost"] == found["frames_sent"] == 600
    assert found["frames_lost"] == found["frames_dropped"] and bool(found["frames_lost"]) == (
        policy == "drop"
    )
    assert found["too_slow"] == "Slow" and (found["missed_deadlines"] or policy == "drop")


@pytest.mark.parametrize("size", [0, 1, 6658, 100_000])
def test_a_file_of_any_size_arrives_whole(tmp_path, size):
    (original := tmp_path / "original").write_bytes(np.random.default_rng(0).bytes(size))
    sink = meters.FileSink(tmp_path / "copy")
    assert Flowgraph().connect(meters.FileSource(original, 231), sink).run()[sink].intact
    assert sink.path.read_bytes() == original.read_bytes()
    with pytest.raises(InputError, match="exists"):
        meters.FileSink(sink.path)


def test_a_damaged_file_says_so_and_keeps_its_length(tmp_path):
    (original := tmp_path / "original").write_bytes(bytes(50_000))
    sink = meters.FileSink(tmp_path / "copy")
    report = Flowgraph().connect(meters.FileSource(original, 231), Damage(), sink).run()[sink]
    assert (report.intact, report.frames_damaged, report.frames_missing) == (False, 1, 1)
    assert sum(sink.path.read_bytes()) > 0 and sink.path.stat().st_size == 50_000


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_view_shows_counts_and_keeps_names_as_text(is_terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, slow = io.StringIO(), Slow()
    screen.isatty, slow.name = lambda: is_terminal, "[/bold] odd"
    meters.watch(
        Flowgraph().connect(meters.BitSource(10, frames=150), slow, meters.BerSink()).start(), file=screen
    )
    text = screen.getvalue()
    assert "[/bold] odd" in text and "0 errors in 15,000 bits" in text and ("\x1b" in text) == is_terminal
