"""A recording that a generator plays again and again: each frame that went by is received or lost."""

import functools
import tempfile

import numpy as np
import pytest
from feclink import Link, testbed
from feclink.modem._waveform.framing import Layout
from support import feclink_json

FRAMES, END = 10, 10  # the end frame follows the others


@functools.cache
def recording():
    """A row of symbols for each frame."""
    with tempfile.TemporaryDirectory() as folder:
        feclink_json("tx", "--out", f"{folder}/wave.cf32", "--frames", FRAMES, "--processes", 1)
        samples = np.fromfile(f"{folder}/wave.cf32", np.complex64)
    length = Layout(Link().symbols.size).length
    return samples[: (FRAMES + 1) * length].reshape(FRAMES + 1, length)


def play(link, passes, folder):
    """Each pass is how many frames it plays, and which of them are blank."""
    parts = [recording()[:played].copy() for played, _ in passes]
    for part, (_, blank) in zip(parts, passes, strict=True):
        part[list(blank)] = 0
    symbols = np.concatenate(parts).ravel()
    (link.pulse.shape(symbols) if link.sps else symbols).tofile(folder / "loop.cf32")
    channel = [testbed.CaptureSource(folder / "loop.cf32"), *link.synchronizer()]
    return link.flowgraph(channel=channel).run().meters


WHOLE, BARE = (11, []), (10, [])
CASES = {
    "the last two are blank": ([WHOLE, *4 * [(11, [8, 9])]], 42, 8),
    "the end frame too": ([*4 * [(11, [7, 8, 9, END])], WHOLE], 38, 12),
    "up to the stream's end": ([WHOLE, *4 * [(11, [7, 8, 9, END])]], 38, 12),
    "no end frame was recorded": ([*2 * [(10, [8, 9])], (10, [9]), BARE, (10, [7, 8, 9])], 42, 8),
    "the longest pass is the last": ([(10, [8, 9]), BARE], 18, 2),
    "on both sides of the seam": ([(11, range(4, 10)), (11, range(5)), WHOLE], 19, 11),
    "only an end frame came": ([WHOLE, (11, range(10)), WHOLE, (11, range(10))], 20, 20),
    "the stream stops in a pass": ([WHOLE, WHOLE, (4, [3])], 23, 1),
    "a sender was stopped and restarted": ([(4, []), WHOLE, (6, []), BARE], 30, 0),
}


@pytest.mark.parametrize("sps", [None, 2])
@pytest.mark.parametrize("case", CASES)
def test_the_last_frames_of_a_loop_are_missed(case, sps, tmp_path):
    passes, received, lost = CASES[case]
    found = play(Link(sps=sps), passes, tmp_path)
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (received, lost, 0)
