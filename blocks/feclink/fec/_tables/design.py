"""Combining tables from density evolution, from the dither rule, and from tuning."""

import functools
import itertools
import statistics
from dataclasses import replace
from pathlib import Path

from feclink._base.errors import require_choice, require_range
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.oblong import OblongCode, product_of_two
from feclink.fec._codes.product import ProductCode
from feclink.fec._tables.evolution import LlrDistribution, evolve, llr_distribution, lowest_converging_ebn0
from feclink.fec._tables.table import MAX_ITERATIONS, CombiningTable
from feclink.modem import Constellation, constellation_of

DITHERED = "ibdd-cr-dithered"
_DESIGNED_FOR = ("ibdd-cr", DITHERED, "ibdd-sr", "ibdd-cr-extrinsic")
_DESIGN_ITERATIONS = 12
_LARGEST_WEIGHT = 30.0  # what one-byte LLRs can still tell apart
# In units of the paper's median `fail`. The period is odd, so rows and columns each meet every value.
_DITHER_CYCLE = 0.4, 0, 2, 0, 1.15
_TUNED = Path(__file__).parent / "tuned"


def design_table(
    code: ProductCode | OblongCode,
    modulation: str | Constellation = "bpsk",
    decoder: str = "ibdd-cr",
    *,
    iterations: int = 10,
    separate_columns: bool = False,
) -> CombiningTable:
    """The table of a soft decoder, which serves at every SNR.

    It is the start of density evolution at the lowest Eb/N0, to 0.01 dB, that converges in 12
    iterations (or two more than the table has). Designed any higher,
    `fail` outgrows real frames and ruins them.
    The columns use the rows' weights unless `separate_columns` is set or their code differs.
    For the dithered decoder this gives the rule's table, in which `fail` cycles through five values.
    """
    require_choice("decoder with a table", decoder, _DESIGNED_FOR)
    require_range("the number of soft iterations", iterations, 0, MAX_ITERATIONS, whole=True)
    rows, columns = code._sides[0], code._sides[-1]
    sizes, separate = (rows.n, rows.k, columns.n, columns.k), bool(separate_columns) or rows is not columns
    return _design(sizes, constellation_of(modulation), decoder, int(iterations), separate)


@functools.lru_cache(maxsize=64)
def _design(
    sizes: tuple[int, ...], modulation: Constellation, decoder: str, iterations: int, separate: bool
) -> CombiningTable:
    code, analysed = product_of_two(*sizes), "ibdd-sr" if decoder == "ibdd-sr" else "ibdd-cr"
    budget = max(_DESIGN_ITERATIONS, iterations + 2)
    ebn0_db = round(lowest_converging_ebn0(code, modulation, analysed, budget), 2)
    steps = list(itertools.islice(evolve(code, modulation, analysed, ebn0_db), 2 * iterations))
    steps = steps if separate else [step for step in steps[::2] for _ in range(2)]
    llrs = llr_distribution(code, modulation, ebn0_db)
    weakest = itertools.cycle([_magnitude_holding(side, llrs) for side in code._sides])

    def clipped(weight: float, most: float = _LARGEST_WEIGHT) -> float:
        return round(min(max(weight, 0), most), 4)

    table = CombiningTable(
        tuple(clipped(step.agree) for step in steps),
        tuple(clipped(step.disagree) for step in steps),
        tuple(clipped(step.fail, next(weakest)) for step in steps),
        {
            "code": code.name,
            "modulation": modulation.name,
            "decoder": decoder,
            "design_ebn0_db": ebn0_db,
        },
    )
    if decoder == DITHERED and steps:
        sides = len(code._sides)
        units = itertools.cycle([statistics.median(table.fail[side::sides]) for side in range(sides)])
        cycle = itertools.cycle(_DITHER_CYCLE)
        return replace(table, fail=tuple(clipped(next(units) * next(cycle)) for _ in steps))
    return table


def _magnitude_holding(component: BchCode, llrs: LlrDistribution) -> float:
    """The magnitude below which a word has 2t + 1 bits on average: flipping more only does harm.

    This bounds `fail` for short codes, whose evolution can end well before the table does.
    """
    magnitudes = (step / 100 for step in range(1, 3000))
    enough = (2 * component.t + 1) / component.n
    return next((m for m in magnitudes if llrs.below(m) - llrs.below(-m) > enough), _LARGEST_WEIGHT)


def tuned_table(code: ProductCode, iterations: int, matched_bits: int | None = None) -> CombiningTable | None:
    """The shipped table of the dithered decoder, if this code and budget have one.

    At a given raw error rate, the weak LLRs of all modulations are distributed alike, so one table
    serves them all. A matched quantizer of few bits may have a table of its own.
    """
    stem = f"{code.n}-{code.k}-{iterations}"
    paths = _TUNED / f"{stem}-{matched_bits}bit.json", _TUNED / f"{stem}.json"
    return next((_load(path) for path in paths if path.is_file()), None)


_load = functools.cache(CombiningTable.load)
