"""tx, channel and rx as real programs, and what can go wrong between them."""

import json
import os
import signal
import socket
import time
from pathlib import Path

import pytest
from feclink import Link, channels
from support import assert_clear_error, counts, eventually, feclink, free_port, is_gone, meters_once, tcp

ONE = "--processes", 1


@pytest.mark.parametrize("order", [("rx", "channel", "tx"), ("channel", "tx", "rx")])
def test_three_programs_in_any_order_give_the_counts_of_one(start, order):
    clean, noisy = tcp(), tcp()
    settings = "--seed", 5, "--modulation", "64qam"
    commands = {
        "tx": ("--out", clean, "--frames", 400, *settings),
        "channel": ("--in", clean, "--out", noisy, "--ebn0", 11.55),
        "rx": ("--in", noisy, "--processes", 2, *settings),
    }
    programs = {}
    for name in order:
        programs[name] = start(name, *commands[name], "--json")
        eventually(lambda name=name: "aiting" in programs[name].complaints or name == order[-1])
    expected = Link(seed=5, modulation="64qam", ebn0_db=11.55).run(400)
    assert counts(programs["rx"].result()) == counts(expected) and expected.bit_errors
    assert programs["rx"].result()["ebn0_db"] == 11.55
    assert (
        programs["tx"].result()["frames_delivered"] == programs["channel"].result()["frames_delivered"] == 400
    )


def test_the_zmq_channel_block_gives_the_counts_of_the_built_in_one(start, ipc):
    start("channel", "--in", ipc("a"), "--out", ipc("b"), "--ebn0", 7.6)
    graph = Link().flowgraph(frames=300, channel=[channels.ZmqChannel(ipc("a"), ipc("b"))])
    assert counts(graph.run(processes=2).meters) == counts(Link(ebn0_db=7.6).run(300))


@pytest.mark.parametrize("victim", ["tx", "channel", "rx"])
@pytest.mark.slow
def test_a_restarted_program_rejoins_and_the_frames_add_up(start, ipc, victim):
    commands = {
        "tx": ("tx", "--out", ipc("a"), "--rate", "30M", "--duration", "inf"),
        "channel": ("channel", "--in", ipc("a"), "--out", ipc("b"), "--ebn0", 9),
        "rx": ("rx", "--in", ipc("b"), "--control", ipc("control")),
    }
    programs = {name: start(*command, *ONE, "--json") for name, command in commands.items()}
    before = meters_once(ipc("control"), lambda now: now["frames"] > 100)["frames"]
    programs[victim].kill()
    programs[victim].wait()
    if victim != "rx":
        before = meters_once(ipc("control"), lambda now: now["blocks"][0]["waiting"])["frames"]
    programs[victim] = start(*commands[victim], *ONE, "--json")
    meters_once(ipc("control"), lambda now: now["frames"] > before + 100)
    programs["tx"].send_signal(signal.SIGINT)
    sent, received = programs["tx"].result()["frames_sent"], programs["rx"].result()
    assert received["bit_errors"] == 0
    if victim == "tx":  # it goes on from the receiver's next frame, so none is repeated or lost
        assert (received["frames"], received["frames_lost"]) == (before + sent, 0)
    else:
        assert received["frames"] + received["frames_lost"] == sent
        assert received["frames_lost"] >= before * (victim == "rx")


def test_a_stalled_receiver_holds_the_sender_back_and_loses_nothing(start, ipc):
    sender = start("tx", "--out", ipc("a"), "--duration", "inf", "--control", ipc("c"), "--json")
    receiver = start("rx", "--in", ipc("a"), "--control", ipc("r"), *ONE, "--json")
    meters_once(ipc("r"), lambda now: now["frames"])
    receiver.send_signal(signal.SIGSTOP)
    stalled = meters_once(ipc("c"), lambda now: now["blocks"][-1]["waiting"])
    assert 0 < stalled["frames_unacknowledged"] <= 64
    receiver.send_signal(signal.SIGCONT)
    meters_once(ipc("r"), lambda now: now["frames"] > stalled["frames_sent"] + 100)
    sender.send_signal(signal.SIGINT)
    sent, received = sender.result(), receiver.result()
    assert (
        received["frames"] == sent["frames_sent"] == sent["frames_delivered"] and not received["frames_lost"]
    )


@pytest.mark.parametrize("option, value", [("--seed", 9), ("--modulation", "qpsk"), ("--code", "255,239")])
@pytest.mark.slow
def test_both_ends_say_which_setting_differs(start, ipc, option, value):
    sender, receiver = start("tx", "--out", ipc("a"), option, value), start("rx", "--in", ipc("a"), *ONE)
    for program in receiver, sender:
        program.fails_with(f"the {option[2:]} differs: the sender has {value}")


