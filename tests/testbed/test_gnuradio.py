import contextlib
import json
import struct
import subprocess
import time

import numpy as np
import pytest
import zmq
from feclink import BITS, LLRS, Flowgraph, Link, RunError, meters, modem, testbed
from feclink.runtime._wire import Malformed
from feclink.testbed import GnuRadioChannel, GnuRadioFormat, GnuRadioSource
from feclink.testbed._pmt import split_tags, tag_header
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SHARED, SYSTEM_PYTHON, eventually, feclink_json, needs_gnuradio, needs_shared, tcp


@pytest.fixture
def gnuradio(start):
    """Starts GNU Radio between two fresh endpoints, and gives them."""

    def run(**options):
        ends = {"source": tcp(), "sink": tcp()}
        peer = start(json.dumps(ends | options), program=(SYSTEM_PYTHON, ROOT / "tests" / "gnuradio_peer.py"))
        eventually(lambda: "running" in peer.output)
        return list(ends.values())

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
def test_a_thousand_frames_cross_channel_model_whole(gnuradio):
    found = feclink_json("link", "--via", ",".join(gnuradio(middle="channel_model")), "--frames", 1000)
    assert (found["frames"], found["frames_lost"], found["bit_errors"], found["end_found"]) == (
        1000,
        0,
        0,
        True,
    )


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


@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub", "req-rep"])
def test_bind_and_connect_can_be_turned_round(ipc, pattern):
    """Debian's GNU Radio cannot turn them round, so both ends are ours."""
    wire = GnuRadioFormat(pattern, pass_tags=True)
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
            peer.send(tag_header(first, []) + items[first:stop].tobytes())
            peer.send(tag_header(stop, [(0, 0)])[:-3])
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
    assert all(split_tags(memoryview(message)) == (0, samples) for message in messages)


_pieces = st.sampled_from(
    [bytes([kind]) for kind in range(15)] + [b"\xff" * 4, bytes(3), bytes(8)]
) | st.binary(max_size=4)


@given(st.sampled_from([0, 1, 2, 2**64 - 1]), st.lists(_pieces, max_size=30))
def test_any_tag_bytes_are_refused_or_leave_a_tail_of_the_message(tags, pieces):
    message = struct.pack("<HBQQQ", 0x5FF0, 1, 5, tags, 0) + b"".join(pieces)
    with contextlib.suppress(Malformed):
        offset, items = split_tags(memoryview(message))
        assert offset == 5 and message.endswith(items) and len(items) <= len(message) - 19 - 11 * tags


@given(
    st.integers(0, 2**62),
    st.lists(st.tuples(st.integers(0, 2**62), st.integers(0, 2**62)), max_size=4),
    st.binary(),
)
def test_our_own_tags_are_read_back_and_no_cut_of_them_passes(offset, tags, items):
    header = tag_header(offset, tags)
    assert split_tags(memoryview(header + items)) == (offset, items)
    with pytest.raises(Malformed):
        split_tags(memoryview(header[: offset % len(header)]))


def test_deeply_nested_tags_are_refused():
    with pytest.raises(Malformed, match="more than"):
        split_tags(memoryview(struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0) + b"\x07" * 10**6))
