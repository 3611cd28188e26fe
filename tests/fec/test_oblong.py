"""Product codes whose rows and columns differ."""

import numpy as np
import plain_decoders
import pytest
from feclink import InputError, Link, fec
from feclink._kernels.llr8 import compress, expand
from feclink.fec._codes.oblong import OblongCode


def test_rows_and_columns_are_words_of_their_own_codes():
    code = fec.code_of("(70,56) x (16,11)")
    messages = np.random.default_rng(1).integers(0, 2, (3, 11, 56))
    words = code.encode(messages)
    assert words.shape == (3, 16, 70) and np.array_equal(words[:, :11, :56], messages)
    assert not fec.BchCode(70, 56).decode(words).corrected.any()
    assert not fec.BchCode(16, 11).decode(words.swapaxes(1, 2)).corrected.any()


def test_equal_sides_are_the_square_code():
    assert Link(code="31,21x31,21").record() == Link(code=(31, 21)).record()


def plain(code, llrs, halves, table):
    bits, calls = (llrs < 0).astype(np.uint8), 0
    for half in range(halves):
        if not (code.rows.decode(bits).corrected.any() or code.columns.decode(bits.T).corrected.any()):
            return bits, half, calls
        turned = np.transpose if half % 2 else np.asarray
        words, corrected = (code.columns if half % 2 else code.rows).decode(turned(bits))
        calls += np.count_nonzero(corrected)
        if table and half < len(table.fail):
            words = plain_decoders.combine(table, half, words, corrected[:, None] < 0, turned(llrs))
        bits = turned(words)
    return bits, halves, calls


@pytest.mark.parametrize("name", ["ibdd", "ibdd-sr", "ibdd-cr", "ibdd-cr-dithered"])
@pytest.mark.parametrize(
    "spec, sigma",
    [("70,56x32,21", 0.63), ("31,26x63,45", 0.62), pytest.param("63,39x31,21", 0.72, marks=pytest.mark.slow)],
)
def test_the_kernel_agrees_with_its_plain_twin(spec, sigma, name):
    code, generator = fec.code_of(spec), np.random.default_rng(1)
    messages = generator.integers(0, 2, (12, *code.message_shape))
    sigmas = sigma * np.linspace(0.8, 1.3, 12)[:, None, None]
    received = 1 - 2.0 * code.encode(messages) + sigmas * generator.standard_normal((12, *code.word_shape))
    llrs = expand(compress(2 * received / sigmas**2))
    decoder = fec.Decoder(code, name)
    decoding = decoder.decode(llrs)
    assert 0 < decoding.converged.sum() < 12
    for frame, own in enumerate(llrs):
        bits, halves, calls = plain(code, own, 24, decoder.table)
        assert np.array_equal(decoding.bits[frame], bits[: code.columns.k, : code.rows.k])
        assert decoding.iterations[frame] == (halves + 1) // 2
        assert decoding.counts["bdd_calls"][frame] == calls


def test_with_equal_sides_it_has_the_square_codes_table_and_counts():
    square = fec.code_of((63, 45))
    oblong = OblongCode(fec.BchCode(63, 45), fec.BchCode(63, 45))
    llrs = 4 + np.sqrt(8) * np.random.default_rng(1).standard_normal((20, 63, 63))
    ours, theirs = fec.Decoder(oblong), fec.Decoder(square, separate_columns=True)
    assert ours.table == theirs.table
    assert all(map(np.array_equal, ours.decode(llrs), theirs.decode(llrs)))


def test_its_tables_gain_on_ibdd():
    def errors(decoder):
        link = Link(code="127,106x63,51", modulation="bpsk", ebn0_db=3.75, decoder=decoder)
        return link.run(frames=100).bit_errors

    assert errors("ibdd-cr") < errors("ibdd") / 10


def test_other_decoders_and_tables_are_refused():
    with pytest.raises(InputError, match="chase cannot decode"):
        Link(code="63,45x31,21", decoder="chase")
    with pytest.raises(InputError, match="the table is for the code 31,21x63,45"):
        Link(code="63,45x31,21", table=fec.design_table(fec.code_of("31,21x63,45")))
