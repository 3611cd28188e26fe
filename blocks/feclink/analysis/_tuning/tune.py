"""Tuning a decoder's weights by simulation: the checks, and the choice of a tuner."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from feclink._base.cores import usable_cores
from feclink._base.errors import InputError, require_range
from feclink._link import Link
from feclink.analysis._tuning.chase import ChaseTuner
from feclink.analysis._tuning.product import ProductTuner
from feclink.analysis._tuning.window import WindowTuner
from feclink.fec import ChaseWeights, CombiningTable, ZipperCode


def tune(
    link: Link,
    *,
    generations: int = 200,
    frames: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, float, float], None] | None = None,
) -> CombiningTable | ChaseWeights:
    """A better table for the link's code, modulation, quantizer, iterations and window. Its SNR is not used.

    It starts from the link's `table`, or else from its decoder's rule. Each generation tries 24 tables
    on `frames` frames (500, or fewer for long codes), then calls `progress(generation, Eb/N0, bad share)`.
    A coupled code's frames are cut into chains of four windows, and the share is that of bad chains.
    For the chase decoder it gives ChaseWeights, from fewer frames and chains of three windows.
    """
    code, threads = link.fec_code, usable_cores() if threads is None else threads
    require_range("the number of generations", generations, 4, 1e6, whole=True)
    require_range("the number of threads", threads, 1, 256, whole=True)
    _require_table(link)
    progress = progress or (lambda *_: None)
    about: dict[str, Any] = {
        "code": code.name,
        "modulation": link.constellation.name,
        "decoder": link.decoder_name,
    }
    tuner: ProductTuner | WindowTuner | ChaseTuner
    with ThreadPoolExecutor(threads) as pool:
        if isinstance(weights := link.fec_decoder().weights, ChaseWeights):
            tuner = ChaseTuner(link, weights, frames, pool, progress)
        elif isinstance(code, ZipperCode):
            tuner = WindowTuner(link, code, frames, pool, progress)
            about["window"] = tuner.window
        else:
            tuner = ProductTuner(link, frames, pool, progress)
        table = tuner.tuned(generations)
    return replace(table, about=about | {"tuned_at_ebn0_db": round(tuner.ebn0_db, 3)})


def _require_table(link: Link) -> None:
    table = link.fec_decoder().weights
    if table is None:
        raise InputError(
            f"{link.decoder_name} uses no table; choose ibdd-cr, ibdd-cr-dithered, ibdd-sr or chase"
        )
    if not table.iterations:
        raise InputError("there is no table to tune without soft iterations; give --soft-iterations")
