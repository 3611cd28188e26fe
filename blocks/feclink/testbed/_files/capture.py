"""The signal of a capture: in one file or several, in the units that they state."""

import contextlib
import logging
import math
import os
import re
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError
from feclink._formats.columns import Column
from feclink._formats.readers import open_columns, reading
from feclink._formats.scratch import Spool, shown_name
from feclink._formats.units import unit_in
from feclink.testbed._files.signals import Signal, named_signals, time_column, unnamed_signals
from feclink.testbed._files.time_axis import rate_of

_SAME_RATE = 1e-4  # relative: two columns of rounded times agree no better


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
    """In Hz, from a header, a setting or a column of times. No pipe is opened for it."""
    if not all(split_spec(file)[0].is_file() for file in _files_in(str(spec))):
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
                self._columns = self._parts
            else:
                columns = open_columns(self.path, file_format, resources, spool)
                self._columns = [c._replace(unit=c.unit or unit_in(c.variable)) for c in columns]
                if not any(column.length for column in self._columns):
                    raise InputError(f"{self._name} holds no vector of numbers; check the file")
                with reading(self.path):
                    self._signals = self._with_rate(self._choose(names, role))
            self._require_one_rate()
            self._resources = resources.pop_all()
        self._has_units = all(part.unit and part.unit.base != "s" for part in self._parts)
        self._warn_of_missing_units()
        rates = [part.sample_rate for part in self._parts if part.sample_rate]
        self.sample_rate = float(f"{rates[0]:.14g}") if rates else None  # 1 / 1e-9 falls short of 1e9
        self.chosen = [",".join(part.name for part in signal.parts) for signal in self._signals]
        self.polarisations, self.length = len(self._signals), self._signals[0].parts[0].length

    @property
    def _parts(self) -> list[Column]:
        return [part for signal in self._signals for part in signal.parts]

    def _with_rate(self, signals: list[Signal]) -> list[Signal]:
        """A column of times outranks a header, whose rate may be that before the export thinned it."""
        time = time_column(self._columns, signals)
        if not (rate := time and rate_of(time, self._name)):
            return signals
        return [
            Signal(stem, tuple(part._replace(sample_rate=rate) for part in parts)) for stem, parts in signals
        ]

    def _warn_of_missing_units(self) -> None:
        stated = [part.unit for part in self._parts if part.unit]
        lacking = [part.variable for part in self._parts if not part.unit]
        may_differ = any(unit.factor != 1 for unit in stated) or any(name.endswith(")") for name in lacking)
        if stated and lacking and may_differ:
            logging.getLogger("feclink").warning(
                "Not every column of %s has a known unit, so all are taken to have the same.", self._name
            )

    def _require_one_rate(self) -> None:
        rates = [part.sample_rate for part in self._parts if part.sample_rate]
        if rates and not math.isclose(min(rates), max(rates), rel_tol=_SAME_RATE):
            raise InputError(f"the parts of {self._name} differ in their sample rates; check the names")

    def _join(self, captures: list["Capture"]) -> list[Signal]:
        """Real files pair up as I and Q. Complex ones are a polarisation each."""
        if len({capture.length for capture in captures}) > 1:
            lengths = ", ".join(f"{capture.path} has {capture.length:,}" for capture in captures)
            raise InputError(f"the files differ in their numbers of samples: {lengths}; cut them alike")
        signals = [
            Signal("", tuple(part._replace(variable=capture._label(part), channel=None) for part in parts))
            for capture in captures
            for _, parts in capture._signals
        ]
        real = [parts[0] for _, parts in signals if len(parts) == 1 and not parts[0].is_complex]
        if len(signals) == len(real) and len(real) in (2, 4):
            return [Signal("", (real[at], real[at + 1])) for at in range(0, len(real), 2)]
        if real or len(signals) > 2:
            raise InputError(
                f"{self._name} is neither I and Q nor two polarisations; "
                "pick one column of each file, as in I_FILE:NAME,Q_FILE:NAME"
            )
        return signals

    def _label(self, column: Column) -> str:
        return f"{self.path.name}:{column.name}" if len(self._columns) > 1 else self.path.name

    def _choose(self, names: str, role: str) -> list[Signal]:
        try:
            signals = named_signals(self._columns, names) if names else unnamed_signals(self._columns, role)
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

    def _values(self, part: Column, start: int, stop: int) -> np.ndarray:
        """In volts, amperes or watts. A unit on only some of the parts is taken to be that of all."""
        values = part.read(start, stop)
        return values * part.unit.factor if part.unit and self._has_units else values

    def read(self, start: int, stop: int) -> np.ndarray:
        """(polarisations, samples) as complex64."""
        with reading(self.path):
            parts = [[self._values(part, start, stop) for part in signal.parts] for signal in self._signals]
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
