import pickle

import cloudpickle
import numba
import numpy as np
import pytest
from feclink import fec


@numba.njit(nogil=True)
def users_decoder(tables, of_bit, t, words):
    corrected, errors = np.empty(len(words), np.int64), np.empty(t, np.int64)
    for index in range(len(words)):
        syndrome = 0
        for bit in range(len(of_bit)):
            syndrome ^= of_bit[bit] * words[index, bit]
        corrected[index] = fec.locate_errors(tables, syndrome, errors)
        for error in range(corrected[index]):
            words[index, errors[error]] ^= 1
    return corrected


def components():
    """Each t, whole and shortened, with and without the parity bit; the longest code; a standard's own."""
    for n, k in (63, 57), (63, 51), (63, 45), (63, 39), (63, 36), (255, 231), (1023, 973):
        for shortened_by in 0, 5:
            yield from (fec.BchCode(n - shortened_by + extra, k - shortened_by) for extra in (0, 1))
    yield fec.code_of("g709.2").component


def test_a_numba_function_decodes_every_component_as_the_array_decoder_does():
    random = np.random.default_rng(0)
    for code in components():
        sent = code.encode(random.integers(0, 2, (300, code.k)))
        weights = np.arange(len(sent)) % (code.t + 4)
        received = sent ^ (random.random(sent.shape).argsort(axis=1) < weights[:, None])
        words = received.copy()
        corrected = users_decoder(code.bdd_tables, code.bit_syndromes, code.t, words)
        assert (words == sent)[weights <= code.t].all(), code
        expected = code.decode(received)
        assert (words == expected.words).all() and (corrected == expected.corrected).all(), code


def test_an_array_that_cannot_hold_the_positions_is_refused():
    tables = fec.BchCode(255, 231).bdd_tables
    with pytest.raises(ValueError, match="room for t positions"):
        fec.locate_errors(tables, 1, np.empty(2, np.int64))
    with pytest.raises(ValueError, match="wider integers"):
        fec.locate_errors(tables, 1, np.empty(3, np.int8))


def test_it_reaches_another_process_by_name():
    """A copy would lose the compiler's extensions that it is built on."""
    sent = cloudpickle.dumps(fec.locate_errors)
    assert len(sent) < 200 and pickle.loads(sent) is fec.locate_errors
