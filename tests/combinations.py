"""Seeded draws of links in which features meet. A new feature adds its choices here."""

import functools
import inspect
import random
from dataclasses import dataclass, replace

import numpy as np
from feclink import SYMBOLS, Block, Link, channels, fec, modem
from ldpc_matrices import FOLDER


class Repeat(fec.Code):
    name = "repeat"

    def __init__(self, times: int = 3):
        self.times, self.message_shape, self.word_shape = times, (400,), (400 * times,)

    def encode(self, messages):
        return np.tile(messages, self.times)


class Vote:
    def __init__(self, code, limit: float = 50.0):
        self.limit = limit

    def decode(self, llrs):
        return llrs.clip(-self.limit, self.limit).reshape(len(llrs), -1, 400).sum(axis=1) < 0


class Rounds:
    def __init__(self, code, soft_iterations: int = 3, erase: bool = False):
        self.inner = fec.Decoder(code, "ibdd", soft_iterations=soft_iterations, plain_iterations=0)
        self.erase = erase

    def decode(self, llrs):
        return self.inner.decode(np.where(self.erase & (abs(llrs) < 0.3), np.float32(0.1), llrs))


class Squeeze(Block):
    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, level: float = 1.2):
        self.level = level

    def process(self, symbols):
        return (symbols * np.minimum(1, self.level / np.abs(symbols))).astype(symbols.dtype)


class Stride(modem.Interleaving):
    def __init__(self, start: int = 5):
        self.start = start

    def order(self, shape):
        return np.roll(np.arange(np.prod(shape))[::-1], self.start)


USERS_PARTS = {"Stride": Stride, "repeat": Repeat, "Vote": Vote, "Rounds": Rounds, "Squeeze": Squeeze}
BUILT_IN_BLOCKS = {name: getattr(channels, name) for name in channels.__all__}
HARD = ["ibdd", "anchor", "ideal-ibdd", "ibdd,iterations=3"]
WITH_TABLES = ["ibdd-cr", "ibdd-sr", "ibdd-cr-dithered", "ibdd-cr,plain_iterations=1"]
CONFIDENCE = ["ibdd-wc", "ibdd-wc,tries=3"]
CHASE = ["chase", "chase,test_bits=2"]
WEIGHTS = {"fail": fec.CombiningTable, "alpha": fec.ChaseWeights, "gain": fec.ConfidenceWeights}
# Each code, its decoders, and an Eb/N0 on BPSK at which they still fail.
CODES = [
    (
        (63, 45),
        [
            *HARD,
            *WITH_TABLES,
            *CHASE,
            *CONFIDENCE,
            "ibdd-cr-extrinsic",
            Rounds,
            functools.partial(Rounds, erase=True),
        ],
        2.6,
    ),
    ("63,51,primitive_polynomial=0x61", [*HARD, *WITH_TABLES, Rounds], 3.0),
    ("bch:255,231", ["bdd"], 5.0),
    ("rs:63,55,ways=2", ["bdd"], 5.0),
    ("staircase:62,50", [*HARD, *WITH_TABLES, *CHASE, *CONFIDENCE], 2.6),
    ("63,51x32,21", ["ibdd", *WITH_TABLES], 2.6),
    ("rs:31,27+bch:31,26", ["chase,flips=1", "bdd", "serial,inner=chase/test_bits=2"], 3.0),
    ("staircase:62,50+zr-inner", [*CHASE, "bdd,outer=anchor"], 3.4),
    (f"ldpc:{FOLDER / 'punctured.qc'}", ["min-sum", "min-sum,scale=0.8", "sum-product"], 1.0),
    ("dvbs2:16200,14400", ["min-sum", "sum-product,schedule=layered"], 3.6),
    (Repeat(), [Vote, functools.partial(Vote, limit=2.0)], 5.0),
]
MODULATIONS = {"bpsk": 0, "qpsk": 0, "16qam": 3, "pam4": 3, "8psk": 2.3}  # with the dB that each needs more
CHANNELS = [
    lambda seed: [],
    lambda seed: [],
    lambda seed: [Squeeze()],
    lambda seed: ["rayleigh"],
    lambda seed: ["dfe,tap=0.3", "gilbert-elliott,gap=500,rise_db=3"],
    lambda seed: [Squeeze(1.1), channels.Impairments(linewidth=2e-5, seed=seed)],
]
QUANTIZERS = [
    {},
    {},
    {"llr_bits": 3},
    {"llr_bits": 4, "demapper": "exact"},
    {"quantizer": "uniform,step=0.75"},
]
INTERLEAVERS = [
    None,
    None,
    None,
    "none",
    "random",
    "block,rows=3",
    "convolutional,lines=4,delay=90",
    Stride(),
]
VALUES = {
    "interleaver": ["none", "block"],
    "rows": [2, 5],
    "lines": [2, 3],
    "start": [1, 2],
    "offset": [0.1, 0.5],
    "schedule": ["flooding", "layered"],
    "seed": [3, 4],
    "ways": [1, 3],
    "iterations": [2, 7],
    "soft_iterations": [1, 4],
    "plain_iterations": [0, 3],
    "window": [3, 4],
    "tries": [2, 5],
    "test_bits": [1, 3],
    "llr_bits": [3, 5],
    "demapper": ["exact", "max-log"],
    "modulation": ["qpsk", "16qam"],
    "level": [0.9, 1.05],
    "linewidth": [1e-5, 1e-4],
    "tap": [0.1, 0.2],
    "rise_db": [1.0, 2.0],
    "times": [2, 4],
    "limit": [0.5, 3.0],
    "erase": ["on", "off"],
    "separate_columns": ["yes", "no"],
}


