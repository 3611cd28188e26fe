"""The uniform quantizer as a part of a link: its arguments, and their defaults."""

import functools
import math
from dataclasses import asdict, dataclass
from typing import Any

from feclink import modem
from feclink._base import arguments
from feclink._base.errors import InputError, require_choice, require_range

UNIFORM = "uniform"
QUANTIZERS = ("lloyd-max", "matched", UNIFORM)
USUAL_BITS = 5
_USUAL_STEPS = {1: 8.0, 2: 3.0, 3: 1.5, 4: 1.0, 5: 0.5, 6: 0.5, 7: 0.25, 8: 0.25}  # by the number of bits
_DESIGNED_DB = -20, 60
_RATES_WITH_A_LIMIT = 0.05, 0.99


@dataclass(frozen=True)
class Uniform:
    """None stands for a default, which depends on the link."""

    step: float | None = None  # between two levels, as an LLR
    design_ebn0_db: float | None = None  # the SNR at which the gain gives true LLRs

    def __post_init__(self) -> None:
        if self.step is not None:
            object.__setattr__(self, "step", modem.check_step(self.step))
        if self.design_ebn0_db is not None:
            require_range("the quantizer's design_ebn0_db", self.design_ebn0_db, *_DESIGNED_DB)
            object.__setattr__(self, "design_ebn0_db", float(self.design_ebn0_db))

    def in_use(self, bits: int, constellation: modem.Constellation, code_rate: float) -> dict[str, float]:
        design_db = self.design_ebn0_db
        return {
            "step": _USUAL_STEPS[bits] if self.step is None else self.step,
            "design_ebn0_db": _hard_limit_db(constellation, code_rate) if design_db is None else design_db,
        }


@functools.lru_cache(maxsize=32)
def _hard_limit_db(constellation: modem.Constellation, code_rate: float) -> float:
    """Shannon's Eb/N0 for hard decisions, 1 - h(raw BER) = rate, near which good soft decoders work."""
    from scipy.optimize import brentq
    from scipy.special import entr

    rate = min(max(code_rate, _RATES_WITH_A_LIMIT[0]), _RATES_WITH_A_LIMIT[1])
    raw_ber = brentq(lambda ber: 1 - (entr(ber) + entr(1 - ber)) / math.log(2) - rate, 0, 0.5)
    esn0_db = brentq(lambda at: constellation.uncoded_ber(at) - raw_ber, -40, 100)
    return round(esn0_db - 10 * math.log10(code_rate * constellation.bits_per_symbol), 1)


def uniform_of(spec: str, **changes: Any) -> Uniform | None:
    """From a name such as "uniform,step=0.5". None for the other quantizers, which take no arguments."""
    if not isinstance(spec, str):
        raise InputError(f'the quantizer is a name, such as "uniform,step=0.5", not {spec!r}')
    name, written = arguments.split_spec(arguments.unnested(spec))
    require_choice("quantizer", name, QUANTIZERS)
    offered = list(arguments.parameters_of(Uniform)) if name == UNIFORM else []
    arguments.require_taken(written, offered, f"the quantizer {name}")
    if name != UNIFORM:
        return None
    return Uniform(**arguments.typed_arguments(Uniform, written | changes, "the quantizer"))


def varied_quantizer(spec: str, **changes: Any) -> str:
    """Its name, with the arguments that are set."""
    if (uniform := uniform_of(spec, **changes)) is None:
        return arguments.split_spec(spec)[0]
    return arguments.spec_of(
        UNIFORM, {name: each for name, each in asdict(uniform).items() if each is not None}
    )
