"""Decoders of single words of a short code, such as the inner code of a concatenation."""

import numpy as np

from feclink._base.errors import require_range
from feclink._kernels.layouts import for_kernel, pack
from feclink.fec._codes.bch import sum_bytes
from feclink.fec._codes.checks import checks_of
from feclink.fec._codes.code import Code
from feclink.fec._codes.inner import ShortCode
from feclink.fec._codes.locator import byte_tables
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.costs import Costs, costs_of_one_pass
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._decoders.short_kernel import chase_words, new_room

_TEST_BITS, _MOST_TEST_BITS = 6, 12
_FLIPS = 3  # which makes the 42 patterns that 802.3dj's threshold is quoted for


class ShortChase(Algorithm):
    """Flips up to `flips` of the `test_bits` weakest bits, corrects each pattern, and keeps the likeliest."""

    name, label = "chase", "Chase"
    serves: tuple[type[Code], ...] = (ShortCode,)
    compact = True

    def __init__(self, code: Code, *, test_bits: int | None = None, flips: int | None = None) -> None:
        super().__init__(code)
        checks = checks_of(code)
        assert checks
        self._checks = checks
        most = min(_MOST_TEST_BITS, len(checks.of_place))
        self.test_bits = min(_TEST_BITS, most) if test_bits is None else test_bits
        require_range("the number of test bits", self.test_bits, 0, most, whole=True)
        self.flips = min(_FLIPS, self.test_bits) if flips is None else flips
        require_range(f"with {self.test_bits} test bits, flips", self.flips, 0, self.test_bits, whole=True)
        of_bit = np.append(checks.of_place[: checks.pairs].repeat(2), checks.of_place[checks.pairs :])
        self._syndrome_of_byte = byte_tables(of_bit, -(-len(of_bit) // 8))

    def stated_costs(self, llr_bits: int) -> Costs:
        return costs_of_one_pass(self.code, 1 if self.is_hard else llr_bits)

    def decode(self, llrs: np.ndarray, *sent: np.ndarray) -> Decoding:
        checks, signs = self._checks, (llrs < 0).view(np.uint8)
        syndromes, converged = np.empty(len(llrs), np.int64), np.empty(len(llrs), bool)
        sum_bytes(self._syndrome_of_byte, pack(signs), syndromes)
        messages = signs[:, : self.code.message_shape[0]].copy()
        room = new_room(len(checks.of_place), self.test_bits, self.flips, checks.corrections.shape[1])
        calls = np.empty(len(llrs), np.int64)
        chase_words(*checks, room, syndromes, for_kernel(llrs), messages, converged, calls)
        return Decoding(
            pack(messages), converged, (syndromes != 0).astype(np.int64), counts={"bdd_calls": calls}
        )


class ShortBdd(ShortChase):
    """Corrects up to t errors. For a code that checks pairs, the LLRs say which bit of a pair is wrong."""

    name, label = "bdd", "BDD"

    def __init__(self, code: Code) -> None:
        super().__init__(code, test_bits=0)
        self.is_hard = not self._checks.pairs
