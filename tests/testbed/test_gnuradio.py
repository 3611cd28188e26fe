import contextlib
import json
import struct
import subprocess
import time

import numpy as np
import pytest
import zmq
from feclink import BITS, LLRS, Flowgraph, Link, RunError, meters, modem, testbed
from feclink.runtime._network.wire import Malformed
from feclink.testbed import GnuRadioChannel, GnuRadioFormat, GnuRadioSink, GnuRadioSource
from feclink.testbed._gnuradio.pmt import split_tags, tag_header
from hypothesis import given, strategies as st
from support import (
    ROOT,
    SHARED,
    SYSTEM_PYTHON,
    assert_clear_error,
    eventually,
    feclink,
    feclink_json,
    needs_gnuradio,
    needs_shared,
    tcp,
)


@pytest.fixture
def gnuradio(start):
    """Starts GNU Radio between two fresh endpoints, and gives them."""

    def run(**options):
        ends = {"source": tcp(), "sink": tcp()} | options
        run.peer = start(json.dumps(ends), program=(SYSTEM_PYTHON, ROOT / "tests" / "gnuradio_peer.py"))
        eventually(lambda: "running" in run.peer.output)
        return [ends["source"], ends["sink"]]

    return run


def round_trip(channel, frames, link=None):
    link = link or Link()
    return link.flowgraph(frames=frames, channel=[modem.Framer(), channel, *link.synchronizer()]).run().meters


@needs_gnuradio
@pytest.mark.parametrize("pass_tags", [False, True])
@pytest.mark.parametrize(
    "pattern, key", [("push-pull", ""), ("pub-sub", "iq"), ("pub-sub", ""), ("req-rep", "")]
)
def test_every_socket_pattern_with_and_without_tags(gnuradio, pattern, key, pass_tags):
    ends = gnuradio(pattern=pattern, key=key, pass_tags=pass_tags, middle="channel_model")
    found = round_trip(GnuRadioChannel(*ends, GnuRadioFormat(pattern, pass_tags, key), timeout=30), 60)
    assert (found["frames"], found["frames_lost"], found["bit_errors"], found["messages_refused"]) == (
        60,
        0,
        0,
        0,
    )


@needs_gnuradio
@pytest.mark.slow
def test_a_thousand_frames_cross_channel_model_whole(gnuradio):
    found = feclink_json("link", "--via", ",".join(gnuradio(middle="channel_model")), "--frames", 1000)
    assert (found["frames"], found["frames_lost"], found["bit_errors"], found["end_found"]) == (
        1000,
        0,
        0,
        True,
    )


@needs_gnuradio
def test_a_coupled_codes_chain_crosses_it_too(gnuradio):
    link = Link(code="staircase:254,230", decoder="ibdd")
    found = round_trip(GnuRadioChannel(*gnuradio(middle="channel_model"), timeout=30), 100, link)
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (100, 0, 0)


@needs_gnuradio
def test_noise_source_gives_the_ber_of_the_built_in_channel(gnuradio):
    link = Link(ebn0_db=7.58)
    ends = gnuradio(middle="noise", esn0_db=link.esn0_db)
    theirs, ours = (
        feclink_json("link", "--via", ",".join(ends), "--unframed", "--ebn0", 7.58, "--frames", 1000),
        link.run(4000),
    )
    assert theirs["frames"] == 1000 and theirs["pre_fec_ber"] == pytest.approx(ours.pre_fec_ber, rel=0.004)
    assert (
        theirs["ber_interval"][0] < ours.ber_interval[1] and ours.ber_interval[0] < theirs["ber_interval"][1]
    )


@needs_gnuradio
def test_tx_and_rx_as_programs_around_gnuradio(gnuradio, start):
    out, back = gnuradio(middle="channel_model", pass_tags=True)
    receiver = start("rx", "--in", back, "--wire", "gnuradio", "--pass-tags", "--json")
    feclink_json("tx", "--out", out, "--wire", "gnuradio", "--pass-tags", "--frames", 300)
    assert [receiver.result()[name] for name in ("frames", "frames_lost", "bit_errors")] == [300, 0, 0]


