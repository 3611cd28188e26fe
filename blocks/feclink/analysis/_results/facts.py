"""What tables and plots need to know of a link's parts, so that a file opens without them."""

import contextlib
import math
from dataclasses import dataclass

from feclink import fec
from feclink._base.errors import InputError
from feclink._link import Link
from feclink.analysis._limits import shannon_limit, threshold


def _iterations(link: Link) -> list[int] | None:
    if not link._choice.is_built_in or "soft_iterations" not in link._choice.parameters:
        return None
    decoder = link.fec_decoder()
    return [decoder.soft_iterations, decoder.plain_iterations]


def _limits(link: Link, analysed_as: str | None) -> dict[str, float]:
    code, limits = link.fec_code, dict[str, float]()
    with contextlib.suppress(InputError):  # theory does not cover every code
        limits |= {kind: shannon_limit(code.rate, link.modulation, kind) for kind in ("hard", "soft")}
        if analysed_as and not link.channel:
            window = link.fec_decoder().delay + 1 if code.memory else None
            limits["threshold"] = threshold(code, link.modulation, analysed_as, window=window)
    return limits


@dataclass(frozen=True)
class Facts:
    decoder_label: str
    code_label: str
    modulation_label: str
    rate: float
    frame_bits: int
    bits_per_symbol: float
    iterations: list[int] | None  # soft and plain, if the decoder takes them
    analysed_as: str | None  # the density evolution that describes it
    limits: dict[str, float] | None = None  # kept only where the modulation's name cannot give them again
    iterations_add_up: bool = True  # so that a caption may give their sum

    @classmethod
    def of(cls, link: Link) -> "Facts":
        code, constellation, choice = link.fec_code, link.constellation, link._choice
        is_built_in = not isinstance(link.code, fec.Code)
        has_theory = is_built_in and (isinstance(link.code, tuple) or fec.is_staircase(code))
        analysed_as = choice.declares("analysed_as") if has_theory else None
        return cls(
            choice.label,
            code.label,
            constellation.label,
            float(code.rate),
            int(math.prod(code.message_shape)),
            constellation.bits_per_symbol,
            _iterations(link),
            analysed_as,
            None if isinstance(link.modulation, str) else _limits(link, analysed_as),
            choice.declares("_iterations_add_up"),
        )
