"""The combining tables of sliding-window decoders: a rule for any code, and the tuned ones that ship.

A code at its threshold has about the same number of weak bits in a word whatever its length, so `fail`
is the same for all. A miscorrection hits a given bit about once in n words, so `disagree` is near ln n.
It grows with a block's age, as miscorrections get rarer. A constant `fail` gains next to nothing: a failed
word only profits from a pattern of flips that it has not met yet.
"""

import functools
import math
from pathlib import Path

import numpy as np

from feclink._base.errors import require_choice
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._tables.table import CombiningTable

WINDOW_ITERATIONS = 12
_LAST_FAIL = 0.5  # of iBDD-CR
_LEAST_TYPICAL_FAIL = 0.2
_DITHER = np.array([0.15, 0, 0.7, 0, 0.4])
_TUNED = Path(__file__).parent / "tuned"


def soft_places(code: ZipperCode, window: int) -> int:
    """The oldest two blocks of words run plain iBDD, or the oldest one in a short window."""
    return max(1, window - 1 - code.memory * (2 if window > 5 * code.memory else 1))


def dither_phases(iterations: int, places: int) -> np.ndarray:
    """Each entry's place in the dither's cycle. A bit's two words take turns, and so step through it."""
    turn, age = np.indices((iterations, places))
    return (2 * turn + age) % len(_DITHER)


def rule_table(code: ZipperCode, decoder: str, window: int, iterations: int) -> CombiningTable:
    places = soft_places(code, window)
    turn, age = np.indices((iterations, places))
    late, old = turn / max(iterations - 1, 1), (age + 0.5) / places  # both from 0 to 1
    disagree = math.log(code.component.n) - 0.75 + 2 * old
    fails = {
        "ibdd-sr": 0 * late,
        "ibdd-cr": _LAST_FAIL * late,
        "ibdd-cr-dithered": _DITHER[dither_phases(iterations, places)] * (0.5 + old) * (0.75 + late / 2),
    }
    require_choice("decoder with a rule for its table", decoder, tuple(fails))
    about = {"code": code.name, "decoder": decoder, "window": window}
    return CombiningTable(_column(disagree), _column(disagree), _column(fails[decoder]), about, places)


def typical_fail(table: CombiningTable) -> float:
    """The unit in which tuning moves `fail`."""
    return max(float(np.mean(table.fail)), _LEAST_TYPICAL_FAIL)


def rule_directions(table: CombiningTable, decoder: str) -> tuple[np.ndarray, np.ndarray]:
    """(parameters, entries): the few ways in which `disagree` and `fail` may be tuned.

    Each decoder stays what it is: only the dithered one gets a cycle, and iBDD-SR gets no `fail`.
    """
    places = table.places or 1
    turn, age = np.indices((table.iterations, places)).reshape(2, -1)
    late, old = np.linspace(-1, 1, table.iterations)[turn], np.linspace(-1, 1, places)[age]
    smooth = np.array([np.ones(len(age)), old, 2 * old**2 - 1, late, late * old])
    if decoder == "ibdd-sr":
        return smooth, smooth[:0]
    if decoder == "ibdd-cr":
        return smooth, smooth
    phases = dither_phases(table.iterations, places).ravel()
    cycle = phases == np.unique(phases)[:, None]
    # Scaling leaves the cycle's zeros in place.
    scalings = smooth[1:] * table.fail / typical_fail(table)
    return np.vstack([smooth, cycle]), np.vstack([scalings, 2 * cycle, 2 * (turn == table.iterations - 1)])


def _column(weights: np.ndarray) -> tuple[float, ...]:
    return tuple(weights.round(4).ravel().tolist())


def window_table(code: ZipperCode, decoder: str, window: int, iterations: int) -> CombiningTable:
    """The tuned table if this code, decoder, window and budget have one, and else the rule's."""
    stem = code.name.replace(":", "-").replace(",", "-")
    name = f"{stem}-{decoder}-{window}-{iterations}.json"
    return _load(name) if name in _shipped() else rule_table(code, decoder, window, iterations)


@functools.cache
def _shipped() -> set[str]:
    return {path.name for path in _TUNED.glob("*.json")}


@functools.cache
def _load(name: str) -> CombiningTable:
    return CombiningTable.load(_TUNED / name)
