"""The decision-feedback equaliser, Gilbert-Elliott noise, and blocks after the noise."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from feclink import ANY, SYMBOLS, Block, Flowgraph, InputError, Link, channels, modem
from feclink.cli._parts import parse_channel
from scipy.stats import norm


class Rows(Block):
    def __init__(self, rows, modulation, first=0, batch=10**6, **notes):
        self.gives = SYMBOLS.of(rows.shape[1:], rows.dtype.name, modulation=modulation, **notes)
        self.rows, self.first, self.most = rows, first, batch

    def seek_frame(self, frame):
        return self.first

    def process(self):
        rows = self.rows[self.batch.first :][: min(self.batch.count, self.most)]
        return rows if len(rows) else None


class Keep(Block):
    takes = ANY

    def start(self):
        self.kept = []

    def process(self, frames):
        self.kept.append(frames.copy())


def through(blocks, rows, modulation, esn0_db, **options):
    """What reaches the last block, and what leaves it."""
    before, after = channels.around_noise(blocks)
    chain = [Rows(rows, modulation, **options), *before, channels.AwgnChannel(esn0_db=esn0_db), *after]
    into, out = Keep(), Keep()
    Flowgraph().connect(*chain, out).connect(chain[-2], into).run()
    return np.concatenate(into.kept), np.concatenate(out.kept)


def random_symbols(modulation, shape):
    return np.random.default_rng(5).choice(modem.Constellation(modulation).points, shape)


def plain_decisions(received, amplitudes, tap, precode):
    decisions, before = [], 0
    for value in received:
        decided = int(np.argmin(abs(value - tap * amplitudes[before] - amplitudes)))
        decisions.append((decided + before) % len(amplitudes) if precode else decided)
        before = decided
    return amplitudes[decisions]


@pytest.mark.parametrize(("modulation", "esn0_db"), [("pam4", 9), ("bpsk", 2), ("16qam", 12)])
@pytest.mark.parametrize(("tap", "precode"), [(1, False), (1, True), (-0.6, False), (0.5, True)])
def test_the_dfe_decides_as_a_plain_one(modulation, esn0_db, tap, precode):
    sent, constellation = random_symbols(modulation, (2, 300)), modem.Constellation(modulation)
    dfe, amplitudes = channels.DecisionFeedback(tap, precode=precode), np.unique(constellation.points.real)
    assert np.allclose(through([dfe], sent, modulation, 150)[1], sent, atol=1e-5)
    received, equalised = through([dfe], sent, modulation, esn0_db)
    decided = constellation.nearest(equalised)
    assert (abs(decided - sent) > 0.1).any()
    for part in [np.real] if constellation.is_real else [np.real, np.imag]:
        plain = [plain_decisions(row, amplitudes, tap, precode)[-300:] for row in part(received)]
        assert np.allclose(part(decided), plain)


@pytest.mark.parametrize(("tap", "goes_on"), [(1, 0.75), (0.5, 0.375)])
def test_bursts_follow_the_markov_chain_from_a_frames_first_symbol(tap, goes_on):
    sent, esn0_db = random_symbols("pam4", (40_000, 8)), 11.5
    _, equalised = through([channels.DecisionFeedback(tap)], sent, "pam4", esn0_db)
    wrong = abs(modem.Constellation("pam4").nearest(equalised) - sent) > 0.1
    begins = 1.5 * norm.sf(math.sqrt(2 * 10 ** (esn0_db / 10) / 5))
    assert wrong[:, 1:][~wrong[:, :-1]].mean() == pytest.approx(begins, rel=0.06)
    assert wrong[:, 1:][wrong[:, :-1]].mean() == pytest.approx(goes_on, abs=0.02)
    assert wrong[:, 0].mean() == pytest.approx(begins / (begins + 1 - goes_on), rel=0.1)


def in_bursts(frames, size, **options):
    bursts = channels.GilbertElliott(gap=60, length=20, rise_db=100)
    _, noisy = through([bursts], np.zeros((frames, size), np.float32), "bpsk", 97, **options)
    return noisy


@pytest.mark.parametrize("memory", [0, 1])
def test_gilbert_elliott_noise_has_its_times_and_power(memory):
    noisy = in_bursts(30_000, 16, memory=memory)
    bad = abs(noisy) > 1e-4
    assert bad[:, 0].mean() == pytest.approx(0.25, rel=0.06)
    assert (~bad[:, 1:][bad[:, :-1]]).mean() == pytest.approx(1 / 20, rel=0.05)
    assert bad[:, 1:][~bad[:, :-1]].mean() == pytest.approx(1 / 60, rel=0.05)
    assert noisy[bad].var() == pytest.approx(0.5 * 10**0.3, rel=0.02)
    assert bad[1:, 0][bad[:-1, -1]].mean() == pytest.approx(0.95 if memory else 0.25, abs=0.02)


@pytest.mark.parametrize("memory", [0, 1])
def test_bursts_depend_on_the_frames_number_alone(memory):
    whole = in_bursts(200, 4, memory=memory)
    assert np.array_equal(in_bursts(200, 4, memory=memory, first=77, batch=3), whole[77:])


def test_counts_do_not_depend_on_the_chunks():
    link = Link(code="bch:63,45", modulation="pam4", channel=["dfe,precode=on", "gilbert-elliott,gap=200"])
    parts = link.run(70), link.run(130, first_frame=70)
    assert sum(part.pre_fec_errors for part in parts) == link.run(200).pre_fec_errors > 100


class Gain(Block):
    takes = gives = SYMBOLS
    stateless = True

    def process(self, symbols):
        return symbols / 2


def test_a_users_block_may_follow_the_noise():
    link = Link(code="bch:63,45", modulation="bpsk", ebn0_db=3)
    before, after = (
        replace(link, channel=[parse_channel(f"{__file__}:Gain{where}")]) for where in ("", ",after_noise=on")
    )
    plain = link.run(100).pre_fec_errors
    assert after.run(100).pre_fec_errors == plain < before.run(100).pre_fec_errors / 2
    assert json.dumps(before.record()) != json.dumps(after.record())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel": ["dfe", "dfe"]}, "keep one"),
        ({"channel": ["dfe,tap=2"]}, "tap"),
        ({"channel": ["dfe"], "modulation": "8psk"}, "evenly spaced"),
        ({"channel": ["dfe"], "equalize": True}, "frame sync"),
        ({"channel": ["dfe", "rayleigh"]}, "fading"),
        ({"channel": ["gilbert-elliott", "rayleigh"]}, "list it first"),
        ({"channel": ["gilbert-elliott,length=0"]}, "length"),
    ],
)
def test_channels_that_cannot_be_are_refused(settings, cause):
    with pytest.raises(Exception, match=cause) as caught:
        Link(code="bch:63,45", **settings).run(2)
    assert isinstance(caught.value, InputError) or isinstance(caught.value.__cause__, InputError)
