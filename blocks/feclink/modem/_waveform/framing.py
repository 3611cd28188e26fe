"""The frame format for unframed sample streams. docs/formats.md describes it for other implementers."""

import functools

import numpy as np

from feclink._kernels.random import FRAMING, random_words
from feclink.modem._waveform.header import Header

WORD = 16  # symbols in a header word, and in each piece of the preamble that is correlated alone
PREAMBLE, HEADER, POSTAMBLE, PILOT_PERIOD = 64, 22 * WORD, 64, 64
HEAD = PREAMBLE + HEADER
BLOCK = 32  # the receiver tracks the phase in blocks of this many symbols, and a frame is whole blocks
_WALSH = 1 - 2 * (np.bitwise_count(np.arange(WORD)[:, None] & np.arange(WORD)) & 1).astype(np.float32)


def _qpsk(sequence: int, count: int, size: int) -> np.ndarray:
    """Pseudo-random unit QPSK: sequence 0 covers the head, 1 is the pilots, 2 + f ends frame f."""
    words = random_words(1, FRAMING, sequence, count, size)
    return ((1 - 2 * (words & 1) + 1j * (1 - (words & 2))) * np.sqrt(0.5)).astype(np.complex64)


@functools.cache
def head_signs() -> np.ndarray:
    """The preamble, then the scrambler of the header. Both are real, so swapping I and Q keeps them."""
    return np.sign(_qpsk(0, 1, HEAD)[0].real)


def head_symbols(digits: np.ndarray) -> np.ndarray:
    """(frames, 22) hexadecimal digits -> (frames, HEAD). Each digit is one of 16 orthogonal words."""
    words = np.zeros((len(digits), HEAD // WORD), np.intp)  # the preamble is word 0, which is all ones
    words[:, PREAMBLE // WORD :] = digits
    return _WALSH[words].reshape(len(digits), HEAD) * head_signs()


def read_digits(heads: np.ndarray) -> np.ndarray:
    """The strongest word in each place. Its phase does not matter, so this needs no carrier recovery."""
    words = (heads * head_signs())[:, PREAMBLE:].reshape(-1, WORD)
    return np.abs(words @ _WALSH).argmax(axis=1).reshape(len(heads), -1)


class Layout:
    """Where the parts of a frame lie: head, then a pilot before every 63 payload symbols, then the tail."""

    def __init__(self, payload_symbols: int) -> None:
        self.payload_symbols = payload_symbols
        pilots = -(-payload_symbols // (PILOT_PERIOD - 1))
        self.tail = HEAD + pilots + payload_symbols
        self.length = -(-(self.tail + POSTAMBLE) // BLOCK) * BLOCK
        self._pilots = _qpsk(1, 1, pilots)[0]

    def postambles(self, first: int, count: int) -> np.ndarray:
        """They differ from frame to frame, which exposes a loss of exactly a frame's worth of samples."""
        return _qpsk(2 + first, count, self.length - self.tail)

    def template(self) -> np.ndarray:
        """A frame whose head and tail have had their modulation removed, with zeros for the payload."""
        known = np.ones(self.length, np.complex64)
        known[HEAD : self.tail] = 0
        known[HEAD : self.tail : PILOT_PERIOD] = self._pilots
        return known

    def _runs(self, frames: np.ndarray, payload: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Matching views of the two arrays: the whole runs between pilots, and the last, shorter one."""
        runs, count = self.payload_symbols // (PILOT_PERIOD - 1), len(frames)
        framed, bare = HEAD + runs * PILOT_PERIOD, runs * (PILOT_PERIOD - 1)
        between_pilots = frames[:, HEAD:framed].reshape(count, runs, PILOT_PERIOD)[:, :, 1:]
        whole = between_pilots, payload[:, :bare].reshape(between_pilots.shape)
        return [whole, (frames[:, framed + 1 : self.tail], payload[:, bare:])]

    def assemble(self, header: Header, payload: np.ndarray) -> np.ndarray:
        """Frames numbered from `header.number`."""
        frames = np.empty((len(payload), self.length), np.complex64)
        frames[:, :HEAD] = head_symbols(header.digits(len(payload)))
        frames[:, HEAD : self.tail : PILOT_PERIOD] = self._pilots
        frames[:, self.tail :] = self.postambles(header.number, len(payload))
        for framed, bare in self._runs(frames, payload):
            framed[...] = bare
        return frames

    def payload(self, frames: np.ndarray) -> np.ndarray:
        payload = np.empty((len(frames), self.payload_symbols), frames.dtype)
        for framed, bare in self._runs(frames, payload):
            bare[...] = framed
        return payload
