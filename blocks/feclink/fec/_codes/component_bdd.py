"""A BCH code's bounded distance decoder, for those who write decoders in Numba."""

import numba
import numpy as np

from feclink._kernels.jit import kernel
from feclink._kernels.simd import on_stack
from feclink.fec._codes.locator import FAILED, SLOTS, Locator, locate

_SCRATCH_ROWS, _SCRATCH_COLUMNS = 4, 1025  # as new_scratch gives for the longest code


@kernel
def locate_errors(tables: Locator, syndrome: int, errors: np.ndarray) -> int:
    """Bounded distance decoding of one word of a BchCode, from a Numba function or from Python.

    `tables` are the code's `bdd_tables`, and `syndrome` is the XOR of its `bit_syndromes` where the word
    has a 1. It gives the number of flips that lead to the one codeword within t of the word, or -1 if there
    is none. Their positions go to the start of `errors`, an array of at least t integers, in no set order.

    >>> from feclink.fec import BchCode
    >>> code, errors = BchCode(255, 231), np.empty(3, int)
    >>> syndrome = code.bit_syndromes[7] ^ code.bit_syndromes[200]
    >>> count = locate_errors(code.bdd_tables, syndrome, errors)
    >>> sorted(errors[:count].tolist())
    [7, 200]
    """
    if len(errors) < tables.t:
        raise ValueError("locate_errors needs room for t positions; give it np.empty(code.t, np.int64)")
    if np.iinfo(errors.dtype).max < tables.n - 1:
        raise ValueError("locate_errors needs wider integers for this code's positions; use np.int64")
    room = on_stack(numba.int32, _SCRATCH_ROWS, _SCRATCH_COLUMNS)  # so that threads can share the tables
    scratch = numba.carray(room, (_SCRATCH_ROWS, _SCRATCH_COLUMNS))
    slots = on_stack(numba.int16, SLOTS, 1)
    if not locate(tables, syndrome, slots, scratch):
        return FAILED
    count = 0
    for slot in range(tables.t + tables.extended):
        if slots[slot] != tables.n:
            errors[count] = slots[slot]
            count += 1
    return count


# carray needs Numba's runtime. Inlining lets a caller drop the reference counting that comes with it.
locate_errors.targetoptions.update(_nrt=True, forceinline=True)
# A user's function takes it to other processes by name. Numba would send a copy, which cannot compile there.
locate_errors.__reduce_ex__ = lambda protocol: "locate_errors"
