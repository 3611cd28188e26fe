"""Reed-Solomon codes against published vectors, a plain twin and libfec."""

import csv
import ctypes
import ctypes.util
import json
from dataclasses import replace

import numpy as np
import pytest
from feclink import InputError, Link, analysis, fec
from plain_reed_solomon import PlainReedSolomon
from scipy import stats
from support import SHARED, needs_shared

LIBFEC = ctypes.util.find_library("fec")


def bits_of(symbols, width):
    bits = np.asarray(symbols)[..., None] >> np.arange(width) & 1
    return bits.reshape(*bits.shape[:-2], -1).astype(np.uint8)


def symbols_of(bits, width):
    return bits.reshape(*bits.shape[:-1], -1, width) @ (1 << np.arange(width))


def through_errors(code, frames):
    """Messages, words, words with up to t + 3 errors, and what the decoder gives: a row for each codeword."""
    random, width = np.random.default_rng(code.n), code.symbol_bits
    messages = random.integers(0, 2, (frames, *code.message_shape))
    line = symbols_of(code.encode(messages), width)
    words = line.reshape(frames, code.n, code.ways).swapaxes(1, 2).reshape(-1, code.n)
    received = words.copy()
    for number, word in enumerate(received):
        count = (code.t + 3 - number) % (code.t + 4)
        word[random.choice(code.n, count, replace=False)] ^= random.integers(1, 2**width, count)
    line = received.reshape(frames, code.ways, code.n).swapaxes(1, 2).reshape(frames, -1)
    decoding = fec.Decoder(code).decode(4.0 - 8 * bits_of(line, width))
    errors = decoding.counts["symbol_errors"]
    assert decoding.converged.tolist() == (errors.min(axis=1) >= 0).tolist()
    sent, decoded = (symbols_of(bits, width).reshape(-1, code.k) for bits in (messages, decoding.bits))
    return sent, words, received, decoded, errors.ravel()


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("rs:7,3", 300),
        ("rs:7,4,first_root=6", 300),
        ("rs:15,11,ways=3,first_root=1", 100),
        ("rs:31,24,ways=2", 40),
        ("rs:63,21,first_root=5", 25),
        ("rs:100,91,ways=5", 4),
        ("rs:40,8,primitive_polynomial=0x187,first_root=112", 20),
        ("rs:17,1,symbol_bits=9", 24),
        ("kr4,ways=2", 4),
    ],
)
def test_the_kernels_agree_with_their_plain_twin(name, frames):
    code = fec.code_of(name)
    plain = PlainReedSolomon(code.n, code.k, code.field.primitive_polynomial, code.first_root)
    messages, words, received, decoded, errors = through_errors(code, frames)
    assert words.tolist() == [plain.encode(message) for message in messages.tolist()]
    ours = list(zip(decoded.tolist(), errors.tolist(), strict=True))
    assert ours == [plain.decode(word) for word in received.tolist()]
    assert {-1, code.t} <= set(errors.tolist())


@pytest.mark.skipif(not LIBFEC, reason="Debian's libfec-dev is not installed")
@pytest.mark.parametrize(
    "name", ["kp4", "kr4,ways=4", "rs:255,239,first_root=1", "rs:1023,901", "rs:204,188"]
)
def test_libfec_gives_the_same_words_and_decodings(name):
    code, libfec = fec.code_of(name), ctypes.CDLL(LIBFEC)
    libfec.init_rs_int.restype = ctypes.c_void_p
    field = code.symbol_bits, code.field.primitive_polynomial
    shortened_by = code.field.size - 1 - code.n
    peer = ctypes.c_void_p(libfec.init_rs_int(*field, code.first_root, 1, code.n - code.k, shortened_by))
    for message, word, received, decoded, errors in zip(*through_errors(code, 200), strict=True):
        theirs = np.resize(message, code.n).astype(np.intc)
        libfec.encode_rs_int(peer, theirs.ctypes, theirs[code.k :].ctypes)
        assert np.array_equal(theirs, word)
        theirs[:] = received
        found = libfec.decode_rs_int(peer, theirs.ctypes, None, 0)
        # It counts as corrected the symbols that shortening took away, which are known to be right.
        is_mended = found == np.count_nonzero(theirs != received)
        assert errors == (found if is_mended else -1)
        assert np.array_equal(decoded, (theirs if is_mended else received)[: code.k])
    libfec.free_rs_int(peer)


