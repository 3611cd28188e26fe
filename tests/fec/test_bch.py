from collections import Counter

import numpy as np
import pytest
from feclink import InputError
from feclink._base.notices import notice
from feclink.fec import BchCode, GaloisField, ProductCode, code_of

EVERY_FIELD_AND_T = [
    (15, 11, 1), (15, 5, 3), (31, 21, 2), (31, 11, 5), (63, 39, 4), (63, 45, 3), (127, 92, 5), (127, 113, 2),
    (255, 247, 1), (255, 231, 3), (255, 223, 4), (511, 484, 3), (1023, 993, 3), (1023, 973, 5),
]  # fmt: skip


def noisy_words(code, count, seed=0):
    """Codewords with 0 to t + 3 errors, so that successes, failures and miscorrections all occur."""
    random = np.random.default_rng(seed)
    words = code.encode(random.integers(0, 2, (count, code.k)))
    errors = random.random(words.shape).argsort(axis=1) < (np.arange(count) % (code.t + 4))[:, None]
    return words, words ^ errors


@pytest.mark.slow
def test_agrees_with_galois_word_for_word():
    """One test, since galois takes seconds to compile in each process."""
    import galois

    for n, k, t in EVERY_FIELD_AND_T:
        v, decoded_too = n.bit_length(), (n, k) in [(63, 39), (255, 231), (511, 484)]
        polynomial = galois.matlab_primitive_poly(2, v)  # as galois.BCH chooses it
        field = galois.GF(
            2**v, irreducible_poly=polynomial, primitive_element=2, verify=False, compile="python-calculate"
        )
        ours, theirs = BchCode(n, k), galois.BCH(n, d=2 * t + 1, extension_field=field)
        assert (ours.t, k, ours.generator) == (t, theirs.k, int(theirs.generator_poly))
        if not decoded_too:
            continue
        field.compile("jit-lookup")
        for shortened_by in 0, 9:
            ours = BchCode(n - shortened_by, k - shortened_by)
            sent, received = noisy_words(ours, 500)
            assert (np.array(theirs.encode(sent[:, : ours.k])) == sent).all()
            words, corrected = ours.decode(received)
            their_words, their_corrected = theirs.decode(received, output="codeword", errors=True)
            assert (corrected == their_corrected).all() and (words == np.array(their_words)).all()
            assert (corrected < 0).any() and ((corrected >= 0) & (words != sent).any(axis=1)).any()


@pytest.mark.parametrize(
    "n, k", [(15, 11), (15, 7), (15, 5), (16, 7), (16, 11), (12, 4), (13, 4), (31, 11), (32, 11), (24, 9)]
)
def test_decodes_to_the_one_codeword_within_t(n, k):
    code = BchCode(n, k)
    codebook = code.encode((np.arange(2**k)[:, None] >> np.arange(k)) & 1)
    assert codebook[1:].sum(axis=1).min() >= 2 * code.t + 1 + code.extended
    _, received = noisy_words(code, 600)
    distances = (received[:, None] != codebook).sum(axis=2)
    within = distances.min(axis=1) <= code.t
    words, corrected = code.decode(received)
    assert (words == np.where(within[:, None], codebook[distances.argmin(axis=1)], received)).all()
    assert (corrected == np.where(within, distances.min(axis=1), -1)).all()


@pytest.mark.parametrize("n, k, t", [*EVERY_FIELD_AND_T, (256, 239, 2), (1024, 993, 3), (195, 178, 2)])
def test_corrects_up_to_t_errors_and_gives_only_codewords(n, k, t):
    code = BchCode(n, k)
    sent, received = noisy_words(code, 400)
    words, corrected = code.decode(received)
    correctable = (sent != received).sum(axis=1) <= t
    assert code.t == t and (words[correctable] == sent[correctable]).all()
    assert (code.encode(words[:, :k]) == words)[corrected >= 0].all()


@pytest.mark.parametrize(
    "n, k", [(15, 7), (64, 51), (100, 79), (255, 231), (256, 239), (511, 484), (1023, 973)]
)
def test_product_words_are_rows_then_columns_of_the_component(n, k):
    bch, messages = BchCode(n, k), np.random.default_rng(1).integers(0, 2, (2, k, k))
    plain = bch.encode(bch.encode(messages).transpose(0, 2, 1)).transpose(0, 2, 1)
    assert (ProductCode(bch).encode(messages) == plain).all()


def test_another_primitive_polynomial_gives_another_code():
    code = BchCode(255, 231, primitive_polynomial=0x12B)
    sent, received = noisy_words(code, 4)
    assert code.generator != BchCode(255, 231).generator and (code.decode(received).words == sent).all()
    with pytest.raises(InputError, match="not a primitive polynomial"):
        GaloisField(8, 0x11B)


def test_an_impossible_code_lists_the_nearest():
    with pytest.raises(InputError, match=r"255,231 \(t = 3\)"):
        BchCode(255, 232)


@pytest.mark.parametrize(
    "n, k, weights",
    [
        (7, 4, {0: 1, 3: 7, 4: 7, 7: 1}),
        (8, 4, {0: 1, 4: 14, 8: 1}),
        (7, 1, {0: 1, 7: 1}),
        (8, 1, {0: 1, 8: 1}),
    ],
)
def test_the_shortest_codes_are_hammings_and_the_repetition_codes(n, k, weights):
    code, every_word = BchCode(n, k), (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    codebook = code.encode(every_word[: 2**k, :k])
    assert Counter(codebook.sum(axis=1).tolist()) == weights
    distances = (every_word[:, None] != codebook).sum(axis=2)
    within = distances.min(axis=1, keepdims=True) <= code.t
    nearest = codebook[distances.argmin(axis=1)]
    assert (code.decode(every_word).words == np.where(within, nearest, every_word)).all()


def test_the_short_codes_of_the_next_field_remain():
    assert BchCode(7, 3).shortened_by == 8
    assert BchCode(8, 4, primitive_polynomial=0x13).shortened_by == 7


def test_the_numbers_of_a_reed_solomon_code_bring_a_remark(caplog):
    notice.cache_clear()
    code_of("255,239")
    assert not caplog.text
    code_of("544,514")
    assert "not KP4, the Reed-Solomon code of --code kp4" in caplog.text
    with pytest.raises(InputError, match="KR4, the Reed-Solomon code of --code kr4"):
        code_of("528,514")
