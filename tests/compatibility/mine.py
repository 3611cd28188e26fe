"""A user's parts. Stored sweeps hold hashes of these classes, so add new ones and leave these as they are."""

import numpy as np
from feclink import SYMBOLS, Block, fec

HALF_ITERATIONS = 2


class RowsAndColumns:
    is_hard = True

    def __init__(self, code, passes=2):
        self.code, self.passes = code, passes

    def decode(self, llrs):
        bits = llrs < 0
        for _ in range(HALF_ITERATIONS * self.passes):
            bits = self.code.component.decode(bits).words.transpose(0, 2, 1)
        return bits[:, : self.code.k, : self.code.k]


class Clipper(Block):
    takes = gives = SYMBOLS
    stateless = True

    def __init__(self, level):
        self.level = level

    def process(self, symbols):
        return np.where(np.abs(symbols) > self.level, symbols * np.float32(0.875), symbols)


class Repetition(fec.Code):
    name, message_shape, word_shape = "repetition", (1000,), (3000,)

    def encode(self, messages):
        return np.tile(messages, 3)


class Summing:
    def __init__(self, code):
        self.code = code

    def decode(self, llrs):
        return llrs.reshape(-1, 3, 1000).sum(axis=1) < 0


class Pipelined:
    frame_delay = 1

    def __init__(self, code):
        self.decoder = fec.Decoder(code, "ibdd")
        self.last = np.zeros((1, *code.message_shape), np.uint8)

    def decode(self, llrs):
        bits = np.concatenate([self.last, self.decoder.decode(llrs).bits])
        self.last = bits[-1:]
        return bits[:-1]
