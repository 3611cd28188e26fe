"""Running a new copy of a user's part on fixed frames, which no setting of the link's noise changes."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from feclink import channels, fec
from feclink._base import draws, generators
from feclink._base.errors import InputError
from feclink._base.snr import noise_variance
from feclink._base.users_code import is_users
from feclink._link import chain
from feclink._link.settings import LinkSettings
from feclink.runtime import ANY, Block, Flowgraph, RoundTrip

_BITS_SEED, _NOISE_SEED, _LINK_SEED = 1001, 1002, 1003
_CHANNEL_EBN0_DB = 12
_DECODER_EBN0S_DB = 7, 5, 4.5, 4, 3, 1  # on BPSK: from where most codes succeed to where all fail
_LLR_STEP = 1 / 16  # exact in any float
# The full batches after the first begin 3 and 7 frames apart, so no periodic block treats them alike.
_BATCH_SIZES = 3, 3, 3, 1, 3


class Trial(NamedTuple):
    outputs: list[np.ndarray]
    moved: set[str]  # the last states of the generators that it still drew from after its first frames
    holds_generators: bool = False
    draws: frozenset[tuple[int, int]] = frozenset()  # the seeds and frames of its later Gaussian noise


class Part(NamedTuple):
    """One of the user's. `run(first, frames)` tries a new copy, and gives None if that cannot be done."""

    kind: str  # "code", "decoder" or "block"
    name: str
    run: Callable[[int, int], Trial | None]
    place: int | None = None  # of a block, in the link's channel


def fixed_bits(frames: int, shape: tuple[int, ...]) -> np.ndarray:
    """Unlike NumPy's random bits, these are the same in every release."""
    signs = channels.gaussian(frames, math.prod(shape), seed=_BITS_SEED) < 0
    return signs.astype(np.uint8).reshape(frames, *shape)


def fixed_words(code: fec.Code, frames: int) -> np.ndarray:
    with generators.as_in_a_new_process(code):
        (words,) = _copied(code).encode_pieces([fixed_bits(frames, code.message_shape)])
    return words


def _copied(part: Any) -> Any:
    try:
        return copy.deepcopy(part)
    except Exception as error:  # it depends on what the part holds
        raise InputError(f"{type(part).__name__} cannot be copied ({error})") from None


def _try_code(link: LinkSettings, first: int, frames: int) -> Trial:
    return Trial([fixed_words(link.fec_code, frames)], set())


def _noisy_llrs(code: fec.Code, words: np.ndarray) -> np.ndarray:
    """y = ±1 + noise has the LLR 2 y / variance."""
    ebn0s_db = np.resize(_DECODER_EBN0S_DB, len(words))
    variances = np.array([[noise_variance(ebn0_db + 10 * math.log10(code.rate))] for ebn0_db in ebn0s_db])
    sent = 1 - 2.0 * words.reshape(len(words), -1)
    received = sent + np.sqrt(variances) * channels.gaussian(*sent.shape, seed=_NOISE_SEED)
    steps = np.floor(2 * received / variances / _LLR_STEP) + 0.5  # so that none is zero
    return (steps * _LLR_STEP).astype(np.float32).reshape(words.shape)


def _new_decoder(link: LinkSettings) -> fec.Decoder:
    """Building may be slow, so a copy serves, unless the constructor may have a say in its randomness."""
    built = link.fec_decoder()
    try:
        if not generators.held_by(built.algorithm):
            return _copied(built)
    except InputError:
        pass
    return _copied(replace(link, channel=())).fec_decoder()


def _try_decoder(link: LinkSettings, first: int, frames: int) -> Trial:
    """Without the link's table, unless the decoder cannot do without one."""
    if link.table and (trial := _unless_it_fails(_try_decoder, replace(link, table=None), first, frames)):
        return trial
    words = fixed_words(link.fec_code, frames)
    llrs = _noisy_llrs(link.fec_code, words)
    watches = []

    def pieces(decoder: fec.Decoder) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield llrs[:1], words[:1]
        watches.append(generators.Watch(decoder.algorithm))
        yield llrs[1:], words[1:]

    with generators.as_in_a_new_process(link._choice.maker):
        decoder = _new_decoder(link)
        bits = np.concatenate([decoding.bits for decoding in decoder.decode_pieces(pieces(decoder))])
        return Trial([bits], watches[0].moved())


