import contextlib

import msgpack
import numpy as np
import pytest
import zmq
from feclink import BITS, SYMBOLS, Flowgraph, RunError, meters
from feclink.runtime import ZmqSource
from feclink.runtime._network import wire
from hypothesis import given, strategies as st
from support import eventually

STREAM = {"kind": "bits", "dtype": "uint8", "shape": [4, 4], "notes": {}}
FRAMES = meters.BitSource(4)(count=10)


def header(kind="frames", first=0, count=0, **fields):
    """Written from docs/formats.md, with none of feclink's code."""
    return msgpack.packb(
        {"feclink": 1, "type": kind, "first": first, "count": count, "after": 0, "stream": STREAM} | fields
    )


@contextlib.contextmanager
def receiver(endpoint, binds=True):
    """A running receiver, and a bare socket that is connected to it."""
    source = ZmqSource(f"bind:{endpoint}" if binds else endpoint, BITS.of((4, 4)))
    handle = Flowgraph().connect(source, meters.BerSink()).start()
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger = 0
        peer.connect(endpoint) if binds else peer.bind(endpoint)
        try:
            yield handle, peer
        finally:
            handle.stop()


def test_a_third_party_sender_is_understood_and_bad_messages_are_counted(ipc):
    bad = [
        [b""],
        [b"\xc1 garbage", b"more"],
        [header(count=2)[:-9], FRAMES[:2].tobytes()],
        [header(count=2), FRAMES[:2].tobytes()[:-1]],
        [header(count=2**40), FRAMES[:2].tobytes()],
        [header(count=-1), b""],
        [header(count=2)],
        [header(count=2, tags={"due": [1.0]}), FRAMES[:2].tobytes()],
        [header(count=1, stream=STREAM | {"dtype": "object"}), FRAMES[:1].tobytes()],
        [header(count=1, stream=STREAM | {"shape": [2**31, 2**31]}), b""],
        [b"\xdd\xff\xff\xff\xff", b""],
        [bytes(2 << 20), b""],
    ]
    with receiver(ipc("a")) as (handle, peer):
        peer.send_multipart([header(count=3), FRAMES[:3].tobytes()])
        for message in bad:
            peer.send_multipart(message)
        peer.send_multipart([header(first=3, count=1), bytes([7] * 16)])  # not bits: refused, and so lost
        peer.send_multipart([header(feclink=2)])  # a stranger cannot end a link that runs
        peer.send_multipart([header(first=1, count=5), FRAMES[1:6].tobytes()])  # partly a repeat
        peer.send_multipart(
            [header(first=8, count=2, after=8), FRAMES[8:].tobytes()]
        )  # its forerunner is missing
        peer.send_multipart([header("end", first=10)])
        found = handle.wait(30).meters
        replies = [msgpack.unpackb(peer.recv()) for _ in iter(lambda: peer.poll(200), 0)]
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (5, 5, 0)
    assert found["messages_refused"] == len(bad) + 2
    assert replies[-1] == {"feclink": 1, "type": "done", "next": 10}


@pytest.mark.parametrize("binds", [True, False])
def test_an_oversized_message_is_cut_off_and_the_link_goes_on(ipc, binds):
    with receiver(ipc("a"), binds) as (handle, peer):
        peer.send_multipart([header(count=1), bytes(wire.MAX_PART_BYTES + 1)])
        eventually(lambda: handle.meters()["disconnects"])

        def delivered():
            if peer.poll(100, zmq.POLLOUT):
                peer.send_multipart([header(count=2), FRAMES[:2].tobytes()])
            return handle.meters()["frames"] == 2

        eventually(delivered)
        assert handle.meters()["messages_refused"] == (0 if binds else 1)


def test_another_wire_version_is_named(ipc):
    with receiver(ipc("a")) as (handle, peer):
        peer.send(header("hello", feclink=2))
        with pytest.raises(RunError, match="wire version differs: one end has 1, the other 2"):
            handle.wait(30)


_junk = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=6,
)
_streams = st.dictionaries(st.sampled_from(list(STREAM)), _junk, max_size=1).map(
    lambda change: {"stream": STREAM | change}
)
_fields = st.dictionaries(
    st.sampled_from(["feclink", "type", "first", "count", "after", "tags", "labels"]), _junk, max_size=2
)
_damaged = st.tuples(st.integers(0, 90), st.binary(max_size=3)).map(
    lambda cut: header(count=1)[: cut[0]] + cut[1] + header(count=1)[cut[0] + 1 :]
)


@given(
    st.binary() | _damaged | (_fields | _streams).map(lambda change: header(**{"count": 1} | change)),
    st.sampled_from([0, 15, 16, 32]),
)
def test_any_header_is_refused_or_describes_its_payload(data, size):
    source = ZmqSource("ipc://unused", BITS.of((4, 4)))
    with contextlib.suppress(wire.Malformed, wire.Mismatch):
        _, batch, frames = source._parse(wire.unpack_header(data), [zmq.Frame(bytes(size))])
        assert frames.shape == (batch.count, 4, 4) and frames.nbytes == size
        assert all(len(values) == batch.count and np.isfinite(values).all() for values in batch.tags.values())


@given(st.integers(0, 2**62), st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=9), st.text(max_size=20))
def test_a_header_survives_the_round_trip(first, values, label):
    batch, port = (
        wire.Batch(first, len(values), {"x": np.array(values)}, {"y": label}),
        SYMBOLS.of((5,), "complex64", z=(1, 2)),
    )
    fields = wire.unpack_header(
        wire.pack_header("frames", **wire.batch_fields(batch), stream=wire.port_fields(port))
    )
    read = wire.read_batch(fields)
    assert (read.first, read.tags["x"].tolist(), read.labels, wire.read_port(fields)) == (
        first,
        values,
        batch.labels,
        port,
    )


@pytest.mark.parametrize("binds", [True, False])
def test_the_end_is_acknowledged_after_a_burst_of_credits(ipc, binds):
    """A receiver's `done` is never repeated, so a full queue must not drop it."""
    for attempt in range(20):
        with receiver(ipc(f"a{attempt}"), binds) as (handle, peer):
            peer.rcvtimeo = 10_000
            peer.send_multipart([header(count=1), FRAMES[:1].tobytes()])
            for _ in range(200):  # as they pile up while a receiver is busy
                peer.send(header("hello"))
            peer.send(header("end", first=1, after=1))
            handle.wait(30)
            while (answer := msgpack.unpackb(peer.recv()))["type"] == "credit":
                pass
        assert (answer["type"], answer["next"]) == ("done", 1)
