"""Knowing a user's part again: by what it does, and by its text."""

import functools
import json
import random
import subprocess
import sys
import zlib

import numpy as np
import pytest
from feclink import SAMPLES, SYMBOLS, Block, Link, channels, fec
from feclink._base.users_code import text_hash
from feclink._link import behaviour
from support import ROOT

SMALL = {"code": "bch:63,51"}


class Shaped(Block):
    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, shape=np.tanh):
        self.shape, self.frames = shape, 0

    def process(self, x):
        self.frames += len(x)
        return self.shape(x.real) + 1j * self.shape(x.imag)


class Repetition(fec.Code):
    name, message_shape, word_shape = "repetition", (100,), (300,)

    def encode(self, messages):
        return np.tile(messages, 3)


class Summing:
    def __init__(self, code, limit=np.inf):
        self.limit = limit

    def decode(self, llrs):
        return llrs.clip(-self.limit, self.limit).reshape(-1, 3, 100).sum(axis=1) < 0


class Weaker(Block):
    takes = gives = SAMPLES

    def process(self, samples):
        return samples / 2


def own_link(**settings):
    return Link(**{"code": Repetition(), "decoder": Summing, "channel": [Shaped()], **settings})


def test_built_in_parts_have_no_digest():
    assert behaviour(Link(channel=["rayleigh"])) == {}


def test_a_digest_follows_its_own_part_and_not_the_noise():
    digests = behaviour(own_link())
    assert list(digests) == ["Repetition", "Summing", "Shaped"] and "unrepeatable" not in digests.values()
    assert behaviour(own_link(seed=9, ebn0_db=1)) == digests
    for name, change in {
        "Shaped": {"channel": [Shaped(np.sign)]},
        "Summing": {"decoder": functools.partial(Summing, limit=1)},
    }.items():
        assert [key for key, digest in behaviour(own_link(**change)).items() if digest != digests[key]] == [
            name
        ]


def test_a_digest_is_the_same_in_another_process():
    script = "import json, test_fingerprint as t; print(json.dumps(t.behaviour(t.own_link())))"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "tests")
    assert json.loads(output) == behaviour(own_link())


def test_a_digest_overlooks_the_last_bit_but_not_a_tenth_of_a_decibel():
    def digest(shape):
        return behaviour(Link(channel=[Shaped(shape)], **SMALL))

    assert digest(lambda x: np.nextafter(np.tanh(x), np.float32(9))) == digest(np.tanh)
    assert digest(lambda x: np.tanh(x) * 1.012) != digest(np.tanh)


def test_a_digest_sees_a_file_that_a_block_reads(tmp_path):
    link = Link(channel=[Shaped(lambda x: x * np.load(tmp_path / "gain.npy"))], **SMALL)
    digests = []
    for gain in 0.9, 0.8, 0.9:
        np.save(tmp_path / "gain.npy", gain)
        digests.append(behaviour(link))
    assert digests[0] == digests[2] != digests[1]


def test_blocks_of_one_class_and_blocks_on_samples_each_have_a_digest():
    digests = behaviour(Link(channel=[Shaped(), Shaped(), channels.Impairments(delay=3), Weaker()]))
    assert list(digests) == ["Shaped", "Shaped 2", "Weaker"]
    assert len({"unrepeatable", *digests.values()}) == 4


UNSEEDED = np.random.default_rng()


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: x + np.random.default_rng().normal(size=x.shape),
        lambda x: x * (np.random.random() > 1e-9),
        lambda x: x * (random.random() > 1e-9),
        lambda x: x * (UNSEEDED.random() > 1e-9),
    ],
)
def test_unseeded_randomness_gives_a_fixed_marker_and_the_users_objects_stay_as_they_were(shape):
    def states():
        return repr([UNSEEDED.bit_generator.state, np.random.get_state(), random.getstate()])

    block, before = Shaped(shape), states()
    assert behaviour(Link(channel=[block], **SMALL)) == {"Shaped": "unrepeatable"}
    assert states() == before and block.frames == 0 and not block.input_ports


PART = """
import dataclasses
import numpy as np

SHAPE, LIMIT = np.tanh, 2

def helper(x):
    return SHAPE(x) * LIMIT

@dataclasses.dataclass
class Part:
    gain: float = 1.5

    def process(self, x):
        return self.gain * helper(x)

def unused():
    return 1
"""


def hash_of(text, folder):
    path = folder / f"part{zlib.crc32(text.encode())}.py"
    path.write_text(text)
    names = {"__name__": "__main__"}
    exec(compile(text, str(path), "exec"), names)
    return text_hash(names["Part"])


@pytest.mark.parametrize(
    "old, new, counts",
    [
        ("import numpy", "# a remark\n\nimport numpy", False),
        ("* helper(x)", "* helper(x)  # a remark", False),
        ("return 1", "return 2", False),
        ("* helper(x)", "/ helper(x)", True),
        ("* LIMIT", "+ LIMIT", True),
        ("np.tanh, 2", "np.sign, 2", True),
        ("np.tanh, 2", "np.tanh, 3", True),
        ("1.5", "1.6", True),
    ],
)
def test_the_text_hash_follows_what_a_part_uses(tmp_path, old, new, counts):
    assert old in PART
    assert (hash_of(PART.replace(old, new), tmp_path) != hash_of(PART, tmp_path)) == counts
