"""The AWGN channel block."""

import math

import numpy as np

from feclink._base.errors import InputError
from feclink._base.snr import check_snr, esn0_from_ebn0, noise_variance
from feclink._kernels.random import NOISE, check_seed
from feclink.channels._noise import add_gaussian
from feclink.modem import Framer, QamMapper, ThroughNoise
from feclink.runtime import SYMBOLS, Batch, Block, Fusion, Port, ZmqSource

_PURPOSES_PER_STAGE = 16
_GIVE_ARRAYS_AWAY = ZmqSource, Framer, QamMapper  # they never look at an output again


class AwgnChannel(Block):
    """Adds Gaussian noise of variance N0/2 per real dimension, a function of (seed, frame number).

    Give one SNR. `ebn0_db` takes the code rate and the modulation from the stream, and `seed`
    defaults to the stream's. The batch's labels tell the demapper and the meters the SNR.
    """

    takes = gives = SYMBOLS
    stateless = is_light = is_compiled = True
    settable = ("ebn0_db", "esn0_db")
    is_trusted = True

    def __init__(
        self, *, esn0_db: float | None = None, ebn0_db: float | None = None, seed: int | None = None
    ) -> None:
        if (esn0_db is None) == (ebn0_db is None):
            raise InputError("give the channel either esn0_db or ebn0_db")
        self.seed = None if seed is None else check_seed(seed)
        self._offset_db: float | None = None  # Es/N0 - Eb/N0
        self._set(*(("ebn0_db", ebn0_db) if esn0_db is None else ("esn0_db", esn0_db)))

    def _set(self, unit: str, decibels: float | None) -> None:
        if unit == "ebn0_db" and self.input_ports and self._offset_db is None:
            raise InputError("Eb/N0 needs a mapper upstream, to say how many bits a symbol has; give esn0_db")
        self._snr = unit, check_snr(unit, decibels)  # type: ignore[arg-type]

    def _in(self, wanted: str) -> float | None:
        unit, decibels = self._snr
        if unit == wanted or self._offset_db is None:
            return decibels if unit == wanted else None
        return round(decibels + (self._offset_db if wanted == "esn0_db" else -self._offset_db), 10)

    esn0_db = property(lambda self: self._in("esn0_db"), lambda self, value: self._set("esn0_db", value))
    ebn0_db = property(lambda self: self._in("ebn0_db"), lambda self, value: self._set("ebn0_db", value))

    def configure(self, *inputs: Port) -> Port:
        notes = inputs[0].notes
        if inputs[0].dtype not in ("float32", "complex64"):
            raise InputError(f"symbols must be float32 or complex64, not {inputs[0].dtype}")
        if "modulation" in notes:
            self._offset_db = esn0_from_ebn0(0, notes.get("code_rate", 1), notes["modulation"])
        self._set(*self._snr)
        self._seed = check_seed(notes.get("seed", 1)) if self.seed is None else self.seed
        return SYMBOLS

    def _noise_seed(self) -> int:
        return self._seed

    def _announce_noise(self, batch: Batch) -> tuple[float, int, int]:
        """Label the batch, and give the noise's variance, seed and purpose."""
        variance = noise_variance(self.esn0_db)
        # A channel in series with others, here or in other programs, must not add their noise again.
        stage, earlier = int(batch.number("noise_stages") or 0) % 2**32, batch.number("esn0_db")
        earlier_variance = 0 if earlier is None else noise_variance(min(max(earlier, -100), 200))
        added_db, batch.labels["noise_stages"] = 10 * math.log10(1 + earlier_variance / variance), stage + 1
        batch.labels["esn0_db"] = self.esn0_db - added_db
        if self._offset_db is not None:
            batch.labels["ebn0_db"] = self.ebn0_db - added_db
        if np.ndim(batch.tags.get("noise_variance", 0)) > 1:  # a block upstream has added noise of its own
            batch.tags["noise_variance"] = batch.tags["noise_variance"] + variance
        return float(variance), self._seed, NOISE + _PURPOSES_PER_STAGE * stage

    def process(self, symbols: np.ndarray) -> np.ndarray:
        variance, seed, purpose = self._announce_noise(self.batch)
        return add_gaussian(symbols, variance, seed, self.batch.first, purpose)

    def _fusion(self, before: list[Block], after: list[Block]) -> Fusion | None:
        if type(self) is not AwgnChannel or not before:
            return None
        blocks = [*before[-2:], self, *after[:2]]
        if len(blocks) == 5 and ThroughNoise.can_replace(blocks):
            return self._through_noise(blocks)
        return Fusion([self], self._add_in_place) if type(before[-1]) in _GIVE_ARRAYS_AWAY else None

    def _add_in_place(self, batch: Batch, symbols: np.ndarray) -> np.ndarray:
        variance, seed, purpose = self._announce_noise(batch)
        return add_gaussian(symbols, variance, seed, batch.first, purpose, may_overwrite=True)

    def _through_noise(self, blocks: list[Block]) -> Fusion:
        through_noise = ThroughNoise(blocks)

        def process(batch: Batch, words: np.ndarray) -> np.ndarray | None:
            if "noise_variance" in batch.tags or "gain" in batch.tags:
                return None
            return through_noise(words, self._announce_noise(batch), batch)

        return Fusion(blocks, process)
