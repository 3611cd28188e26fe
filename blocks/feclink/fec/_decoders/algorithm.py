"""What a way of decoding is, whether it is ours or a user's."""

from typing import Any

import numpy as np

from feclink._base.errors import InputError, require_range
from feclink.fec._codes.code import Code
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._tables.table import MAX_ITERATIONS, CombiningTable


class Algorithm:
    """A way to decode. Any class that is called with the code and has `decode` will do, with no base class.

    Its constructor's other arguments are its settings, read by their annotations from `NAME,passes=3`.
    These are the attributes that it may declare, with their defaults. It also gets those settings of the
    link that its constructor names: `modulation`, `soft_iterations`, `plain_iterations`, `table`,
    `separate_columns`, `matched_bits`, `window` and `test_bits`, each only if it is set.

    For a coupled code it holds frames. Its attribute `window` then says how many, plus one. If it has a
    method `begin(is_chain_start)`, it is flushed at each gap in the stream, and that is called next.

    >>> from feclink import Link
    >>> class RowsOnly:
    ...     def __init__(self, code):
    ...         self.code = code
    ...
    ...     def decode(self, llrs):
    ...         return self.code.component.decode(llrs < 0).words[:, : self.code.k, : self.code.k]
    >>> Link(decoder=RowsOnly, ebn0_db=14).run(frames=3).bit_errors
    0
    """

    name = ""  # in results; the class name if empty
    label = ""  # in plots; the name if empty
    serves: tuple[type[Code], ...] = (Code,)  # the kinds of code that it decodes
    compact = False  # True to get one-byte LLRs and packed sent words, and to give packed bits
    is_hard = False  # True if it reads only the signs of the LLRs
    needs_sent = False  # True for a genie, whose `decode` gets the sent words too
    stateless = True  # False if it remembers earlier frames, so that copies cannot share the work
    frame_delay = 0  # `decode` gives the frames that it got this many frames earlier
    holds_frames = False  # `decode` may give fewer frames than it got, and `flush()` gives the rest
    table: CombiningTable | None = None  # its thresholds, for the quantizers
    analysed_as: str | None = None  # the density evolution that describes it, for plots
    _table_kind: type = CombiningTable  # what its constructor takes as `table`
    _tracer: Any = None  # the class that follows it step by step, for test vectors
    _is_its_table = False  # with another one's table, it is that other decoder
    _default_iterations = 10, 2  # soft and plain, as in the paper
    _iterations_add_up = True  # False if a soft one costs far more than a plain one

    def __init__(self, code: Any) -> None:
        self.code = code

    @classmethod
    def _fits(cls, code: Any) -> bool:
        """Can it decode this one of the codes that it serves?"""
        return True

    @classmethod
    def _iteration_split(cls, soft: int | None, plain: int | None) -> tuple[int, int]:
        usual_soft, usual_plain = cls._default_iterations
        return usual_soft if soft is None else soft, usual_plain if plain is None else plain

    def _set_iterations(self, soft: int | None, plain: int | None, table: Any = None) -> None:
        if table and soft not in (None, table.iterations):
            raise InputError(
                f"the table has {table.iterations} soft iterations, so {soft} cannot run; leave out one of "
                "the two"
            )
        soft, plain = self._iteration_split(table.iterations if table else soft, plain)
        require_range("the number of soft iterations", soft, 0, MAX_ITERATIONS, whole=True)
        require_range("the number of plain iterations", plain, 0, MAX_ITERATIONS, whole=True)
        self.soft_iterations, self.plain_iterations, self.iterations = soft, plain, soft + plain

    def decode(self, llrs: np.ndarray, *sent: Any) -> np.ndarray | Decoding:
        """(frames, *word_shape) LLRs, positive for 0 -> (frames, *message_shape) bits, or a Decoding."""
        raise InputError(f"{type(self).__name__} needs a decode method")

    def stated_costs(self, llr_bits: int) -> dict[str, float]:
        """Any of `message_bits_per_bit`, `stored_bits` and `latency_bits`, for LLRs of so many bits.

        The latency is by default that of its frame and its declared delay.
        """
        return {}


def declared(algorithm: object, attribute: str) -> Any:
    """One of Algorithm's attributes, of an object that need not be one."""
    return getattr(algorithm, attribute, getattr(Algorithm, attribute))


def has_memory(algorithm: object) -> bool:
    holds_back = declared(algorithm, "frame_delay") or declared(algorithm, "holds_frames")
    return bool(holds_back or not declared(algorithm, "stateless"))