@dataclass
class Combination:
    link: Link
    decoders: list
    vary: dict
    processes: int


def _with_a_table(link):
    """Unlike the decoder's own, so that a row shows whether it was used."""
    own = link.fec_decoder().weights
    if isinstance(own, fec.ChaseWeights):
        return replace(link, table=replace(own, alpha=[0.7 * alpha for alpha in own.alpha]))
    if isinstance(own, fec.ConfidenceWeights):
        return replace(link, table=replace(own, gain=[0.7 * gain for gain in own.gain]))
    return replace(link, table=own and replace(own, fail=[0.5 * weight for weight in own.fail]))


def _settings_in(record):
    parts = record["code"], record["decoder"], record["interleaver"], *record["channel"]
    names = {*record, *(name for part in parts for name in part["arguments"])}
    return names | {"iterations"} if "soft_iterations" in names else names


def draw(seed):
    """It raises InputError for a link that feclink refuses."""
    chance = random.Random(seed)
    code, decoders, ebn0_db = chance.choice(CODES)
    modulation, more_db = chance.choice(list(MODULATIONS.items()))
    chosen = chance.sample(decoders, min(len(decoders), chance.choice([1, 1, 2])))
    link_seed = chance.randrange(1, 1000)
    link = Link(
        code=code, decoder=chosen[0], modulation=modulation, ebn0_db=ebn0_db + more_db, seed=link_seed
    )
    link = replace(link, channel=chance.choice(CHANNELS)(link_seed), **chance.choice(QUANTIZERS))
    if link.llr_bits and all(decoder in WITH_TABLES for decoder in chosen) and chance.random() < 0.5:
        link = replace(link, quantizer="matched")
    link = replace(link, interleaver=chance.choice(INTERLEAVERS))
    if chance.random() < 0.3:
        link = _with_a_table(link)
    offered = sorted(_settings_in(link.record()) & VALUES.keys())
    vary = {name: VALUES[name] for name in chance.sample(offered, chance.choice([1, 1, 2]))}
    return Combination(link, chosen, vary, chance.choice([1, 1, 1, 1, 2]))


def _made(part):
    maker = (USERS_PARTS | BUILT_IN_BLOCKS)[part["name"]]
    taken = inspect.signature(maker).parameters
    return maker(**{name: value for name, value in part["arguments"].items() if name in taken})


def _spec(part, without=()):
    given = [f"{name}={value}" for name, value in part["arguments"].items() if name not in without]
    return ",".join([part["name"], *given])


def link_from(record, ebn0_db):
    """From the record alone, with every argument spelled out."""
    decoder = record["decoder"]
    own = {name: value for name, value in record.items() if name not in ("code", "decoder", "channel")}
    if table := decoder["arguments"].get("table"):
        own["table"] = next(kind for column, kind in WEIGHTS.items() if column in table)(**table)
    if "source" in decoder:
        own["decoder"] = functools.partial(USERS_PARTS[decoder["name"]], **decoder["arguments"])
    else:
        own["decoder"] = _spec(decoder, without=["table"])
    if isinstance(record["quantizer"], dict):
        own["quantizer"] = _spec(record["quantizer"])
    for name in "code", "interleaver":
        own[name] = _made(record[name]) if record[name]["name"] in USERS_PARTS else _spec(record[name])
    return Link(channel=list(map(_made, record["channel"])), ebn0_db=ebn0_db, **own)
