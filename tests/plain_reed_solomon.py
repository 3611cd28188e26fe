"""Reed-Solomon coding by polynomial arithmetic on lists, and Euclid's algorithm. Highest power first."""

import functools


class PlainReedSolomon:
    def __init__(self, n, k, polynomial, first_root):
        self.n, self.k, self.polynomial, self.first_root = n, k, polynomial, first_root
        self.order = 2 ** (polynomial.bit_length() - 1) - 1
        self.times = functools.cache(self._times)
        self.powers = [1]
        for _ in range(self.order - 1):
            self.powers.append(self.times(self.powers[-1], 2))
        self.roots = [self.alpha(first_root + i) for i in range(n - k)]
        self.generator = functools.reduce(self.product, ([1, root] for root in self.roots))

    def _times(self, a, b):
        total = 0
        while b:
            total ^= a * (b & 1)
            a, b = min(a << 1, a << 1 ^ self.polynomial), b >> 1
        return total

    def alpha(self, exponent):
        return self.powers[exponent % self.order]

    def over(self, a, b):
        return self.times(a, self.alpha(-self.powers.index(b)))

    def at(self, polynomial, x):
        return functools.reduce(lambda total, term: self.times(total, x) ^ term, polynomial, 0)

    def product(self, a, b):
        result = [0] * (len(a) + len(b) - 1)
        for i, x in enumerate(a):
            for j, y in enumerate(b):
                result[i + j] ^= self.times(x, y)
        return result

    def divided(self, a, b):
        a, steps = list(a), len(a) - len(b) + 1
        for i in range(steps):
            a[i] = self.over(a[i], b[0])
            for j in range(1, len(b)):
                a[i + j] ^= self.times(a[i], b[j])
        return a[:steps], a[steps:]

    def encode(self, message):
        return [*message, *self.divided([*message, *[0] * (self.n - self.k)], self.generator)[1]]

    def _key_equation(self, syndromes):
        checks = self.n - self.k
        above, below, before, locator = [1, *[0] * checks], _trimmed(syndromes[::-1]), [], [1]
        while len(below) > checks // 2:
            quotient, rest = self.divided(above, below)
            above, below = below, _trimmed(rest)
            grown = self.product(quotient, locator)
            padded = [0] * (len(grown) - len(before)) + before
            before, locator = locator, [a ^ b for a, b in zip(grown, padded, strict=True)]
        return locator, below

    def decode(self, word):
        """The message and the number of corrected symbols, which is -1 for a failure."""
        locator, evaluator = self._key_equation([self.at(word, root) for root in self.roots])
        derivative = [term * ((len(locator) - 1 - i) % 2) for i, term in enumerate(locator[:-1])]
        mended = list(word)
        for power in range(self.n):
            x = self.alpha(-power)
            if not self.at(locator, x) and (slope := self.at(derivative, x)):
                scale = self.alpha(power * (1 - self.first_root))
                mended[-1 - power] ^= self.times(scale, self.over(self.at(evaluator, x), slope))
        changed = sum(a != b for a, b in zip(word, mended, strict=True))
        if changed > (self.n - self.k) // 2 or self.encode(mended[: self.k]) != mended:
            return list(word[: self.k]), -1
        return mended[: self.k], changed


def _trimmed(polynomial):
    return polynomial[next((i for i, term in enumerate(polynomial) if term), len(polynomial)) :]
