"""A PRBS's name or polynomial, as a user writes it."""

import os
import re
from typing import NamedTuple

from feclink._base.errors import InputError, require_choice

_EXPONENTS = (7, 6), (9, 5), (10, 7), (11, 9), (13, 12, 2, 1), (15, 14), (20, 3), (23, 18), (29, 27), (31, 28)
_NAMED = {f"prbs{exponents[0]}": exponents for exponents in _EXPONENTS}
_LOWEST_ORDER, _HIGHEST_ORDER = 7, 62  # the period must be long enough to align, and a state fit 64 bits
_NAME = re.compile(r"prbs[-_]?(\d{1,4})(q?)")
_TERM = r"(?:x(?:\^?\d{1,4})?|1)"
_POLYNOMIAL = re.compile(rf"{_TERM}(?:\+{_TERM})+")


class Polynomial(NamedTuple):
    """Bit k is the sum of the bits k - e, for each of the `exponents`, of which the first is the highest."""

    exponents: tuple[int, ...]
    name: str = ""

    @property
    def order(self) -> int:
        return self.exponents[0]

    @property
    def is_quaternary(self) -> bool:
        return self.name.endswith("q")

    def backwards(self) -> "Polynomial":
        """That of the same sequence, read from its end."""
        lower = [self.order - exponent for exponent in reversed(self.exponents[1:])]
        return self._replace(exponents=(self.order, *lower))

    def __str__(self) -> str:
        return " + ".join([*(f"x^{power}" if power > 1 else "x" for power in self.exponents), "1"])


def _parsed(text: str) -> Polynomial:
    if named := _NAME.fullmatch(text):
        try:
            require_choice("PRBS", f"prbs{named[1]}", tuple(_NAMED))
        except InputError as error:
            raise InputError(f"{error}. Or give its polynomial, as x^9+x^5+1") from None
        return Polynomial(_NAMED[f"prbs{named[1]}"], f"prbs{named[1]}{named[2]}")
    powers = sorted(0 if term == "1" else int(term.lstrip("x^") or 1) for term in text.split("+"))
    if powers[0] or len(set(powers)) < len(powers) or len(powers) % 2 == 0:
        raise InputError(f"{text} makes no PRBS; write an odd number of different terms, one of them 1")
    if not _LOWEST_ORDER <= powers[-1] <= _HIGHEST_ORDER:
        raise InputError(f"the order of {text} must be from {_LOWEST_ORDER} to {_HIGHEST_ORDER}")
    return Polynomial(tuple(reversed(powers[1:])))


def polynomials_in(tx: object) -> list[Polynomial]:
    """One for each lane of a text such as "prbs13q" or "prbs15,x^9+x^5+1". None for a file or an array."""
    if not isinstance(tx, str) or os.path.exists(tx):
        return []
    lanes = tx.lower().replace(" ", "").split(",")
    if not all(_NAME.fullmatch(lane) or _POLYNOMIAL.fullmatch(lane) for lane in lanes):
        return []
    return [_parsed(lane) for lane in lanes]
