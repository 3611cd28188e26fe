"""Inner codes, their Chase decoder, and concatenations of any two codes."""

import csv
import functools
import inspect
import itertools
import json

import numpy as np
import pytest
from feclink import InputError, Link, fec, modem
from feclink._kernels.llr8 import compress, expand
from feclink.fec._decoders.short import ShortChase
from scipy.special import ndtri
from support import SHARED, feclink_json, needs_shared


class Hamming(fec.Code):
    name, message_shape, word_shape = "hamming", (4,), (7,)

    def encode(self, messages):
        return np.hstack([messages, messages @ [[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]] % 2])


class Twice(fec.Code):
    name, message_shape, word_shape = "twice", (50,), (100,)

    def encode(self, messages):
        return np.tile(messages, 2)


class Add:
    def __init__(self, code):
        pass

    def decode(self, llrs):
        sums = llrs[:, :50] + llrs[:, 50:]
        return fec.Decoding(sums < 0, llrs=sums)


def bits_of(text):
    return np.array(list(text), np.uint8)


def noisy(code, frames, sigma, seed=1):
    """Messages, and BPSK's LLRs as one byte holds them."""
    generator = np.random.default_rng(seed)
    messages = generator.integers(0, 2, (frames, *code.message_shape), np.uint8)
    received = 1 - 2.0 * code.encode(messages) + sigma * generator.standard_normal((frames, *code.word_shape))
    return messages, expand(compress(2 * received / sigma**2))


@needs_shared
def test_the_inner_codes_match_their_vectors():
    known = json.loads((SHARED / "deployed" / "inner_codes.json").read_text())
    for name in "dj", "zr", "lr1":
        word = fec.code_of(f"{name}-inner").encode(bits_of(known[f"{name}_message"]))
        assert np.array_equal(word, bits_of(known[f"{name}_message"] + known[f"{name}_parity"]))
    for name, rows in (
        ("dj", np.repeat(known["dj_68_60_parity_rows"], 2)),
        ("zr", known["zr_128_119_parity_rows"]),
    ):
        words = fec.code_of(f"{name}-inner").encode(np.eye(len(rows)))
        assert np.array_equal(words[:, len(rows) :], list(map(bits_of, rows)))


def test_the_words_of_lr1_have_the_roots_of_its_generator():
    word = fec.code_of("lr1-inner").encode(np.random.default_rng(1).integers(0, 2, 110))
    field, degrees = fec.GaloisField(7, 0x89), np.flatnonzero(word[::-1])
    assert [np.bitwise_xor.reduce(field.exp[root * degrees % 127]) for root in (1, 3)] == [0, 0]
    assert word[::2].sum() % 2 == word[1::2].sum() % 2 == 0


def plain_chase(code, t, llrs, test_bits, flips):
    """The messages of the candidates with the lowest cost, and the BDD calls."""
    k, pairs = code.message_shape[0], 60 * (code.name == "dj-inner")
    groups = [[2 * i, 2 * i + 1] for i in range(pairs)] + [[i] for i in range(2 * pairs, len(llrs))]
    bits = [min(group[::-1], key=lambda bit: abs(llrs[bit])) for group in groups]
    rows = np.vstack([code.encode(np.eye(k, dtype=np.uint8))[:, k:], np.eye(len(llrs) - k, dtype=int)])
    of_bit, signs = (rows @ 2 ** np.arange(len(llrs) - k)).tolist(), llrs < 0

    def syndrome(ones):
        return functools.reduce(int.__xor__, (of_bit[bit] for bit in ones), 0)

    def subsets(of, most):
        return [set(each) for size in range(most + 1) for each in itertools.combinations(of, size)]

    errors_by_syndrome = {syndrome(errors): errors for errors in subsets(bits, t)}
    weakest, own = sorted(bits, key=lambda bit: abs(llrs[bit]))[:test_bits], syndrome(np.flatnonzero(signs))
    candidates = [
        sorted(pattern ^ errors_by_syndrome[own ^ syndrome(pattern)])
        for pattern in subsets(weakest, flips)
        if own ^ syndrome(pattern) in errors_by_syndrome
    ] or [[]]
    costs = [abs(llrs[flipped]).sum() for flipped in candidates]
    best = [flipped for flipped, cost in zip(candidates, costs, strict=True) if cost == min(costs)]
    calls = sum(syndrome(pattern) != own for pattern in subsets(weakest, flips)) if own else 0
    return [(signs ^ np.isin(np.arange(len(llrs)), flipped))[:k].tolist() for flipped in best], calls


