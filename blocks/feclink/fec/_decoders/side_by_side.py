"""A decoder for each stream of a Parallel code, as one algorithm."""

from typing import Any

import numpy as np

from feclink._kernels.layouts import pack, unpack
from feclink.fec._decoders.algorithm import declared
from feclink.fec._decoders.costs import Costs
from feclink.fec._decoders.decoding import Decoding, combined


class SideBySide:
    """It declares what the algorithm of its Decoders does. They have made any delay into held frames."""

    frame_delay = 0

    def __init__(self, decoders: list[Any]) -> None:
        self._decoders, self._first = decoders, decoders[0]
        self.holds_frames, self.window = self._first._holds_frames, self._first.delay + 1
        if hasattr(self._first.algorithm, "begin"):
            self.begin = self._begin

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._first.algorithm, name)

    def _begin(self, is_chain_start: bool) -> None:
        for decoder in self._decoders:
            decoder.algorithm.begin(is_chain_start)

    def stated_costs(self, llr_bits: int) -> Costs:
        """The streams share the payload, so each one's wait spans the bits of all."""
        costs = self._first.stated_costs(llr_bits)
        in_bits = costs.keys() & {"stored_bits", "latency_bits"}
        return costs | {name: costs[name] * len(self._decoders) for name in in_bits}

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        words = [each if declared(self, "compact") else pack(each) for each in sent]
        return self._merged(
            [
                decoder._decode_batch(*(np.ascontiguousarray(each[:, stream]) for each in (llrs, *words)))
                for stream, decoder in enumerate(self._decoders)
            ]
        )

    def flush(self) -> Decoding:
        return self._merged([decoder._flush() for decoder in self._decoders])

    def _merged(self, parts: list[Decoding]) -> Decoding:
        """A frame has converged if all its streams have, and took as long as the slowest."""
        stacked = combined(parts, lambda values: np.stack(values, axis=1))
        bits, converged, iterations = stacked
        return stacked._replace(
            bits=bits if declared(self, "compact") else unpack(bits, self._first.code.message_shape[-1]),
            converged=None if converged is None else converged.all(axis=1),
            iterations=None if iterations is None else iterations.max(axis=1),
            counts={name: values.sum(axis=1) for name, values in stacked.counts.items()},
        )
