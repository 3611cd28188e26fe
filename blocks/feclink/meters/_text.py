"""Readings as short text, the same in every view."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def bit_rate(bps: float | None) -> str:
    if bps is None:
        return "-"
    scale, prefix = next((pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if bps >= pair[0]), (1, ""))
    return f"{bps / scale:.4g} {prefix}b/s"


def error_rate(reading: Mapping[str, Any], name: str = "ber") -> tuple[str, str]:
    """The rate and its interval. No errors shows as an upper bound, never as a rate."""
    if reading.get(name) is None:
        return "-", ""
    low, high = reading[f"{name}_interval"]
    if not reading[name]:
        return f"< {high:.1e}", "95% bound, no errors"
    return f"{reading[name]:.3e}", f"95%: {low:.3e} to {high:.3e}"


def histogram_text(bins: Sequence[int]) -> str:
    """The bins that are not empty.

    >>> histogram_text([1200, 31, 0, 2])
    '0: 1,200; 1: 31; bad: 2'
    """
    names = [*range(len(bins) - 1), "bad"]
    return "; ".join(f"{name}: {count:,}" for name, count in zip(names, bins, strict=True) if count)


_WORK = {"bdd_calls": "BDD calls", "check_updates": "Check updates"}


def cost_readings(reading: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """The name, the value and the unit of each of the decoder's costs that is known."""
    for kind, name in _WORK.items():
        if (mean := reading.get(f"{kind}_per_bit")) is not None:
            worst = reading[f"worst_{kind}_per_bit"]
            yield name, f"{mean:.3g}", f"per information bit, {worst:.3g} in the worst frame"
    if (messages := reading.get("message_bits_per_bit")) is not None:
        yield "Message bits", f"{messages:.4g}", "per information bit, at most"
    if (stored := reading.get("stored_bits")) is not None:
        yield "Storage", f"{stored:,}", "bits"
    if (latency := reading.get("latency_bits")) is not None:
        yield "Code latency", f"{latency:,}", "information bits"


def costs_text(reading: Mapping[str, Any]) -> list[str]:
    return [" ".join(parts) for parts in cost_readings(reading)]


def settings(reading: Mapping[str, Any]) -> str:
    names = {"ebn0_db": "Eb/N0", "esn0_db": "Es/N0"}
    parts = [f"{text} {reading[key]:.2f} dB" for key, text in names.items() if reading.get(key) is not None]
    return ", ".join(filter(None, [reading.get("decoder"), *parts]))
