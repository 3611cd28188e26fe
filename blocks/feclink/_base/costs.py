"""The names of a decoder's costs, which docs/decoders.md defines."""

from collections.abc import Mapping
from typing import Any

from feclink._base.errors import require_range

WORK = "bdd_calls", "check_updates"  # counted in each frame
COUNTED_COSTS = tuple(f"{which}{kind}_per_bit" for kind in WORK for which in ("", "worst_"))
STATED = "message_bits_per_bit", "stored_bits", "latency_bits"
_LARGEST = 1e18


def stated_in(entry: Mapping[str, Any], whose: str = "") -> dict[str, float]:
    """The stated costs that it has, checked. Those in bits are whole numbers."""
    costs: dict[str, float] = {}
    for name in STATED:
        if (value := entry.get(name)) is not None:
            is_whole = name.endswith("_bits")
            require_range(f"{whose}{name}", value, 0, _LARGEST, whole=is_whole)
            costs[name] = int(value) if is_whole else float(value)
    return costs
