"""The modem's blocks, from the interleaver to the deinterleaver."""

import math
from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_choice
from feclink._base.snr import check_snr, noise_variance
from feclink._kernels.random import check_seed
from feclink.modem._constellation import (
    DEMAPPERS,
    Constellation,
    constellation_in,
    constellation_of,
    finished,
)
from feclink.modem._demap_in_order import DemapInOrder
from feclink.modem._interleaving import Permutation
from feclink.modem._quantizer import Quantizer, Weights, check_bits, weakest_ceiling, with_true_llrs
from feclink.runtime import (
    BITS,
    LLRS,
    MOST_POINTS,
    SYMBOLS,
    Batch,
    Block,
    Fusion,
    Labelled,
    Port,
    ZmqSink,
    compactly,
)


class _Light(Block):
    """Faster than a hop to another process."""

    stateless = is_light = is_compiled = True


class Interleaver(_Light):
    """Permutes the bits of each frame, in an order that depends on `seed` and the frame's shape alone."""

    takes, gives = compactly(BITS), BITS
    is_trusted = True

    def __init__(self, seed: int = 0) -> None:
        self.seed = check_seed(seed)

    def configure(self, *inputs: Port) -> Port:
        self._permutation = Permutation(inputs[0].shape or (), self.seed)
        # A coupled code's ends keep state, so the blocks between them are all that processes can share.
        self.is_light = not inputs[0].notes.get("memory")
        return BITS.of(interleaver=self.seed)

    def process(self, bits: np.ndarray) -> np.ndarray:
        return self._permutation.apply_to_packed(bits)


class Deinterleaver(_Light):
    """Undoes the Interleaver of the same `seed`, on LLRs."""

    takes = gives = compactly(LLRS, None)
    is_trusted = True

    def __init__(self, seed: int = 0) -> None:
        self.seed = check_seed(seed)

    def configure(self, *inputs: Port) -> Port | None:
        if (theirs := inputs[0].notes.get("interleaver", self.seed)) != self.seed:
            theirs = f"has seed {theirs}" if isinstance(theirs, int) else f"is {theirs}, not random,"
            raise InputError(f"the interleaver {theirs} and the deinterleaver {self.seed}")
        self._permutation = Permutation(inputs[0].shape or (), self.seed, inverse=True)
        return self.gives

    def process(self, llrs: np.ndarray) -> np.ndarray:
        return self._permutation.apply(llrs)


class QamMapper(_Light):
    """Bits of any frame shape -> a row of symbols. It maps any constellation, not only QAM."""

    takes, gives = BITS, SYMBOLS
    is_trusted = True

    def __init__(self, constellation: Constellation) -> None:
        self.constellation = constellation_of(constellation)

    def configure(self, *inputs: Port) -> Port:
        return symbol_port(self.constellation, inputs[0].shape or ())

    def process(self, bits: np.ndarray) -> np.ndarray:
        return self.constellation._map(bits.reshape(len(bits), -1))

    def _fusion(self, before: list[Block], after: list[Block]) -> Fusion | None:
        """A ZmqSink would rather send labels than symbols."""
        constellation = self.constellation
        is_sent_next = type(self) is QamMapper and [type(block) for block in after] == [ZmqSink]
        if not is_sent_next or 2**constellation.bits_per_symbol > MOST_POINTS:
            return None
        points = constellation.points

        def process(_: Batch, bits: np.ndarray) -> Labelled:
            return Labelled(points, constellation._labels(bits.reshape(len(bits), -1), np.uint8))

        return Fusion([self], process)


def require_no_fading(symbols: Port, way: str) -> None:
    """For blocks that pass samples on without their tags."""
    if "fading_stages" in symbols.notes:
        raise InputError(f"the fading's gains cannot reach the demapper through {way}; leave one of them out")


def _has_faded_elsewhere(batch: Batch) -> bool:
    """Fading in another program may be known only once its frames come, and then a label tells of it."""
    return "fading_stages" in batch.labels


