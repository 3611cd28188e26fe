"""The weights that the kernels really apply."""

import numpy as np

from feclink._kernels.llr8 import GRID, threshold_codes
from feclink.fec._decoders.chase_word import NAT, UNIT_ALPHA
from feclink.fec._decoders.confidence_schedule import UNITS
from feclink.fec._tables.chase_weights import ChaseWeights
from feclink.fec._tables.table import CombiningTable
from feclink.fec._tables.weights import Weights


def weights_in_use(table: Weights) -> dict[str, list[float]]:
    """The columns that a kernel reads, each rounded to the nearest value that it can hold."""
    if not isinstance(table, CombiningTable):
        units = {"alpha": UNIT_ALPHA, "gamma": NAT} if isinstance(table, ChaseWeights) else UNITS
        return {
            name: (np.rint(np.array(getattr(table, name)) * unit) / unit).tolist()
            for name, unit in units.items()
        }
    return {
        name: GRID[threshold_codes(np.array(getattr(table, name)))].tolist() for name in ("disagree", "fail")
    }
