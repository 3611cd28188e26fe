"""Zipper codes: their words against their definitions, and their decoders against plain twins."""

import hashlib

import numpy as np
import plain_zipper
import pytest
from feclink import InputError, fec

SHORT = "staircase:62,50"


def diagonal():
    """A user's map: each bit is from another word, up to two blocks back or in the same one."""
    word, bit = np.indices((12, 32))
    blocks_on, source = np.divmod(word - 1 - bit // 2, 12)
    return fec.ZipperCode(fec.BchCode(64, 51), np.dstack([-blocks_on, source, bit]), "diagonal")


def code_named(name):
    return diagonal() if name == "diagonal" else fec.code_of(name)


def chain_of(code, blocks, raw_ber=0.01, seed=0):
    from scipy.special import ndtri

    random, amplitude = np.random.default_rng(seed), -ndtri(raw_ber)
    messages = random.integers(0, 2, (blocks, *code.message_shape), np.uint8)
    words = code.encode(messages)
    llrs = 2 * amplitude * (amplitude * (1 - 2.0 * words) + random.standard_normal(words.shape))
    return messages, words, llrs.astype(np.float32)


@pytest.mark.parametrize("name", [SHORT, "staircase:256,239", "diagonal", "ofec"])
def test_every_word_is_a_codeword_and_holds_its_message(name):
    code = code_named(name)
    messages, words, _ = chain_of(code, 5)
    component_words = plain_zipper.Chain(code, 5).words(words)
    assert (code.component.encode(component_words[..., : code.component.k]) == component_words).all()
    assert (code.message_part(words) == messages).all()


def test_a_staircase_word_is_a_column_and_then_a_row():
    code = fec.code_of(SHORT)
    _, blocks, _ = chain_of(code, 3)
    words = np.hstack([blocks[1].T, blocks[2]])
    assert (fec.BchCode(62, 50).encode(words[:, :50]) == words).all() and code.rate == pytest.approx(
        2 * 50 / 62 - 1
    )


def test_every_g709_word_meets_its_parity_checks():
    pivots = [*range(8), 9, 10, 11, 13, 17, 18, 19, 21, 25, 33, 34, 35, 37, 41, 49, 65, 66, 67, 69, 73, 81]
    pivots += [129, 131, 257]
    inverse = np.array([index for index in range(510) if index not in pivots] + pivots)
    locators = np.concatenate([[1021, 1022], np.arange(1, 511), 511 + inverse])

    def times(a, b):
        product = 0
        for bit in range(10):
            product ^= a * (b >> bit & 1)
            a = a << 1 ^ 0x409 * (a >> 9)
        return product

    square = times(locators, locators)
    cube, flag = times(square, locators), np.isin(locators % 8, [1, 2, 3, 4]).astype(int)
    checks = locators | cube << 10 | times(cube, square) << 20 | flag << 30 | (1 - flag) << 31
    messages, blocks, _ = chain_of(fec.code_of("g709.2"), 3)
    assert (blocks[..., :478] == messages).all()
    for before, block in zip([0 * blocks[0], *blocks], blocks, strict=False):
        copied = np.vstack([np.zeros((2, 512), int), before[:, np.argsort(inverse)].T])
        assert not np.bitwise_xor.reduce(np.hstack([copied, block]) * checks, axis=1).any()


@pytest.mark.parametrize(
    "seed, bits, sha256",
    [
        (7, 596736, "dacad875f8f6b907d08c4fc122bdeb4017f67e728ea698c8255905d344188191"),
        (8, 1193472, "98d083be239638e11bbe4ece26813865652388d2e177137aa64e8eb3304edf4c"),
    ],
)
def test_one_ofec_encoder_gives_the_reference_stream(seed, bits, sha256):
    payload = np.random.default_rng(seed).integers(0, 2, bits, np.uint8)
    assert hashlib.sha256(np.packbits(fec.code_of("ofec").encode(payload[::4]))).hexdigest() == sha256


@pytest.mark.parametrize("decoder", ["ibdd", "ideal-ibdd", "ibdd-sr", "ibdd-cr", "ibdd-cr-dithered"])
@pytest.mark.parametrize(
    "name, blocks, raw_ber, window",
    [
        (SHORT, 20, 0.045, 5),
        pytest.param("staircase:254,230", 9, 0.016, 3, marks=pytest.mark.slow),
        pytest.param("diagonal", 20, 0.05, 6, marks=pytest.mark.slow),
        pytest.param("ofec", 4, 0.017, 3, marks=pytest.mark.slow),
        pytest.param("g709.2", 3, 0.0056, 3, marks=pytest.mark.slow),
    ],
)
def test_the_kernel_agrees_bit_for_bit_with_its_plain_twin(name, blocks, raw_ber, window, decoder):
    code = code_named(name)
    messages, words, llrs = chain_of(code, blocks, raw_ber)
    tuned = fec.Decoder(code, decoder, window=window, soft_iterations=3, plain_iterations=1)
    sent, calls = words if tuned.needs_sent else None, [0] * blocks
    plain = plain_zipper.decode(code, llrs, window, 4, tuned.table, sent, calls=calls)
    decoding = tuned.decode(llrs, words)
    assert (decoding.bits == plain).all() and decoding.counts["bdd_calls"].tolist() == calls
    assert (plain != messages).any() and (plain != code.message_part(llrs < 0)).any()


def test_in_mid_chain_the_decoder_leaves_out_the_words_that_it_cannot_know():
    code = fec.code_of(SHORT)
    messages, _, llrs = chain_of(code, 30, 0.02)
    decoder = fec.Decoder(code, "ibdd")
    decoder.algorithm.begin(is_chain_start=False)
    parts, calls = [decoder._decode_batch(llrs[5:]), decoder._flush()], [0] * 25
    bits = np.concatenate([part.bits for part in parts])
    bits = np.unpackbits(bits, axis=-1, count=code.message_shape[1], bitorder="little")
    assert (bits == plain_zipper.decode(code, llrs[5:], 7, 12, is_chain_start=False, calls=calls)).all()
    assert np.concatenate([part.counts["bdd_calls"] for part in parts]).tolist() == calls
    assert (bits[3:-2] == messages[8:-2]).all()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: fec.code_of("staircase:255,231"), "even length.*staircase:254,230"),
        (lambda: fec.code_of("staircase:30,15"), "no message"),
        (lambda: fec.ZipperCode(fec.BchCode(64, 51), np.ones((32, 32, 3), int), "x"), "exactly once"),
        (lambda: fec.ZipperCode(fec.BchCode(64, 51), np.zeros((32, 32, 3), int), "x"), "an earlier word"),
        (lambda: fec.Decoder(SHORT, window=1), "the window"),
        (lambda: fec.Decoder(SHORT, table=fec.Decoder("63,51").table), "the table is for"),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
