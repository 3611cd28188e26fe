"""Bounded distance decoding of a Reed-Solomon code."""

import numpy as np

from feclink.fec._codes.reed_solomon import ReedSolomonCode
from feclink.fec._codes.symbol_streams import packed_signs
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.costs import Costs, costs_of_one_pass
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._traces.words import ReedSolomonTracer


class ReedSolomonBdd(Algorithm):
    """Corrects up to t symbols in each codeword. One that is further from every codeword stays as it came."""

    name, label = "bdd", "BDD"
    serves = (ReedSolomonCode,)
    compact = is_hard = True
    _tracer = ReedSolomonTracer

    def stated_costs(self, llr_bits: int) -> Costs:
        return costs_of_one_pass(self.code)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        (messages, symbol_errors), corrected_bits = self.code._decode_counting_bits(packed_signs(llrs))
        converged = (symbol_errors >= 0).all(axis=1)
        calls = (symbol_errors != 0).sum(axis=1)
        iterations = np.minimum(calls, 1)
        counts = {"symbol_errors": symbol_errors, "corrected_bits": corrected_bits, "bdd_calls": calls}
        return Decoding(messages, converged, iterations, counts=counts)
