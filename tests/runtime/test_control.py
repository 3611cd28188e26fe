import json
import time
from dataclasses import replace

import pytest
import zmq
from feclink import InputError, Link, meters
from feclink.runtime import ControlServer
from feclink.runtime._network.control import COMMANDS, execute
from hypothesis import given, strategies as st
from support import counts, eventually, feclink, feclink_json, meters_once


@pytest.fixture(scope="module")
def handle():
    with Link().flowgraph(throttle=meters.Throttle(1e6)).start() as running:
        yield running


@pytest.mark.slow
def test_each_setting_has_exactly_the_counts_of_its_own_frames():
    link, sink = Link(ebn0_db=7.5), meters.BerSink()
    changes = [{"ebn0_db": 7.6}, {"decoder": "ibdd-sr", "ebn0_db": 7.65}, None, {"decoder": "ideal-ibdd"}]
    with link.flowgraph(throttle=meters.Throttle(None), sink=sink).start(processes=3) as handle:
        for segment, change in enumerate([*changes, {}]):
            eventually(lambda segment=segment: (now := sink.report()).segment == segment and now.frames > 50)
            handle.reset() if change is None else change and handle.set(**change)
    report = sink.report()
    for segment, change in zip([*report.earlier, report], [{}, *changes], strict=True):
        link = replace(link, **change or {})
        assert (segment.ebn0_db, segment.decoder) == (link.ebn0_db, link.decoder)
        assert counts(segment) == counts(link.run(segment.frames, first_frame=segment.first_frame))
    assert handle.meters()["frames_sent"] == report.total_frames


def test_a_pause_stops_the_frames_and_keeps_the_counts():
    with Link().flowgraph(throttle=meters.Throttle(20e6)).start() as handle:
        eventually(lambda: handle.meters()["frames"])
        handle.pause()
        time.sleep(0.5)
        paused = handle.meters()
        time.sleep(0.3)
        assert (handle.meters()["frames"], paused["state"]) == (paused["frames"], "paused")
        handle.resume()
        assert (
            eventually(lambda: (now := handle.meters())["frames"] > paused["frames"] and now)["segment"] == 0
        )


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"ebn0_db": float("nan")}, "a number"),
        ({"ebn0_db": 3, "decoder": "magic"}, "unknown decoder"),
        ({"rate_bps": -1}, "rate"),
        ({"seed": 4}, "can be set is: rate_bps, ebn0_db, esn0_db, decoder"),
    ],
)
def test_a_bad_setting_changes_nothing(handle, settings, message):
    before = handle.meters()["settings"]
    with pytest.raises(InputError, match=message):
        handle.set(**settings)
    assert handle.meters()["settings"] == before and handle.running


_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
_requests = st.fixed_dictionaries(
    {"command": st.sampled_from(sorted(set(COMMANDS) - {"stop", "pause"})) | _values},
    optional={
        "settings": st.dictionaries(
            st.sampled_from(["ebn0_db", "esn0_db", "decoder", "rate_bps", "batch"]), _values
        )
        | _values,
        "block": st.just("AwgnChannel") | _values,
        "version": st.just(1) | _values,
    },
)


@given(st.binary() | _requests.map(lambda request: json.dumps(request).encode()) | st.just(b"[" * 9999))
def test_any_control_message_gets_a_reply_and_the_link_lives(handle, data):
    reply = json.loads(json.dumps(execute(handle, data), allow_nan=False))
    assert (reply["meters"] if reply["ok"] else reply["error"]) and handle.running


def test_a_plain_req_socket_can_drive_it_and_bad_requests_are_counted(handle, ipc):
    with ControlServer(ipc("control")) as server, zmq.Context() as context, context.socket(zmq.REQ) as client:
        server.serve(handle)
        client.connect(ipc("control"))
        client.send(b" " * 100_000)
        assert "at most" in client.recv_json()["error"]
        client.send_json({"command": "set", "settings": {"esn0_db": 14}})
        reply = client.recv_json()
        assert (reply["meters"]["settings"]["esn0_db"], reply["requests_refused"]) == (14, 1)


@pytest.mark.slow
def test_ctl_steers_a_link_and_the_log_keeps_every_segment(start, ipc, tmp_path):
    (log := tmp_path / "log.jsonl").write_text('{"earlier run": 1}\n{"cut sh')
    link = start("link", "--duration", "inf", "--rate", "20M", "--control", ipc("c"), "--log", log, "--json")
    meters_once(ipc("c"), lambda now: now["frames"])
    assert feclink_json("ctl", ipc("c"), "set", "ebn0=7", "rate=10M")["settings"]["rate_bps"] == 10e6
    meters_once(ipc("c"), lambda now: now["ebn0_db"] == 7)
    assert "Eb/N0 7.00 dB" in feclink("ctl", ipc("c")).stdout
    assert "unknown decoder" in feclink("ctl", ipc("c"), "set", "decoder=x").stderr
    feclink_json("ctl", ipc("c"), "stop")
    final, lines = link.result(), log.read_text().splitlines()
    readings = [json.loads(line) for line in lines[2:]]
    assert lines[0] == '{"earlier run": 1}' and counts(readings[-1]) == counts(final) and final["ber"] > 1e-2
    assert [old for reading in readings for old in reading["earlier"]] == final["earlier"] != []
