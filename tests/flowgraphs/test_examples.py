"""The GNU Radio examples are run in testbed/test_gnuradio.py."""

import re
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT


def run(script, *arguments):
    command = [sys.executable, ROOT / "flowgraphs" / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize(
    "script, expected",
    [
        ("link.py", r"of 10,000 frames bad, 0 lost"),
        ("zmq_channel.py", r"Eb/N0 7.65 dB(.|\n)*Frames +3,000 .* 0 lost"),
        ("own_block.py", r"0.6\+0.8j(.|\n)*Clipped at 1.25: BER \d"),
        ("send_file.py", r"arrived intact"),
        ("live_control.py", r"7.5 dB: BER .*\n7.6 dB: BER .*\n7.7 dB: BER "),
    ],
)
@pytest.mark.slow
def test_example(script, expected):
    result = run(script)
    assert result.returncode == 0 and re.search(expected, result.stdout), result.stdout + result.stderr


def test_a_real_file_crosses_the_link_or_is_reported_damaged(tmp_path):
    (original := tmp_path / "original").write_bytes(bytes(300_000) + np.random.default_rng(0).bytes(300_001))
    assert run("send_file.py", original, tmp_path / "copy").returncode == 0
    assert (tmp_path / "copy").read_bytes() == original.read_bytes()
    assert "damaged" in run("send_file.py", original, tmp_path / "bad", "7").stderr
