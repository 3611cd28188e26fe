"""Bounded distance decoding of a plain BCH code."""

import numpy as np

from feclink._kernels.layouts import pack
from feclink.fec._codes.bch import BchCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.costs import Costs, costs_of_one_pass
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._traces.words import BchTracer


class BoundedDistanceDecoding(Algorithm):
    """Corrects up to t errors. A word that is further from every codeword stays as it came."""

    name, label = "bdd", "BDD"
    serves = (BchCode,)
    compact = is_hard = True
    _tracer = BchTracer

    def stated_costs(self, llr_bits: int) -> Costs:
        return costs_of_one_pass(self.code)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        words, corrected = self.code.decode(llrs < 0)
        is_codeword = corrected >= 0
        iterations = (corrected != 0).astype(np.int64)
        return Decoding(
            pack(words[:, : self.code.k]), is_codeword, iterations, counts={"bdd_calls": iterations}
        )
