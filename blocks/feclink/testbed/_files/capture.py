"""From a file's columns to its signal: which are I and Q, which are polarisations, and which is time."""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column
from feclink._formats.readers import open_columns, readable_format, reading
from feclink._formats.scratch import Spool, shown_name

_TIME = re.compile(
    r"(t|time|times|timestamp|zeit|n|no|nr|idx|index|sample|seconds?|sec)(_(s|ms|us|ns|ps|no|index))?"
)
_IN_PHASE, _QUADRATURE = "i|re|real|inphase|in_phase", "q|im|imag|imaginary|quad|quadrature"
_TRACE = re.compile(r"(ch|chan|channel|c)_?\w(_?v)?|m?v|volts?|voltage|ampl|amplitude|current|signal|value")
_TIME_ROWS = 4096  # how far a column is followed to see whether it is a time axis
_ROLES = {"tx": ("tx", "sent", "ref", "transmitted"), "rx": ("rx", "received", "measured")}


class _Signal(NamedTuple):
    stem: str
    parts: tuple[Column, ...]  # one column, or I and Q


def _plain(name: str) -> str:
    """Lower case words joined by _, without a unit in brackets."""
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


def _signals(columns: list[Column]) -> list[_Signal]:
    signals = [_Signal(_plain(column.variable), (column,)) for column in columns if column.is_complex]
    real = [column for column in columns if not column.is_complex]
    for first in list(real):
        stem = _without(_IN_PHASE, first.variable)
        partners = [
            c for c in real if c.channel == first.channel and _without(_QUADRATURE, c.variable) == stem
        ]
        if stem is not None and partners and first in real:
            signals.append(_Signal(stem, (first, partners[0])))
            real = [column for column in real if column not in (first, partners[0])]
    # Beside a complex signal, a real vector is something else; but a real matrix may be I and Q.
    real = [column for column in real if not signals or (column.variable and column.channel is not None)]
    for variable in dict.fromkeys(column.variable for column in real):
        own = [column for column in real if column.variable == variable]
        step = 2 if len(own) in (2, 4) else 1
        signals += [_Signal(_plain(variable), tuple(own[at : at + step])) for at in range(0, len(own), step)]
    return signals


def _named(columns: list[Column], names: str) -> list[_Signal]:
    """NAME is a variable, a column, or the stem of I and Q. NAME,NAME is I and Q, or two polarisations."""
    chosen: list[_Signal] = []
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
        return [_Signal("", (real[at], real[at + 1])) for at in range(0, len(real), 2)]
    return chosen


def _has_word(signal: _Signal, words: tuple[str, ...]) -> bool:
    return any(f"_{word}_" in f"_{signal.stem}_" for word in words)


def _for_role(columns: list[Column], role: str) -> list[_Signal]:
    """The signals that are named for the role, or else all of them."""
    signals = _signals(columns)
    # A real vector counts here even beside a complex one: its name says that it is the signal.
    by_name = _signals([column for column in columns if _plain(column.variable) in _ROLES[role]])
    exact = [signal for signal in signals if signal.stem in _ROLES[role]] or by_name
    loose = [signal for signal in signals if _has_role(signal.stem, role)]
    lone_parts = _signals([c for c in columns if _is_iq(c) and _has_role(_plain(c.variable), role)])
    outside_cells = _signals([column for column in columns if not column.is_in_cell])
    return exact or loose or lone_parts or outside_cells or signals


def _unnamed(columns: list[Column], role: str) -> list[_Signal]:
    columns = [column for column in columns if not column.is_logical]
    shortest = min(max((column.length for column in columns), default=0), 16)
    # An empty I or Q column stays, so that its partner is not taken for a real signal.
    candidates = [c for c in columns if c.length >= shortest or (not c.length and _is_iq(c))]
    signals = _for_role(_without_time(candidates), role)
    stems = {re.sub(r"(^|_)pol_?[xyhv012]$|_[xyhv]$|^[xyhv]_", "", signal.stem) for signal in signals}
    if all(len(signal.parts) == 2 and signal.stem in ("x", "y") for signal in signals):
        stems = {""}  # XI, XQ, YI, YQ; but two variables x and y are as often an input and an output
    is_real = [len(signal.parts) == 1 and not signal.parts[0].is_complex for signal in signals]
    if is_real == [True, True] and all(
        re.fullmatch(r"(ch|channel|c|col)_?\w(_?v)?|[xy]|\d", s.stem) for s in signals
    ):
        return [_Signal("", (signals[0].parts[0], signals[1].parts[0]))]  # an oscilloscope's two channels
    if len(stems) != 1 or (any(is_real) and len(signals) > 1):
        raise InputError("is ambiguous" if signals else "holds no signal")
    return signals


def split_spec(spec: str | Path) -> tuple[Path, str]:
    """FILE:NAME as its two parts. The name may be empty."""
    path, colon, names = str(spec).rpartition(":")
    if not colon or os.path.exists(spec):
        return Path(spec), ""
    return Path(path), names


