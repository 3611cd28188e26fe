"""Decoders' costs, from their statements to the results. The twins' tests check the kernels' counts."""

import csv
import json

import numpy as np
import pytest
from feclink import InputError, Link, analysis, fec, meters
from feclink.runtime import as_dict

STATED = "message_bits_per_bit", "stored_bits", "latency_bits"
N, K = 63 * 63, 45 * 45
BLOCK, BLOCK_MESSAGE = 31 * 31, 31 * 19  # of staircase:62,50
STAIRCASE = "staircase:62,50"


def stated(reading):
    return tuple(reading.get(name) for name in STATED)


def noisy(code, frames, sigma):
    random = np.random.default_rng(1)
    words = code.encode(random.integers(0, 2, (frames, *code.message_shape)))
    return words, 2 / sigma**2 * (1 - 2.0 * words + sigma * random.standard_normal(words.shape))


@pytest.mark.parametrize(
    "code, decoder, sent, stored, latency",
    [
        ("63,45", "ibdd", 24 * N / K, N, K),
        ("63,45", "ibdd-cr", 24 * N / K, 4 * N, K),
        ("63,45", "anchor", 24 * N / K, N + 126 * (2 + 4 * 6), K),
        ("63,45", "chase", (8 * 8 + 4) * N / K, (3 + 8) * N, K),
        ("63,45", "ibdd-wc", (20 * 63 * 67 + 4 * N) / K, 3 * N + 126 * 68, K),
        ("63,45x31,21", "ibdd", 24 * 63 * 31 / (45 * 21), 63 * 31, 45 * 21),
        (STAIRCASE, "ibdd-cr", 12 * 6 * 2 * 31 / 19, 4 * 7 * BLOCK, 7 * BLOCK_MESSAGE),
        (STAIRCASE, "chase", (4 * 8 + 2 * 2) * 2 * 31 / 19, (5 * 19 + 3) * BLOCK, 7 * BLOCK_MESSAGE),
        (STAIRCASE, "ibdd-wc", 12 * 6 * 66 / 19, 7 * (3 * BLOCK + 31 * 67), 7 * BLOCK_MESSAGE),
        ("bch:63,45", "bdd", 63 / 45, 63, 45),
        ("kp4", "bdd", 544 / 514, 5440, 5140),
        ("802.3dj", "chase", (544 + 544 * 128 / 120) / 514, 3 * 128 + 12 * 5440, 12 * 5140),
    ],
)
def test_stated_costs_are_those_worked_out_from_the_manual(code, decoder, sent, stored, latency):
    costs = fec.Decoder(fec.code_of(code), decoder).stated_costs(llr_bits=3)
    assert stated(costs) == pytest.approx((sent, stored, latency), rel=1e-12)


def test_an_ldpc_code_states_the_messages_of_its_edges(tmp_path):
    """The Hamming code's matrix has 3 checks of 4 bits."""
    columns = ["1", "2", "3", "1 2", "1 3", "2 3", "1 2 3"]
    rows = ["1 4 5 7", "2 4 6 7", "3 5 6 7"]
    (path := tmp_path / "h.alist").write_text(
        "\n".join(["7 3", "3 4", "1 1 1 2 2 2 3", "4 4 4", *columns, *rows])
    )
    code = fec.code_of(f"ldpc:{path}")
    assert stated(fec.Decoder(code, "min-sum").stated_costs()) == (25 * 24 * 8 / 4, 56 + 3 * (4 + 14 + 2), 4)
    assert stated(fec.Decoder(code, "sum-product").stated_costs(5)) == (50 * 24 * 8 / 4, 56 + 96 + 35, 4)


def test_a_window_stores_every_bit_that_its_words_hold_and_four_streams_store_four_times_as_much():
    from plain_zipper import Chain

    code = fec.code_of("ofec")
    chain, one = Chain(code, 9), fec.Decoder(code, "ibdd", window=4).stated_costs()
    leaving = chain.members[5, :, code.sources.shape[1] :]
    assert one["stored_bits"] == len(np.union1d(chain.members[6:], leaving))
    four = Link(code="ofec", interleaver="ofec,variant=qpsk", decoder="ibdd", window=4)._stated_costs()
    assert stated(four) == (one["message_bits_per_bit"], 4 * one["stored_bits"], 4 * one["latency_bits"])


@pytest.mark.parametrize("name, sigma", [("kp4,ways=2", 0.27), ("bch:63,45", 0.42)])
def test_a_single_word_takes_a_call_if_it_has_errors(name, sigma):
    code = fec.code_of(name)
    words, llrs = noisy(code, 30, sigma)
    ways = getattr(code, "ways", 1)
    is_wrong = (words != (llrs < 0)).reshape(30, -1, ways, code.symbol_bits).any(axis=(1, 3))
    assert 0 < is_wrong.mean() < 1
    assert (fec.Decoder(code, "bdd").decode(llrs).counts["bdd_calls"] == is_wrong.sum(axis=1)).all()


