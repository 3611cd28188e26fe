"""Tuning the table of a coupled code's sliding window.

A stall can last for many blocks, so one long chain would give few independent trials. Tables are scored on
short chains instead, at the SNR where a third of them have an error.
"""

import functools
import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from feclink._base.errors import require_choice, require_range
from feclink._link import Link
from feclink.analysis._tuning.frames import MAX_FRAME_BYTES, FreshFrames
from feclink.analysis._tuning.search import Progress, moved, own_table, search, waterfall
from feclink.fec import CombiningTable, Decoder, ZipperCode, dither_phases, rule_table

_DECODERS = "ibdd-sr", "ibdd-cr", "ibdd-cr-dithered"
_BAD_SHARE = 1 / 3
_CHAIN_WINDOWS = 4  # a chain's length
_DEFAULT_BITS, _FEWEST_CHAINS, _MOST_CHAINS = 2**24, 6, 100  # in a generation, unless it is told


def _directions(table: CombiningTable, decoder: str) -> tuple[np.ndarray, np.ndarray]:
    """(parameters, entries): the few ways in which `disagree` and `fail` may move.

    Each decoder stays what it is: only the dithered one gets a cycle, and iBDD-SR gets no `fail`.
    """
    places = table.places or 1
    turn, age = np.indices((table.iterations, places)).reshape(2, -1)
    late, old = np.linspace(-1, 1, table.iterations)[turn], np.linspace(-1, 1, places)[age]
    smooth = np.array([np.ones(len(age)), old, 2 * old**2 - 1, late, late * old])
    if decoder == "ibdd-sr":
        return smooth, smooth[:0]
    if decoder == "ibdd-cr":
        return smooth, smooth
    phases = dither_phases(table.iterations, places).ravel()
    cycle = phases == np.unique(phases)[:, None]
    # Scaling leaves the cycle's zeros in place.
    scalings = smooth[1:] * table.fail / max(float(np.mean(table.fail)), 0.2)
    return np.vstack([smooth, cycle]), np.vstack([scalings, 2 * cycle, 2 * (turn == table.iterations - 1)])


def _table_at(
    start: CombiningTable, for_disagree: np.ndarray, for_fail: np.ndarray, position: np.ndarray
) -> CombiningTable:
    """The mean `fail` may not grow, since each flip of a weak bit takes time."""
    first, second = np.split(position, [len(for_disagree)])
    table = moved(start, first @ for_disagree, second @ for_fail)
    if not 0 < sum(start.fail) < sum(table.fail):
        return table
    fail = np.array(table.fail) * sum(start.fail) / sum(table.fail)
    return replace(table, fail=tuple(fail.round(4).tolist()))


class WindowTuner:
    def __init__(
        self, link: Link, code: ZipperCode, frames: int | None, pool: Executor, progress: Progress
    ) -> None:
        require_choice("decoder to tune", link.decoder_name, _DECODERS)
        self._link, self._code, self._pool, self._progress = link, code, pool, progress
        self.window = link.fec_decoder().delay + 1
        self._length, self._block_bits = _CHAIN_WINDOWS * self.window, math.prod(code.word_shape)
        if frames is None:
            chains = _DEFAULT_BITS // (self._length * self._block_bits)
            frames = self._length * min(max(chains, _FEWEST_CHAINS), _MOST_CHAINS)
        most = max(self._length, MAX_FRAME_BYTES // self._block_bits)
        require_range("the number of frames", frames, self._length, most, whole=True)
        self._chains = frames // self._length
        # The same code without a standard's order of bits, which would be undone anew for every table,
        # and without idle words, which leave some of a chain's first bits in one word only.
        self._in_rows = ZipperCode(code.component, code.sources, code.name)
        self._source, self._generation, self.ebn0_db = FreshFrames(link), 0, 0.0

    def tuned(self, generations: int) -> CombiningTable:
        link = self._link
        soft = link.fec_decoder().soft_iterations
        start = own_table(link) or rule_table(self._code, link.decoder_name, self.window, soft)
        self.ebn0_db = self._waterfall(start)
        directions = _directions(start, link.decoder_name)
        table = search(
            functools.partial(_table_at, start, *directions),
            self._costs,
            parameters=sum(map(len, directions)),
            generations=generations,
            seed=link.seed,
        )
        return self._source.as_used(table)

    def _draw(self, ebn0_db: float) -> np.ndarray:
        rows = self._code.word_rows(self._source.draw(self._chains * self._length, ebn0_db))
        return rows.reshape(self._chains, self._length, *rows.shape[1:])

    def _errors(self, chains: np.ndarray, table: CombiningTable) -> np.ndarray:
        """For each chain, in the blocks that have passed through the whole window."""
        link = self._link
        algorithm = Decoder(
            self._in_rows,
            link.decoder,
            plain_iterations=link.plain_iterations,
            table=self._source.as_used(table),
            window=self.window,
        ).algorithm
        errors = np.empty(len(chains))
        for index, chain in enumerate(chains):
            algorithm.begin(is_chain_start=True)
            errors[index] = np.bitwise_count(algorithm.decode(chain).bits).sum()
        return errors

    def _waterfall(self, table: CombiningTable) -> float:
        """The Eb/N0 at which the set share of chains is bad, by bisection."""
        return waterfall(self._link, lambda at: np.mean(self._errors(self._draw(at), table) > 0) > _BAD_SHARE)

    def _costs(self, tables: list[CombiningTable]) -> list[float]:
        chains = self._draw(self.ebn0_db)
        errors = np.array(list(self._pool.map(functools.partial(self._errors, chains), tables)))
        bad_share = float(np.mean(errors > 0))
        pace = 5 / math.sqrt(self._block_bits)  # a larger block has a steeper waterfall
        self.ebn0_db += pace * (bad_share - _BAD_SHARE)
        self._generation += 1
        self._progress(self._generation, self.ebn0_db, bad_share)
        # Under the cube root a stall weighs only some ten stray errors, so a table cannot pay with its floor.
        return np.cbrt(errors).sum(axis=1).tolist()