class _Symbols(Block):
    """One frame at a time, so that no timing shapes the batches. The watch begins after the first."""

    is_trusted = True

    def __init__(self, link: LinkSettings, tried: Block, first: int, frames: int) -> None:
        self.gives, self._constellation = link.symbols, link.constellation
        self._bits = math.prod(link.fec_code.word_shape)
        self._tried, self._first, self._end = tried, first, first + frames
        self.watch: generators.Watch | None = None
        self.draws: list[tuple[int, int]] = []

    def seek_frame(self, frame: int) -> int:
        return self._first

    def process(self) -> np.ndarray | None:
        batch = self.batch
        if batch.first >= self._end:
            return None
        if batch.first > self._first and not self.watch:
            self.watch, self.draws = generators.Watch(self._tried), draws.log_of(self._tried)
        signs = channels.gaussian(1, self._bits, seed=_BITS_SEED, first_frame=batch.first) < 0
        return self._constellation.map(signs)


class _EqualSymbols(_Symbols):
    """One frame again and again, in batches of fixed sizes."""

    is_trusted = True

    def start(self) -> None:
        self._sizes = iter(_BATCH_SIZES)

    def process(self) -> np.ndarray | None:
        if (size := next(self._sizes, None)) is None:
            return None
        return self._constellation.map(fixed_bits(1, (self._bits,))).repeat(size, axis=0)


class _Batches(Block):
    takes = ANY
    is_trusted = True

    def __init__(self) -> None:
        self.kept: list[np.ndarray] = []

    def process(self, frames: np.ndarray) -> None:
        self.kept.append(frames.copy())


class _Collector(Block):
    """Keeps the first frames, and their tags."""

    takes = ANY
    is_trusted = True
    _MOST_VALUES = 2**20

    def __init__(self) -> None:
        self._kept: dict[str, list[np.ndarray]] = {}
        self._values = 0

    def process(self, frames: np.ndarray) -> None:
        if self._values < self._MOST_VALUES:
            self._values += frames.size
            for name, values in {"": frames, **self.batch.tags}.items():
                self._kept.setdefault(name, []).append(np.array(values).ravel())

    def outputs(self) -> list[np.ndarray]:
        return [np.concatenate(self._kept[name]) for name in sorted(self._kept)]


@contextlib.contextmanager
def _copies_up_to(link: LinkSettings, index: int) -> Iterator[tuple[LinkSettings, list[Block]]]:
    """A block is tried behind those that it follows in the link, whose ports and tags it may need."""
    if isinstance(link.channel[index], RoundTrip):
        raise InputError("its frames would leave the program")
    local = [block for block in link.channel[: index + 1] if not isinstance(block, RoundTrip)]
    with generators.as_in_a_new_process(local):
        copies = _copied(local)
        fixed = replace(link, channel=copies, seed=_LINK_SEED, ebn0_db=_CHANNEL_EBN0_DB)
        blocks = chain.channel_of(fixed, None)
        yield fixed, blocks[: blocks.index(copies[-1]) + 1]


def _try_block(link: LinkSettings, index: int, first: int, frames: int) -> Trial:
    with _copies_up_to(link, index) as (fixed, blocks):
        tried = blocks[-1]
        source, collector = _Symbols(fixed, tried, first, frames), _Collector()
        Flowgraph().connect(source, *blocks, collector).run()
        moved = source.watch.moved() if source.watch else set()
        return Trial(collector.outputs(), moved, bool(generators.held_by(tried)), frozenset(source.draws))


def _try_batches(link: LinkSettings, index: int) -> Trial:
    with _copies_up_to(link, index) as (fixed, blocks):
        sink = _Batches()
        Flowgraph().connect(_EqualSymbols(fixed, blocks[-1], 0, 0), *blocks, sink).run()
        return Trial(sink.kept, set())


def replayed_batches(link: LinkSettings, index: int) -> list[np.ndarray]:
    """What a block makes of equal batches of equal frames, once it has settled. Empty if it cuts its own."""
    trial = _unless_it_fails(_try_batches, link, index)
    if not trial or tuple(map(len, trial.outputs)) != _BATCH_SIZES:
        return []
    return [batch for batch in trial.outputs[1:] if len(batch) == _BATCH_SIZES[0]]


def _unless_it_fails(trial: Callable[..., Trial | None], *arguments: Any) -> Trial | None:
    """A part may fail on frames that its link never sends. If it fails on those too, the run says so."""
    try:
        return trial(*arguments)
    except Exception:
        return None


def _class_name(decoder: Any) -> str:
    maker = decoder.func if isinstance(decoder, partial) else decoder
    return getattr(maker, "__name__", type(maker).__name__)


def users_parts(link: LinkSettings) -> list[Part]:
    parts = []
    if (code := link.fec_code)._has_users_part:
        parts.append(Part("code", type(code).__name__, partial(_unless_it_fails, _try_code, link)))
    if not link._choice.is_built_in:
        name = _class_name(link._choice.maker)
        parts.append(Part("decoder", name, partial(_unless_it_fails, _try_decoder, link)))
    for index, block in enumerate(link.channel):
        if is_users(block):
            name = type(block).__name__
            parts.append(Part("block", name, partial(_unless_it_fails, _try_block, link, index), index))
    return parts