@pytest.mark.parametrize("outer", ["63,45", STAIRCASE])
def test_a_concatenation_counts_both_stages_with_their_own_frame(outer):
    code = fec.ConcatenatedCode(outer, "bch:63,45", words=1)
    _, llrs = noisy(code, 10, 0.6)
    words, corrected = code.inner.decode(llrs < 0)
    passed = 4.0 - 8.0 * code.outer_words(words[..., :45])
    of_outer = fec.Decoder(code.outer, "ibdd").decode(passed).counts["bdd_calls"]
    pieces = fec.Decoder(code, "bdd").decode_pieces((part, None) for part in np.split(llrs, [3, 8]))
    calls = np.concatenate([piece.counts["bdd_calls"] for piece in pieces])
    assert of_outer.any() and (calls == of_outer + np.count_nonzero(corrected, axis=1)).all()


class Silent:
    def __init__(self, code):
        self.code = code

    def decode(self, llrs):
        return (llrs < 0)[:, *map(slice, self.code.message_shape)]


class Telling(Silent):
    def decode(self, llrs):
        return fec.Decoding(super().decode(llrs), counts={"bdd_calls": np.full(len(llrs), 9)})

    def stated_costs(self, llr_bits):
        return {"stored_bits": 100 * llr_bits}


def test_a_users_decoder_has_the_costs_that_it_declares_and_no_others():
    silent = as_dict(Link(code="63,45", decoder=Silent).run(2))
    assert stated(silent) == (None, None, K) and silent["bdd_calls_per_bit"] is None
    telling = as_dict(Link(code="63,45", decoder=Telling, llr_bits=4).run(2).whole_run)
    assert stated(telling) == (None, 400, K) and telling["bdd_calls_per_bit"] == 9 / K


def test_a_stage_that_does_not_count_leaves_the_sum_unknown():
    code = fec.ConcatenatedCode("63,45", "bch:63,45", words=1)
    decoder = fec.Decoder(code, fec.SerialDecoding(code, inner=Silent))
    assert not decoder.decode(noisy(code, 2, 0.5)[1]).counts and list(decoder.stated_costs()) == [
        "latency_bits"
    ]


@pytest.mark.parametrize("costs", [{"stored": 1}, {"stored_bits": -1}, {"latency_bits": 0.5}, 3])
def test_a_bad_statement_is_refused(costs):
    class Wrong(Silent):
        def stated_costs(self, llr_bits):
            return costs

    with pytest.raises(InputError, match="Wrong"):
        Link(code="63,45", decoder=Wrong).run(1)


def test_a_link_reports_the_mean_and_the_worst_frame():
    link = Link(code="63,45", ebn0_db=6, llr_bits=3)
    calls = np.array([link.run(1, first_frame=frame).bdd_calls for frame in range(4)])
    report = link.run(4)
    assert len(set(calls)) > 1
    assert (report.bdd_calls_per_bit, report.worst_bdd_calls_per_bit) == (calls.mean() / K, calls.max() / K)


def test_a_delaying_interleaver_adds_to_the_latency():
    link = Link(code="63,45", llr_bits=3, interleaver="convolutional,lines=3,delay=5")
    report = link.run(2)
    late = 3 * 2 * 5  # the last of 3 lines holds 2 * 5 bits
    assert (
        stated(as_dict(report))
        == stated(link._stated_costs())
        == (24 * N / K, 4 * N, K + round(late * K / N))
    )
    assert "Storage 15,876 bits" in meters.costs_text(as_dict(report))


def test_a_resumed_older_point_takes_its_mean_over_the_frames_that_were_counted(tmp_path):
    link, path = Link(code=(63, 45), modulation="bpsk", ebn0_db=3.0), tmp_path / "sweep.json"

    def swept(frames):
        return analysis.sweep(
            link, ebn0_db=[3.0], max_frames=frames, min_frame_errors=999, out=path, processes=1
        )

    (first,) = swept(10).points
    assert analysis.SweepResults.load(path).points == [first]
    document = json.loads(path.read_text())
    (point,) = document["points"]
    document["points"] = [{name: point[name] for name in point if "bdd" not in name and name not in STATED}]
    path.write_text(json.dumps(document))
    assert not {"bdd_calls_per_bit", *STATED} & analysis.SweepResults.load(path).points[0].keys()

    swept(30).to_csv(tmp_path / "sweep.csv")
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    later = link.run(20, first_frame=10)
    assert (row["frames"], float(row["bdd_calls_per_bit"])) == ("30", later.bdd_calls_per_bit)
    assert tuple(float(row[name]) for name in STATED) == (24 * N / K, 9 * N, K)
