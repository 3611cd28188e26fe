"""Zipper codes: an endless list of component words, each of which begins with bits of earlier ones."""

import copy
import functools
import math
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink._kernels.layouts import as_bits, pack, unpack
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import Code
from feclink.fec._codes.zipper_encoder import RowEncoder
from feclink.fec._codes.zipper_map import wiring


class ZipperCode(Code):
    """A coupled code, given by its map (Sukmadji, Martínez-Peñas and Kschischang). A frame is one block.

    A block is `len(sources)` words of `component`. A word's first bits are copied and not sent, then come
    its message bits, then its parity. `sources[word, i]` says where its bit i is from: (blocks back, word,
    sent bit), or (-1, 0, 0) for a constant 0. Every sent bit is copied once. The blocks before the first
    are zero, and so are all copied bits of the first block's first `idle_words`.

    >>> rows, columns = np.indices((32, 32))
    >>> staircase = ZipperCode(BchCode(64, 51), np.dstack([1 + 0 * rows, columns, rows]), "mine")
    >>> staircase.message_shape, staircase.word_shape
    ((32, 19), (32, 32))
    """

    default_decoder, family = "ibdd-cr", "Zipper"
    is_linear = True
    default_window = 7  # in blocks

    def __init__(self, component: BchCode, sources: np.ndarray, name: str, *, idle_words: int = 0) -> None:
        if not isinstance(component, BchCode):
            raise InputError(f"a zipper code's component is a BchCode, not {component!r}")
        require_range("idle_words", idle_words, 0, len(sources), whole=True)
        self.component, self.name = component, name
        self._wiring = wiring(sources, component.n, component.k, idle_words)
        self.sources = np.array(sources)
        self.idle_words, self.memory = idle_words, self._wiring.memory
        self.default_window = max(self.default_window, 3 * self.memory + 1)
        self.message_shape = self._message_rows = self._wiring.words, component.k - self._wiring.copied
        self.word_shape = self._word_rows = self._wiring.words, self._wiring.sent
        # A standard may send a block's bits in another order: entry i is where bit i of the rows goes.
        self._message_order: np.ndarray | None = None
        self._word_order: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def notes(self) -> dict[str, Any]:
        return self.component.notes() | super().notes()

    def word_rows(self, words: np.ndarray) -> np.ndarray:
        """(frames, *word_shape) values -> (frames, words, sent bits), a component word to a row."""
        return _as_rows(words, self._word_order, self._word_rows)

    def message_of_rows(self, rows: np.ndarray) -> np.ndarray:
        """The message's values among rows of sent bits, or of message bits, as (frames, *message_shape)."""
        return _from_rows(rows[..., : self._message_rows[1]], self._message_order, self.message_shape)

    def message_part(self, words: np.ndarray) -> np.ndarray:
        """(frames, *word_shape) bits or LLRs -> those of the message."""
        return self.message_of_rows(self.word_rows(words))

    def _packed_message(self, packed_rows: np.ndarray) -> np.ndarray:
        if self._message_order is None:
            return packed_rows
        return pack(self.message_of_rows(unpack(packed_rows, self._message_rows[1])))

    @functools.cached_property
    def _in_rows(self) -> "ZipperCode":
        """The same code with a component word to a row, which spares sorting its bits."""
        code = copy.copy(self)
        code._message_order = code._word_order = None
        code.message_shape, code.word_shape = self._message_rows, self._word_rows
        return code

    def encoder(self) -> "ChainEncoder":
        return ChainEncoder(self)

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        return self.encoder().encode_packed(messages)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """One chain from its start: (frames, *message_shape) bits -> (frames, *word_shape) bits.

        A flat array gives a flat one. Zeros fill its last block.
        """
        bits = as_bits(messages, "message bits")
        if bits.ndim == 1:
            filled = np.pad(bits, (0, -len(bits) % math.prod(self.message_shape)))
            return self.encode(filled.reshape(-1, *self.message_shape)).ravel()
        frames = self.as_frames(bits, self.message_shape, "message bits")
        words = unpack(self.encode_packed(pack(frames)), self.word_shape[-1])
        return words if bits.ndim == frames.ndim else words[0]


def _as_rows(frames: np.ndarray, order: np.ndarray | None, shape: tuple[int, int]) -> np.ndarray:
    if order is None:
        return frames
    return frames.reshape(len(frames), order.size).take(order, axis=1).reshape(len(frames), *shape)


def _from_rows(rows: np.ndarray, order: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    if order is None:
        return rows
    frames = np.empty((len(rows), order.size), rows.dtype)
    for frame, own in zip(frames, rows, strict=True):  # twice as fast as indexing all at once
        frame[order] = own.ravel()
    return frames.reshape(len(rows), *shape)


class ChainEncoder:
    """Encodes one chain, a batch of blocks at a time."""

    def __init__(self, code: ZipperCode) -> None:
        self._code, self._rows = code, RowEncoder(code.component._locator, code._wiring)

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        code = self._code
        if code._message_order is None:
            return self._rows.encode(messages)
        rows = _as_rows(unpack(messages, code.message_shape[-1]), code._message_order, code._message_rows)
        words = unpack(self._rows.encode(pack(rows)), code._word_rows[1])
        return pack(_from_rows(words, code._word_order, code.word_shape))
