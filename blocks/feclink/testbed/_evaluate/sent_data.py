"""Sent data that is not symbols yet: bits, integers, or the name of a PRBS."""

import contextlib
from pathlib import Path

import numpy as np

from feclink._base.errors import InputError, require_choice
from feclink._link import Link
from feclink.modem import Constellation
from feclink.testbed._evaluate.alignment import Aligned
from feclink.testbed._evaluate.grid import symmetry_of
from feclink.testbed._evaluate.inputs import MAX_SYMBOLS, Signal
from feclink.testbed._evaluate.polynomials import Polynomial, polynomials_in
from feclink.testbed._evaluate.prbs import find_prbs
from feclink.testbed._files.capture import Capture
from feclink.testbed._files.stored_data import read_stored_data

_KINDS = "symbols", "bits", "bits-lsb-first", "integers"
_MISPLACED_SHARE = 0.4  # natural labels taken for Gray's misplace half of the points
_SYMBOLS_TO_A_POINT = 4
_SPARE_SYMBOLS = 256  # of a PRBS at each end of a raw capture, whose clock may drift


def _points(alphabet: Signal | None, constellation: Constellation) -> np.ndarray:
    """By label, with no mean and unit energy."""
    if alphabet is None:
        return constellation.points
    if isinstance(alphabet, str | Path):
        with contextlib.closing(Capture(alphabet, role="tx")) as capture:
            alphabet = capture.read(0, capture.length)
    points = np.ravel(alphabet).astype(complex)
    if not len(points) == len(np.unique(points)) == len(constellation.points):
        raise InputError(
            f"the alphabet has {len(np.unique(points)):,} different points among {len(points):,}, and "
            f"{constellation.name} has {len(constellation.points)}; give --modulation, or pick with FILE:NAME"
        )
    return (points - points.mean()) / points.std()