@needs_gnuradio
def test_bits_and_llrs_of_either_sign(gnuradio):
    channel = GnuRadioChannel(*gnuradio(item_size=1))
    found = Flowgraph().connect(meters.BitSource(231, frames=20), channel, meters.BerSink()).run().meters
    assert (found["frames"], found["bit_errors"]) == (20, 0)
    for flip_llrs, raw_ber in (True, 0), (False, 1):
        channel = GnuRadioChannel(
            *gnuradio(middle="bpsk_llrs"), GnuRadioFormat(flip_llrs=flip_llrs), gives=LLRS.of((255, 255))
        )
        found = Link(modulation="bpsk").flowgraph(frames=10, channel=[channel]).run().meters
        assert (found["frames"], found["pre_fec_ber"]) == (10, raw_ber)


@needs_gnuradio
@pytest.mark.parametrize(
    "theirs, ours, message",
    [
        ({"pass_tags": True, "source_tags": False}, {}, "pass_tags on, and this end has it off"),
        ({"source_tags": True}, {"pass_tags": True}, "pass_tags off, and this end has it on"),
        ({"pass_tags": True}, {}, "returned none.*tag setting"),
        ({"pass_tags": True, "middle": "bpsk_llrs"}, {"pass_tags": True}, "item size differs"),
        ({"pattern": "pub-sub", "key": "a"}, {"pattern": "pub-sub", "key": "b"}, "key differs"),
    ],
)
@pytest.mark.slow
def test_a_mismatch_is_named(gnuradio, theirs, ours, message):
    with pytest.raises(RunError, match=message):
        round_trip(GnuRadioChannel(*gnuradio(**theirs), GnuRadioFormat(**ours), timeout=30), 20)


@needs_gnuradio
@pytest.mark.parametrize("form", ["py", "grc"])
def test_the_example_channel_has_the_snr_that_it_says(start, tmp_path, form):
    script, ends = ROOT / "flowgraphs" / f"gnuradio_channel.{form}", [tcp(), tcp()]
    if form == "grc":
        subprocess.run(["grcc", "-o", tmp_path, script], check=True, capture_output=True)
        script = tmp_path / "feclink_channel.py"
    start("--source", ends[0], "--sink", ends[1], "--esn0", 14, program=(SYSTEM_PYTHON, script))
    found = round_trip(GnuRadioChannel(*ends, timeout=60), 100)
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (100, 0, 0)
    assert (found["snr_db"], 1e3 * found["frequency_offset"]) == pytest.approx((14, 1), abs=0.08)


def bare_trip(ends, frames, wire, seed=1):
    channel = GnuRadioChannel(*ends, wire, timeout=30)
    found = Link(seed=seed).flowgraph(frames=frames, channel=[channel]).run().meters
    return found["frames"], found["frames_lost"], found["pre_fec_errors"]


def send(sink, frames, **options):
    return Link().flowgraph(frames=frames, channel=[sink]).start(**options)


@needs_gnuradio
@pytest.mark.parametrize("pass_tags", [False, True])
def test_bare_frames_are_right_in_every_run_against_one_flowgraph(gnuradio, pass_tags):
    ends = gnuradio(pass_tags=pass_tags)
    for frames in 7, 20, 1:
        assert bare_trip(ends, frames, GnuRadioFormat(pass_tags=pass_tags)) == (frames, 0, 0)


@needs_gnuradio
def test_frames_that_another_run_left_in_the_flowgraph_are_not_counted(gnuradio):
    ends, wire = gnuradio(pass_tags=True), GnuRadioFormat(pass_tags=True)
    send(GnuRadioSink(ends[0], wire), 3).wait(30)
    assert bare_trip(ends, 5, wire, seed=99) == (5, 0, 0)


