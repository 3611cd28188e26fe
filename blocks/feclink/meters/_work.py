"""The work that a decoder counts in each frame."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from feclink._base.costs import WORK
from feclink._base.errors import InputError, require_range


@dataclass(frozen=True, kw_only=True)
class Work:
    """Each kind has its own number of frames, since those of an older file or another decoder may lack it."""

    bdd_calls: int = 0
    worst_bdd_calls: int = 0
    frames_with_bdd_calls: int = 0
    check_updates: int = 0
    worst_check_updates: int = 0
    frames_with_check_updates: int = 0


WORK_NAMES = tuple(each.name for each in fields(Work))


def _names(kind: str) -> tuple[str, str, str]:
    return kind, f"worst_{kind}", f"frames_with_{kind}"


_NAMES = {kind: _names(kind) for kind in WORK}


def work_in_tags(tags: Mapping[str, np.ndarray]) -> dict[str, int]:
    work: dict[str, int] = {}
    for kind, (total, worst, frames) in _NAMES.items():
        if (each := tags.get(kind)) is not None and len(each):
            if each.ndim != 1 or each.dtype.kind not in "iu":
                raise InputError(f"the tag {kind} must be one whole number for each frame")
            work |= {total: int(each.sum()), worst: int(each.max()), frames: len(each)}
    return work


def work_in_file(entry: Mapping[str, Any]) -> dict[str, int]:
    work = {}
    for total, worst, frames in _NAMES.values():
        if entry.get(frames):
            for name in total, worst, frames:
                require_range(name, entry[name], 0, 1e40, whole=True)
                work[name] = entry[name]
            if work[frames] > entry["frames"] or not work[worst] <= work[total] <= work[worst] * work[frames]:
                raise InputError(f"a point's {total} do not agree with its frames")
    return work


def summed_work(one: Work, other: Work) -> dict[str, int]:
    work = {}
    for total, worst, frames in _NAMES.values():
        work[total] = getattr(one, total) + getattr(other, total)
        work[worst] = max(getattr(one, worst), getattr(other, worst))
        work[frames] = getattr(one, frames) + getattr(other, frames)
    return work


def work_rates(work: Work, frame_bits: int) -> dict[str, Any]:
    """Only the kinds that were counted."""
    rates: dict[str, Any] = {}
    for total, worst, frames in _NAMES.values():
        if counted_bits := getattr(work, frames) * frame_bits:
            rates[f"{total}_per_bit"] = getattr(work, total) / counted_bits
            rates[f"{worst}_per_bit"] = getattr(work, worst) / frame_bits
            rates |= {name: getattr(work, name) for name in (total, worst, frames)}
    return rates
