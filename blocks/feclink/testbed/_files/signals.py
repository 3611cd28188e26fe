"""From a file's columns to its signal: which are I and Q, which are polarisations, and which is time."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column

_TIME = re.compile(
    r"(t|time|times|timestamp|zeit|n|no|nr|idx|index|sample|seconds?|sec)(_([mun\u03bcpf]?s|sec|seconds|no|index))?"
)
_IN_PHASE, _QUADRATURE = "i|re|real|inphase|in_phase", "q|im|imag|imaginary|quad|quadrature"
_TRACE = re.compile(r"(ch|chan|channel|c)_?\w(_?v)?|m?v|volts?|voltage|ampl|amplitude|current|signal|value")
_CLOCK = re.compile(r"(.*_)?(t|x|x_axis|times?|zeit|seconds?|sec)$")
_SCOPE_CHANNEL = re.compile(r"(ch|channel|c|col)_?\w(_?m?_?v)?|[xy]|\d|(waveforms_)?channel_\d_.*data")
_TIME_ROWS = 4096  # how far a column is followed to see whether it is a time axis
_ROLES = {"tx": ("tx", "sent", "ref", "transmitted"), "rx": ("rx", "received", "measured")}


class Signal(NamedTuple):
    stem: str
    parts: tuple[Column, ...]  # one column, or I and Q


def _plain(name: str) -> str:
    """Lower case words joined by _, without a unit in brackets."""
    name = unicodedata.normalize("NFKC", name)
    words = re.sub(
        r"(?<=[a-z])(?=[A-Z])", "_", re.sub(r"(?i)\s*[(\[](?![tr]x)\D*[)\]]\s*$|\s+in\s+\w{1,2}$", "", name)
    )
    return "_".join(re.findall(r"[^\W_]+", words.lower()))


def _without(marker: str, name: str) -> str | None:
    """The name less its mark as I or as Q, if it has one: rx_i, i_rx, xi, i1."""
    forms = rf"(?:(.*)_)?(?:{marker})(?:_(.*))?|(x|y|h|v|rx|tx)(?:{marker})()|()(?:{marker})(x|y|rx|tx|\d)"
    match = re.fullmatch(forms, _plain(name))
    return match and "_".join(part for part in match.groups() if part and part != "part")


def _is_iq(column: Column) -> bool:
    return any(_without(marker, column.variable) is not None for marker in (_IN_PHASE, _QUADRATURE))


def _has_role(name: str, role: str) -> bool:
    return name.startswith(role) or any(f"_{word}_" in f"_{name}_" for word in _ROLES[role])


def _axis_kind(column: Column) -> str | None:
    """Whether the column is a "counter", a "named" time, or a "ramp" that may be the time."""
    if column.is_complex or column.refusal:
        return None
    values = column.read(0, _TIME_ROWS).astype(float)
    steps = np.diff(values)
    name = _plain(column.variable)
    if _TIME.fullmatch(name) and (steps[:64] >= 0).all():
        return "counter" if (steps == 1).all() else "named"
    is_trace = _TRACE.fullmatch(name) or _is_iq(column) or any(name in words for words in _ROLES.values())
    if is_trace or len(steps) < 16 or not (steps >= 0).all() or not steps.any():
        return None
    if (steps == 1).all():
        return "counter"
    # A clock is straight, but for rounding and jitter. A trace that rises seldom is.
    bend = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return "ramp" if bend < 0.1 * (values[-1] - values[0]) else None


def _without_time(columns: list[Column]) -> list[Column]:
    """A file has one time axis, and perhaps counters. Any other column that rises is a trace."""
    kinds = [_axis_kind(column) for column in columns]
    if "named" not in kinds and "ramp" in kinds[:-1]:
        kinds[kinds.index("ramp")] = "named"
    traces = [column for column, kind in zip(columns, kinds, strict=True) if kind in (None, "ramp")]
    # Among variables, unlike a table's columns, the time may well come last.
    if len(traces) > 1 and kinds[-1] == "ramp" and "named" not in kinds and columns[-1].channel is None:
        return traces[:-1]
    return traces or [column for column in columns[-1:] if not _TIME.fullmatch(_plain(column.variable))]


def time_column(columns: list[Column], signals: list[Signal]) -> Column | None:
    """The column that gives the signals' times. A counter gives none, unless its unit is one of time."""
    parts = [part for signal in signals for part in signal.parts]
    others = [column for column in columns if column.length == parts[0].length > 1 and column not in parts]
    for column in others:
        if column.unit:
            is_time = column.unit.base == "s" and _axis_kind(column) is not None
        elif column.variable:
            is_time = bool(_CLOCK.match(_plain(column.variable))) and _axis_kind(column) in ("named", "ramp")
        else:
            is_time = _axis_kind(column) == "ramp" and column is columns[0]
        if is_time:
            return column
    return None


