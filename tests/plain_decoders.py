"""The product decoders as their papers state them: the plain twins of the tuned kernels.

They rest on BchCode.decode, which test_bch.py checks against galois. Each takes one frame, and
gives its hard decisions and the number of half-iterations that it ran.
"""

import numpy as np

# Thresholds take the nearest magnitude whose 1 + 8 |LLR| has four fraction bits.
GRID = np.array(
    [((1 + fraction / 16) * 2**exponent - 1) / 8 for exponent in range(8) for fraction in range(16)]
)[:127]


def on_grid(weight):
    return GRID[np.abs(GRID - weight).argmin()]


class Counting:
    """Stands for a twin's BchCode, and counts its BDD calls: the words that are no codewords."""

    def __init__(self, bch):
        self.uncounted, self.n, self.k, self.t, self.calls = bch, bch.n, bch.k, bch.t, 0

    def decode(self, words):
        """In three dimensions, they are each word's trials, of which equal ones take one call."""
        decoded = self.uncounted.decode(words)
        if words.ndim == 3:
            for trials, corrected in zip(words, decoded.corrected, strict=True):
                self.calls += len({trial.tobytes() for trial in trials[corrected != 0]})
        else:
            self.calls += np.count_nonzero(decoded.corrected)
        return decoded


def is_codeword(bch, bits):
    bch = getattr(bch, "uncounted", bch)
    return not (bch.decode(bits).corrected.any() or bch.decode(bits.T).corrected.any())


def iterate(bch, llrs, halves, half_iteration):
    bits = (llrs < 0).astype(np.uint8)
    for half in range(halves):
        if is_codeword(bch, bits):
            return bits, half
        bits = half_iteration(half, bits.T, llrs.T).T if half % 2 else half_iteration(half, bits, llrs)
    return bits, halves


def combine(table, half, decoded, failed, llrs):
    received = (llrs < 0).astype(np.uint8)
    on_success = np.where(np.abs(llrs) < on_grid(table.disagree[half]), decoded, received)
    return np.where(failed, received ^ (np.abs(llrs) < on_grid(table.fail[half])), on_success)


def ibdd(bch, llrs, halves, table):
    def half_iteration(half, bits, llrs):
        decoded, corrected = bch.decode(bits)
        is_soft = table and half < len(table.fail)
        return combine(table, half, decoded, corrected[:, None] < 0, llrs) if is_soft else decoded

    return iterate(bch, llrs, halves, half_iteration)


def extrinsic(bch, llrs, halves, table):
    def half_iteration(half, bits, llrs):
        if half >= len(table.fail):
            return bch.decode(bits).words
        # For each bit of each word: that word with this one bit as the channel gave it.
        trials, diagonal = np.repeat(bits[:, None], bch.n, axis=1), np.arange(bch.n)
        trials[:, diagonal, diagonal] = llrs < 0
        decoded, corrected = bch.decode(trials)
        return combine(table, half, decoded[:, diagonal, diagonal], corrected < 0, llrs)

    return iterate(bch, llrs, halves, half_iteration)


def ideal(bch, llrs, halves, sent):
    def half_iteration(half, bits, llrs):
        bch.decode(bits)  # the genie only overrules it
        words = sent.T if half % 2 else sent
        return np.where((bits != words).sum(axis=1, keepdims=True) <= bch.t, words, bits)

    return iterate(bch, llrs, halves, half_iteration)


def anchor(bch, llrs, halves, visits=1):
    bits = (llrs < 0).astype(np.uint8)
    words = [(side, index) for side in (0, 1) for index in range(bch.n)]
    status, conflicts, flips = dict.fromkeys(words, "eligible"), {word: set() for word in words}, {}

    def flip(word, crossing):
        bits[(word[1], crossing[1]) if word[0] == 0 else (crossing[1], word[1])] ^= 1
        if status[crossing] in ("failed", "frozen"):
            status[crossing] = "eligible"
            while conflicts[crossing]:
                conflicts[conflicts[crossing].pop()].remove(crossing)

    def backtrack(word):
        while conflicts[word]:
            conflicts[other := conflicts[word].pop()].remove(word)
            if not conflicts[other]:
                status[other] = "eligible"
        for crossing in flips[word]:
            if status[crossing] != "anchor":
                flip(word, crossing)
        status[word] = "frozen"

    def decode(word):
        received = bits[:, word[1]] if word[0] else bits[word[1]]
        decoded, corrected = bch.decode(received)
        if corrected < 0:
            status[word] = "failed"
            return
        flips[word], unseated = [(1 - word[0], bit) for bit in np.flatnonzero(decoded != received)], []
        for crossing in flips[word]:
            if status[crossing] == "anchor" and conflicts[crossing]:
                unseated.append(crossing)
            elif status[crossing] == "anchor":
                status[word] = "frozen"
                conflicts[word].add(crossing)
                conflicts[crossing].add(word)
        if status[word] == "eligible":
            for crossing in flips[word]:
                flip(word, crossing)
            status[word] = "anchor"
            for crossing in unseated:
                backtrack(crossing)

    for half in range(halves):
        if is_codeword(bch, bits):
            return bits, half
        for word in words * visits:
            if word[0] == half % 2 and status[word] == "eligible":
                decode(word)
    return bits, halves
