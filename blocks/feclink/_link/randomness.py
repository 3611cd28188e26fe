"""Refusing a user's part whose random numbers would be the same in each chunk of a sweep.

Each chunk gets a new copy of the part. So two copies are tried, at frame numbers far apart.
"""

import numpy as np

from feclink._base.errors import InputError
from feclink._link.settings import LinkSettings
from feclink._link.trials import Part, replayed_batches, users_parts

_FAR_FRAME = 1_000_003
_FRAMES = 4
_FRAMES_FOR_RARE_DRAWS = 1000

_BY_FRAME = (
    "seed each frame by its number: np.random.default_rng([seed, frame]) for each frame in "
    "range(self.batch.first, self.batch.end), or channels.gaussian(..., first_frame=self.batch.first)"
)
_BY_INPUT = "seed a generator for each frame from its LLRs: np.random.default_rng(zlib.crc32(llrs[frame]))"


def _cause(part: Part) -> str | None:
    near = part.run(0, _FRAMES)
    frames = _FRAMES
    if near and near.holds_generators and not near.moved:
        frames = _FRAMES_FOR_RARE_DRAWS
        near = part.run(0, frames)
    if not (near and (near.moved or near.draws) and (far := part.run(_FAR_FRAME, frames))):
        return None
    if near.moved & far.moved:
        return "each copy of it draws the same random numbers from its generator"
    if near.draws & far.draws:
        return "its Gaussian noise ignores the frames' numbers (draw a fixed pattern once, in start)"
    return None


def _replays_each_batch(link: LinkSettings, index: int) -> bool:
    """Equal frames come out unequal within a batch, yet each batch comes out as the one before."""
    if not (batches := replayed_batches(link, index)):
        return False
    first, *others = batches
    varies_within = not all(np.array_equal(first[0], frame) for frame in first[1:])
    return varies_within and all(np.array_equal(first, other) for other in others)


def require_fresh_randomness(link: LinkSettings) -> None:
    for part in users_parts(link):
        cause = None if part.kind == "code" else _cause(part)
        if not cause and part.place is not None and _replays_each_batch(link, part.place):
            cause = "it does the same to each batch of frames, as when process seeds a generator anew"
        if cause:
            fix = _BY_FRAME if part.kind == "block" else _BY_INPUT
            raise InputError(f"{part.name} would repeat itself in each chunk of the sweep: {cause}; {fix}")
