"""From the rows of tx and rx to aligned pairs: through a receiver, or symbol for symbol."""

import math
from typing import Any

import numpy as np

from feclink import modem
from feclink._base.errors import InputError
from feclink._link import Link
from feclink.testbed._evaluate.alignment import Aligned, align, offset_note
from feclink.testbed._evaluate.centring import Centred
from feclink.testbed._evaluate.delay import one_period
from feclink.testbed._evaluate.grid import on_grid, symmetry_of
from feclink.testbed._evaluate.impairments import describe_errors
from feclink.testbed._evaluate.raw.receiver import recover
from feclink.testbed._evaluate.span import MIN_SYMBOLS


def _patterns(tx: np.ndarray, rx: np.ndarray, constellation: modem.Constellation) -> Centred:
    patterns = [one_period(on_grid(row, constellation, rx[0])) for row in tx]
    if len(patterns[0]) < MIN_SYMBOLS:
        raise InputError(
            f"tx repeats every {len(patterns[0])} symbols; send a pattern of at least {MIN_SYMBOLS}"
        )
    if not constellation.is_real and not rx.imag.any():
        raise InputError(f"rx is real, and {constellation.name} is not; name both I and Q, as FILE:I,Q")
    return Centred.of(patterns, constellation)


def _slip_symmetry(constellation: modem.Constellation) -> int:
    # BPSK often passes through a receiver made for QPSK, which slips by quarter turns.
    return 4 if constellation.name == "bpsk" else symmetry_of(constellation)


def match_raw(
    tx: np.ndarray, rx: np.ndarray, link: Link, spread: float | None, warnings: list[str]
) -> tuple[list[Aligned], dict[str, Any]]:
    centred = _patterns(tx, rx, link.constellation)
    patterns = centred.patterns
    period = min(math.lcm(*map(len, patterns)), tx.shape[1])
    pattern = np.array([np.resize(each, period) for each in patterns])
    pairs, report, notes = recover(pattern, rx, link.pulse, _slip_symmetry(link.constellation), spread)
    warnings += notes
    for pair in pairs:
        column = f"column {pair.source} of tx: " * (len(pairs) > 1)
        warnings += [column + note for note in describe_errors(pair, is_equalised=True)]
    if len(tx) > len(rx):
        warnings.append(f"rx has one polarisation, which was matched with column {pairs[0].source} of tx")
    if len(rx) > len(tx):
        warnings.append("tx has one polarisation, so both columns of rx were used to recover it")
    return [centred.restored(pair, report["sps"]) for pair in pairs], centred.restated(report, pairs)


def match_symbols(
    tx: np.ndarray, rx: np.ndarray, constellation: modem.Constellation, warnings: list[str]
) -> list[Aligned]:
    centred, symmetry = _patterns(tx, rx, constellation), _slip_symmetry(constellation)
    patterns = centred.patterns
    pairs: list[Aligned] = []
    for row in rx:
        if len(distinct := one_period(row)) < len(row):
            warnings.append(
                f"rx repeats exactly after {len(distinct):,} symbols, so the copies were left out"
            )
        try:
            pair, notes = align(patterns, distinct, symmetry)
        except InputError as error:
            raise InputError(f"column {len(pairs)} of rx: {error}" if len(rx) > 1 else str(error)) from None
        # A photodiode always gives an offset, but a coherent receiver should not.
        if pair.offset and row.imag.any() and not centred.means[pair.source]:
            notes.append(offset_note(pair))
        notes += describe_errors(pair)
        pairs.append(centred.restored(pair))
        warnings += [f"column {len(pairs) - 1} of rx: {note}" for note in notes] if len(rx) > 1 else notes
    if len(pairs) == 2 and (pairs[0].source, pairs[0].delay) == (pairs[1].source, pairs[1].delay):
        warnings.append(
            "both columns of rx carry the same symbols, and were averaged; pick one with FILE:NAME"
        )
    if len(tx) > len(rx):
        warnings.append(f"rx has one polarisation, which was matched with column {pairs[0].source} of tx")
    if unused := sum(int(np.count_nonzero(pattern == 0)) for pattern in patterns):
        warnings.append(f"{unused:,} of the sent symbols are padding, nulls or pilots, and were left out")
    return pairs
