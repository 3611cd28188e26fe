"""What the decoders' statements of their costs share."""

import math
from typing import Any

import numpy as np

from feclink._base.costs import STATED, stated_in
from feclink._base.errors import FeclinkError, InputError
from feclink._base.users_code import located
from feclink.fec._codes.code import Code
from feclink.fec._codes.zipper import ZipperCode

SOFT_BITS = 8  # of a soft message, and of an LLR that no quantizer has cut, whatever a kernel holds them in
Costs = dict[str, float]


def coded_bits(code: Code) -> int:
    return math.prod(code.word_shape)


def information_bits(code: Code) -> int:
    return math.prod(code.message_shape)


def costs_of_frame(code: Code, *, sent: float, stored: int) -> Costs:
    """`sent` is the message bits that one frame takes, if all its iterations run."""
    return {"message_bits_per_bit": sent / information_bits(code), "stored_bits": stored}


def costs_of_one_pass(code: Code, bits_of_each: int = 1) -> Costs:
    """Each word is held once, with so many bits for each of its own, and sends its decisions once."""
    return costs_of_frame(code, sent=coded_bits(code), stored=coded_bits(code) * bits_of_each)


def bits_in_window(code: ZipperCode, window: int) -> int:
    """Those of its blocks, and those of earlier ones that its oldest words still hold."""
    blocks_back = code.sources[..., 0]
    return window * coded_bits(code) + int(np.maximum(blocks_back - 1, 0).sum())


def costs_stated_by(algorithm: Any, name: str, llr_bits: int) -> Costs:
    if not hasattr(algorithm, "stated_costs"):
        return {}
    try:
        stated = algorithm.stated_costs(llr_bits)
    except FeclinkError:
        raise
    except Exception as error:
        raise InputError(f"{name}.stated_costs(llr_bits) failed: {located(error)}") from error
    if not isinstance(stated, dict) or stated.keys() - set(STATED):
        raise InputError(
            f"{name}.stated_costs must give a dict with any of {', '.join(STATED)}, not {stated!r}"
        )
    return stated_in(stated, f"{name}'s ")


class HeldCounts:
    """An early stage's counts, until a later stage that holds frames gives theirs."""

    def __init__(self) -> None:
        self._held: dict[str, np.ndarray] = {}

    def put(self, counts: dict[str, np.ndarray]) -> None:
        for name, values in counts.items():
            self._held[name] = np.append(self._held.get(name, values[:0]), values)

    def take(self, frames: int) -> dict[str, np.ndarray]:
        taken = {name: values[:frames] for name, values in self._held.items()}
        self._held = {name: values[frames:] for name, values in self._held.items()}
        return taken
