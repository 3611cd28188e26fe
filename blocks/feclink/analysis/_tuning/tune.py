"""Tuning a decoder's weights by simulation: the checks, and the choice of a plan."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from feclink._base.cores import usable_cores
from feclink._base.errors import InputError, require_range
from feclink._link import Link
from feclink.analysis._tuning.chase import ChasePlan
from feclink.analysis._tuning.confidence import ConfidencePlan
from feclink.analysis._tuning.loop import Tuner
from feclink.analysis._tuning.plan import Plan
from feclink.analysis._tuning.product import ProductPlan
from feclink.analysis._tuning.window import WindowPlan
from feclink.fec import ChaseWeights, ConfidenceWeights, Weights, ZipperCode


def tune(
    link: Link,
    *,
    generations: int = 200,
    frames: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, float, float], None] | None = None,
) -> Weights:
    """A better table for the link's code, modulation, quantizer, iterations and window. Its SNR is not used.

    It starts from the link's `table`, or else from its decoder's rule. Each generation tries 24 tables
    on `frames` frames (500, or fewer for long codes), then calls `progress(generation, Eb/N0, bad share)`.
    A coupled code's frames are cut into chains of four windows, and the share is that of bad chains.
    For the chase decoder it gives ChaseWeights, from fewer frames and chains of three windows.
    For ibdd-wc it gives ConfidenceWeights, for the tries that the link has.
    """
    threads = usable_cores() if threads is None else threads
    require_range("the number of generations", generations, 4, 1e6, whole=True)
    require_range("the number of threads", threads, 1, 256, whole=True)
    plan = _plan_for(link)
    with ThreadPoolExecutor(threads) as pool:
        tuner = Tuner(link, plan, frames, pool, progress or (lambda *_: None))
        table = tuner.tuned(generations)
    return replace(table, about=plan.about() | {"tuned_at_ebn0_db": round(tuner.ebn0_db, 3)})


def _plan_for(link: Link) -> Plan:
    if link._interleaving._streams > 1:
        raise InputError("tune works on one encoder's stream; leave out --interleaver")
    code, weights = link.fec_code, link.fec_decoder().weights
    if weights is None:
        raise link._choice.lack_of_table(code)
    if not weights.iterations:
        raise InputError("there is no table to tune without soft iterations; give --soft-iterations")
    if isinstance(weights, ChaseWeights):
        return ChasePlan(link)
    if isinstance(weights, ConfidenceWeights):
        return ConfidencePlan(link)
    return WindowPlan(link, code) if isinstance(code, ZipperCode) else ProductPlan(link)
