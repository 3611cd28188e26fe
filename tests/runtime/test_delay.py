"""The adapter that pairs late outputs with their frames."""

import numpy as np
import pytest
from feclink._base.delay import Delayed
from feclink.fec import Decoding


class Line:
    """Gives each frame `delay` frames late, and keeps what it was fed."""

    def __init__(self, delay):
        self.frames, self.fed = [None] * delay, []

    def __call__(self, frames, *others):
        self.fed.append((frames, *others))
        self.frames += list(frames)
        late = (self.frames.pop(0) for _ in frames)
        return np.array([np.full_like(frames[0], -1) if frame is None else frame for frame in late])


@pytest.mark.parametrize("delay", [0, 1, 4, 50])
def test_each_stream_comes_out_whole_however_it_is_cut(delay):
    rng, delayed = np.random.default_rng(delay), Delayed(Line(delay), delay)
    assert not list(delayed.flush())
    for length in 20, 3, 9:
        frames = rng.integers(1, 100, (length, 2))
        cuts = np.unique(rng.integers(1, length, 4))
        given = [delayed.process(part) for part in np.split(frames, cuts)]
        assert sum(map(len, given)) == max(0, length - delay)
        assert np.array_equal(np.concatenate([*given, *delayed.flush()]), frames)


def test_the_filler_is_like_the_inputs_and_comes_in_bounded_pieces():
    line, megabyte = Line(9), np.ones((1, 1 << 18), np.float32)
    delayed = Delayed(line, 9)
    delayed.process(megabyte, np.ones((1, 3), np.uint8), None)
    assert np.array_equal(np.concatenate(list(delayed.flush(filler=8))), megabyte)
    assert [len(llrs) for llrs, _, _ in line.fed] == [1, 4, 4, 1]
    llrs, words, absent = line.fed[-1]
    assert (llrs.dtype, np.unique(llrs).tolist()) == (np.float32, [8])
    assert (words.dtype, words.tolist(), absent) == (np.uint8, [[0, 0, 0]], None)


def test_all_parts_of_a_named_tuple_stay_in_step():
    line = Line(2)

    def decode(frames):
        late = line(frames)
        return Decoding(late, None, late[:, 0])

    decoding = Delayed(decode, 2).process(np.arange(5)[:, None])
    assert decoding.bits[:, 0].tolist() == decoding.iterations.tolist() == [0, 1, 2]
    assert decoding.converged is None
