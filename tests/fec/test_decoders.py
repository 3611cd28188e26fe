import json

import numpy as np
import plain_decoders as plain
import pytest
from feclink import InputError, Link, analysis
from feclink.fec import DECODERS, BchCode, CombiningTable, Decoder, ProductCode, design_table


def frames_at(code, raw_ber, count, seed=0):
    """Random words, and their BPSK LLRs at a given BER before decoding."""
    from scipy.special import ndtri

    random, sigma = np.random.default_rng(seed), -1 / ndtri(raw_ber)
    words = code.encode(random.integers(0, 2, (count, code.k, code.k)))
    llrs = 2 / sigma**2 * (1 - 2.0 * words + sigma * random.standard_normal(words.shape))
    return words, (np.floor(llrs * 4096) + 0.5) / 4096  # exact in float32, and never on a threshold


# The other two are in test_chase.py and test_confidence.py.
@pytest.mark.parametrize("name", [name for name in DECODERS if name not in ("chase", "ibdd-wc")])
@pytest.mark.parametrize(
    "n, k, raw_bers",
    [
        (31, 21, (0.03, 0.09, 0.14)),
        (63, 39, (0.08, 0.1, 0.14)),
        (64, 51, (0.03, 0.05, 0.08)),
        (100, 79, (0.04, 0.05, 0.07)),
        (255, 231, (0.015, 0.019, 0.022)),
        (511, 484, (0.007, 0.012)),
    ],
)
def test_tuned_decoder_agrees_bit_for_bit_with_its_plain_twin(name, n, k, raw_bers):
    if name == "ibdd-cr-extrinsic" and n > 64:
        raw_bers = raw_bers[:: len(raw_bers) - 1] if n == 100 else raw_bers[:1] if n == 255 else ()
    if not raw_bers:
        pytest.skip("the plain extrinsic twin would take minutes")
    code, outcomes = ProductCode(BchCode(n, k)), set()
    decoder = Decoder(code, name)
    for raw_ber in raw_bers:
        words, llrs = frames_at(code, raw_ber, 3 if n < 100 else 1)
        decoding = decoder.decode(llrs, words)
        for word, frame, calls, *tuned in zip(
            words, llrs, decoding.counts["bdd_calls"], *decoding, strict=True
        ):
            twin, extra = {
                "anchor": (plain.anchor, ()),
                "ideal-ibdd": (plain.ideal, (word,)),
                "ibdd-cr-extrinsic": (plain.extrinsic, (decoder.table,)),
            }.get(name, (plain.ibdd, (decoder.table,)))
            bits, halves = twin(bch := plain.Counting(code.component), frame, 24, *extra)
            assert calls == bch.calls
            assert (tuned[0] == bits[:k, :k]).all()
            assert tuned[1:] == [plain.is_codeword(code.component, bits), (halves + 1) // 2]
            outcomes.add(bool(tuned[1]))
    assert outcomes == {True, False} or len(raw_bers) == 1


@pytest.mark.parametrize("seed", range(5))
def test_any_table_agrees_with_the_plain_twin(seed):
    code, random = ProductCode(BchCode(63, 45)), np.random.default_rng(seed)
    table = CombiningTable([0] * 8, random.choice([0, 0.3, 2, 5, 40], 8), random.choice([0, 0.5, 1, 2.2], 8))
    _, (llrs,) = frames_at(code, 0.06, 1, seed)
    bits, _ = plain.ibdd(code.component, llrs, 8 + 2 * (seed % 2), table)
    assert (Decoder(code, table=table, plain_iterations=seed % 2).decode(llrs).bits == bits[:45, :45]).all()


@pytest.mark.parametrize(
    "n, k", [(15, 7), (31, 26), (63, 36), (128, 113), (195, 178), (255, 223), (256, 239), (511, 493)]
)
@pytest.mark.slow
def test_every_code_gets_a_table_that_does_no_harm(n, k):
    code = ProductCode(BchCode(n, k))
    ebn0_db = analysis.threshold(code, decoder="ibdd", iterations=12) + 0.2
    errors = {
        name: Link(code=(n, k), modulation="bpsk", ebn0_db=ebn0_db, decoder=name)
        .run(4_000_000 // n**2)
        .bit_errors
        for name in ("ibdd", "ibdd-cr", "ibdd-sr", "ibdd-cr-dithered")
    }
    assert max(errors.values()) == errors["ibdd"] > 0


def test_a_table_survives_saving_and_is_never_overwritten_unasked(tmp_path):
    table, path = design_table(ProductCode(BchCode(255, 231)), separate_columns=True), tmp_path / "table.json"
    table.save(path)
    assert CombiningTable.load(path) == table and table.fail[0] != table.fail[1]
    assert f"{table.disagree[0]:.4f}" in str(table)
    with pytest.raises(InputError, match="exists"):
        table.save(path)
    with pytest.raises(InputError, match="for the code 255,231"):
        Decoder(ProductCode(BchCode(511, 484)), table=table)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"version": 3}, "upgrade"),
        ({"fail": [1]}, "same even length"),
        ({"fail": ["x", 1]}, "a number"),
        ({"format": 0}, "not a"),
    ],
)
def test_a_bad_table_file_is_named(tmp_path, change, message):
    document = {
        "format": "feclink-table",
        "version": 1,
        "agree": [1, 1],
        "disagree": [5, 5],
        "fail": [0, 0.3],
    }
    (path := tmp_path / "table.json").write_text(json.dumps(document), encoding="utf-16")
    assert CombiningTable.load(path).fail == (0, 0.3)
    path.write_text(json.dumps(document | change))
    with pytest.raises(InputError, match=message):
        CombiningTable.load(path)


@pytest.mark.parametrize(
    "llrs, message",
    [
        (np.full((1, 31, 31), np.nan), "finite"),
        (np.ones((1, 31, 30)), "shape"),
        (np.full((31, 31), -0.1), "too small"),
        (np.ones((31, 31), np.uint8), "signed"),
    ],
)
def test_bad_llrs_are_refused(llrs, message):
    with pytest.raises(InputError, match=message):
        Decoder(ProductCode(BchCode(31, 21))).decode(llrs)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e300])
def test_llrs_of_any_size_keep_their_signs(scale):
    code = ProductCode(BchCode(31, 21))
    words = code.encode(np.random.default_rng(0).integers(0, 2, (2, 21, 21)))
    assert (Decoder(code, "ibdd").decode(scale * (1 - 2.0 * words)).bits == words[:, :21, :21]).all()


@pytest.mark.parametrize("n, k", [(31, 21), (63, 45)])
def test_a_wild_table_that_overrules_its_own_flips_agrees_with_the_twin_too(n, k):
    """Its `fail` passes later values of `disagree`, and fills the kernel's list of strong flips."""
    code, random = ProductCode(BchCode(n, k)), np.random.default_rng(1)
    weights = [tuple(random.uniform(low, high, 60)) for low, high in ((9, 9), (0.5, 9), (0, 7))]
    table, (_, llrs) = CombiningTable(*weights), frames_at(code, 0.12, 2)
    for frame, bits in zip(llrs, Decoder(code, table=table).decode(llrs).bits, strict=True):
        assert (bits == plain.ibdd(code.component, frame, 64, table)[0][:k, :k]).all()
