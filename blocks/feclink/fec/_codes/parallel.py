"""Several streams of one code side by side, as one code, for an interleaver that merges them."""

from typing import Any

import numpy as np

from feclink.fec._codes.code import Code


class Parallel(Code):
    """A frame holds one frame of each stream."""

    def __init__(self, single: Code, streams: int) -> None:
        self.single, self.streams = single, streams
        self.name, self.label, self.family = single.name, single.label, single.family
        self.memory, self.default_decoder, self.is_linear = (
            single.memory,
            single.default_decoder,
            single.is_linear,
        )
        self.message_shape, self.word_shape = (streams, *single.message_shape), (streams, *single.word_shape)

    def notes(self) -> dict[str, Any]:
        return self.single.notes()

    def message_part(self, words: np.ndarray) -> np.ndarray:
        parts = self.single.message_part(words.reshape(-1, *self.single.word_shape))
        return parts.reshape(len(words), *self.message_shape)

    def _tail(self, decoding_delay: int) -> int:
        return self.single._tail(decoding_delay)

    @property
    def _has_weak_start(self) -> bool:
        return self.single._has_weak_start

    def encoder(self) -> "_Encoders":
        return _Encoders([self.single.encoder() for _ in range(self.streams)])

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        return self.encoder().encode_packed(messages)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        return next(self.encode_pieces([messages]))


class _Encoders:
    def __init__(self, encoders: list[Any]) -> None:
        self._encoders = encoders

    def encode_packed(self, messages: np.ndarray) -> np.ndarray:
        streams = np.ascontiguousarray(messages.swapaxes(0, 1))
        return np.stack(
            [one.encode_packed(own) for one, own in zip(self._encoders, streams, strict=True)], axis=1
        )


def in_streams(code: Code, streams: int) -> Code:
    return code if streams == 1 else Parallel(code, streams)


def single_of(code: Any) -> Any:
    """The code that a decoder sees."""
    return code.single if isinstance(code, Parallel) else code
