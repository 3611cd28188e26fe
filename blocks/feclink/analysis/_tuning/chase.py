"""Tuning the Chase decoder's weights.

A trial is one frame of a product code, or a short chain of a coupled code. The SNR follows the weights, to
keep a third of the trials failing.
"""

import functools
import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from feclink._base.errors import require_range
from feclink._link import Link
from feclink.analysis._tuning.frames import MAX_FRAME_BYTES, FreshFrames
from feclink.analysis._tuning.search import Progress, search, waterfall
from feclink.fec import LARGEST_ALPHA, LARGEST_GAMMA, ChaseWeights, Decoder, ZipperCode

_BAD_SHARE = 1 / 3
_CHAIN_WINDOWS = 3  # a chain's length
_DEFAULT_BITS, _FEWEST_TRIALS, _MOST_TRIALS = 2**20, 3, 200  # in a generation, unless it is told
_ALPHA_STEP, _GAMMA_STEP = 0.12, 0.4  # the first search radius; that of alpha is relative


def _directions(passes: int) -> np.ndarray:
    """(parameters, passes). Few parameters can be ranked with few frames: a level, a slope and both ends."""
    ends = 2 * np.eye(passes)[[0, -1]]
    return np.vstack([np.ones(passes), np.linspace(-1, 1, passes), ends])[:passes]


def _weights_at(start: ChaseWeights, directions: np.ndarray, position: np.ndarray) -> ChaseWeights:
    for_alpha, for_gamma = position.reshape(2, -1) @ directions
    alpha = np.minimum(start.alpha * np.exp(_ALPHA_STEP * for_alpha), LARGEST_ALPHA)
    gamma = np.clip(start.gamma + _GAMMA_STEP * for_gamma, -LARGEST_GAMMA, LARGEST_GAMMA)
    return replace(start, alpha=tuple(alpha.round(4).tolist()), gamma=tuple(gamma.round(4).tolist()))


class ChaseTuner:
    def __init__(
        self, link: Link, start: ChaseWeights, frames: int | None, pool: Executor, progress: Progress
    ) -> None:
        self._link, self._start, self._pool, self._progress = link, start, pool, progress
        self._code = code = link.fec_code
        self._length, self._frame_bits = 1, math.prod(code.word_shape)
        if isinstance(code, ZipperCode):
            self._length = _CHAIN_WINDOWS * (link.fec_decoder().delay + 1)
            # As in WindowTuner: with no order of bits to undo, and no idle words to weaken the first block.
            self._code = ZipperCode(code.component, code.sources, code.name)
        if frames is None:
            trials = _DEFAULT_BITS // (self._length * self._frame_bits)
            frames = self._length * min(max(trials, _FEWEST_TRIALS), _MOST_TRIALS)
        most = max(self._length, MAX_FRAME_BYTES // self._frame_bits)
        require_range("the number of frames", frames, self._length, most, whole=True)
        self._trials = frames // self._length
        self._source, self._generation, self.ebn0_db = FreshFrames(link), 0, 0.0

    def tuned(self, generations: int) -> ChaseWeights:
        self.ebn0_db = self._waterfall()
        directions = _directions(len(self._start.alpha))
        return search(
            functools.partial(_weights_at, self._start, directions),
            self._costs,
            parameters=2 * len(directions),
            generations=generations,
            seed=self._link.seed,
        )

    def _draw(self, ebn0_db: float) -> np.ndarray:
        code, llrs = self._link.fec_code, self._source.draw(self._trials * self._length, ebn0_db)
        return code.word_rows(llrs) if isinstance(code, ZipperCode) else llrs

    def _errors(self, llrs: np.ndarray, weights: ChaseWeights) -> np.ndarray:
        """For each trial. A chain counts the blocks that have passed through the whole window."""
        options: dict[str, Any] = self._link._decoder_options() | {"table": weights}
        algorithm = Decoder(self._code, "chase", **options).algorithm
        if not self._code.memory:
            return np.bitwise_count(algorithm.decode(llrs).bits).sum(axis=(1, 2))
        errors = []
        for chain in np.split(llrs, self._trials):
            algorithm.begin(is_chain_start=True)
            errors.append(np.bitwise_count(algorithm.decode(chain).bits).sum())
        return np.array(errors)

    def _waterfall(self) -> float:
        """The Eb/N0 at which the set share of trials is bad, by bisection."""
        return waterfall(
            self._link, lambda at: np.mean(self._errors(self._draw(at), self._start) > 0) > _BAD_SHARE
        )

    def _costs(self, candidates: list[ChaseWeights]) -> list[float]:
        llrs = self._draw(self.ebn0_db)
        errors = np.array(list(self._pool.map(functools.partial(self._errors, llrs), candidates)))
        bad_share = float(np.mean(errors > 0))
        pace = 10 / math.sqrt(self._frame_bits)  # a larger frame has a steeper waterfall
        self.ebn0_db += pace * (bad_share - _BAD_SHARE)
        self._generation += 1
        self._progress(self._generation, self.ebn0_db, bad_share)
        # The cube root gives stray errors weight, so that the waterfall is not bought with a floor.
        return np.cbrt(errors).sum(axis=1).tolist()