@pytest.mark.parametrize("test_bits, flips", [(0, 0), (6, 3), (4, 4)])
@pytest.mark.parametrize(
    "inner, t", [("dj-inner", 1), ("zr-inner", 1), ("lr1-inner", 2), ("bch:32,21", 2), (Hamming(), 1)]
)
def test_chase_agrees_with_its_plain_twin(inner, t, test_bits, flips):

    code = fec.code_of(inner)
    _, llrs = noisy(code, 15, 0.48 if code.word_shape[0] > 100 else 0.7)
    decoding = ShortChase(code, test_bits=test_bits, flips=flips).decode(compress(llrs))
    decoded = np.unpackbits(decoding.bits, axis=1, count=code.message_shape[0], bitorder="little")
    assert (decoded != (llrs < 0)[:, : decoded.shape[1]]).any()
    for message, word, calls in zip(decoded, llrs, decoding.counts["bdd_calls"], strict=True):
        best, plain_calls = plain_chase(code, t, word, test_bits, flips)
        assert message.tolist() in best and calls == plain_calls


@needs_shared
@pytest.mark.slow
def test_the_inner_curves_are_met():
    pam4, generator = modem.Constellation("pam4"), np.random.default_rng(1)
    with open(SHARED / "deployed" / "inner_chase_curves.csv") as file:
        rows = list(csv.DictReader(file))[3::4]
    for row in rows:
        code = fec.code_of(f"{row['code']}-inner")
        sigma = -1 / np.sqrt(5) / ndtri(float(row["pre_fec_ber"]) / 0.75)
        messages = generator.integers(0, 2, (60_000, code.k), np.uint8)
        symbols = pam4.map(code.encode(messages))
        llrs = pam4.demap(
            symbols + sigma * generator.standard_normal(symbols.shape), -10 * np.log10(2 * sigma**2)
        )
        decoder = fec.Decoder(code, f"chase,test_bits={row['least_reliable']},flips={row['max_flips']}")
        errors = decoder.decode(llrs).bits != messages
        tolerance = 4.5 / np.sqrt(errors.any(axis=1).sum())
        assert errors.mean() == pytest.approx(float(row["ber_after_inner"]), rel=tolerance)


def test_a_word_is_the_inner_code_of_the_interleaved_outer_words():
    outer, inner = fec.code_of("bch:15,7"), Hamming()
    code = fec.ConcatenatedCode(outer, inner, interleaver="block", words=3)
    messages = np.random.default_rng(1).integers(0, 2, (3, 7))
    by_columns = np.resize(outer.encode(messages).T, 48)
    assert np.array_equal(code.encode(messages), inner.encode(by_columns.reshape(12, 4)))
    assert code.rate == 21 / 84


def test_the_symbols_keep_their_unit_energy_or_are_refused():
    class Sparse(Twice):
        def encode(self, messages):
            return np.hstack([messages, 0 * messages])

    code = fec.code_of("staircase:62,50+zr-inner")  # a tenth of its frame is filling
    words = code.encode(np.random.default_rng(1).integers(0, 2, (100, *code.message_shape)))
    assert np.mean(modem.Constellation("pam4").map(words) ** 2) == pytest.approx(1, abs=0.015)
    decoder = functools.partial(fec.SerialDecoding, inner=Add)
    link = Link(code=fec.ConcatenatedCode("bch:50,38", Sparse()), decoder=decoder)
    with pytest.raises(InputError, match="mean energy"):
        link.run(frames=1)


def test_an_inner_word_of_802_3dj_has_a_symbol_from_each_of_12_codewords():
    code = fec.code_of("802.3dj")
    assert code.rate == pytest.approx(514 / 544 * 120 / 128)
    generator = np.random.default_rng(1)
    messages = np.eye(12, dtype=np.uint8)[:, :, None] * generator.integers(0, 2, 5140, np.uint8)
    is_touched = code.encode(messages)[..., :120].reshape(12, 544, 12, 10).any(axis=3)
    assert is_touched.sum(axis=2).max() == 1 and is_touched.sum(axis=0).max() == 1


def test_802_3dj_mends_a_burst_of_15_inner_words_and_counts_it_by_codeword():
    code = fec.code_of("802.3dj")
    messages, llrs = noisy(code, 2, 0.1)
    other = code.inner.encode(np.ones((15, 120)) - code.encode(messages)[1, 100:115, :120])
    llrs[1, 100:115] = 9.0 - 18.0 * other
    decoding = fec.Decoder(code).decode(llrs)
    assert np.array_equal(decoding.bits, messages)
    assert decoding.counts["symbol_errors"].tolist() == [[0] * 12, [15] * 12]
    assert code.notes().items() >= code.outer.codeword_notes().items()


@pytest.mark.parametrize(
    "settings, words",
    [({"modulation": "bpsk"}, "bpsk has no such symbols"), ({"interleaver": "random"}, "parts them")],
)
def test_802_3dj_says_when_its_pairs_are_no_pam4_symbols(settings, words, caplog):
    Link(code="802.3dj", modulation="pam4", interleaver="block,rows=8,symbol_bits=2")
    assert not caplog.text
    Link(code="802.3dj", **settings)
    assert words in caplog.text


