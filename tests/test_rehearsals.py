"""A user's randomness is independent or refused, and a user's code gives symbols of unit energy."""

import dataclasses
import itertools
import math
import random
import zlib

import numpy as np
import pytest
from feclink import SYMBOLS, Block, FeclinkError, InputError, Link, analysis, channels, fec, meters
from feclink.runtime import ZmqSink, ZmqSource
from scipy.stats import norm
from support import counts, tcp

SMALL = {"code": "bch:63,51", "modulation": "bpsk"}


class Hiss(Block):
    """Real noise at an Es/N0 of 3 dB."""

    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, seed=1):
        self.seed = seed

    def process(self, x):
        return x + 0.5 * channels.gaussian(*x.shape, seed=self.seed, first_frame=self.batch.first)


class TrustedHiss(Hiss):
    is_trusted = True


class Plain(Block):
    takes = gives = SYMBOLS

    def process(self, x):
        return x


def noise():
    return channels.AwgnChannel(esn0_db=10 * math.log10(2))


def run(channel, processes=1):
    sink = meters.BerSink()
    return Link(**SMALL).flowgraph(frames=2000, channel=channel, sink=sink).run(processes)[sink]


@pytest.mark.parametrize(
    "blocks, sources",
    [
        (lambda: [Hiss(), noise()], 2),
        (lambda: [noise(), Hiss()], 2),
        (lambda: [TrustedHiss(), noise()], 2),
        (lambda: [Hiss(), Hiss(2), Plain(), noise(), noise()], 4),
    ],
)
def test_a_blocks_noise_and_the_channels_add_in_power(blocks, sources):
    report = run(blocks())
    assert report.pre_fec_ber == pytest.approx(norm.sf(1 / math.sqrt(sources / 4)), rel=0.04)
    assert "drawn with" not in repr(report)


def test_a_block_that_is_the_only_noise_keeps_the_noise_of_its_seed():
    assert run([Plain(), Hiss()]).pre_fec_ber == run([noise()]).pre_fec_ber


@pytest.mark.parametrize("near, far", [(Hiss, noise), (noise, Hiss)])
def test_noise_on_two_sides_of_a_socket_is_that_of_one_link(near, far):
    link, endpoint, sink = Link(**SMALL), tcp(), meters.BerSink()
    receiver = link.flowgraph(channel=[ZmqSource(endpoint, link.symbols), far()], sink=sink)
    with link.flowgraph(frames=2000, channel=[near(), ZmqSink(endpoint)]).start():
        report = receiver.run()[sink]
    assert counts(report) == counts(run([near(), far()]))


@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_two_blocks_with_one_seed_are_refused(processes):
    with pytest.raises(FeclinkError, match=r"Hiss draws with seed 1 too.*seed=2"):
        run([Hiss(), Plain(), Hiss(), noise()], processes)


class Dropouts(Block):
    """Turns one frame in 50 upside down."""

    takes = gives = SYMBOLS

    def __init__(self):
        self.rng = np.random.default_rng(3)

    def uniform(self, frames):
        return self.rng.random(frames)

    def process(self, x):
        return x * np.where(np.array(self.uniform(len(x))) < 0.02, -1, 1).astype("f4")[:, None]


class CopiedUnseeded(Dropouts):
    def __init__(self):
        self.rng = np.random.default_rng()


class SeededAtStart(Dropouts):
    def start(self):
        random.seed(3)

    def uniform(self, frames):
        return [random.random() for _ in range(frames)]


SHARED = np.random.default_rng(3)


class OfTheModule(Dropouts):
    def uniform(self, frames):
        return SHARED.random(frames)


class Seldom(Dropouts):
    seen = 0

    def uniform(self, frames):
        self.seen += frames
        return self.rng.random(frames) if self.seen > 100 else np.ones(frames)


class SeededInProcess(Plain):
    def process(self, x):
        return x + np.random.default_rng(3).normal(size=x.shape).astype("f4")


class Unnumbered(Plain):
    def process(self, x):
        return x + channels.gaussian(*x.shape)


class OwnCount(Plain):
    seen = 0

    def process(self, x):
        self.seen += len(x)
        return x + channels.gaussian(*x.shape, first_frame=self.seen)


class ByFrame(Dropouts):
    def uniform(self, frames):
        return [np.random.default_rng([3, n]).random() for n in range(self.batch.first, self.batch.end)]