@needs_gnuradio
def test_without_tags_a_run_that_is_out_of_step_fails(gnuradio):
    ends = gnuradio()
    send(GnuRadioSink(ends[0]), 1).wait(30)
    result = feclink("link", "--via", ",".join(ends), "--unframed", "--frames", 20, "--processes", 1)
    assert_clear_error(result.returncode, result.stderr, "not those sent", "--pass-tags")


@needs_gnuradio
def test_a_second_run_says_so_if_the_flowgraph_drops_the_tags(gnuradio):
    ends, wire = gnuradio(pass_tags=True, middle="drop_tags"), GnuRadioFormat(pass_tags=True)
    assert bare_trip(ends, 3, wire) == (3, 0, 0)
    with pytest.raises(RunError, match="has run before"):
        bare_trip(ends, 3, wire)


@needs_gnuradio
def test_a_separate_receiver_of_bare_frames_follows_each_senders_tags(gnuradio):
    (out, back), wire, link = gnuradio(pass_tags=True), GnuRadioFormat(pass_tags=True), Link()
    for _ in range(2):
        source = GnuRadioSource(back, wire, gives=link.symbols)
        with link.flowgraph(channel=[source]).start() as receiver:
            sent = send(GnuRadioSink(out, wire), 4).wait(30).meters["items_sent"]
            eventually(lambda source=source, sent=sent: source.received == sent)
        assert [receiver.meters()[name] for name in ("frames", "pre_fec_errors")] == [4, 0]


@needs_gnuradio
@pytest.mark.parametrize("transport, pattern", [("tcp", "push-pull"), ("ipc", "pub-sub")])
@pytest.mark.slow
def test_a_slow_reader_gets_the_last_frames(gnuradio, ipc, transport, pattern):
    """The reader takes nothing for longer than a closing socket lingers."""
    out = tcp() if transport == "tcp" else ipc("a")
    _, back = gnuradio(source=out, pattern=pattern, hwm=2, middle="stall", seconds=4)
    wire, link = GnuRadioFormat(pattern), Link()
    source = GnuRadioSource(back, wire, gives=link.symbols, frames=6, timeout=15)
    receiver = link.flowgraph(channel=[source]).start()
    assert send(GnuRadioSink(out, wire), 6).wait(30).meters["items_undelivered"] == 0
    assert [receiver.wait(30).meters[name] for name in ("frames", "pre_fec_errors")] == [6, 0]


@needs_gnuradio
def test_a_reader_that_dies_with_frames_outstanding_is_an_error(gnuradio, ipc):
    out, _ = gnuradio(source=ipc("a"), hwm=2, middle="stall", seconds=60)
    handle = send(GnuRadioSink(out), 4)
    eventually(lambda: "high-water mark" in (handle.meters()["blocks"][-1]["waiting"] or ""))
    eventually(lambda: handle.meters()["items_sent"] >= 4 * Link().symbols.size)
    gnuradio.peer.kill()
    with pytest.raises(RunError, match="did not take the last"):
        handle.wait(30)


@needs_gnuradio
def test_the_readers_own_rate_is_measured_through_its_queue(gnuradio, ipc):
    out, _ = gnuradio(source=ipc("a"), hwm=100, middle="radio", rate=400_000)
    found = send(GnuRadioSink(out), 90).wait(60).meters
    assert found["reader_items_per_second"] == pytest.approx(400_000, rel=0.25)


@needs_gnuradio
def test_a_key_against_a_sub_without_one_is_named(gnuradio):
    out, _ = gnuradio(pattern="pub-sub")
    with pytest.raises(RunError, match="SUB has none"):
        send(GnuRadioSink(out, GnuRadioFormat("pub-sub", key="iq")), 2).wait(30)


@needs_gnuradio
def test_a_second_run_against_a_req_source_says_to_restart_it(gnuradio):
    ends, wire = gnuradio(pattern="req-rep"), GnuRadioFormat("req-rep")
    assert round_trip(GnuRadioChannel(*ends, wire, timeout=30), 2)["frames"] == 2
    with pytest.raises(RunError, match="restart its flowgraph"):
        send(GnuRadioSink(ends[0], wire, timeout=2), 2).wait(30)