def _signals(columns: list[Column]) -> list[Signal]:
    signals = [Signal(_plain(column.variable), (column,)) for column in columns if column.is_complex]
    real = [column for column in columns if not column.is_complex]
    for first in list(real):
        stem = _without(_IN_PHASE, first.variable)
        partners = [
            c for c in real if c.channel == first.channel and _without(_QUADRATURE, c.variable) == stem
        ]
        if stem is not None and partners and first in real:
            signals.append(Signal(stem, (first, partners[0])))
            real = [column for column in real if column not in (first, partners[0])]
    # Beside a complex signal, a real vector is something else; but a real matrix may be I and Q.
    real = [column for column in real if not signals or (column.variable and column.channel is not None)]
    for variable in dict.fromkeys(column.variable for column in real):
        own = [column for column in real if column.variable == variable]
        step = 2 if len(own) in (2, 4) else 1
        signals += [Signal(_plain(variable), tuple(own[at : at + step])) for at in range(0, len(own), step)]
    return signals


def named_signals(columns: list[Column], names: str) -> list[Signal]:
    """NAME is a variable, a column, or the stem of I and Q. NAME,NAME is I and Q, or two polarisations."""
    chosen: list[Signal] = []
    for name in map(str.strip, names.split(",")):
        wanted = f"[{name}]" if name.isdigit() and all(c.variable != name for c in columns) else name
        found = [c for c in columns if wanted in (c.name, c.variable)] or [
            c for c in columns if wanted.lower() in (c.name.lower(), c.variable.lower(), _plain(c.variable))
        ]
        found = found or [c for c in columns if name.strip("/").replace("/", ".") in (c.name, c.variable)]
        if not found and name.isdigit():
            found = columns[int(name) : int(name) + 1]
        signals = _signals(found if len(found) == 1 else _without_time(found))
        signals = signals or [signal for signal in _signals(columns) if _has_word(signal, (_plain(name),))]
        if not signals:
            raise InputError(f"has nothing named {name!r}")
        chosen += signals
    real = [signal.parts[0] for signal in chosen if len(signal.parts) == 1 and not signal.parts[0].is_complex]
    if "," in names and len(real) == len(chosen) and len(real) % 2 == 0:
        return [Signal("", (real[at], real[at + 1])) for at in range(0, len(real), 2)]
    return chosen


def _has_word(signal: Signal, words: tuple[str, ...]) -> bool:
    return any(f"_{word}_" in f"_{signal.stem}_" for word in words)


def _for_role(columns: list[Column], role: str) -> list[Signal]:
    """The signals that are named for the role, or else all of them."""
    signals = _signals(columns)
    # A real vector counts here even beside a complex one: its name says that it is the signal.
    by_name = _signals([column for column in columns if _plain(column.variable) in _ROLES[role]])
    exact = [signal for signal in signals if signal.stem in _ROLES[role]] or by_name
    loose = [signal for signal in signals if _has_role(signal.stem, role)]
    lone_parts = _signals([c for c in columns if _is_iq(c) and _has_role(_plain(c.variable), role)])
    outside_cells = _signals([column for column in columns if not column.is_in_cell])
    return exact or loose or lone_parts or outside_cells or signals


def unnamed_signals(columns: list[Column], role: str) -> list[Signal]:
    columns = [column for column in columns if not column.is_logical]
    shortest = min(max((column.length for column in columns), default=0), 16)
    # An empty I or Q column stays, so that its partner is not taken for a real signal.
    candidates = [c for c in columns if c.length >= shortest or (not c.length and _is_iq(c))]
    signals = _for_role(_without_time(candidates), role)
    has_channels = any(not c.is_complex and _SCOPE_CHANNEL.fullmatch(_plain(c.variable)) for c in candidates)
    if role == "rx" and has_channels and any(_has_role(signal.stem, "tx") for signal in signals):
        raise InputError("is ambiguous")  # the sent symbols are complex, but the capture is the channels
    stems = {re.sub(r"(^|_)pol_?[xyhv012]$|_[xyhv]$|^[xyhv]_", "", signal.stem) for signal in signals}
    if all(len(signal.parts) == 2 and signal.stem in ("x", "y") for signal in signals):
        stems = {""}  # XI, XQ, YI, YQ; but two variables x and y are as often an input and an output
    is_real = [len(signal.parts) == 1 and not signal.parts[0].is_complex for signal in signals]
    if is_real == [True, True] and all(_SCOPE_CHANNEL.fullmatch(s.stem) for s in signals):
        return [Signal("", (signals[0].parts[0], signals[1].parts[0]))]  # an oscilloscope's two channels
    if len(stems) != 1 or (any(is_real) and len(signals) > 1):
        raise InputError("is ambiguous" if signals else "holds no signal")
    return signals
