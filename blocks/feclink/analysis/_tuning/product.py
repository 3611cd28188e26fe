"""Tuning a product code's table.

The SNR follows the table down, to keep a fifth of the frames failing, which ranks the candidates with the
fewest frames.
"""

import functools
from concurrent.futures import Executor

import numpy as np

from feclink._base.errors import require_range
from feclink._link import Link
from feclink.analysis._limits import threshold
from feclink.analysis._tuning.frames import MAX_FRAME_BYTES, FreshFrames
from feclink.analysis._tuning.search import Progress, moved, own_table, search
from feclink.fec import CombiningTable, Decoder, design_table

_BAD_SHARE = 0.2
_PERIOD, _FINE_STEP = 5, 0.7


def _directions(halves: int, is_coarse: bool) -> np.ndarray:
    """(parameters, halves): the ways in which a column may move.

    Few parameters can be ranked with few frames, so the search first moves the dither's whole cycle.
    """
    if not is_coarse:
        return np.eye(halves) * _FINE_STEP
    cycle = np.arange(halves) % _PERIOD == np.arange(min(_PERIOD, halves))[:, None]
    return np.vstack([cycle, np.linspace(-1, 1, halves), np.ones(halves)])


def _table_at(start: CombiningTable, directions: np.ndarray, position: np.ndarray) -> CombiningTable:
    return moved(start, *position.reshape(2, -1) @ directions)


class ProductTuner:
    def __init__(self, link: Link, frames: int | None, pool: Executor, progress: Progress) -> None:
        code = link.product_code
        self._frames = min(500, 2**26 // code.n**2) if frames is None else frames
        require_range("the number of frames", self._frames, 10, MAX_FRAME_BYTES // code.n**2, whole=True)
        self._link, self._pool, self._progress = link, pool, progress
        self._source, self._generation = FreshFrames(link), 0
        self.ebn0_db = threshold(code, link.modulation, iterations=12)

    def tuned(self, generations: int) -> CombiningTable:
        link, soft = self._link, self._link.fec_decoder().soft_iterations
        table = own_table(link) or design_table(
            link.product_code, link.modulation, link.decoder, iterations=soft
        )
        for is_coarse, count in (True, generations // 4), (False, generations - generations // 4):
            directions = _directions(len(table.fail), is_coarse)
            table_at = functools.partial(_table_at, table, directions)
            table = search(
                table_at, self._costs, parameters=2 * len(directions), generations=count, seed=link.seed
            )
        return self._source.as_used(table)

    def _errors(self, llrs: np.ndarray, table: CombiningTable) -> np.ndarray:
        link, table = self._link, self._source.as_used(table)
        decoder = Decoder(
            link.product_code, link.decoder, plain_iterations=link.plain_iterations, table=table
        )
        decoded, converged, _ = decoder._decode_batch(llrs)
        errors = np.zeros(len(llrs))
        wrong = ~converged | decoded.reshape(len(llrs), -1).any(axis=1)
        errors[wrong] = np.bitwise_count(decoded[wrong]).sum(axis=(1, 2))
        return errors

    def _costs(self, tables: list[CombiningTable]) -> list[float]:
        llrs = self._source.draw(self._frames, self.ebn0_db)
        errors = np.array(list(self._pool.map(functools.partial(self._errors, llrs), tables)))
        bad_share = float(np.median((errors > 0).mean(axis=1)))
        pace = 0.005 * (255 / self._link.product_code.n) * (1 + 6 * 0.8**self._generation)
        self.ebn0_db += pace * float(np.log((bad_share + 0.02) / _BAD_SHARE))
        self._generation += 1
        self._progress(self._generation, self.ebn0_db, bad_share)
        # The root rewards a frame that nearly decodes, without letting the worst ones decide.
        return np.sqrt(errors).sum(axis=1).tolist()