@pytest.mark.parametrize("outer", ["staircase:62,50", "63,51", "rs:63,55"])
def test_a_link_equals_its_two_decoders_in_turn(outer):
    code = fec.ConcatenatedCode(outer, "bch:32,26", interleaver="none")
    _, llrs = noisy(code, 9, 0.72)
    inner_bits = code.inner.decode(llrs < 0).words[..., :26].reshape(9, -1)
    outer_bits = inner_bits[:, : code.words * np.prod(code.outer.word_shape)].reshape(
        -1, *code.outer.word_shape
    )
    hard = "bdd" if outer.startswith("rs") else "ibdd"
    expected = fec.Decoder(code.outer, hard).decode(4.0 - 8.0 * outer_bits).bits
    assert np.array_equal(fec.Decoder(code, "bdd").decode(llrs).bits.ravel(), expected.ravel())
    link = functools.partial(Link, code=code, modulation="bpsk", ebn0_db=4.8)
    soft, hard = (link(decoder=name).run(frames=30) for name in ("chase", "bdd"))
    assert soft.frames == 30 and soft.bit_errors < hard.bit_errors / 2
    assert link().record()["decoder"]["arguments"]["outer"] in ("bdd", "ibdd")


def test_an_outer_decoder_gets_the_inner_llrs_or_is_refused():
    code = fec.ConcatenatedCode(Twice(), Twice(), interleaver="none")
    _, llrs = noisy(code, 4, 1.5)
    decoder = fec.Decoder(code, functools.partial(fec.SerialDecoding, inner=Add, outer=Add))
    assert np.allclose(decoder.decode(llrs).llrs, llrs.reshape(4, 4, 50).sum(axis=1), atol=1e-4)
    with pytest.raises(InputError, match=r"reads LLRs.*outer=ibdd"):
        Link(code="63,51+zr-inner", decoder="chase,outer=ibdd-cr")
    with pytest.raises(InputError, match="reads LLRs"):
        fec.SerialDecoding(fec.ConcatenatedCode(Twice(), "zr-inner"), outer=Add)


def test_codes_that_differ_have_other_records_and_notes():
    ends = "", ",words=22", ",interleaver=none", ",interleaver=random/seed=2", ",primitive_polynomial=0x187"
    specs = [f"kp4+bch:126,110{end}" for end in ends] + ["kp4,ways=2+bch:126,110", "kp4+lr1-inner"]
    links = [Link(code=spec) for spec in specs]
    assert len({json.dumps(link.record()) for link in links}) == len(specs)
    assert len({link.fec_code.notes()["code"] for link in links}) == len(specs)
    assert links[0].varied(words=22).record() == links[1].record()
    assert links[0].varied(**{"code.interleaver": "none"}).record() == links[2].record()


def test_a_plus_in_a_files_name_joins_nothing(tmp_path):
    (path := tmp_path / "a+b.alist").touch()
    assert fec.outer_and_inner(f"ldpc:{path}") is None
    assert fec.outer_and_inner(f"kp4+ldpc:{path},words=2") == ("kp4", f"ldpc:{path}", {"words": "2"})


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"code": "kp4+"}, "OUTER\\+INNER"),
        ({"code": "kp4+ofec"}, "only be the outer"),
        ({"code": "kp4+zr-inner,words=0"}, "words"),
        ({"code": "bch:15,7+zr-inner,interleaver=convolutional/delay=900"}, "delay is longer"),
        ({"code": "kp4+zr-inner", "decoder": "chase,test_bits=2,flips=3"}, "flips"),
        ({"code": "cfec", "decoder": "bdd,outer=ideal-ibdd"}, "sent words"),
        ({"code": "kp4+15,11", "decoder": "chase"}, "choose serial"),
    ],
)
def test_a_bad_concatenation_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Link(**settings)


@pytest.mark.slow
def test_a_users_codes_and_decoder_join_on_the_command_line(tmp_path):
    here, imports = tmp_path / "mine.py", "import numpy as np\nfrom feclink import fec\n"
    here.write_text(imports + inspect.getsource(Twice) + inspect.getsource(Add))
    code, decoder = f"{here}:Twice+{here}:Twice", f"serial,inner={here}:Add,outer={here}:Add"
    arguments = "--modulation", "bpsk", "--ebn0", 2, "--frames", 2000
    report = feclink_json("link", "--code", code, "--decoder", decoder, *arguments)
    assert report["ber"] == pytest.approx(0.0375, rel=0.06)  # repeating gains nothing: Q(sqrt(2 Eb/N0))