def _labels_of_bits(rows: np.ndarray, bits_per_symbol: int, is_lsb_first: bool) -> np.ndarray:
    if not np.isin(rows, (0, 1)).all():
        raise InputError("tx holds other values than 0 and 1; give --tx-as integers, or pick with FILE:NAME")
    if len(rows) == bits_per_symbol:  # a symbol's bits side by side
        rows = rows.T.reshape(1, -1)
    if len(rows) > 2:
        raise InputError(
            f"tx has {len(rows)} columns of bits, and a symbol has {bits_per_symbol}; give --modulation"
        )
    whole = rows[:, : rows.shape[1] // bits_per_symbol * bits_per_symbol].astype(np.uint8)
    weights = 1 << np.arange(bits_per_symbol)
    return whole.reshape(len(rows), -1, bits_per_symbol) @ (weights if is_lsb_first else weights[::-1])


def _labels_of_integers(rows: np.ndarray, count: int) -> np.ndarray:
    if len(rows) > 2:
        raise InputError(f"tx has {len(rows)} columns of integers; pick one or two with FILE:NAME")
    first = 1 if rows.max() == count else 0  # MATLAB counts from 1
    if not np.isin(rows, first + np.arange(count)).all():
        raise InputError(
            f"tx runs from {rows.min():g} to {rows.max():g}, but must be whole numbers from 0 to {count - 1} "
            f"or from 1 to {count}; give --modulation, or pick with FILE:NAME"
        )
    return rows.astype(np.intp) - first


class SentData:
    """`tx` as `evaluate` was given it. With an alphabet and no `kind`, 0s and 1s are bits."""

    def __init__(self, tx: Signal, kind: str | None, alphabet: Signal | None, link: Link) -> None:
        if kind is not None:
            require_choice("kind of sent data", kind, _KINDS)
        if kind == "symbols" and alphabet is not None:
            raise InputError("an alphabet is for bits, integers or a PRBS; leave it out, or change --tx-as")
        self._tx, self._kind, self._prbs = tx, kind, polynomials_in(tx)
        self._is_symbols = not self._prbs and alphabet is None and kind in (None, "symbols")
        self._constellation, self._sps = link.constellation, link.sps
        self._points = _points(alphabet, link.constellation)
        quaternary = next((lane.name for lane in self._prbs if lane.is_quaternary), None)
        if quaternary and len(self._points) != (4 if self._constellation.is_real else 16):
            raise InputError(f"{quaternary} has four levels; give --modulation pam4, or leave out the q")

    @property
    def is_prbs(self) -> bool:
        return bool(self._prbs)

    def lanes_apart(self, received: np.ndarray) -> np.ndarray:
        """Real columns are read in pairs, as I and Q. With a PRBS named for each, they are lanes."""
        if not (self._constellation.is_real and len(self._prbs) == 2 * len(received) and received.imag.any()):
            return received
        return np.array([part for row in received for part in (row.real, row.imag)], np.complex64)

    def symbols(self, file_format: str | None, received: np.ndarray, chosen: dict[str, list[str]]) -> Signal:
        """What `load` takes. A PRBS is given for the length of `received`, and in step with it."""
        if self._is_symbols:
            return self._tx
        if self._prbs:
            labels, chosen["tx"] = self._prbs_labels(received)
        else:
            labels = self._stored_labels(file_format, chosen)
        return self._points[labels].astype(np.complex64)

    def _lanes_by_row(self, rows: int) -> list[list[Polynomial]]:
        lanes = self._prbs * rows if len(self._prbs) == 1 else self._prbs
        each, spare = divmod(len(lanes), rows)
        if spare or self._constellation.bits_per_symbol % each:
            raise InputError(
                f"tx names {len(lanes)} lanes, which do not share out the {rows} x "
                f"{self._constellation.bits_per_symbol} bits of rx's symbols; "
                "name one PRBS, or one for each lane"
            )
        return [lanes[row * each : (row + 1) * each] for row in range(rows)]

    def _prbs_labels(self, received: np.ndarray) -> tuple[np.ndarray, list[str]]:
        width, symmetry = self._constellation.bits_per_symbol, symmetry_of(self._constellation)
        points = (self._points - self._points.mean()) / self._points.std()
        # Without their mean, unipolar levels may arrive upside down as well.
        symmetry = max(symmetry, 2) if self._constellation.is_real else symmetry
        spare = _SPARE_SYMBOLS if self._sps else 0
        count = round(received.shape[1] / (self._sps or 1)) + 2 * spare
        labels, names = [], []
        for row, lanes in zip(received, self._lanes_by_row(len(received)), strict=True):
            found = find_prbs(lanes, row, points, symmetry, self._sps)
            shares = [prbs._replace(at=prbs.at + spare).bits(count, width // len(found)) for prbs in found]
            bits = np.hstack([share.reshape(count, -1) for share in shares])
            labels.append(_labels_of_bits(bits.reshape(1, -1), width, is_lsb_first=False))
            names.append(" with ".join(map(str, found)))
        return np.concatenate(labels), names

    def _stored_labels(self, file_format: str | None, chosen: dict[str, list[str]]) -> np.ndarray:
        width = self._constellation.bits_per_symbol
        if isinstance(self._tx, str | Path):
            rows, chosen["tx"] = read_stored_data(self._tx, file_format, (MAX_SYMBOLS + 1) * width)
        else:
            rows = np.atleast_2d(self._tx)
            rows = rows.T if len(rows) > rows.shape[1] else rows
        if rows.ndim != 2 or not rows.size or rows.dtype.kind not in "biuf":
            raise InputError("tx must be real vectors of bits or integers; for symbols, leave out --tx-as")
        if self._kind == "integers" or (self._kind is None and rows.max() > 1):
            return _labels_of_integers(rows, len(self._points))
        return _labels_of_bits(rows, width, self._kind == "bits-lsb-first")

    def require_right_labels(self, pairs: list[Aligned], sent: np.ndarray) -> None:
        """Wrong labels still correlate with the capture, and would pass for a poor SNR."""
        may_be_labels = not sent.imag.any() and sent.real.min() >= 0
        if self._is_symbols and not may_be_labels:
            return
        remedy = "--tx-as integers, if tx holds labels" if self._is_symbols else "--tx-as bits-lsb-first"
        for pair in pairs:
            points, which, counts = np.unique(pair.sent, return_inverse=True, return_counts=True)
            centred = pair.received - pair.received.mean()
            means = (np.bincount(which, centred.real) + 1j * np.bincount(which, centred.imag)) / counts
            scale = pair.sent.std() / means[which].std()
            offsets = np.abs(means * scale + pair.sent.mean() - points)
            spacing = np.sort(np.abs(points[:, None] - points))[:, 1]
            uncertainty = scale * np.std(centred - means[which]) / np.sqrt(counts)
            is_misplaced = (offsets > np.maximum(spacing / 2, 3 * uncertainty))[counts >= _SYMBOLS_TO_A_POINT]
            if is_misplaced.sum() > _MISPLACED_SHARE * len(is_misplaced):
                raise InputError(
                    f"{is_misplaced.sum()} of the {len(points)} labels arrive at other points than theirs, "
                    "so the sender's mapping differs; give its points in order with --alphabet, "
                    f"or try {remedy}"
                )
