"""Other programs' side of the wire, the control socket and the dashboard, written from the manual alone."""

import contextlib
import json
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from typing import NamedTuple

import msgpack
import zmq
from compatibility.pinned import counts_of, fields_of
from compatibility.results import short
from feclink import channels, meters, runtime


class Stream(NamedTuple):
    """The blocks `before` and `after` the wire, and what the receiver adds to its credits."""

    version: int
    before: Callable[[], list]
    after: Callable[[], list] = list
    credit: Mapping = {}
    frames: int = 2
    modulation: str = "64qam"


def noise(ebn0_db):
    return [channels.AwgnChannel(ebn0_db=ebn0_db)]


STREAMS = {
    "23e943a": {"noisy": Stream(1, lambda: noise(5.3), frames=4, modulation="16qam")},
    "f901229": {
        "array-tags": Stream(2, lambda: [channels.RayleighFading(), *noise(11)]),
        "labelled": Stream(3, list, lambda: noise(9), {"reads_labels": True}),
        "unlabelled": Stream(1, list, lambda: noise(9), frames=1),
    },
}
REQUESTS = {
    "status": {"command": "status"},
    "set": {"version": 1, "command": "set", "settings": {"ebn0_db": 6, "rate_bps": 2e6, "decoder": "ibdd"}},
    "set a block": {"command": "set", "block": "AwgnChannel", "settings": {"esn0_db": 9}},
    "unknown setting": {"command": "set", "settings": {"colour": 1}},
    "unknown command": {"command": "dance"},
    "reset": {"command": "reset"},
    "pause": {"command": "pause"},
    "resume": {"command": "resume"},
}


@contextlib.contextmanager
def opened(socket_type):
    with zmq.Context() as context, context.socket(socket_type) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 200, 60_000, 60_000
        yield socket


def header_of(message):
    return msgpack.unpackb(message[0])


def record_sender(stream, endpoint):
    """The messages of a transmitter and its channel: a hello, the frames, and the end."""
    channel = [*stream.before(), runtime.ZmqSink(endpoint, timeout=60)]
    messages, expected = {}, 0
    with (
        opened(zmq.DEALER) as socket,
        short(stream.modulation).flowgraph(frames=stream.frames, channel=channel).start(),
    ):

        def send(message_type, **fields):
            socket.send(msgpack.packb({"feclink": 1, "type": message_type, "next": expected, **fields}))

        socket.connect(endpoint)
        send("credit", accepted=False, idle=True, **stream.credit)
        while True:
            header = header_of(message := socket.recv_multipart())
            messages.setdefault((header["type"], header.get("first")), message)  # without repeats
            expected = max(expected, header.get("first", 0) + header.get("count", 0))
            if header["type"] == "end":
                send("done")
                return list(messages.values())
            send("credit", accepted=True, idle=False, **stream.credit)


def replay(messages, endpoint):
    """Send recorded messages to a receiver. Gives the last reply of each type."""
    hello, *rest = messages
    replies = {}
    with opened(zmq.DEALER) as socket:

        def listen():
            header = header_of(socket.recv_multipart())
            assert header["type"] != "refuse", header
            replies[header["type"]] = header

        socket.bind(endpoint)
        while not replies.get("credit", {}).get("accepted"):
            socket.send_multipart(hello)
            listen()
        for message in rest:
            socket.send_multipart(message)
        while "done" not in replies:
            listen()
    return replies


def receive(stream, messages, endpoint):
    link, sink = short(stream.modulation), meters.BerSink()
    source = runtime.ZmqSource(endpoint, link.symbols, timeout=60)
    with link.flowgraph(channel=[source, *stream.after()], sink=sink).start() as handle:
        replies = replay(messages, endpoint)
        report = handle.wait()[sink]
    return {"counts": counts_of(report), "credit": fields_of(replies["credit"]), "done": replies["done"]}


@contextlib.contextmanager
def attended_link(service):
    """A slow link in its second segment."""
    with service, short().flowgraph(throttle=meters.Throttle(1e6)).start() as handle:
        service.serve(handle)
        wait_for(lambda: handle.meters().get("frames"))
        handle.reset()
        wait_for(lambda: handle.meters()["segment"])
        yield handle


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def control_replies(endpoint):
    """For each request, the reply's fields, and those of its values that do not depend on the clock."""
    fields, values = {}, {}
    with attended_link(runtime.ControlServer(endpoint)), opened(zmq.REQ) as socket:
        socket.connect(endpoint)
        for name, request in (REQUESTS | {"stop": {"command": "stop"}}).items():
            socket.send_json(request)
            reply = socket.recv_json()
            fields[name] = fields_of(reply if name == "status" else reply | {"meters": None})
            values[name] = {key: reply[key] for key in ("version", "ok", "requests_refused")}
            if not reply["ok"]:
                del fields[name]["meters"]
            elif name != "stop":
                values[name] |= {key: reply["meters"][key] for key in ("version", "state", "settings")}
    return {"fields": fields, "values": values}


def fetch(url, request=None):
    body = request and json.dumps(request).encode()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = direct.open(
            urllib.request.Request(url, body, {"Content-Type": "application/json"}), None, 60
        )
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return [response.status, response.headers.get_content_type()], response.read()


def dashboard_replies():
    page = meters.Dashboard(0, title="pinned")
    with attended_link(page):
        wait_for(lambda: all(map(json.loads(fetch(page.url + "meters")[1]).get, ("symbols", "llrs"))))
        replies = {
            "meters": fetch(page.url + "meters"),
            "control": fetch(page.url + "control", REQUESTS["set"]),
            "refused control": fetch(page.url + "control", REQUESTS["unknown command"]),
        }
        fields = {name: fields_of(json.loads(body)) for name, (_, body) in replies.items()}
        replies["page"] = fetch(page.url)
    return {"fields": fields, "values": {name: status for name, (status, _) in replies.items()}}
