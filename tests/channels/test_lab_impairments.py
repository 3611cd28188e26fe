"""Echoes, a clock offset, I/Q imbalance and DC, against closed forms."""

import numpy as np
import pytest
from feclink import SYMBOLS, InputError, Link, channels
from feclink.runtime import Batch
from feclink.runtime._graph.binding import bind
from support import feclink_json

ROW = 500
TONE = np.exp(2j * np.pi * 0.3 * np.arange(12 * ROW)).astype(np.complex64)
INNER = slice(100, -100)


def streamed(block, samples, rows_at_once=12, **notes):
    bind(block, (SYMBOLS.of((ROW,), "complex64", **notes),), ["the test"])
    block.start()
    rows, pieces = samples.reshape(-1, ROW), []
    for first in range(0, len(rows), rows_at_once):
        part = rows[first : first + rows_at_once].copy()
        block.batch = Batch(first, len(part))
        given = block.process(part)
        pieces += [given.ravel()] if isinstance(given, np.ndarray) else [piece for _, piece in given]
    if isinstance(block, channels.Impairments):
        pieces += [piece for _, piece in block.flush()]
    return np.concatenate(pieces)[block.frame_delay * ROW :]


def test_echoes_have_the_frequency_response_of_their_paths():
    block = channels.Echoes("0.2/0.1", echo_delay=[1.5, 0.3], echo_phase=[0, 1])
    found = streamed(block, TONE, sps=2.5)
    turn = -2j * np.pi * 0.3 * 2.5
    response = 1 + 0.2 * np.exp(1.5 * turn) + 0.1 * np.exp(1j + 0.3 * turn)
    assert found[INNER] == pytest.approx(response * TONE[: len(found)][INNER], abs=1e-3)


def test_between_bare_symbols_an_echo_is_a_raised_cosine():
    impulse = np.eye(1, 40, 20)
    lags = np.arange(40) - 21.5
    pulse = np.sinc(lags) * np.cos(np.pi * 0.35 * lags) / (1 - (0.7 * lags) ** 2)
    assert channels.Echoes(0.2, echo_delay=1.5)(impulse) == pytest.approx(impulse + 0.2 * pulse, abs=1e-4)


@pytest.mark.parametrize("ppm", [-3000, 100])
def test_a_fast_clock_takes_more_samples(ppm):
    found = streamed(channels.Impairments(clock_offset=ppm), TONE, sps=2)
    ratio = 1 + ppm / 1e6
    assert len(found) == pytest.approx(len(TONE) * ratio, abs=2)
    expected = np.exp(2j * np.pi * 0.3 * np.arange(len(found)) / ratio)
    assert found[INNER] == pytest.approx(expected[INNER], abs=2e-3)


def test_imbalance_gives_the_textbook_image_and_dc_its_share():
    block = channels.Impairments(iq_gain_db=1, iq_phase=0.1, dc=0.1, gain=3)
    spectrum = np.abs(np.fft.fft(streamed(block, TONE / 2, sps=4))) / len(TONE)
    g, cosine = 10 ** (1 / 20), np.cos(0.1)
    image = (1 - 2 * g * cosine + g**2) / (1 + 2 * g * cosine + g**2)
    assert (spectrum[-1800] / spectrum[1800]) ** 2 == pytest.approx(image, rel=1e-3)
    assert spectrum[0] == pytest.approx(0.1 * 3 / 2, rel=1e-3)


def test_the_carrier_is_stated_per_symbol():
    block = channels.Impairments(frequency_offset=0.02, linewidth=1e-5)
    found = streamed(block, np.ones(100 * ROW, np.complex64), sps=4)[::4]
    steps = np.angle(found[1:] / found[:-1])
    assert (steps.mean(), steps.var()) == pytest.approx((2 * np.pi * 0.02, 2 * np.pi * 1e-5), rel=0.05)


@pytest.mark.parametrize("notes", [{}, {"sps": 2.5}])
def test_batches_change_nothing(notes):
    faults = {"clock_offset": 777, "iq_phase": 0.1, "dc": 0.1, "linewidth": 1e-4, "drop_every": 900}
    for block in channels.Echoes([0.2, 0.1], echo_delay=[0.7, 300]), channels.Impairments(delay=5, **faults):
        assert np.array_equal(streamed(block, TONE, 1, **notes), streamed(block, TONE, 5, **notes))


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"echo": [0.2, 0.1]}, "its own delay"),
        ({"echo": "0.2/x"}, "cannot read"),
        ({"echo": 0.2, "echo_delay": -1}, "echo_delay must be"),
        ({"echo": 0.2, "echo_phase": 1}, "no phase"),
    ],
)
def test_bad_echoes_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Link(modulation="bpsk", channel=[channels.Echoes(**arguments)]).run(1)


@pytest.mark.parametrize(
    "receiver, impair",
    [("--sps=2", "echo_delay=1.5,clock_offset=50,frequency_offset=1e-3"), ("--equalize", "echo_delay=2")],
)
def test_a_link_decodes_through_an_echo_and_a_poor_mixer(receiver, impair):
    impair += ",echo=0.2,iq_gain_db=0.5,iq_phase=0.05,dc=0.1"
    found = feclink_json(
        "link", receiver, "--impair", impair, "--ebn0", 8.5, "--frames", 12, "--processes", 1
    )
    assert (found["frames"], found["frames_lost"], found["bit_errors"]) == (12, 0, 0)
    # An echo after the noise would be undone at no cost, and none at all would cost nothing either.
    assert 0.05 < Link(ebn0_db=8.5).esn0_db - found["snr_db"] < 0.45


def test_a_sweep_varies_an_echo_that_impair_does_not_name():
    options = "--ebn0 8 --impair gain=1 --vary echo=0,0.2 --max-frames 4 --processes 1"
    clean, echoed = feclink_json("sweep", *options.split())["points"]
    assert (clean["frame_errors"], echoed["frame_errors"]) == (0, 4)
