"""Programs that talked to a release, and that release itself, are still understood and answered."""

import msgpack
import numpy as np
from compatibility import peers
from compatibility.pinned import assert_keeps, assert_keeps_fields
from compatibility.releases import RELEASES, for_each


def old_stream(release, name):
    messages = msgpack.unpackb((release.folder / "wire" / f"{name}.msgpack").read_bytes())
    return release.newest_recipes(peers.STREAMS)[name], messages


@for_each("wire")
def test_a_receiver_takes_the_old_messages(release, name, ipc):
    assert_keeps(release.pinned("wire")[name], peers.receive(*old_stream(release, name), ipc("receiver")))


def parts_of(messages, version):
    """The symbols or their labels, then each array tag, over all messages. Here all tags are complex."""
    frames = [message[1:] for message in messages if peers.header_of(message)["type"] == "frames"]
    dtype = np.uint8 if version == 3 else "<c8"
    return [np.frombuffer(b"".join(parts), dtype) for parts in zip(*frames, strict=True)]


def headers_by_type(messages):
    """The first of each type. How the frames are split into messages is not promised."""
    headers = {header["type"]: header for header in map(peers.header_of, reversed(messages))}
    assert headers["frames"].pop("count") >= 1
    # Whether the last frames are acknowledged before the end is sent is a race.
    assert headers["end"].pop("after") in (0, headers["end"]["first"])
    return headers


@for_each("wire")
def test_a_sender_gives_the_old_messages(release, name, ipc):
    stream, old = old_stream(release, name)
    new = peers.record_sender(stream, ipc("sender"))
    old_headers, new_headers = headers_by_type(old), headers_by_type(new)
    for headers in old_headers, new_headers:
        assert headers["frames"]["feclink"] == stream.version
    assert_keeps(old_headers, new_headers)
    for old_part, new_part in zip(parts_of(old, stream.version), parts_of(new, stream.version), strict=True):
        np.testing.assert_allclose(new_part, old_part, atol=1e-5)


def assert_same_replies(service, new):
    for release in RELEASES:
        old = release.pinned("services")[service]
        assert_keeps(old["values"], new["values"], release.commit)
        assert_keeps_fields(old["fields"], new["fields"], release.commit)


def test_the_control_socket_answers_as_it_did(ipc):
    assert_same_replies("control", peers.control_replies(ipc("control")))


def test_the_dashboard_has_its_routes():
    assert_same_replies("dashboard", peers.dashboard_replies())
