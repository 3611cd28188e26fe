"""An outer code, an interleaver and an inner code, as one code."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from feclink import modem
from feclink._base import arguments
from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import as_bits, for_kernel, pack, unpack
from feclink.fec._codes.checks import checks_of
from feclink.fec._codes.code import Code, code_of, varied_code

_LARGEST_EXACT_FRAME = 2**17  # in bits; beyond it, filling a last inner word costs less than more words
_MOST_FILLING = 1e-3  # of a frame
_LARGEST_FRAME = 2**24
_DEFAULT = "default"  # not None, which is what a typed "none" comes to


def _gathered(frames: np.ndarray, places: np.ndarray) -> np.ndarray:
    rows = for_kernel(frames.reshape(len(frames), math.prod(frames.shape[1:])))
    if rows.dtype not in (np.uint8, np.int8):
        return rows[:, places]
    output = np.empty((len(rows), len(places)), rows.dtype)
    modem.gather(rows.view(np.uint8), places, output.view(np.uint8))
    return output


def _stacked(count: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape if count == 1 else (count * math.prod(shape[:-1]), shape[-1])


def _usual_words(outer: Code, inner: Code) -> int:
    word, message = math.prod(outer.word_shape), math.prod(inner.message_shape)
    exact = message // math.gcd(word, message)
    if outer.memory:
        return 1
    if exact * word <= _LARGEST_EXACT_FRAME:
        return exact
    counts = range(1, min(exact, max(1, _LARGEST_FRAME // word)) + 1)
    return next((each for each in counts if -each * word % message <= _MOST_FILLING * each * word), 1)


def _spec_of(code: Code | str | tuple[int, int]) -> str:
    return code.notes()["code"] if isinstance(code, Code) else str(varied_code(code))


class ConcatenatedCode(Code):
    """A frame is `words` words of `outer`, which pass the `interleaver` and become messages of `inner`.

    By default there are as few as fill whole inner words. Where that takes too many, and for a coupled
    outer code, which has one block in a frame, copies of the first bits fill the last inner word.
    The default interleaver takes a Reed-Solomon symbol from each word in turn, and is random for a binary
    code. None means none. One with delays wraps round within the frame.

    >>> code = ConcatenatedCode("bch:255,231", "bch:127,120", interleaver="block")
    >>> code.message_shape, code.word_shape
    ((8, 231), (17, 127))
    """

    default_interleaver, family = "none", "Concatenated"

    def __init__(
        self,
        outer: Code | str | tuple[int, int],
        inner: Code | str | tuple[int, int],
        *,
        interleaver: str | modem.Interleaving | None = _DEFAULT,
        words: int | None = None,
    ) -> None:
        self.outer, self.inner = code_of(outer), code_of(inner)
        if self.inner.memory:
            raise InputError(f"{self.inner.label} is coupled, so it can only be the outer code")
        self.name = f"{_spec_of(outer)}+{_spec_of(inner)}"
        self.label = f"{self.outer.label} + {self.inner.label}"
        self.memory, self.is_linear = self.outer.memory, self.outer.is_linear and self.inner.is_linear
        self.default_decoder = "chase" if checks_of(self.inner) else "serial"
        self._set_frame(words)
        chosen = self._usual_interleaver() if interleaver == _DEFAULT else interleaver
        self.interleaving = modem.interleaving_of(chosen or "none")
        self._order = self._checked_order()
        self._is_usual = interleaver == _DEFAULT and self.words == _usual_words(self.outer, self.inner)

    def _set_frame(self, words: int | None) -> None:
        outer, inner = self.outer, self.inner
        self.words = _usual_words(outer, inner) if words is None else words
        most = 1 if outer.memory else max(1, _LARGEST_FRAME // math.prod(outer.word_shape))
        require_range(f"words, the number of {outer.label} in a frame,", self.words, 1, most, whole=True)
        self.inner_words = -(-self.words * math.prod(outer.word_shape) // math.prod(inner.message_shape))
        self.message_shape = _stacked(self.words, outer.message_shape)
        self.word_shape = _stacked(self.inner_words, inner.word_shape)

    def _usual_interleaver(self) -> str:
        bits = self.outer.symbol_bits
        return "random" if bits == 1 else f"block,rows={self.words},symbol_bits={bits}"

    def _checked_order(self) -> np.ndarray:
        name, shape = modem.interleaving_name(self.interleaving), _stacked(self.words, self.outer.word_shape)
        if self.interleaving._streams > 1:
            raise InputError(f"the interleaver {name} merges several encoders; choose another between codes")
        order = modem.checked_order(self.interleaving, shape)
        if (np.arange(len(order)) - order).max() >= len(order):
            raise InputError(
                f"between two codes, {name} wraps round within a frame of {len(order):,} bits, but its delay "
                "is longer; shorten that, or give the code more `words`"
            )
        return (order % len(order)).astype(np.uint32)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    @functools.cached_property
    def _layout(self) -> str:
        note = modem.interleaving_note(self.interleaving, _stacked(self.words, self.outer.word_shape))
        return f"words={self.words},interleaver={note if isinstance(note, str) else f'random,seed={note}'}"

    def notes(self) -> dict[str, Any]:
        """The outer code's too, since the messages are its own."""
        inner = {f"inner_{name}": value for name, value in self.inner.notes().items() if name != "code_rate"}
        name = self.name if self._is_usual else f"{self.name},{self._layout}"
        in_full = f"{name}#{self._file_hash}" if self._file_hash else name  # all that a waveform's header has
        return self.outer.notes() | inner | super().notes() | {"code": in_full}

    @functools.cached_property
    def _filled_order(self) -> np.ndarray:
        """Zeros as filling would raise the energy of QAM symbols, and with it the true SNR."""
        return np.resize(self._order, self.inner_words * math.prod(self.inner.message_shape))

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """Of each outer bit among the inner messages."""
        places = np.empty_like(self._order)
        places[self._order] = np.arange(len(places))
        return places

    def outer_words(self, inner_messages: np.ndarray) -> np.ndarray:
        """The bits or LLRs of whole frames' inner messages -> (outer words, *outer.word_shape)."""
        frames = inner_messages.reshape(-1, self.inner_words * math.prod(self.inner.message_shape))
        return _gathered(frames, self._places).reshape(-1, *self.outer.word_shape)

    @property
    def _shows_its_message(self) -> bool:
        return self.outer._shows_its_message and checks_of(self.inner) is not None

    def message_part(self, words: np.ndarray) -> np.ndarray:
        if not self._shows_its_message:
            raise NotImplementedError
        outer_words = self.outer_words(words[..., : self.inner.message_shape[0]])
        return self.outer.message_part(outer_words).reshape(len(words), *self.message_shape)

    def _tail(self, decoding_delay: int) -> int:
        return self.outer._tail(decoding_delay)

    @property
    def _has_weak_start(self) -> bool:
        return self.outer._has_weak_start

    @property
    def _file_hash(self) -> str:
        return self.outer._file_hash + self.inner._file_hash

    @property
    def _has_users_part(self) -> bool:
        return super()._has_users_part or self.outer._has_users_part or self.inner._has_users_part

    def _remark_on_line(self, modulation: str, keeps_pairs: Callable[[], bool]) -> None:
        self.inner._remark_on_line(modulation, keeps_pairs)

    def encoder(self) -> "_Encoder":
        return _Encoder(self)

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        return self.encoder().encode_packed(messages)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(frames, *message_shape) bits -> (frames, *word_shape) bits; one frame gives one word."""
        bits = as_bits(messages, "message bits")
        words = next(self.encode_pieces([bits]))
        return words if bits.ndim > len(self.message_shape) else words[0]


class _Encoder:
    def __init__(self, code: ConcatenatedCode) -> None:
        self._code, self._outer, self._inner = code, code.outer.encoder(), code.inner.encoder()

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        code, frames = self._code, len(messages)
        outer_messages = messages.reshape(-1, *code.outer.message_shape[:-1], messages.shape[-1])
        outer_bits = unpack(self._outer.encode_packed(outer_messages), code.outer.word_shape[-1])
        interleaved = _gathered(outer_bits.reshape(frames, len(code._order)), code._filled_order)
        words = self._inner.encode_packed(pack(interleaved.reshape(-1, *code.inner.message_shape)))
        return words.reshape(frames, *code.word_shape[:-1], words.shape[-1])


@functools.lru_cache(maxsize=8)
def _of_names(outer: str, inner: str, interleaver: str, words: int | None) -> ConcatenatedCode:
    return ConcatenatedCode(outer, inner, interleaver=arguments.unnested(interleaver), words=words)


def concatenation(
    outer: str, inner: str, *, interleaver: str = _DEFAULT, words: int | None = None
) -> ConcatenatedCode:
    code = _of_names(outer, inner, interleaver, words)
    may_be_stale = bool(code._file_hash)
    return _of_names.__wrapped__(outer, inner, interleaver, words) if may_be_stale else code


@functools.cache
def ethernet_dj() -> ConcatenatedCode:
    """The 12 symbols of an inner word come from 12 codewords, as behind Clause 177's interleaver."""
    code = ConcatenatedCode("kp4,ways=4", "dj-inner")
    code.name = code.label = "802.3dj"
    return code


@functools.cache
def cfec() -> ConcatenatedCode:
    """A random interleaver stands for the error decorrelator of G.709.2 and the interleaver of 400ZR."""
    code = ConcatenatedCode("g709.2", "zr-inner")
    code.name, code.label = "cfec", "CFEC"
    return code
