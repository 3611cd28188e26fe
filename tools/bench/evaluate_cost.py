"""The CPU time and memory of `feclink evaluate` on two polarisations after 1,000 km.

Give the samples of each capture: python tools/bench/evaluate_cost.py 200000 500000 2000000
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[2] / "tests"))


def _record(folder: Path, samples: int) -> None:
    from drawn_captures import Capture

    impairments = {
        "ps_nm": 17_000,
        "offset": 0.02,
        "clock_ppm": 20,
        "linewidth": 2e-6,
        "skew": 0.1,
        "turn": 1,
    }
    sent, received = Capture(symbols=samples // 2, polarisations=2, **impairments).made()
    np.save(folder / "tx.npy", sent.astype(np.complex64))
    np.save(folder / "rx.npy", received.astype(np.complex64))


def measure(samples: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
            pool.submit(_record, Path(folder), samples).result()
        options = "--tx", "tx.npy", "--rx", "rx.npy", "--sps", "2", "--rolloff", "0.1", "--json"
        command = [sys.executable, "-m", "feclink", "evaluate", *options]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as program:
            snr_db = json.load(program.stdout)["snr_db"]
            usage = os.wait4(program.pid, 0)[2]
    seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    print(f"{samples:,} samples: {seconds:.1f} s of CPU, {megabytes:,.0f} MB, {snr_db:.2f} dB of a true 14")


if __name__ == "__main__":
    for count in sys.argv[1:]:
        measure(int(count))
