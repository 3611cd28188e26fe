"""What a user's parts do, as digests. They see what source text hides, such as a file that a block reads."""

import collections
import hashlib
import math

import numpy as np

from feclink import channels
from feclink._link.settings import LinkSettings
from feclink._link.trials import Part, Trial, users_parts

UNREPEATABLE = "unrepeatable"
_DIGITS = 12
_FEWEST_FRAMES, _MOST_FRAMES, _BITS = 6, 60, 2**14
_PROJECTIONS, _PROJECTION_SEED = 6, 1004
_STEPS_PER_RMS = 2**8
_OCTAVE_OFFSET = 0.3  # keeps the usual RMS values, 1 and the root of 1/2, off the edge of an octave


def _coarse(values: np.ndarray) -> list[int]:
    """A few random projections, rounded. Among many rounded values, one would always lie on an edge."""
    reals = np.nan_to_num(np.concatenate([values.real, values.imag]).astype(np.float64))
    rms = math.sqrt(np.mean(reals**2)) if reals.size else 0
    if not rms:
        return []
    octave = math.floor(math.log2(rms) + _OCTAVE_OFFSET)
    weights = channels.gaussian(_PROJECTIONS, len(reals), seed=_PROJECTION_SEED)
    projections = weights @ reals / math.sqrt(len(reals))
    return [octave, *(round(value / 2.0**octave * _STEPS_PER_RMS) for value in projections)]


def _digest(trial: Trial | None) -> str:
    if trial is None or trial.moved:
        return UNREPEATABLE
    digest = hashlib.sha256()
    for values in trial.outputs:
        is_exact = values.dtype.kind not in "fc"
        digest.update(values.astype("<i8").tobytes() if is_exact else repr(_coarse(values)).encode())
    return digest.hexdigest()[:_DIGITS]


def _behaviour_of(part: Part, frames: int) -> str:
    digest = _digest(part.run(0, frames))
    is_repeatable = digest != UNREPEATABLE and digest == _digest(part.run(0, frames))
    return digest if is_repeatable else UNREPEATABLE


def behaviour(link: LinkSettings) -> dict[str, str]:
    """For each of the user's parts, by its class name: a digest of what a new copy makes of fixed frames.

    A part that draws from a running generator, or that cannot be tried, gives UNREPEATABLE.
    """
    frames = min(max(_BITS // math.prod(link.fec_code.word_shape), _FEWEST_FRAMES), _MOST_FRAMES)
    digests, seen = {}, collections.Counter[str]()
    for part in users_parts(link):
        seen[part.name] += 1
        name = part.name if seen[part.name] == 1 else f"{part.name} {seen[part.name]}"
        digests[name] = _behaviour_of(part, frames)
    return digests
