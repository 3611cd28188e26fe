"""The costs that a comparison shows."""

from typing import NamedTuple

from feclink._base.errors import require_choice


class Cost(NamedTuple):
    field: str
    heading: str
    axis: str
    is_counted: bool = False  # so it depends on the SNR, and has a worst frame


COSTS = {
    "message-bits": Cost("message_bits_per_bit", "Message bits", "Message bits for each information bit"),
    "bdd-calls": Cost("bdd_calls_per_bit", "BDD calls", "BDD calls for each information bit", True),
    "check-updates": Cost(
        "check_updates_per_bit", "Check updates", "Check updates for each information bit", True
    ),
    "stored-bits": Cost("stored_bits", "Stored bits", "Bits stored"),
    "latency": Cost("latency_bits", "Latency", "Latency in bits"),
}


def cost_named(name: str) -> Cost:
    """By its short name, or by its field's."""
    short = str(name).lower().replace("_", "-")
    by_field = {cost.field.replace("_", "-"): cost for cost in COSTS.values()}
    if short in by_field:
        return by_field[short]
    require_choice("cost", short, COSTS)
    return COSTS[short]
