"""Anchor decoding of a zipper code's chain, written plainly."""

from collections import defaultdict

import numpy as np
from plain_zipper import Chain


class PlainAnchors:
    """A word is (block, number), and a bit is its index among all sent bits."""

    def __init__(self, code, llrs):
        self.code, self.chain = code, Chain(code, len(llrs))
        self.bits = np.append(code.word_rows(llrs).ravel() < 0, False).astype(np.uint8)
        self.status, self.conflicts, self.flips = defaultdict(lambda: "eligible"), defaultdict(set), {}
        self.backtracks, self.calls = 0, [0] * len(llrs)

    def crossing(self, word, bit):
        """The other word that holds this bit, or None if the chain has none."""
        first = bit // self.chain.members[0, :, self.code.sources.shape[1] :].size
        holders = np.argwhere(self.chain.members[first : first + self.code.memory + 1] == bit)
        words = {(first + block, number) for block, number, _ in holders.tolist()}
        return next(iter(words - {word}), None)

    def end_conflicts(self, word):
        while self.conflicts[word]:
            self.conflicts[other := self.conflicts[word].pop()].remove(word)
            if self.status[other] == "frozen" and not self.conflicts[other]:
                self.status[other] = "eligible"

    def flip(self, bit, other):
        self.bits[bit] ^= 1
        if self.status[other] != "anchor":
            self.end_conflicts(other)
            self.status[other] = "eligible"

    def backtrack(self, word):
        self.end_conflicts(word)
        for bit, other in self.flips[word]:
            if self.status[other] != "anchor":
                self.flip(bit, other)
        self.status[word] = "frozen"
        self.backtracks += 1

    def decode_word(self, word):
        members = self.chain.members[word]
        decoded, corrected = self.code.component.decode(self.bits[members])
        self.calls[word[0]] += int(corrected != 0)
        wrong = members[decoded != self.bits[members]].tolist()
        if corrected < 0 or self.chain.zero in wrong:
            self.status[word] = "failed"
            return
        self.flips[word], unseated = [(bit, self.crossing(word, bit)) for bit in wrong], []
        for other in dict.fromkeys(other for _, other in self.flips[word]):
            if self.status[other] == "anchor" and self.conflicts[other]:
                unseated.append(other)
            elif self.status[other] == "anchor":
                self.status[word] = "frozen"
                self.conflicts[word].add(other)
                self.conflicts[other].add(word)
        if self.status[word] == "eligible":
            for bit, other in self.flips[word]:
                self.flip(bit, other)
            self.status[word] = "anchor"
            for other in unseated:
                self.backtrack(other)

    def decode(self, window, iterations, is_chain_start=True):
        blocks, given = len(self.chain.members), []
        first_whole = 0 if is_chain_start else self.code.memory
        order = [number for group in self.chain.groups(1) for number in group]
        for head in range(blocks + window - 1):
            held = range(min(head, blocks - 1), max(head - window + 2, first_whole) - 1, -1)
            for word in [(block, number) for block in held for number in order] * iterations:
                if self.status[word] == "eligible":
                    self.decode_word(word)
            for number in order:
                self.end_conflicts((head - window + 2, number))
                self.status[head - window + 2, number] = "eligible"
            if head >= window - 1:
                given.append(self.bits[:-1].reshape(self.chain.shape)[head - window + 1].copy())
        return self.code.message_of_rows(np.array(given))
