"""Constellations: their points, mapping and LLRs."""

import base64
import functools
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from feclink._base import names
from feclink._base.errors import InputError, require_choice
from feclink._base.figures import modulation_label
from feclink._base.files import as_file
from feclink._base.snr import BITS_PER_SYMBOL, bits_per_symbol, check_snr, noise_variance
from feclink._kernels import llr8
from feclink._kernels.jit import constant
from feclink._kernels.layouts import as_bits, for_kernel, with_slack
from feclink.modem._hard_decisions import Borders, grid_ber
from feclink.modem._kernels import LANES, demap_frames, map_frames
from feclink.modem._point_tables import MAX_BITS, by_label
from feclink.modem._shapes import Grid
from feclink.modem._table_kernels import labels_of, table_llrs

_NOTE_LENGTH = 1024  # the longest text that a socket carries
DEMAPPERS = ("max-log", "exact")
_LARGEST_SYMBOL = 1e6  # with the smallest variance, its LLR still fits a float32


def _variances(esn0_db: float | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One noise variance for each row of symbols of this shape, or one for each symbol if they differ."""
    decibels = np.asarray(esn0_db)
    for value in (decibels.min(), decibels.max()) if decibels.size > 1 else decibels.ravel().tolist():
        check_snr("esn0_db", value)
    is_by_row = decibels.shape[-1:] in ((), (1,))
    try:
        spread = np.broadcast_to(decibels, (*shape[:-1], 1) if is_by_row else shape)
    except ValueError:
        raise InputError(
            f"esn0_db has shape {decibels.shape} and the symbols {shape}; give one number, "
            "an array of shape (frames, 1), or one value for each symbol"
        ) from None
    return noise_variance(spread.astype(float).ravel())  # type: ignore[arg-type, return-value]


class Constellation:
    """Points at unit mean energy, each with a label of `bits_per_symbol` bits, most significant first.

    The names are bpsk, qpsk, 16qam, 64qam, 256qam, pam4, pam8, 8psk, 32qam and 128qam. `from_points` and
    `load` make any other. PAM, and each axis of square QAM, has a binary reflected Gray code with label 0
    at the lowest amplitude; I bits come first. BPSK is real, and sends bit 0 as +1.

    `is_real` says that the symbols are float32, not complex64, and `is_square` that it is BPSK or square QAM.

    >>> (Constellation.qam(16).map([0, 0, 1, 1]) * np.sqrt(10)).round(3)
    array([-3.+1.j])
    """

    def __init__(self, name: str) -> None:
        if isinstance(name, str) and "#" in name:
            raise InputError(f"{name} is a table of points, which its name cannot rebuild; give its file")
        require_choice("modulation", name, names.names_in(names.MODULATIONS))
        shape = names.built_in(names.MODULATIONS, name)[0](bits_per_symbol(name))
        self._become(name, shape if isinstance(shape, Grid) else by_label(shape))

    def _become(self, name: str, shape: Grid | np.ndarray) -> None:
        self.name, self.bits_per_symbol = name, bits_per_symbol(name)
        self.label, self.is_square = modulation_label(name), name in BITS_PER_SYMBOL
        self._grid: Grid | None = None
        if isinstance(shape, Grid):
            self._grid, self.is_real = shape, shape.axes == 1
            self._depth, self._unit = shape.depth, shape.unit
        else:
            self._table, self.is_real = shape, shape.dtype.kind == "f"
        self._axes = 1 if self.is_real else 2
        self._dtype = np.float32 if self.is_real else np.complex64

    @classmethod
    def qam(cls, order: int) -> "Constellation":
        return cls("qpsk" if order == 4 else f"{order}qam")

    @classmethod
    def from_points(cls, points: Any, labels: Any = None, name: str = "custom") -> "Constellation":
        """2 to 1,024 real or complex points, or rows of I and Q, which it scales to unit mean energy.

        `labels` gives each point a whole number, a text such as "011", or a row of bits. By default a
        point's label is its position. The result's name ends in a hash of the points and labels.

        >>> Constellation.from_points([0, 1, 2, 3], labels=[0, 1, 3, 2]).points.round(2)
        array([0.  , 0.53, 1.6 , 1.07], dtype=float32)
        """
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 100):
            raise InputError(f"a constellation's name is a text of 1 to 100 characters, not {name!r}")
        return cls._of_table(name, by_label(points, labels))

    @classmethod
    def _of_table(cls, stem: str, table: np.ndarray) -> "Constellation":
        digest = hashlib.sha256(table.astype("<c8").tobytes()).hexdigest()
        constellation = cls.__new__(cls)
        constellation._become(f"{stem}#{len(table).bit_length() - 1:x}{digest[:7]}", table)
        return constellation

    @classmethod
    def load(cls, path: str | Path) -> "Constellation":
        """As `from_points`, from text (I, I,Q or I,Q,label a line) or a capture's format (points, labels)."""
        from feclink.modem._point_files import read_points  # the readers would slow every start

        with as_file(Path(path)) as file:
            try:
                return cls.from_points(*read_points(file), name=Path(path).stem[:100])
            except InputError as error:
                raise InputError(f"{path} is no constellation: {error}") from None

    def __repr__(self) -> str:
        return f"Constellation({self.name!r})"

    def __str__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constellation) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def notes(self) -> dict[str, str]:
        """Short texts, for a port or a JSON file, from which `constellation_in` rebuilds it."""
        notes = {"modulation": self.name}
        if "#" in self.name:
            text = base64.b64encode(self._table.astype("<c8").tobytes()).decode()
            for part, start in enumerate(range(0, len(text), _NOTE_LENGTH)):
                notes[_points_note(self.name, part)] = text[start : start + _NOTE_LENGTH]
        return notes

    @functools.cached_property
    def _axis(self) -> tuple[np.ndarray, np.ndarray]:
        """One axis's points, as odd integers, and their (point, level) bits."""
        index = np.arange(2**self._depth)
        labels = ((index ^ index >> 1)[:, None] >> np.arange(self._depth)[::-1]) & 1
        return 2.0 * index - index[-1], labels

    @functools.cached_property
    def _classes(self) -> np.ndarray:
        points, labels = self._axis
        return np.array([[points[level == bit] for bit in (0, 1)] for level in labels.T], np.float32)

    @property
    def points(self) -> np.ndarray:
        """The symbols by label."""
        if not self._grid:
            return self._table.copy()
        labels = np.arange(2**self.bits_per_symbol)
        return self.map((labels[:, None] >> np.arange(self.bits_per_symbol)[::-1]) & 1)[:, 0]

    def _symbols_for(self, bits: int) -> int:
        return -(-bits // self.bits_per_symbol)

    def map(self, bits: np.ndarray) -> np.ndarray:
        """(..., bits) -> (..., symbols). Zeros pad the last symbol."""
        values = np.atleast_1d(as_bits(bits))
        symbols = self._map(values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1]))
        return symbols.reshape(*values.shape[:-1], symbols.shape[1])

    def _labels(self, bits: np.ndarray, dtype: type) -> np.ndarray:
        labels: np.ndarray = np.empty((len(bits), self._symbols_for(bits.shape[1])), dtype)
        labels_of(for_kernel(bits), labels, constant(self.bits_per_symbol))
        return labels

    def _map(self, bits: np.ndarray) -> np.ndarray:
        if not self._grid:
            return self._table.take(self._labels(bits, np.intp))
        symbols = with_slack((len(bits), self._symbols_for(bits.shape[1])), self._dtype)
        depth, run = constant(self._depth), constant(LANES * self._depth)
        map_frames(for_kernel(bits), symbols.view(np.float32), self._unit, depth, run)
        return symbols

    def demap(self, symbols: np.ndarray, esn0_db: float | np.ndarray, method: str = "max-log") -> np.ndarray:
        """(..., symbols) -> (..., bits) float32 LLRs, ln P(0)/P(1), `exact` or `max-log`.

        `esn0_db` is one number, or an array that broadcasts to the symbols: (frames, 1) gives each
        frame its own.
        """
        require_choice("demapper", method, DEMAPPERS)
        values = np.atleast_1d(symbols)
        if values.dtype.kind not in "fic" or not (np.abs(values) < _LARGEST_SYMBOL).all():
            raise InputError("symbols must be finite numbers, scaled to unit mean energy")
        variances = _variances(esn0_db, values.shape)
        rows = values.reshape(len(variances), values.size // max(len(variances), 1))
        llrs = self._demap(rows, variances, rows.shape[1] * self.bits_per_symbol, method, compact=False)
        return llrs.reshape(*values.shape[:-1], values.shape[-1] * self.bits_per_symbol)

    def _demap(
        self, symbols: np.ndarray, variances: np.ndarray, bits: int, method: str, compact: bool
    ) -> np.ndarray:
        """Rows of symbols, with one variance for each row."""
        if not self._grid:
            return finished(self._demap_each(symbols, variances[:, None], None, method), bits, compact)
        symbols = for_kernel(symbols.real if self.is_real else symbols, self._dtype)
        llrs = with_slack((len(symbols), bits), np.int8 if compact else np.float32)
        exact = method == "exact" and self._depth > 1  # with two points, max-log is exact
        constants = constant(self._depth), constant(exact), constant(compact)
        demap_frames(symbols.view(np.float32), llrs, variances, self._unit, self._classes, *constants)
        return llrs

    def _demap_each(
        self, symbols: np.ndarray, variances: np.ndarray, gains: np.ndarray | None, method: str
    ) -> np.ndarray:
        """(..., symbols) -> (..., bits), with variances and gains that broadcast to the symbols."""
        strength = (1 / variances).astype(np.float32)
        matched = symbols * strength
        if gains is not None:
            matched, strength = matched * np.conj(gains), strength * np.abs(gains) ** 2
        if self._grid and not self.is_real:  # two PAMs take fewer steps than their product
            matched = for_kernel(matched, np.complex64).view(np.float32)
            strength = np.broadcast_to(strength, symbols.shape).repeat(2, axis=-1)
        points = self._grid.amplitudes if self._grid else self._table
        llrs = table_llrs(points, matched, strength, method == "exact")
        return llrs.reshape(*symbols.shape[:-1], symbols.shape[-1] * self.bits_per_symbol)

    def nearest(self, symbols: np.ndarray) -> np.ndarray:
        """The hard decisions: the point that is nearest to each symbol."""
        values = np.asarray(symbols)
        if values.dtype.kind not in "fic" or not np.isfinite(values).all():
            raise InputError("symbols must be finite numbers, scaled to unit mean energy")
        return self._nearest(values.ravel()).reshape(values.shape)

    def _nearest(self, symbols: np.ndarray) -> np.ndarray:
        if not self._grid:
            # The signs of max-log LLRs spell the nearest point's label.
            bits = table_llrs(self._table, symbols, np.ones(()), exact=False) < 0
            return self._table[bits @ 2 ** np.arange(self.bits_per_symbol)[::-1]]
        amplitudes = np.require(symbols.real if self.is_real else symbols, self._dtype, "C").view(np.float32)
        top = 2**self._depth - 1
        odd = np.clip(2 * np.floor(amplitudes / (2 * self._unit)) + 1, -top, top)
        return (odd * self._unit).view(self._dtype)

    def uncoded_ber(self, esn0_db: float) -> float:
        """The BER of `nearest` over AWGN: a closed form for PAM and square QAM, else an integral."""
        variance = noise_variance(check_snr("esn0_db", esn0_db))
        return grid_ber(self._grid, variance) if self._grid else _borders(self).ber(variance)


@functools.lru_cache(maxsize=8)
def _borders(constellation: Constellation) -> Borders:
    return Borders(constellation.points)


def finished(llrs: np.ndarray, bits: int, compact: bool) -> np.ndarray:
    """Rows of LLRs without their padding, in the form that the stream has."""
    return llr8.compress(llrs[:, :bits]) if compact else for_kernel(llrs[:, :bits])


def constellation_of(modulation: "str | Constellation") -> Constellation:
    return modulation if isinstance(modulation, Constellation) else Constellation(modulation)


def kept_form(modulation: "str | Constellation") -> "str | Constellation":
    """How a Link keeps its modulation: a built-in one by name, so that equal links compare equal."""
    constellation = constellation_of(modulation)
    return constellation if "#" in constellation.name else constellation.name


def _points_note(name: str, part: int) -> str:
    """With the hash in the key, two ends with different tables differ in `modulation` alone."""
    return f"points_{name.rpartition('#')[2]}_{part}"


def constellation_in(notes: Mapping[str, Any]) -> Constellation:
    """The constellation that a port's notes describe; BPSK if they name none."""
    name = notes.get("modulation", "bpsk")
    if not (isinstance(name, str) and re.search("#[0-9a-f]{8}$", name)):
        return constellation_of(name)
    text = "".join(str(notes.get(_points_note(name, part), "")) for part in range(2**MAX_BITS // 64))
    try:
        table: np.ndarray = np.frombuffer(base64.b64decode(text), "<c8").astype(np.complex64)
        by_label(table)  # only as a check: scaling twice could change the last bit
    except ValueError:
        raise InputError(f"the points of {name} are missing or damaged; give its file") from None
    table = table if table.imag.any() else table.real.copy()
    constellation = Constellation._of_table(name.rpartition("#")[0], table)
    if constellation.name != name:
        raise InputError(f"the points of {name} do not match its hash; give its file")
    return constellation
