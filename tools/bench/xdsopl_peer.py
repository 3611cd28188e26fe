"""DVB-S2's (64800,51840) beside xdsopl/LDPC, on one core.

Build the peer with `make CXX="g++ -march=native" testbench`. It times itself by the clock, so its time
is scaled by its share of a core, to compare with our CPU time.
"""

import re
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from feclink import channels, fec, meters, modem
from feclink._kernels.llr8 import compress
from timing import in_turn, megabits, ratio, table

_FRAMES, _ROUNDS = 64, 21  # it decodes 32 at a time
_ESN0S_DB = 5.0, 4.6  # on QPSK: well clear of errors, and where both decoders make some


def _childrens_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


class _Peer:
    def __init__(self, program: Path, esn0_db: float) -> None:
        self._command = [program.resolve(), str(esn0_db), "S2", "B8", "QPSK", str(_FRAMES)]
        self.errors = 0

    def bits_per_second(self) -> float:
        began, used = time.perf_counter(), _childrens_cpu_seconds()
        try:
            said = subprocess.run(self._command, capture_output=True, text=True, check=True).stderr
            (kilobits,) = re.findall(r"(\d+) kilobit per second", said)
            (errors,) = re.findall(r"(\d+) errors uncorrected", said)
        except (OSError, ValueError, subprocess.CalledProcessError):
            sys.exit(f"Error: {self._command[0]} does not run as xdsopl/LDPC's testbench; give that program")
        self.errors += int(errors)
        share = (_childrens_cpu_seconds() - used) / (time.perf_counter() - began)
        return 1e3 * int(kilobits) / share


class _Ours:
    """From one-byte LLRs, as the peer starts from its own, and on new frames each time."""

    def __init__(self, esn0_db: float) -> None:
        self._decoder, self._esn0_db = fec.Decoder("dvbs2:64800,51840"), esn0_db
        self._source, self._seed = meters.BitSource(self._decoder.code.message_shape), 0
        self._decoder.decode(np.ones(self._decoder.code.word_shape))
        self.errors = 0

    def bits_per_second(self) -> float:
        self._seed += 1
        qpsk, messages = modem.Constellation("qpsk"), self._source(count=_FRAMES)
        received = channels.awgn(
            qpsk.map(self._decoder.code.encode(messages)), self._esn0_db, seed=self._seed
        )
        llrs = compress(qpsk.demap(received, self._esn0_db))
        began = time.process_time()
        decoding = self._decoder._decode_batch(llrs)
        seconds = time.process_time() - began
        self.errors += int(np.count_nonzero(self._decoder._unpacked(decoding).bits != messages))
        return messages.size / seconds


def _row(program: Path, esn0_db: float) -> tuple[object, ...]:
    ours, peer = _Ours(esn0_db), _Peer(program, esn0_db)
    own, theirs = in_turn(ours.bits_per_second, peer.bits_per_second, rounds=_ROUNDS)
    rates = (megabits(np.median(each)) for each in (own, theirs))
    return esn0_db, *rates, ratio(own, theirs), ours.errors, peer.errors


def report(program: Path | None) -> None:
    if program is None:
        print("Without --xdsopl, the rows of LDPC decoding are left out.\n")
        return
    header = "Es/N0", "feclink", "Peer", "Ratio", "Wrong message bits", "Peer's wrong word bits"
    title = f"(64800,51840) on one core: {_ROUNDS * _FRAMES:,} frames, with at most 25 iterations"
    table(title, header, [_row(program, esn0_db) for esn0_db in _ESN0S_DB])