def symbol_port(constellation: Constellation, bit_shape: tuple[int, ...]) -> Port:
    shape, dtype = (constellation._symbols_for(math.prod(bit_shape)),), np.dtype(constellation._dtype).name
    return SYMBOLS.of(shape, dtype, **constellation.notes(), bit_shape=bit_shape)


def variances_of(batch: Batch, assumed_esn0_db: float | None) -> np.ndarray:
    """Each frame's or symbol's noise variance: as tagged, else as the channel set it, else as assumed."""
    if "noise_variance" in batch.tags:
        variances = batch.tags["noise_variance"]
        if variances.dtype.kind == "c" or not (variances >= 0).all():
            raise InputError("the tag noise_variance must hold real numbers, none negative or NaN")
        return np.clip(variances, 1e-20, 1e10, dtype=np.float64)
    esn0_db = assumed_esn0_db if batch.number("esn0_db") is None else batch.number("esn0_db")
    if esn0_db is None:
        raise InputError("the noise level is unknown: put a channel upstream, or give this block esn0_db")
    return np.full(batch.count, noise_variance(min(max(esn0_db, -100), 200)))


def _for_each_symbol(tag: str, values: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """A tag in a shape that broadcasts to the rows of symbols."""
    rows = values.reshape(len(values), -1)
    if rows.shape[1] not in (1, symbols.shape[1]) or not np.isfinite(rows).all():
        raise InputError(
            f"the tag {tag}, of shape {values.shape}, needs one finite number for each frame "
            f"or for each symbol, {symbols.shape}"
        )
    return rows


class LlrDemapper(_Light):
    """Symbols -> LLRs in the shape that the mapper got, without the padding.

    The noise level comes from the channel or the carrier recovery upstream. If neither is there,
    it assumes `esn0_db`. The tags `noise_variance` (per real dimension) and `gain` (h in y = h x + noise)
    may have a value for each frame or for each symbol; those for each symbol end here.
    """

    takes, gives = SYMBOLS, LLRS
    is_trusted = True

    def __init__(
        self, constellation: Constellation, method: str = "max-log", *, esn0_db: float | None = None
    ) -> None:
        require_choice("demapper", method, DEMAPPERS)
        self.constellation, self.method = constellation_of(constellation), method
        self.esn0_db = None if esn0_db is None else check_snr("esn0_db", esn0_db)
        self.is_light = method != "exact" and self.constellation._grid is not None

    def configure(self, *inputs: Port) -> Port:
        symbols, qam = inputs[0], self.constellation
        if (theirs := symbols.notes.get("modulation", qam.name)) != qam.name:
            raise InputError(f"the modulation differs: the mapper has {theirs}, the demapper {qam.name}")
        self._is_faded = "fading_stages" in symbols.notes
        self._shape = tuple(symbols.notes.get("bit_shape", (symbols.size * qam.bits_per_symbol,)))
        if qam._symbols_for(math.prod(self._shape)) != symbols.size:
            raise InputError(
                f"{symbols.size} symbols are not one frame of {self._shape} bits; is it still framed?"
            )
        return compactly(LLRS.of(self._shape, **qam.notes(), demapper=self.method), self.compact_wanted)

    def compile_kernels(self) -> None:
        tags = {"gain": np.ones(1)} if self._is_faded else {}
        self.batch = Batch(0, 1, tags, {"esn0_db": 10.0})
        self.process(np.zeros((1, self.input_ports[0].size), self.input_ports[0].dtype))
        self.batch = Batch()

    def process(self, symbols: np.ndarray) -> np.ndarray:
        variances, rows = variances_of(self.batch, self.esn0_db), symbols.reshape(len(symbols), -1)
        bits, compact = math.prod(self._shape), self.compact_wanted
        if self._differs_by_symbol(self.batch, variances):
            llrs = finished(self._demap_each(rows, variances), bits, compact)
        else:
            llrs = self.constellation._demap(rows, variances, bits, self.method, compact)
        return llrs.reshape(len(symbols), *self._shape)

    def _differs_by_symbol(self, batch: Batch, variances: np.ndarray) -> bool:
        return self._is_faded or variances.ndim > 1 or "gain" in batch.tags or _has_faded_elsewhere(batch)

    def _can_fuse_with(self, following: Block) -> bool:
        qam = self.constellation
        if type(self) is not LlrDemapper or type(following) is not Deinterleaver:
            return False
        is_max_log = qam._grid is not None and (self.method == "max-log" or qam._depth == 1)
        return is_max_log and self.compact_wanted and following._permutation._is_square and not self._is_faded

    def _fusion(self, before: list[Block], after: list[Any]) -> Fusion | None:
        if not (after and self._can_fuse_with(after[0])):
            return None
        demap = DemapInOrder(self.constellation, after[0]._permutation)

        def process(batch: Batch, symbols: np.ndarray) -> np.ndarray | None:
            variances = variances_of(batch, self.esn0_db)
            return None if self._differs_by_symbol(batch, variances) else demap(symbols, variances)

        return Fusion([self, after[0]], process)

    def _demap_each(self, rows: np.ndarray, variances: np.ndarray) -> np.ndarray:
        tags, gains = self.batch.tags, None
        if "gain" in tags:
            gains = _for_each_symbol("gain", tags["gain"], rows)
        elif self._is_faded or _has_faded_elsewhere(self.batch):
            raise InputError(
                "the symbols are faded, but their gains were lost on the way; "
                "put the fading after whatever drops tags, such as frame sync or GNU Radio"
            )
        for name in "gain", "noise_variance":
            if name in tags and tags[name].ndim > 1:
                del tags[name]
        variances = _for_each_symbol("noise_variance", variances, rows)
        return self.constellation._demap_each(rows, variances, gains, self.method)


class LloydMaxQuantizer(_Light):
    """Quantizes LLRs to 2^bits levels, designed for the stream's modulation and SNR (to 0.05 dB).

    The boundaries are those of Quantizer.lloyd_max. Each cell comes out as its true LLR, not as its
    mean, and the weakest one low enough for the decoder with `table` to correct it.
    """

    takes = gives = LLRS
    is_trusted = True

    def __init__(self, bits: int, *, esn0_db: float | None = None, table: Weights | None = None) -> None:
        self.bits, self._ceiling = check_bits(bits), weakest_ceiling(table)
        self.esn0_db = None if esn0_db is None else check_snr("esn0_db", esn0_db)

    def configure(self, *inputs: Port) -> Port:
        self._constellation = constellation_in(inputs[0].notes)
        self._is_faded = "fading_stages" in inputs[0].notes
        self._method = inputs[0].notes.get("demapper", "max-log")
        return compactly(LLRS.of(llr_bits=self.bits), self.compact_wanted)

    def process(self, llrs: np.ndarray) -> np.ndarray:
        steps = np.rint(-200 * np.log10(2 * variances_of(self.batch, self.esn0_db)))
        # Frames with an estimated SNR each choose their own design, so that batching changes nothing.
        edges = [0, *np.flatnonzero(np.diff(steps)) + 1]
        is_faded = self._is_faded or _has_faded_elsewhere(self.batch)
        parts = []
        for esn0_db, part in zip((steps[edges] / 20).clip(-30, 60), np.split(llrs, edges[1:]), strict=True):
            quantizer = with_true_llrs(
                self.bits, self._constellation, float(esn0_db), self._method, self._ceiling, is_faded
            )
            parts.append(quantizer._apply(part, self.compact_wanted))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class MatchedQuantizer(_Light):
    """Quantizes LLRs at the thresholds of a decoder's table; see Quantizer.matched."""

    takes = gives = LLRS
    is_trusted = True

    def __init__(self, bits: int, table: Weights) -> None:
        self.quantizer, self._bits = Quantizer.matched(bits, table), int(bits)

    def configure(self, *inputs: Port) -> Port:
        return compactly(LLRS.of(llr_bits=self._bits), self.compact_wanted)

    def process(self, llrs: np.ndarray) -> np.ndarray:
        return self.quantizer._apply(llrs, self.compact_wanted)
