"""The link with its channel in another program, which could as well be on another host."""

import subprocess
import sys
import tempfile

from feclink import Link, channels, meters

with tempfile.TemporaryDirectory() as folder:
    clean, noisy = f"ipc://{folder}/clean", f"ipc://{folder}/noisy"  # or tcp://127.0.0.1:5555
    command = [sys.executable, "-m", "feclink", "channel", "--in", clean, "--out", noisy, "--ebn0", "7.65"]
    with subprocess.Popen([*command, "--timeout", "60"], stdout=subprocess.DEVNULL):
        graph = Link().flowgraph(frames=3000, channel=[channels.ZmqChannel(clean, noisy)])
        meters.watch(graph.start(processes=2), "over ZeroMQ")