def test_a_sender_restarted_with_another_seed_exits_and_the_receiver_goes_on(start, ipc):
    first = start("tx", "--out", ipc("a"), "--rate", "5M", "--duration", "inf")
    receiver = start("rx", "--in", ipc("a"), "--control", ipc("c"), *ONE)
    meters_once(ipc("c"), lambda now: now["frames"])
    first.kill()
    first.wait()
    start("tx", "--out", ipc("a"), "--seed", 2).fails_with("the seed differs")
    assert (
        meters_once(ipc("c"), lambda now: now["messages_refused"])["bit_errors"] == 0
        and receiver.poll() is None
    )


def test_noise_here_and_in_another_program_is_independent(start, ipc):
    start("channel", "--in", ipc("a"), "--out", ipc("b"), "--ebn0", 10.7)
    channel = [channels.ZmqChannel(ipc("a"), ipc("b")), channels.AwgnChannel(ebn0_db=10.7)]
    both = Link().flowgraph(frames=100, channel=channel).run().meters
    assert both["pre_fec_ber"] == pytest.approx(Link(ebn0_db=both["ebn0_db"]).run(100).pre_fec_ber, rel=0.02)


def test_a_command_that_came_too_early_is_not_carried_out_later(start, ipc):
    start("channel", "--in", ipc("a"), "--out", ipc("b"), "--control", ipc("c"))
    eventually(
        lambda: "waiting for its sender" in feclink("ctl", ipc("c"), "set", "ebn0=3", "--timeout", 0.5).stderr
    )
    start("tx", "--out", ipc("a"))
    assert meters_once(ipc("c"), bool)["settings"]["ebn0_db"] == 7.7


@pytest.mark.parametrize("command", [("rx", "--in"), ("tx", "--out")])
@pytest.mark.slow
def test_a_silent_peer_shows_as_waiting_until_the_timeout(command):
    result = feclink(*command, endpoint := tcp(), "--timeout", 3, *ONE)
    assert_clear_error(result.returncode, result.stderr, "gave up after 3 s", endpoint)
    assert "is waiting for a" in result.stdout and endpoint in result.stdout


@pytest.mark.parametrize("name", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_stops_cleanly_and_still_reports(start, ipc, name):
    link = start(
        "link", "--duration", "inf", "--processes", 2, "--control", ipc("c"), "--json", process_group=0
    )
    meters_once(ipc("c"), lambda now: now["frames"] > 100)
    os.killpg(link.pid, name)
    assert link.result()["frames"] == link.result()["frames_sent"] and "Traceback" not in link.complaints


def test_a_killed_worker_ends_the_run_with_its_name_and_the_counts(start, ipc):
    link = start("link", "--duration", "inf", "--processes", 3, "--control", ipc("c"), "--json")
    seen = meters_once(ipc("c"), lambda now: now["frames"] > 100)["frames"]
    family = link.descendants()
    worker = next(child for child in family if "_engine.worker" in " ".join(child.cmdline()))
    worker.kill()
    assert_clear_error(link.wait(5), link.complaints, f"pid {worker.pid}", "ProductDecoder", "SIGKILL")
    assert json.loads(link.output)["frames"] >= seen and all(map(is_gone, family))


def test_a_killed_parent_leaves_no_orphan_and_no_socket_file(start, ipc):
    folder = Path(ipc("").removeprefix("ipc://"))
    options = {"env": os.environ | {"TMPDIR": str(folder)}}
    link = start("link", "--duration", "inf", "--processes", 3, "--control", ipc("c"), **options)
    meters_once(ipc("c"), lambda now: now["frames"] > 100)
    family = link.descendants()
    assert len(family) >= 2 and any(path.is_socket() for path in folder.rglob("hop*"))
    link.kill()
    eventually(lambda: all(map(is_gone, family)) and not any(folder.iterdir()), seconds=10)


@pytest.mark.parametrize(
    "arguments",
    [
        ("tx", "--out", "tcp://127.0.0.1:{}"),
        ("channel", "--in", "ipc:///tmp/feclink-test-nobody", "--out", "tcp://127.0.0.1:{}"),
        ("link", "--control", "tcp://127.0.0.1:{}"),
        ("link", "--dashboard-port", "{}"),
    ],
)
def test_a_busy_port_is_named(arguments):
    with socket.create_server(("127.0.0.1", port := free_port())):
        result = feclink(*(argument.format(port) for argument in arguments))
    assert_clear_error(result.returncode, result.stderr, str(port), "in use")


def test_an_ipc_path_never_replaces_a_file_or_a_live_socket(start, ipc):
    (document := Path(ipc("notes").removeprefix("ipc://"))).write_text("keep me")
    start("tx", "--out", ipc("notes")).fails_with("that file exists")
    assert document.read_text() == "keep me"
    first = start("tx", "--out", ipc("a"))
    eventually(lambda: "waiting" in first.output)
    start("tx", "--out", ipc("a")).fails_with("in use")
    time.sleep(0.1)
    assert first.poll() is None and document.with_name("a").is_socket()
