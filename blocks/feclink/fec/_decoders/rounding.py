"""The weights that the kernels really apply."""

import numpy as np

from feclink._kernels.llr8 import GRID, threshold_codes
from feclink.fec._decoders.chase_word import NAT, UNIT_ALPHA
from feclink.fec._tables.chase_weights import ChaseWeights
from feclink.fec._tables.table import CombiningTable


def weights_in_use(table: CombiningTable | ChaseWeights) -> dict[str, list[float]]:
    """The columns that a kernel reads, each rounded to the nearest value that it can hold."""
    if isinstance(table, ChaseWeights):
        units = {"alpha": UNIT_ALPHA, "gamma": NAT}
        return {
            name: (np.rint(np.array(getattr(table, name)) * unit) / unit).tolist()
            for name, unit in units.items()
        }
    return {
        name: GRID[threshold_codes(np.array(getattr(table, name)))].tolist() for name in ("disagree", "fail")
    }