class ByChunk(Dropouts):
    def start(self):
        self.rng = None

    def uniform(self, frames):
        self.rng = self.rng or np.random.default_rng([3, self.batch.first])
        return self.rng.random(frames)


class Unseeded(Dropouts):
    def start(self):
        self.rng = np.random.default_rng()


class FixedRipple(Plain):
    def start(self):
        self.gains = 1 + 0.1 * np.random.default_rng(3).normal(size=63) + 0.1 * channels.gaussian(1, 63)

    def process(self, x):
        return x * self.gains.astype("f4")


class EveryThird(Plain):
    def process(self, x):
        return x / (1 + np.arange(self.batch.first, self.batch.end, dtype="f4")[:, None] % 3)


def swept(frames=20, **parts):
    link = Link(**SMALL, **parts)
    return analysis.sweep(link, [20], max_frames=frames, min_frame_errors=frames, processes=1).points[0]


@pytest.mark.parametrize(
    "block",
    [Dropouts, CopiedUnseeded, SeededAtStart, OfTheModule, Seldom, SeededInProcess, Unnumbered, OwnCount],
)
def test_a_sweep_refuses_randomness_that_each_chunk_would_repeat(block):
    with pytest.raises(InputError, match=rf"{block.__name__} would repeat itself.*self\.batch\.first"):
        swept(channel=[Plain(), block()])


@pytest.mark.parametrize("block", [Hiss, ByChunk, Unseeded, FixedRipple, EveryThird])
def test_a_sweep_takes_fresh_randomness_and_fixed_patterns(block):
    assert swept(channel=[block()])["frames"] == 20


def test_the_advised_seeding_gives_a_sweep_the_dropouts_of_its_frames():
    dropouts = sum(np.random.default_rng([3, frame]).random() < 0.02 for frame in range(500))
    assert swept(500, channel=[ByFrame()])["frame_errors"] == dropouts > 0


class Dithering:
    def __init__(self, code):
        self.code, self.rng = code, np.random.default_rng(3)

    def dither(self, llrs):
        return self.rng.normal(size=llrs.shape)

    def decode(self, llrs):
        return self.code.decode(llrs + 0.01 * self.dither(llrs) < 0).words[:, : self.code.k]


class DitheringByInput(Dithering):
    def dither(self, llrs):
        return np.array([np.random.default_rng(zlib.crc32(frame)).normal(size=63) for frame in llrs])


def test_a_decoders_randomness_must_not_repeat_either():
    with pytest.raises(InputError, match=r"Dithering would repeat itself.*crc32"):
        swept(decoder=Dithering)
    assert swept(decoder=DitheringByInput)["frame_errors"] == 0


@dataclasses.dataclass  # so it has no hash
class Padded(fec.Code):
    """The message, and then a filling."""

    filling: str
    name, message_shape, word_shape = "padded", (101,), (404,)

    def encode(self, messages):
        filling = np.tile(messages, 3) if self.filling == "copies" else np.zeros((len(messages), 303), "u1")
        return np.hstack([messages, filling])


class FirstBits:
    def __init__(self, code):
        pass

    def decode(self, llrs):
        return llrs[:, :101] < 0


@pytest.mark.parametrize("modulation", ["16qam", "pam4"])
def test_a_code_of_mostly_zeros_is_refused_with_its_true_snr(modulation):
    link = Link(code=Padded("zeros"), decoder=FirstBits, modulation=modulation)
    labels = np.array([*itertools.product([0, 1], repeat=link.constellation.bits_per_symbol)], np.uint8)
    chances = np.where(labels, 1 / 8, 7 / 8).prod(axis=1)
    energy = chances @ np.abs(link.constellation.map(labels)[:, 0]) ** 2
    for attempt in lambda: link.run(1), lambda: analysis.sweep(link, [link.ebn0_db], processes=1):
        with pytest.raises(InputError, match=r"mean energy.*scrambler") as refusal:
            attempt()
        stated = float(str(refusal.value).split("mean energy of ")[1].split(",")[0])
        assert stated == pytest.approx(energy, rel=0.1)


@pytest.mark.parametrize(
    "filling, modulation", [("zeros", "bpsk"), ("zeros", "qpsk"), ("copies", "16qam"), ("copies", "64qam")]
)
def test_a_code_whose_symbols_have_unit_energy_runs(filling, modulation):
    link = Link(code=Padded(filling), decoder=FirstBits, modulation=modulation, ebn0_db=40)
    assert link.run(3).bit_errors == 0