def _files_in(spec: str) -> list[str]:
    """FILE,FILE as its files, each perhaps with a :NAME. A comma may also be part of a name."""
    if os.path.exists(spec) or (os.path.exists(split_spec(spec)[0]) and "," not in split_spec(spec)[1]):
        return [spec]
    for comma in re.finditer(",", spec):
        first, rest = spec[: comma.start()], spec[comma.end() :].lstrip()
        path, names = split_spec(first)
        if not os.path.isfile(path) or not rest:
            continue
        others = _files_in(rest)
        if not names or os.path.isfile(split_spec(others[0])[0]):
            return [first, *others]
    return [spec]


def stated_sample_rate(spec: str | Path, file_format: str | None = None) -> float | None:
    """In Hz, from the header of a WAV or meta file. No other file, and no pipe, is opened for it."""
    path = split_spec(_files_in(str(spec))[0])[0]
    if not path.is_file() or readable_format(path, file_format) not in ("wav", "gr-meta"):
        return None
    with contextlib.closing(Capture(spec, file_format)) as capture:
        return capture.sample_rate


class Capture:
    """The signal in FILE or FILE:NAME. `role`, tx or rx, picks among variables that are named so.

    FILE may be a pipe, or `-` for standard input. Captures that read the same one share a `spool`.
    FILE,FILE joins I and Q, or two polarisations. `sample_rate` is in Hz, or None if no file states it.
    """

    def __init__(
        self, spec: str | Path, file_format: str | None = None, role: str = "rx", spool: Spool | None = None
    ) -> None:
        files = _files_in(str(spec))
        self.path, names = split_spec(files[0])
        self._name = shown_name(self.path) if len(files) == 1 else str(spec)
        with contextlib.ExitStack() as resources:
            if len(files) > 1:
                captures = (contextlib.closing(Capture(file, file_format, role, spool)) for file in files)
                self._signals = self._join([resources.enter_context(capture) for capture in captures])
                self._columns = [part for signal in self._signals for part in signal.parts]
            else:
                self._columns = open_columns(self.path, file_format, resources, spool)
                if not any(column.length for column in self._columns):
                    raise InputError(f"{self._name} holds no vector of numbers; check the file")
                with reading(self.path):
                    self._signals = self._choose(names, role)
            self._resources = resources.pop_all()
        self.sample_rate = self._signals[0].parts[0].sample_rate
        self.chosen = [",".join(part.name for part in signal.parts) for signal in self._signals]
        self.polarisations, self.length = len(self._signals), self._signals[0].parts[0].length

    def _join(self, captures: list["Capture"]) -> list[_Signal]:
        """Real files pair up as I and Q. Complex ones are a polarisation each."""
        if len({capture.length for capture in captures}) > 1:
            lengths = ", ".join(f"{capture.path} has {capture.length:,}" for capture in captures)
            raise InputError(f"the files differ in their numbers of samples: {lengths}; cut them alike")
        if len({capture.sample_rate for capture in captures} - {None}) > 1:
            raise InputError(f"the files of {self._name} differ in their sample rates; check the names")
        signals = [
            _Signal("", tuple(part._replace(variable=capture._label(part), channel=None) for part in parts))
            for capture in captures
            for _, parts in capture._signals
        ]
        real = [parts[0] for _, parts in signals if len(parts) == 1 and not parts[0].is_complex]
        if len(signals) == len(real) and len(real) in (2, 4):
            return [_Signal("", (real[at], real[at + 1])) for at in range(0, len(real), 2)]
        if real or len(signals) > 2:
            raise InputError(
                f"{self._name} is neither I and Q nor two polarisations; "
                "pick one column of each file, as in I_FILE:NAME,Q_FILE:NAME"
            )
        return signals

    def _label(self, column: Column) -> str:
        return f"{self.path.name}:{column.name}" if len(self._columns) > 1 else self.path.name

    def _choose(self, names: str, role: str) -> list[_Signal]:
        try:
            signals = _named(self._columns, names) if names else _unnamed(self._columns, role)
        except InputError as error:
            raise self.choice_needed(str(error)) from None
        parts = [part for signal in signals for part in signal.parts]
        for part in parts:
            if part.refusal:
                raise InputError(f"in {self._name}, {part.refusal}")
        if len({part.length for part in parts}) > 1:
            raise self.choice_needed("has parts of different lengths")
        if len(signals) > 2:
            raise self.choice_needed("has more than two channels")
        return signals

    def choice_needed(self, problem: str) -> InputError:
        names = ", ".join(column.name or "one unnamed signal" for column in self._columns[:20])
        return InputError(
            f"{self._name} {problem}. It holds {names}; pick with FILE:NAME, or FILE:I_NAME,Q_NAME"
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        """(polarisations, samples) as complex64."""
        with reading(self.path):
            parts = [[part.read(start, stop) for part in signal.parts] for signal in self._signals]
            samples = np.array(
                [own[0] if len(own) == 1 else own[0] + 1j * own[1] for own in parts], np.complex64
            )
        if not np.isfinite(samples).all():
            where = start + int(np.argwhere(~np.isfinite(samples))[0][1])
            raise InputError(
                f"{self._name} holds NaN or infinity at sample {where}; cut it out, or check the format"
            )
        return samples

    def close(self) -> None:
        self._resources.close()
