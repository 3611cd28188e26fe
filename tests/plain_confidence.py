"""iBDD-WC as the manual states it: the plain twin of its kernels.

Each word is an object that keeps all else to itself. It learns of the others only through their `Message`:
their bits, and one confidence. It rests on BchCode.decode, which test_bch.py checks against galois.
LLRs, costs and odds are whole eighths.
"""

import math
from typing import NamedTuple

import numpy as np
from feclink._kernels.llr8 import compress
from feclink.fec._tables.confidence_weights import patterns_of

STRONGEST, ENOUGH = 127, 72


class Message(NamedTuple):
    bits: np.ndarray
    confidence: int  # 0 to 15


def eighths(llrs):
    """Odd numbers: the middles of steps of 1/4, taken from the one-byte LLRs that every decoder gets."""
    codes = compress(llrs).astype(int)
    exponent, fraction = np.divmod(np.where(codes < 0, ~codes, codes), 16)
    magnitudes = ((1 + fraction / 16) * 2**exponent - 1) / 8
    return np.where(codes < 0, -1, 1) * np.minimum(2 * np.floor(4 * magnitudes).astype(int) + 1, STRONGEST)


def doubt(magnitudes):
    """The sum of ln(1 + exp(-|x|)), in 64ths."""
    steps = magnitudes // 2
    return int(np.max([40 - 6 * steps, 30 - 3 * steps, (20 - steps) // 2, 0 * steps], axis=0).sum())


def soft_minimum(a, b):
    return min(a, b) - round(8 * math.log1p(math.exp(-abs(a - b) / 8)))


def signed(bits, confidences):
    return 8 * np.asarray(confidences) * (1 - 2 * np.asarray(bits, int))


class Word:
    def __init__(self, bch, llrs):
        self._bch, self._llrs, self._codeword = bch, llrs, None
        self.message, self.bdd_calls = Message((llrs < 0).astype(np.uint8), 0), 0

    @property
    def holds(self):
        return self._codeword is not None

    def _trials(self, signs, magnitudes, patterns):
        """The result of each pattern, or None."""
        weakest = np.argsort(magnitudes, kind="stable")
        for pattern in patterns:
            flipped = signs.copy()
            if self._bch.extended:  # the weakest bit leaves a number of errors with the parity of t
                pattern = 2 * pattern + (int(signs.sum()) + pattern.bit_count() + self._bch.t) % 2
            flipped[[weakest[rank] for rank in range(pattern.bit_length()) if pattern >> rank & 1]] ^= 1
            decoded, corrected = self._bch.decode(flipped)
            self.bdd_calls += int(corrected != 0)
            yield decoded if corrected >= 0 else None

    def take_turn(self, bits, confidences, weights, entry, patterns):
        """`bits` and `confidences` are those that the crossing words sent, one for each position."""
        x = self._llrs + signed(bits, confidences)
        signs, magnitudes = (x < 0).astype(np.uint8), np.minimum(abs(x), STRONGEST)
        odds = round(8 * (self._bch.n - self._bch.k) * math.log(2)) + round(8 * weights.bias[entry])
        odds -= round(64 * weights.slope[entry]) * doubt(magnitudes) // 512

        def cost_of(codeword):
            return math.inf if codeword is None else int(magnitudes[codeword != signs].sum())

        cost, rival = cost_of(self._codeword), math.inf
        if cost > max(odds - ENOUGH, 0):
            is_codeword = self._bch.decode(signs).corrected == 0
            for found in [signs] if is_codeword else self._trials(signs, magnitudes, patterns):
                if cost_of(found) < cost:
                    self._codeword, cost, rival = found, cost_of(found), cost
                    if odds - cost >= ENOUGH:
                        break
                elif not np.array_equal(found, self._codeword):
                    rival = min(rival, cost_of(found))
        if self.holds:
            margin = min(max(soft_minimum(odds, rival) - cost, -64), 191)
            gain = round(64 * weights.gain[entry]) / 64
            most = min(max(self._bch.n - self._bch.k - 8, 8), 15)
            self.message = Message(self._codeword, min(round(gain * np.logaddexp(0, margin / 8)), most))


def bits_of(words):
    return np.array([word.message.bits for word in words])


def confidences_of(words):
    return np.array([word.message.confidence for word in words])


def soft_halves(components, llrs, tries, weights):
    """Gives the rows and the columns before the first half-iteration, and after each."""
    sides = [[Word(bch, own) for own in each] for bch, each in zip(components, (llrs, llrs.T), strict=True)]
    yield sides
    for half in range(len(weights.bias)):
        words, crossing = sides[half % 2], sides[1 - half % 2]
        for word, bits in zip(words, bits_of(crossing).T, strict=True):
            patterns = patterns_of(half // 2, tries, weights.iterations)
            word.take_turn(bits, confidences_of(crossing), weights, half, patterns)
        yield sides
        are_codewords = all(word.holds for word in words)
        if are_codewords and not components[1 - half % 2].decode(bits_of(words).T).corrected.any():
            return


def product(components, llrs, tries, weights, plain_iterations):
    """One frame's decisions, its iterations, and its BDD calls."""
    llrs = eighths(llrs)
    *states, (rows, columns) = soft_halves(components, llrs, tries, weights)
    halves, calls = len(states), sum(word.bdd_calls for word in rows + columns)

    def is_codeword(bits):
        return not any(components[side].decode((bits, bits.T)[side]).corrected.any() for side in (0, 1))

    last, bits = (rows, bits_of(rows)) if halves % 2 else (columns, bits_of(columns).T)
    if not (all(word.holds for word in last) and is_codeword(bits)):
        from_rows = signed(bits_of(rows), confidences_of(rows)[:, None])
        from_columns = signed(bits_of(columns).T, confidences_of(columns))
        bits = (llrs + from_rows + from_columns < 0).astype(np.uint8)
    plain_halves = 0
    while plain_halves < 2 * plain_iterations and not is_codeword(bits):
        side = plain_halves % 2
        decoded, corrected = components[side].decode(bits.T if side else bits)
        bits, calls = decoded.T if side else decoded, calls + np.count_nonzero(corrected)
        plain_halves += 1
    return bits, (halves + 1) // 2 + (plain_halves + 1) // 2, calls


def _crossings(code, blocks):
    """For each (block, word, position) that has one, the same bit's other place."""
    copied, twins = code.sources.shape[1], {}
    for block, word, position in np.ndindex(blocks, *code.sources.shape[:2]):
        back, source, bit = code.sources[word, position].tolist()
        if 0 <= back <= block:
            copy, original = (block, word, position), (block - back, source, copied + bit)
            twins[copy], twins[original] = original, copy
    return twins


def zipper(code, llrs, tries, weights, is_chain_start):
    """One chain's decisions on its sent bits, and for each block whether it converged, and its BDD calls."""
    rows, bch, copied = eighths(code.word_rows(llrs)), code.component, code.sources.shape[1]
    twins, count = _crossings(code, len(rows)), rows.shape[1]
    for copy in np.ndindex(is_chain_start, code.idle_words, copied):
        twins.pop(twins.pop(copy, None), None)
    values = np.concatenate([np.full((*rows.shape[:2], copied), STRONGEST), rows], axis=2)
    for place, twin in twins.items():
        values[place] = values[twin] if place[2] < copied else values[place]
    words = [[Word(bch, own) for own in block] for block in values]

    def heard_by(block, word):
        bits, confidences = np.zeros((2, bch.n), int)
        for position in range(bch.n):
            if twin := twins.get((block, word, position)):
                message = words[twin[0]][twin[1]].message
                bits[position], confidences[position] = message.bits[twin[2]], message.confidence
        return bits, confidences

    iterations, places = weights.iterations, weights.places
    for head, iteration, age in np.ndindex(len(rows) + places, iterations, places):
        if (0 if is_chain_start else code.memory) <= head - age < len(rows):
            patterns = patterns_of(age * iterations + iteration, tries, places * iterations)
            for word in reversed(range(count)):
                heard = heard_by(head - age, word)
                words[head - age][word].take_turn(*heard, weights, iteration * places + age, patterns)
    for block, word in np.ndindex(len(rows), count):
        values[block, word] += signed(*heard_by(block, word)) + signed(*words[block][word].message)
    converged = [
        all(word.holds for word in block) and (bits_of(block) == (sums < 0)).all()
        for block, sums in zip(words, values, strict=True)
    ]
    return values[..., copied:] < 0, converged, [sum(word.bdd_calls for word in block) for block in words]
