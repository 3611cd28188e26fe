"""Arithmetic in GF(2^v), by tables of logarithms."""

import numpy as np

from feclink._base.errors import InputError, require_range

# The polynomials of Lin and Costello's table, which galois.BCH and MATLAB use too.
PRIMITIVE_POLYNOMIALS = {3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x89, 8: 0x11D, 9: 0x211, 10: 0x409}


class GaloisField:
    """GF(2^v) for v from 3 to 10. An element is the integer of its polynomial's bits.

    >>> int(GaloisField(8).multiply(0x80, 2))
    29
    """

    def __init__(self, v: int, primitive_polynomial: int | None = None) -> None:
        require_range("the field's degree v", v, 3, 10, whole=True)
        self.v = v
        self.size = 1 << v
        default = PRIMITIVE_POLYNOMIALS[v]
        self.primitive_polynomial = default if primitive_polynomial is None else primitive_polynomial
        powers = [1]
        for _ in range(self.size - 2):
            doubled = powers[-1] << 1
            powers.append(doubled ^ self.primitive_polynomial if doubled & self.size else doubled)
        if self.primitive_polynomial >> v != 1 or sorted(powers) != list(range(1, self.size)):
            raise InputError(
                f"{self.primitive_polynomial:#x} is not a primitive polynomial of degree {v}; "
                f"{default:#x} is one"
            )
        self.exp = np.array(powers * 2)  # twice over, so that a sum of two logarithms needs no modulo
        self.log = np.zeros(self.size, int)
        self.log[powers] = np.arange(self.size - 1)

    def multiply(self, a: np.ndarray | int, b: np.ndarray | int) -> np.ndarray:
        return np.where((np.asarray(a) == 0) | (np.asarray(b) == 0), 0, self.exp[self.log[a] + self.log[b]])

    def power(self, a: np.ndarray | int, exponent: int) -> np.ndarray:
        """a^exponent; a negative exponent inverts, and 0 stays 0."""
        return np.where(np.asarray(a) == 0, 0, self.exp[self.log[a] * exponent % (self.size - 1)])


def root_exponents(v: int, t: int) -> set[int]:
    """The powers of alpha that are roots of the generator: 1 to 2t and their conjugates."""
    return {(root << doubling) % (2**v - 1) for root in range(1, 2 * t + 1) for doubling in range(v)}