@pytest.mark.parametrize(
    "pattern, key", [("push-pull", ""), ("pub-sub", ""), ("pub-sub", "iq"), ("req-rep", "")]
)
def test_bind_and_connect_can_be_turned_round(ipc, pattern, key):
    """Debian's GNU Radio cannot turn them round, so both ends are ours."""
    wire = GnuRadioFormat(pattern, pass_tags=True, key=key)
    graph = Flowgraph().connect(
        meters.BitSource(100, frames=50), testbed.GnuRadioSink(f"connect:{ipc('a')}", wire)
    )
    graph.connect(
        GnuRadioSource(f"bind:{ipc('a')}", wire, gives=BITS.of((100, 100)), frames=50), meters.BerSink()
    )
    assert [graph.run().meters[name] for name in ("frames", "bit_errors")] == [50, 0]


def test_tag_offsets_keep_bare_frames_aligned_across_a_loss(ipc):
    items = meters.BitSource(10)(count=9).ravel()
    source = GnuRadioSource(ipc("a"), GnuRadioFormat(pass_tags=True), gives=BITS.of((10, 10)), frames=9)
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        peer.bind(ipc("a"))
        handle = Flowgraph().connect(source, meters.BerSink()).start()
        for first, stop in (0, 130), (130, 250), (420, 900):
            # The damaged one first: after its last frame the source hangs up, and a send would block.
            peer.send(tag_header(stop, [(0, 0)])[:-3])
            peer.send(tag_header(first, []) + items[first:stop].tobytes())
            time.sleep(0.01)
        found = handle.wait(30).meters
    assert [found[name] for name in ("frames", "frames_lost", "bit_errors", "items_skipped")] == [
        6,
        3,
        0,
        170,
    ]
    assert found["messages_refused"] >= 2


@needs_shared
def test_captured_tags_of_every_type_are_stepped_over():
    captured = json.loads((SHARED / "testbed" / "gnuradio-3.10.5-messages.json").read_text())
    samples = np.array([1 + 2j, -3 + 0.5j], np.complex64).tobytes()
    messages = [bytes.fromhex(captured[name][0]) for name in ("push_tags_none", "push_tags_one")]
    for value in captured["pmt"].values():
        messages.append(struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0) + bytes.fromhex(3 * value) + samples)
    assert all(split_tags(memoryview(message)) == (0, [], samples) for message in messages)


_pieces = st.sampled_from(
    [bytes([kind]) for kind in range(15)] + [b"\xff" * 4, bytes(3), bytes(8)]
) | st.binary(max_size=4)


@given(st.sampled_from([0, 1, 2, 2**64 - 1]), st.lists(_pieces, max_size=30))
def test_any_tag_bytes_are_refused_or_leave_a_tail_of_the_message(tags, pieces):
    message = struct.pack("<HBQQQ", 0x5FF0, 1, 5, tags, 0) + b"".join(pieces)
    with contextlib.suppress(Malformed):
        offset, _, items = split_tags(memoryview(message))
        assert offset == 5 and message.endswith(items) and len(items) <= len(message) - 19 - 11 * tags


@given(
    st.integers(0, 2**62),
    st.lists(st.tuples(st.integers(0, 2**62), st.integers(0, 2**62)), max_size=4),
    st.binary(),
)
def test_our_own_tags_are_read_back_and_no_cut_of_them_passes(offset, tags, items):
    header = tag_header(offset, tags)
    assert split_tags(memoryview(header + items)) == (offset, [(*tag, b"feclink") for tag in tags], items)
    with pytest.raises(Malformed):
        split_tags(memoryview(header[: offset % len(header)]))


def test_deeply_nested_tags_are_refused():
    with pytest.raises(Malformed, match="more than"):
        split_tags(memoryview(struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0) + b"\x07" * 10**6))
