"""A name, a shape or an input that would give a plausible but wrong number."""

import json
import re

import numpy as np
import plain_decoders as plain
import pytest
from feclink import InputError, Link, analysis, channels, fec, modem
from feclink._base.notices import notice
from support import ROOT

CODE = fec.ProductCode(fec.BchCode(31, 21))
WORDS = CODE.encode(np.random.default_rng(0).integers(0, 2, (2, 21, 21)))


@pytest.fixture
def said(caplog):
    notice.cache_clear()
    return caplog


@pytest.mark.parametrize(
    "values",
    [WORDS.astype(np.int64), WORDS * 1.0, 0.1 + 0.8 * WORDS, 255 * WORDS.astype(np.int16), 0.0 * WORDS],
)
def test_bits_and_probabilities_are_not_taken_for_llrs(values):
    for decode in fec.Decoder(CODE).decode, fec.Decoder(CODE, "ibdd").decode, fec.ProductDecoder(CODE):
        with pytest.raises(InputError, match="look like bits"):
            decode(values)


def test_the_all_zero_word_without_errors_still_decodes():
    for llrs in np.ones((31, 31)), np.random.default_rng(0).normal(30, 3, (31, 31)):
        assert not fec.Decoder(CODE).decode(llrs).bits.any()


def test_the_manuals_array_example_fails_as_seldom_as_the_link():
    (example,) = re.findall(r"on arrays\s+```python(.*?)assert", (ROOT / "docs/blocks.md").read_text(), re.S)
    link, names = Link(ebn0_db=7.6), {}
    exec(example.replace("10", "400").replace("13", str(link.esn0_db)), names)
    bad_frames = (names["bits"] != names["messages"]).any(axis=(1, 2)).sum()
    assert bad_frames == pytest.approx(link.run(2000).frame_errors / 5, rel=0.35)


@pytest.mark.parametrize("shape", [(3, 1), (3, 5), (5,)])
def test_demap_takes_an_snr_for_each_frame_or_symbol(shape):
    qam, random = modem.Constellation("16qam"), np.random.default_rng(0)
    symbols, decibels = (
        channels.awgn(qam.map(random.integers(0, 2, (3, 20))), 10),
        random.uniform(5, 15, shape),
    )
    pairs = zip(symbols.ravel(), np.broadcast_to(decibels, (3, 5)).ravel(), strict=True)
    expected = np.reshape([qam.demap([symbol], snr, "exact") for symbol, snr in pairs], (3, 20))
    assert qam.demap(symbols, decibels, "exact") == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match=r"\(frames, 1\)"):
        qam.demap(symbols, np.ones(3))
    with pytest.raises(InputError, match="one number"):
        channels.awgn(symbols, decibels)


@pytest.mark.parametrize("n, k, t", [(31, 6, 4), (64, 24, 5)])
def test_a_code_that_is_not_the_textbooks_says_so(said, n, k, t):
    for textbook in (255, 231), (256, 239), (195, 178), (31, 11), (63, 36):
        fec.BchCode(*textbook)
    assert not said.text and fec.BchCode(n, k).t == t
    assert f"t = {t}" in said.text and "textbook code with t = 7" in said.text


def test_a_table_goes_only_to_its_own_decoder(said):
    link = Link(modulation="bpsk")
    table = fec.design_table(link.product_code, decoder="ibdd-sr", iterations=8)
    options = {"decoders": ["ibdd-cr", "ibdd-sr", "ibdd-cr-dithered"], "max_frames": 40, "processes": 1}
    usual, given = (
        [point["bit_errors"] for point in analysis.sweep(each, [4.1], **options).points]
        for each in (link, Link(modulation="bpsk", decoder="ibdd-sr", table=table))
    )
    assert given[::2] == usual[::2] and given[1] > usual[1] and "keep their own" in said.text
    nameless = fec.CombiningTable(table.agree, table.disagree, table.fail)
    with pytest.raises(InputError, match="the same decoder"):
        analysis.sweep(Link(table=nameless), [7.7], **options)
    Link(decoder="ibdd-cr", table=table)
    assert "made for ibdd-sr" in said.text


@pytest.mark.parametrize("given, split", [((None, None), (11, 1)), ((None, 3), (10, 3)), ((8, None), (8, 2))])
def test_the_dithered_split_is_as_documented(given, split):
    decoder = fec.Decoder(CODE, "ibdd-cr-dithered", soft_iterations=given[0], plain_iterations=given[1])
    assert (decoder.soft_iterations, decoder.plain_iterations) == split


@pytest.mark.parametrize("settings", [{"llr_bits": 3}, {"llr_bits": 2, "quantizer": "matched"}])
def test_counts_from_the_old_quantizer_levels_plot_but_never_mix(tmp_path, settings):
    options = {"out": tmp_path / "ber.json", "max_frames": 3, "processes": 1}
    analysis.sweep(Link(**settings), [7.5], **options)
    document = json.loads(options["out"].read_text())
    del document["settings"]["quantizer_version"]
    options["out"].write_text(json.dumps(document))
    analysis.plot(analysis.SweepResults.load(options["out"]), tmp_path / "ber.svg")
    assert "old levels" in (tmp_path / "ber.svg").read_text()
    with pytest.raises(InputError, match="earlier quantizer"):
        analysis.sweep(Link(**settings), [7.6], **options)
    assert json.loads(options["out"].read_text()) == document


@pytest.mark.slow
def test_a_second_visit_explains_the_gap_to_the_published_anchor_curve():
    """Häger and Pfister have BER 1.5e-5 here."""
    code, random = fec.ProductCode(fec.BchCode(195, 178)), np.random.default_rng(1)
    decoder = fec.Decoder(code, "anchor", soft_iterations=0, plain_iterations=4)
    failures = []
    for _ in range(20):
        llrs = 4 - 8 * (random.random((500, 195, 195), np.float32) < 0.01282).view(np.int8)
        errors = decoder.decode(llrs).bits.sum(axis=(1, 2))
        failures += zip(llrs[errors > 0], errors[errors > 0], strict=True)
    ber = sum(errors for _, errors in failures) / (10_000 * 178**2)
    once = sum(errors for _, errors in failures[:100])
    twice = sum(
        plain.anchor(code.component, llrs, 8, visits=2)[0][:178, :178].sum() for llrs, _ in failures[:100]
    )
    assert ber == pytest.approx(3.1e-5, rel=0.15)
    assert ber * twice / once == pytest.approx(1.5e-5, rel=0.3)
