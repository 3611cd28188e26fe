"""A mapper's symbols travel as labels, but only to a receiver that says it reads them."""

import contextlib

import msgpack
import numpy as np
import pytest
import zmq
from feclink import SYMBOLS, Flowgraph, meters, modem
from feclink.runtime import ZmqSink, ZmqSource
from support import Collected

SHAPE = 7, 11  # no symbol size divides it
BITS = meters.BitSource(SHAPE)(count=1).reshape(1, -1)
POINTS = np.array([1, 1j, -1], "<c8")


def sender(constellation, endpoint, frames):
    mapper = modem.QamMapper(constellation)
    return Flowgraph().connect(meters.BitSource(SHAPE, frames=frames), mapper, ZmqSink(endpoint, timeout=30))


@contextlib.contextmanager
def bare_socket(endpoint):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 200, 60_000
        socket.connect(endpoint)
        yield socket


def next_frames(socket, **credit):
    """Offer credit until frames come, as docs/formats.md says."""
    while True:
        socket.send(msgpack.packb({"feclink": 1, "type": "credit", "accepted": True, "idle": True} | credit))
        header, *parts = socket.recv_multipart()
        if parts:
            return msgpack.unpackb(header), parts[0]


@pytest.mark.parametrize("name", ["bpsk", "16qam", "256qam", "8psk"])
def test_the_symbols_arrive_as_the_mapper_makes_them(ipc, name):
    constellation, sink = modem.Constellation(name), Collected()
    with sender(constellation, ipc("a"), 50).start() as sending:
        received = Flowgraph().connect(ZmqSource(ipc("a"), timeout=30), sink).run()[sink]
        sending.wait()
    sent = constellation.map(meters.BitSource(SHAPE)(count=50).reshape(50, -1))
    assert received.dtype == sent.dtype and np.array_equal(received, sent)


def test_an_older_successor_gets_the_unacknowledged_frames_as_symbols(ipc):
    qam = modem.Constellation("16qam")
    with sender(qam, ipc("a"), 1).start() as sending:
        with bare_socket(ipc("a")) as socket:
            header, labels = next_frames(socket, next=0, reads_labels=True)
        points = np.frombuffer(header["points"], "<c8")
        assert header["feclink"] == 3 and np.array_equal(points[list(labels)], qam.map(BITS)[0])
        with bare_socket(ipc("a")) as socket:
            socket.rcvtimeo, message = 100, None
            for _ in range(600):  # the sender answers a newcomer only after a second of silence
                with contextlib.suppress(zmq.Again):
                    message = next_frames(socket, next=0)
                    break
            socket.send(msgpack.packb({"feclink": 1, "type": "done", "next": 1}))
            sending.wait(30)
    header, symbols = message
    assert header["feclink"] == 1 and "points" not in header and symbols == qam.map(BITS).tobytes()


def test_bad_labels_and_points_are_refused(ipc):
    stream = {"kind": "symbols", "dtype": "complex64", "shape": [2], "notes": {}}
    common = {"feclink": 3, "type": "frames", "first": 0, "count": 1, "after": 0, "stream": stream}
    many = 2**21 + 1  # frames, whose symbols would be over the limit of a part
    messages = [
        ({"points": POINTS.tobytes()}, bytes([0, 3])),
        ({"points": POINTS.tobytes()}, bytes(3)),
        ({"points": POINTS.tobytes()[:-1]}, bytes(2)),
        ({"points": np.array([np.nan], "<c8").tobytes()}, bytes(2)),
        ({"points": bytes(8 * 257)}, bytes(2)),
        ({"points": [1.0, 0.0]}, bytes(2)),
        ({"points": POINTS.tobytes(), "count": many}, bytes(2 * many)),
        ({"points": POINTS.tobytes()}, bytes([2, 1])),
    ]
    source, sink = ZmqSource(f"bind:{ipc('a')}", SYMBOLS.of((2,), "complex64")), Collected()
    with Flowgraph().connect(source, sink).start() as handle, bare_socket(ipc("a")) as socket:
        for fields, labels in messages:
            socket.send_multipart([msgpack.packb(common | fields), labels])
        socket.send(msgpack.packb(common | {"feclink": 1, "type": "end", "first": 1, "count": 0}))
        results = handle.wait(30)
    assert results[sink].tolist() == [[-1, 1j]] and results[source].messages_refused == len(messages) - 1
