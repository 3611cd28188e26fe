"""KP4 beside Phil Karn's libfec, in CPU time on one core.

Both sides get batch after batch of distinct words, each freshly copied, as if the block before had made it.
"""

import ctypes
import ctypes.util
import time
from collections.abc import Callable

import numpy as np
from feclink import fec
from feclink._base.allocator import keep_freed_memory
from feclink._kernels.llr8 import compress
from timing import in_turn, megabits, ratio, table

_BATCHES, _WORDS, _ROUNDS = 12, 256, 15
_RAW_BERS = 2.4e-4, 2e-3
_N, _K, _BITS = 544, 514, 10


def _symbols(bits: np.ndarray) -> np.ndarray:
    return (bits.reshape(*bits.shape[:-1], -1, _BITS) @ (1 << np.arange(_BITS, dtype=np.intc))).astype(
        np.intc
    )


def _cpu_seconds(call: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    call(*arguments)
    return time.process_time() - began


def _address(symbols: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(symbols.ctypes.data)


def _call_each(function: Callable[..., int], calls: list[tuple]) -> None:
    for arguments in calls:
        function(*arguments)


class _Libfec:
    """It works in place on symbols. The time of as many empty calls from Python is not charged to it."""

    def __init__(self, path: str) -> None:
        library, self._empty = ctypes.CDLL(path), ctypes.CDLL(None).abs
        library.init_rs_int.restype = ctypes.c_void_p
        code = ctypes.c_void_p(library.init_rs_int(_BITS, 0x409, 0, 1, _N - _K, 2**_BITS - 1 - _N))
        self.words = np.zeros((_WORDS, _N), np.intc)
        self._encoding = library.encode_rs_int, [(code, _address(w), _address(w[_K:])) for w in self.words]
        self._decoding = library.decode_rs_int, [(code, _address(w), None, 0) for w in self.words]

    def seconds(self, batches: np.ndarray) -> float:
        """To encode messages, or to decode words."""
        length = batches.shape[-1]
        function, calls = self._encoding if length == _K else self._decoding
        total = 0.0
        for batch in batches:
            self.words[:, :length] = batch
            total += _cpu_seconds(_call_each, function, calls) - _cpu_seconds(_call_each, self._empty, calls)
        return total


def _row(work: str, call: Callable, batches: np.ndarray, peer: _Libfec, bits: np.ndarray) -> tuple[str, ...]:
    call(batches[0])
    symbols = _symbols(bits)
    seconds = in_turn(
        lambda: sum(_cpu_seconds(call, batch.copy()) for batch in batches),
        lambda: peer.seconds(symbols),
        rounds=_ROUNDS,
    )
    ours, theirs = _BATCHES * _WORDS * _K * _BITS / seconds
    return work, megabits(np.median(ours)), megabits(np.median(theirs)), ratio(ours, theirs)


def _decoding_row(peer: _Libfec, received: np.ndarray, raw_ber: float) -> tuple[str, ...]:
    """Ours starts from one-byte LLRs, as in a link."""
    decoder, llrs = fec.Decoder("kp4"), 4 - 8 * received.astype(np.float32)
    row = _row(f"Decoding at a raw BER of {raw_ber:g}", decoder._decode_batch, compress(llrs), peer, received)
    if not np.array_equal(_symbols(decoder.decode(llrs[-1]).bits), peer.words[:, :_K]):
        raise RuntimeError("libfec decoded to other messages")
    return row


def report() -> None:
    if not (path := ctypes.util.find_library("fec")):
        print("libfec is not installed (Debian's libfec-dev), so KP4's rows are left out.\n")
        return
    keep_freed_memory()  # as a running link does
    code, peer, random = fec.code_of("kp4"), _Libfec(path), np.random.default_rng(1)
    messages = random.integers(0, 2, (_BATCHES, _WORDS, _K * _BITS), np.uint8)
    words = np.array([code.encode(batch) for batch in messages])
    rows = [_row("Encoding", code.encode_packed, np.packbits(messages, -1, "little"), peer, messages)]
    if not np.array_equal(_symbols(words[-1]), peer.words):
        raise RuntimeError("libfec encoded to other words")
    rows += [_decoding_row(peer, words ^ (random.random(words.shape) < ber), ber) for ber in _RAW_BERS]
    table("KP4 on one core", ("Work", "feclink", "libfec", "Ratio"), rows)