def test_the_generator_of_kr4_is_that_of_clause_91():
    published = [1, 904, 6, 701, 32, 656, 925, 900, 614, 391, 592, 265, 945, 290, 432]
    assert fec.code_of("kr4").generator.tolist() == published


@needs_shared
@pytest.mark.parametrize("name", ["kp4", "kr4"])
def test_the_vectors_of_annex_91a_match_bit_for_bit(name):
    vectors, code = json.loads((SHARED / "deployed" / "rs_vectors.json").read_text()), fec.code_of(name)
    digits = vectors["annex91a_message_hex"] + vectors[f"annex91a_{name}_parity_hex"]
    word = np.array([int(bit) for digit in digits for bit in f"{int(digit, 16):04b}"])
    assert np.array_equal(code.encode(word[:5140]), word)
    assert code.generator.tolist() == vectors[f"{name}_generator"]
    ramp = code.encode(bits_of(range(1023, 509, -1), 10))
    assert symbols_of(ramp[5140:], 10).tolist() == vectors[f"ramp_{name}_parity"]


@needs_shared
@pytest.mark.slow
def test_the_curves_of_aff3ct_are_met_within_their_sampling_noise():
    rows = csv.DictReader((SHARED / "deployed" / "aff3ct_curves.csv").read_text().splitlines())
    squares = []
    for row in rows:
        if row["curve"].startswith("RS") and 1e-3 < float(row["fer"]) < 0.95:
            theirs, bad = int(row["frames"]), int(row["frame_errors"])
            link = Link(code=f"rs:255,{row['k']},first_root=1", modulation="bpsk", seed=len(squares) + 1)
            ours = replace(link, ebn0_db=float(row["ebn0_db"])).run(frames=min(theirs, 150_000))
            table = [[bad, theirs - bad], [ours.frame_errors, ours.frames - ours.frame_errors]]
            squares.append(stats.chi2_contingency(table, correction=False).statistic)
    assert len(squares) == 17
    assert stats.chi2.sf(sum(squares), len(squares)) > 0.05


def test_a_search_starts_in_the_waterfall_and_finds_the_binomial_threshold():
    link = Link(code="kr4", modulation="bpsk")
    results = analysis.sweep(link, target_ber=2.741e-4, min_frame_errors=200, processes=1)
    low, high = results.targets[0]["ebn0_interval_db"]
    assert low < analysis.ebn0_for_pre_fec_ber(link, 1e-3) < high  # where the binomial sum gives that BER
    assert max(point["fer"] for point in results.points) < 0.6


def test_interleaved_codewords_share_a_burst():
    code = fec.code_of("kp4,ways=4")
    word = np.zeros(code.word_shape, np.uint8)
    word[1000:1600] = 1
    assert code.decode(word).symbol_errors.tolist() == [15] * 4
    word[1600] = 1
    assert code.decode(word).symbol_errors.tolist() == [-1, 15, 15, 15]


def test_codes_have_the_same_notes_only_if_they_are_the_same():
    names = "", ",ways=2", ",first_root=1", ",primitive_polynomial=0x481"
    assert len({fec.code_of(f"rs:544,514{more}").notes()["code"] for more in names}) == len(names)
    assert fec.code_of("kp4,ways=2").notes() == fec.code_of("rs:544,514,ways=2,symbol_bits=10").notes()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("rs:5440,5140", "length n, in symbols"),
        ("rs:255,254", "message length k"),
        ("rs:544,514,symbol_bits=8", "at most 255 of them; 544 need a field of 10 bits"),
        ("rs:255,239,primitive_polynomial=0x11b", "not a primitive polynomial of degree 8"),
        ("rs:255,239,primitive_polynomial=0", "primitive_polynomial must be"),
        ("rs:255,239,first_root=255", "first_root must be"),
        ("kp4,ways=0", "ways must be"),
        ("kp4,first_root=1", "its arguments are ways"),
    ],
)
def test_a_code_that_does_not_exist_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        fec.code_of(name)
