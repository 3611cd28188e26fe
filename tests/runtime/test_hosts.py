"""Keys, and a link between two network namespaces."""

import os
import shutil
import signal
import stat
import subprocess
import time

import pytest
import zmq.auth
from feclink import FeclinkError, InputError
from feclink.runtime import ControlServer, RemoteHandle, Security, ZmqSink, generate_keys
from feclink.runtime._network.security import read_key
from support import FECLINK, assert_clear_error, eventually, feclink, meters_once, tcp


@pytest.fixture
def keys(tmp_path):
    for name in "tx", "rx", "stranger":
        generate_keys(tmp_path / name)
    return lambda own, peer: ("--key", tmp_path / f"{own}.key_secret", "--peer-key", tmp_path / f"{peer}.key")


def test_keygen_keeps_the_secret_private_and_overwrites_nothing(tmp_path):
    assert feclink("keygen", "lab.1", cwd=tmp_path).returncode == 0
    secret = tmp_path / "lab.1.key_secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600 and "secret-key" in (before := secret.read_text())
    again = feclink("keygen", "lab.1", cwd=tmp_path)
    assert_clear_error(again.returncode, again.stderr, "exists")
    assert secret.read_text() == before


@pytest.mark.parametrize("encoding, newline", [("ascii", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_key_saved_by_any_editor_is_the_key_that_zeromq_reads(tmp_path, encoding, newline):
    _, secret = generate_keys(tmp_path / "lab")
    (copy := tmp_path / "copy").write_text(secret.read_text(), encoding, newline=newline)
    assert (read_key(copy, secret=False), read_key(copy, secret=True)) == zmq.auth.load_certificate(secret)


def test_binding_beyond_loopback_must_be_asked_for():
    with pytest.raises(InputError, match="--allow-remote"):
        ZmqSink("tcp://0.0.0.0:5555").start()
    with pytest.raises(InputError, match="needs keys"):
        ControlServer("tcp://0.0.0.0:5555", security=Security(allow_remote=True))


@pytest.mark.slow
def test_only_a_trusted_key_reads_frames_or_changes_a_setting(start, keys):
    data, control = tcp(), tcp()
    sender = start("tx", "--out", data, "--frames", 50, "--control", control, "--json", *keys("tx", "rx"))
    trusted = Security(keys("rx", "tx")[1], [keys("rx", "stranger")[3], keys("rx", "tx")[3]])
    meters_once(control, lambda now: now["blocks"][-1]["waiting"], security=trusted)

    strangers = [
        start("rx", "--in", data, "--timeout", 2, "--processes", 1, *key)
        for key in (keys("stranger", "tx"), ())
    ]
    for security in Security(*keys("stranger", "tx")[1::2]), None:
        with pytest.raises(FeclinkError, match="do the keys"):
            RemoteHandle(control, timeout=1, security=security).set(rate_bps=1)
    for stranger in strangers:
        stranger.fails_with("do the keys")
    untouched = meters_once(control, bool, security=trusted)
    assert (untouched["settings"]["rate_bps"], untouched["frames_sent"]) == (None, 0)
    assert (
        start("rx", "--in", data, "--json", *keys("rx", "tx")).result()["frames"]
        == sender.result()["frames_sent"]
        == 50
    )


@pytest.fixture
def namespaces():
    """Two namespaces of our own, joined only to each other."""
    names = [f"feclink-test-{os.getpid()}-{side}" for side in "ab"]
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode
    ):
        pytest.skip("making a network namespace needs root and iproute2")
    try:
        commands = [
            f"netns add {names[1]}",
            f"link add wire netns {names[0]} type veth peer name wire netns {names[1]}",
        ]
        for host, name in enumerate(names, 1):
            commands += [f"-n {name} address add 10.0.0.{host}/30 dev wire", f"-n {name} link set wire up"]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@pytest.mark.slow
def test_the_link_survives_a_five_second_cut_between_two_hosts(namespaces, start, keys, ipc):
    here, there = (("ip", "netns", "exec", name, *FECLINK) for name in namespaces)
    address, common = "tcp://10.0.0.1:5555", ("--json", "--processes", 1)
    pace = "--rate", "20M", "--when-late", "drop", "--duration", "inf"
    sender = start("tx", "--out", address, "--allow-remote", *pace, *keys("tx", "rx"), *common, program=here)
    receiver = start("rx", "--in", address, "--control", ipc("c"), *keys("rx", "tx"), *common, program=there)
    security = Security(*keys("tx", "rx")[1::2])
    meters_once(ipc("c"), lambda now: now["frames"] > 100, security=security)
    subprocess.run(["ip", "-n", namespaces[0], "link", "set", "wire", "down"], check=True)
    time.sleep(5)
    during = meters_once(
        ipc("c"), lambda now: address in (now["blocks"][0]["waiting"] or ""), security=security
    )
    subprocess.run(["ip", "-n", namespaces[0], "link", "set", "wire", "up"], check=True)
    meters_once(ipc("c"), lambda now: now["frames"] > during["frames"] + 200, security=security)
    sender.send_signal(signal.SIGINT)
    eventually(lambda: receiver.poll() is not None)
    sent, received = sender.result(), receiver.result()
    assert received["frames"] + received["frames_lost"] == sent["frames_sent"]
    assert received["frames_lost"] == sent["frames_dropped"] > 1000 and received["bit_errors"] == 0
