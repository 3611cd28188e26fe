"""Tuning a combining table by simulation, with CMA-ES.

Each generation meets fresh frames, so nothing can be overfitted. The SNR follows the table down, to
keep a few percent of the frames failing: enough to rank the candidates, and near to where they are used.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from feclink._cores import usable_cores
from feclink._errors import InputError, require_range
from feclink._link import Link
from feclink.analysis._limits import threshold
from feclink.fec import CombiningTable, Decoder, design_table
from feclink.modem import Quantizer
from feclink.runtime._block import Block
from feclink.runtime._ports import ANY, BITS, LLRS, compactly

_FIRST_FRAME = 2**48  # far beyond any run, so that no evaluation meets a frame of the tuning
_POPULATION = 24
_BAD_SHARE = 0.06
_LOG_STEP, _FAIL_STEP = 0.08, 0.25  # the first search radius: in ln(disagree), and relative to the mean fail
_MAX_FRAME_BYTES = 200e6


class _ZeroWordLlrs(Block):
    """Takes the decoder's place, and keeps its input as if the all-zero word had been sent."""

    takes = compactly(LLRS), BITS
    gives = compactly(LLRS)

    def __init__(self, frames: int, n: int) -> None:
        self.llrs, self._filled = np.empty((frames, n, n), np.int8), 0

    def process(self, llrs: np.ndarray, sent: np.ndarray) -> np.ndarray:
        self.llrs[self._filled : self._filled + len(llrs)] = llrs ^ -sent.view(np.int8)
        self._filled += len(llrs)
        return llrs


class _Discard(Block):
    takes = compactly(ANY, None)

    def process(self, frames: np.ndarray) -> None:
        """The frames are kept upstream."""


def _draw(link: Link, first: int, frames: int) -> np.ndarray:
    collector = _ZeroWordLlrs(frames, link.code[0])
    link.flowgraph(frames=frames, first_frame=first, decoder=collector, sink=_Discard()).run()
    return collector.llrs


def _errors(link: Link, llrs: np.ndarray, table: CombiningTable) -> np.ndarray:
    decoder = Decoder(link.product_code, link.decoder, plain_iterations=link.plain_iterations, table=table)
    decoded, converged, _ = decoder._decode_compact(llrs)
    errors = np.zeros(len(llrs))
    wrong = ~converged | decoded.reshape(len(llrs), -1).any(axis=1)
    errors[wrong] = np.bitwise_count(decoded[wrong]).sum(axis=(1, 2))
    return errors


def _through_quantizer(table: CombiningTable, bits: int) -> CombiningTable:
    """The table that does to unquantized LLRs what `table` does behind its matched quantizer."""
    quantizer = Quantizer.matched(bits, table)
    edges = np.array([0, *quantizer.boundaries, 30])
    disagree, fail = (
        tuple(edges[np.searchsorted(quantizer.levels, w)].tolist()) for w in (table.disagree, table.fail)
    )
    return replace(table, disagree=disagree, fail=fail)


def tune(
    link: Link,
    *,
    generations: int = 300,
    frames: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, float, float], None] | None = None,
) -> CombiningTable:
    """A better table for the link's code, modulation, quantizer and iterations. The link's SNR is not used.

    It starts from the link's `table`, or else from its decoder's rule. Each generation tries 24 tables
    on `frames` frames (500, or fewer for long codes). `progress(generation, Eb/N0, share of bad frames)` follows it.
    """
    from cmaes import CMA

    frames = min(500, 2**26 // link.code[0] ** 2) if frames is None else frames
    require_range("the number of generations", generations, 1, 1e6, whole=True)
    require_range("the number of frames", frames, 10, _MAX_FRAME_BYTES // link.code[0] ** 2, whole=True)
    require_range("the number of threads", usable_cores() if threads is None else threads, 1, 256, whole=True)
    code = link.product_code
    start = link.table or design_table(code, link.modulation, link.decoder, iterations=link.soft_iterations)
    if not start.iterations:
        raise InputError("there is no table to tune without soft iterations; give --soft-iterations")
    matched_bits = link.llr_bits if link.quantizer == "matched" else None
    channel = replace(link, llr_bits=None, quantizer="lloyd-max") if matched_bits else link
    fail_step = _FAIL_STEP * max(float(np.mean(start.fail)), 0.2)

    def table_at(position: np.ndarray) -> CombiningTable:
        for_disagree, for_fail = position.reshape(2, -1)
        disagree = np.minimum(start.disagree * np.exp(_LOG_STEP * for_disagree), 30).round(4)
        fail = np.clip(start.fail + fail_step * for_fail, 0, disagree).round(4)
        table = replace(start, disagree=tuple(disagree.tolist()), fail=tuple(fail.tolist()))
        return _through_quantizer(table, matched_bits) if matched_bits else table

    search = CMA(np.zeros(2 * len(start.fail)), 1.0, population_size=_POPULATION, seed=link.seed)
    ebn0_db, means = threshold(code, link.modulation, iterations=12), []
    with ThreadPoolExecutor(threads or usable_cores()) as pool:
        for generation in range(generations):
            llrs = _draw(replace(channel, ebn0_db=ebn0_db), _FIRST_FRAME + generation * frames, frames)
            positions = [search.ask() for _ in range(_POPULATION)]
            errors = np.array(
                list(pool.map(functools.partial(_errors, link, llrs), map(table_at, positions)))
            )
            # The logarithm rewards a frame that nearly decodes, without letting the worst ones decide.
            search.tell(list(zip(positions, np.log1p(errors).sum(axis=1).tolist(), strict=True)))
            means.append(search.mean)
            bad_share = float(np.median((errors > 0).mean(axis=1)))
            pace = 0.005 * (255 / code.n) * (1 + 10 * 0.8**generation)
            ebn0_db += pace * float(np.log((bad_share + 0.005) / _BAD_SHARE))
            if progress:
                progress(generation + 1, ebn0_db, bad_share)
    about = {"code": f"{code.n},{code.k}", "modulation": link.modulation, "decoder": link.decoder}
    averaged = np.mean(means[-max(1, generations // 4) :], axis=0)  # the last means scatter around the best
    return replace(table_at(averaged), about=about | {"tuned_at_ebn0_db": round(ebn0_db, 3)})
