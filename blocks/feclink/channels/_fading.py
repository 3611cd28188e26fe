"""Fading that the receiver knows."""

import numpy as np

from feclink._base.errors import InputError
from feclink._kernels.random import check_seed
from feclink.channels._noise import add_gaussian
from feclink.runtime import SYMBOLS, Block, Port

_FADING, _PURPOSES_PER_STAGE = 15, 16  # apart from the noise of any stage


class RayleighFading(Block):
    """Multiplies each symbol by its own complex Gaussian gain h, of unit mean power; real symbols by |h|.

    It stands before the noise. The gains depend on the seed (by default the stream's) and the frame
    number alone, and the tag `gain` tells them to the demapper.
    """

    takes = gives = SYMBOLS
    stateless = is_compiled = True
    is_trusted = True

    def __init__(self, *, seed: int | None = None) -> None:
        self.seed = None if seed is None else check_seed(seed)

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        if notes.get("framed"):
            raise InputError("the gains cannot cross frame sync to the demapper; leave out one of the two")
        self._seed = check_seed(notes.get("seed", 1)) if self.seed is None else self.seed
        self._stage = int(notes.get("fading_stages", 0))
        return SYMBOLS.of(fading_stages=self._stage + 1)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        batch = self.batch
        if batch.number("noise_stages") or "noise_variance" in batch.tags:
            raise InputError("the symbols are noisy already, and the noise would fade too; fade them first")
        stage = self._stage
        if (earlier_stages := batch.number("fading_stages")) is not None:  # some were in another program
            stage = int(earlier_stages) % 2**32
            batch.labels["fading_stages"] = stage + 1
        purpose = _FADING + _PURPOSES_PER_STAGE * stage
        gains = add_gaussian(np.zeros(symbols.shape, np.complex64), 0.5, self._seed, batch.first, purpose)
        if symbols.dtype.kind != "c":
            gains = np.abs(gains)
        earlier = batch.tags.get("gain")
        batch.tags["gain"] = gains if earlier is None else gains * earlier.reshape(len(gains), -1)
        return symbols * gains
