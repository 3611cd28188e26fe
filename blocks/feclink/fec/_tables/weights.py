"""The kinds of weights that a decoder may take as its `table`."""

from pathlib import Path

from feclink._base.files import read_json
from feclink.fec._tables.chase_weights import ChaseWeights
from feclink.fec._tables.confidence_weights import ConfidenceWeights
from feclink.fec._tables.table import CombiningTable

Weights = CombiningTable | ChaseWeights | ConfidenceWeights


def load_table(path: str | Path) -> Weights:
    """Whichever kind the file holds."""
    document = read_json(path)
    kind = document.get("format") if isinstance(document, dict) else None
    if kind == "feclink-chase-weights":
        return ChaseWeights.load(path)
    if kind == "feclink-confidence-weights":
        return ConfidenceWeights.load(path)
    return CombiningTable.load(path)
