"""What every code knows, and the codes by name."""

import functools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from feclink._base import arguments as _arguments, names
from feclink._base.errors import InputError
from feclink._base.users_code import is_users
from feclink._kernels.layouts import as_bits, pack, unpack


class Code(_arguments.Remembered):
    """A code turns frames of `message_shape` into words of `word_shape`. Set those, and write `encode`.

    >>> class Repetition(Code):
    ...     name, message_shape, word_shape = "repetition", (100,), (300,)
    ...
    ...     def encode(self, messages):
    ...         return np.tile(messages, 3)
    >>> round(Repetition().rate, 3)
    0.333
    """

    name: str  # in results and on the wire; for a built-in code, what `--code` takes
    message_shape: tuple[int, ...]
    word_shape: tuple[int, ...]
    memory = 0  # how many earlier frames a word depends on
    default_decoder = ""  # a built-in decoder's name
    default_interleaver = "random"  # a built-in interleaver's name
    is_linear = False  # True if the sum of two words is a word, so that the zero word can stand for all
    family = ""  # begins the names of its blocks in the meters
    _waterfall_raw_ber: float | None = None  # at which about half of its words fail, if that is known
    symbol_bits = 1  # the bits that it corrects together, which a concatenation keeps together
    _checked_pairs = 0  # the pairs of bits at a word's start of which it checks only the XOR

    @functools.cached_property
    def label(self) -> str:
        """Its name in plots and titles."""
        return self.name

    @functools.cached_property
    def rate(self) -> float:
        """Information bits for each coded bit."""
        return math.prod(self.message_shape) / math.prod(self.word_shape)

    def notes(self) -> dict[str, Any]:
        """What blocks downstream, and the far end of a socket, learn about the code."""
        return {"code": self.name, "code_rate": self.rate} | ({"memory": self.memory} if self.memory else {})

    def message_part(self, words: np.ndarray) -> np.ndarray:
        """(frames, *word_shape) bits or LLRs -> those of the message. A code with memory may give them."""
        raise NotImplementedError

    @property
    def _shows_its_message(self) -> bool:
        return type(self).message_part is not Code.message_part

    def _tail(self, decoding_delay: int) -> int:
        """The frames that must follow the last counted one, behind a decoder with that delay."""
        if not self.memory:
            return 0
        at_the_end = decoding_delay or getattr(self, "default_window", 1) - 1
        return at_the_end + self._has_weak_start

    @property
    def _file_hash(self) -> str:
        """Of what it took from a file, if anything, since its name then does not say which code it is."""
        return ""

    @property
    def _has_weak_start(self) -> bool:
        """Are some bits of a chain's first frame in only one word, as in oFEC?"""
        return bool(getattr(self, "idle_words", 0))

    @property
    def _has_users_part(self) -> bool:
        """If so, what it promises is tried before it is relied on."""
        return is_users(self)

    def _remark_on_line(self, modulation: str, keeps_pairs: Callable[[], bool]) -> None:
        """Say so if it was made for other symbols, or for an interleaver that keeps pairs of bits whole."""

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """(frames, *message_shape) bits -> (frames, *word_shape) bits."""
        raise InputError(f"the code {self.name} needs an encode method")

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        """The same with eight bits a byte along the last axis, lowest first. Override it for speed."""
        words = as_bits(self.encode(unpack(messages, self.message_shape[-1])), f"the words of {self.name}")
        if words.shape != (wanted := (len(messages), *self.word_shape)):
            raise InputError(f"the code {self.name} gave words of shape {words.shape}, not {wanted}")
        return pack(words)

    def _encode_by_packing(self, messages: np.ndarray) -> np.ndarray:
        """`encode`, for a code that has its own `encode_packed`."""
        bits = as_bits(messages, "message bits")
        frames = self.as_frames(bits, self.message_shape, "message bits")
        words = unpack(self.encode_packed(pack(frames)), self.word_shape[-1])
        return words if bits.ndim == frames.ndim else words[0]

    def encoder(self) -> Any:
        """Something with `encode_packed` for one stream. A code with memory gives a new one each time."""
        return self

    def encode_pieces(self, pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """One stream that is too long to hold, some frames of message bits at a time."""
        encoder = self.encoder()
        for piece in pieces:
            frames = self.as_frames(as_bits(piece, "message bits"), self.message_shape, "message bits")
            yield unpack(encoder.encode_packed(pack(frames)), self.word_shape[-1])

    def as_frames(self, values: np.ndarray, shape: tuple[int, ...], what: str) -> np.ndarray:
        """Check that `values` are one frame of `shape` or several, and give them as (frames, *shape)."""
        if values.ndim - len(shape) not in (0, 1) or values.shape[-len(shape) :] != shape:
            raise InputError(
                f"the code {self.label} takes {what} of shape (frames, {', '.join(map(str, shape))}), "
                f"not {values.shape}; reshape them or choose their code"
            )
        return values.reshape(-1, *shape)

    def frames_in(self, values: np.ndarray, shape: tuple[int, ...], what: str) -> np.ndarray:
        """Give one frame of `shape`, several, or a flat array of whole frames, as (frames, *shape)."""
        if values.ndim != 1:
            return self.as_frames(values, shape, what)
        if not values.size or values.size % math.prod(shape):
            raise InputError(
                f"the code {self.label} has {math.prod(shape):,} {what} in a frame, and {values.size:,} are "
                "no whole number of frames; cut or pad them, or choose their code"
            )
        return values.reshape(-1, *shape)


class _Loaded(str):
    """A name that carries its code, so that the code's file is read once, and no worker needs it."""

    code: Code


def code_of(code: Code | str | tuple[int, int]) -> Code:
    """A code from its name, such as "bch:255,231". A pair (n, k) is the product of that BCH code.

    Arguments may follow the name, as in "255,231,primitive_polynomial=0x187".

    >>> code_of((255, 231)).label, code_of("bch:255,231").word_shape
    ('(255,231)²', (255,))
    """
    if isinstance(code, Code):
        for attribute in "name", "message_shape", "word_shape":
            if not getattr(code, attribute, None):
                raise InputError(f"the code {type(code).__name__} must have a {attribute}")
        return code
    if isinstance(code, _Loaded):
        return code.code
    if isinstance(code, tuple | list) and len(code) == 2:
        return names.built_in(names.CODES, "N,K")[0](*code)
    if not isinstance(code, str):
        raise InputError(f"the code is a pair (n, k), such as (255, 231), a name or a Code, not {code!r}")
    maker, numbers, arguments = _parsed(code)
    return maker(*numbers, **arguments)


def _parsed(spec: str) -> tuple[Any, list[Any], dict[str, Any]]:
    """What makes a built-in code, the numbers or the file in its name, and the arguments that follow."""
    if parts := outer_and_inner(spec):
        return _parsed_concatenation(*parts)
    name, written = _arguments.split_spec(spec)
    form, numbers = re.sub(r"[\s()]", "", name.lower()), list[Any]()
    if with_file := names.file_in(name):
        form, numbers = with_file[0], [with_file[1]]
    elif match := re.fullmatch(r"(.*:)?(\d{1,9}),(\d{1,9})", form):
        form, numbers = f"{match[1] or ''}N,K", [int(match[2]), int(match[3])]
    elif match := re.fullmatch(r"(\d{1,9}),(\d{1,9})x(\d{1,9}),(\d{1,9})", form):
        form, numbers = "N,KxN,K", [int(number) for number in match.groups()]
    if not (makers := names.built_in(names.CODES, form)):
        forms = " or ".join(names.names_in(names.CODES))
        raise InputError(f"{spec!r} is not a code; write {forms}, such as --code 255,231")
    _arguments.require_taken(written, list(_defaults(makers[0])), f"the code {name}")
    return makers[0], numbers, _arguments.typed_arguments(makers[0], written, name)


def outer_and_inner(spec: str) -> tuple[str, str, dict[str, Any]] | None:
    """Of OUTER+INNER: the two names, and those arguments at its end that are the concatenation's own."""
    pluses = [found.start() for found in re.finditer(r"\+", spec) if not _is_in_a_value(spec, found.start())]
    if not pluses:
        return None
    outer, (inner, written) = spec[: pluses[-1]].strip(), _arguments.split_spec(spec[pluses[-1] + 1 :])
    if not (outer and inner):
        raise InputError(f"{spec!r} lacks a code; write OUTER+INNER, such as --code kp4+bch:126,110")
    own: dict[str, Any] = {name: written.pop(name) for name in ("interleaver", "words") if name in written}
    return outer, _arguments.spec_of(inner, written), own


def _is_in_a_value(spec: str, at: int) -> bool:
    """Is this plus sign in a number such as 1e+3, or in the name of a file?"""
    before, after = re.split("[:,]", spec[:at])[-1], re.split("[:,]", spec[at:])[0]
    if re.search(r"=[-\d.]+e$", before, re.IGNORECASE):
        return True
    starts = [0, *(found.end() for found in re.finditer(r"\+", before))]
    ends = [len(after), *(found.start() for found in re.finditer(r"\+", after) if found.start())]
    paths = (before[start:] + after[:end] for start in starts for end in ends)
    return any(os.path.isfile(os.path.expanduser(path)) for path in paths)


def _parsed_concatenation(
    outer: str, inner: str, own: dict[str, Any]
) -> tuple[Any, list[Any], dict[str, Any]]:
    (maker,) = names.built_in(names.CODES, "OUTER+INNER")
    if "interleaver" in own:
        own["interleaver"] = own["interleaver"].lower()  # no longer typed text, so "none" stays a name
    return maker, [outer, inner], _arguments.typed_arguments(maker, own, "the concatenation")


def _defaults(maker: Any) -> dict[str, Any]:
    """A built-in code's arguments are those that only a keyword can give."""
    parameters = _arguments.parameters_of(maker).values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def _spec(code: str | tuple[int, int]) -> str:
    return code if isinstance(code, str) else "{},{}".format(*code)


def code_arguments(code: Code | str | tuple[int, int]) -> dict[str, Any]:
    """What the code was made with, defaults included. Of a copy of a user's code, nothing is known."""
    if not isinstance(code, Code):
        maker, _, given = _parsed(_spec(code))
        return _defaults(maker) | given
    call = _arguments.call_of(code)
    return (call.arguments() or {}) if call else {}


def varied_code(code: Code | str | tuple[int, int], **changes: Any) -> Code | str:
    """The code with other arguments. A built-in one comes as its name, with those that are not defaults."""
    if isinstance(code, Code):
        call = _arguments.call_of(code)
        assert call
        return call.again(**_arguments.typed_arguments(call.maker, changes, code.name))
    if isinstance(code, _Loaded) and not changes:
        return code
    maker, _, given = _parsed(_spec(code))
    given |= _arguments.typed_arguments(maker, changes, _spec(code))
    unusual = {
        name: given[name] for name, usual in _defaults(maker).items() if given.get(name, usual) != usual
    }
    built = code_of(code)
    spec = _arguments.spec_of(built.name, unusual)
    if not built._file_hash:
        return spec
    loaded = _Loaded(spec)
    loaded.code = code_of(spec) if changes else built
    return loaded
