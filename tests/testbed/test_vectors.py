"""Test vectors, read as the manual says, against the link and the decoders' plain twins."""

import json

import numpy as np
import plain_confidence
import pytest
from feclink import BITS, FeclinkError, Link, fec, testbed
from feclink.fec._traces.product import IbddTracer
from plain_reed_solomon import PlainReedSolomon
from support import Collected, assert_clear_error, feclink, feclink_json

SHORT = {"code": (31, 21), "modulation": "bpsk", "ebn0_db": 2.6}
FLAGS = "--code", "31,21", "--modulation", "bpsk", "--ebn0", 2.6


def values(folder, name):
    entry = json.loads((folder / "manifest.json").read_text())["files"][f"{name}.hex"]
    found = [int(line, 16) for line in (folder / f"{name}.hex").read_text().splitlines()]
    assert len(found) == entry["depth"] and max(found) < 2 ** entry["width"]
    return np.array(found, object if entry["width"] > 62 else int).reshape(entry["shape"])


def bits(folder, name, width):
    return (values(folder, name)[..., None] >> np.arange(width) & 1).astype(np.uint8)


def true_llrs(folder, manifest):
    signs, magnitudes = np.divmod(values(folder, "llrs"), 2 ** (manifest["llr"]["bits"] - 1))
    return ((1 - 2 * signs) * np.array(manifest["llr"]["levels"])[magnitudes]).astype(np.float32)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"llr_bits": 3, "decoder": "ibdd-sr"},
        {"llr_bits": 8, "quantizer": "matched", "decoder": "ibdd-cr-dithered"},
        {"quantizer": "uniform", "channel": ["rayleigh"], "ebn0_db": 6.5},
        {"decoder": "ibdd", "soft_iterations": 0, "plain_iterations": 0},
        {"code": "bch:31,21", "decoder": "bdd"},
        pytest.param({"code": "31,21x63,45", "ebn0_db": 2.3}, marks=pytest.mark.slow),
        pytest.param({"decoder": "ibdd-wc", "ebn0_db": 1.8}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_frames_and_their_decoding_are_the_links(settings, tmp_path):
    link, sink = Link(**SHORT | settings), Collected()
    manifest = testbed.write_vectors(link, tmp_path, frames=12)
    sink.takes = BITS
    decided, report = link.flowgraph(frames=12, sink=sink).run()[sink], link.run(12)
    decoded = bits(tmp_path, "decoded", link.fec_code.word_shape[-1])
    message = bits(tmp_path, "message", link.fec_code.message_shape[-1])
    assert (decoded[(slice(None), *map(slice, message.shape[1:]))] == decided).all()
    assert (message != decided).sum() == report.bit_errors > 0
    assert sum(frame["errors_before"] for frame in manifest["frames"]) == report.pre_fec_errors
    decoder, llr_codes = testbed.load_reference(tmp_path / "manifest.json")
    assert (fec.decode_bytes(decoder, llr_codes.as_bytes(values(tmp_path, "llrs"))).bits == decided).all()


def test_each_kind_of_frame_is_picked_and_reed_solomon_is_its_twins(tmp_path):
    link = Link(code="rs:15,11,first_root=1,ways=2", modulation="bpsk", ebn0_db=3)
    twin, kinds = PlainReedSolomon(15, 11, 0x13, 1), ["fail", "miscorrect", "decode", "planted"]
    frames = testbed.write_vectors(link, tmp_path, frames=2, pick=kinds)["frames"]
    assert [frame["result"] for frame in frames[::2]] == ["fail", "miscorrect", "decode", "miscorrect"]
    assert len({frame["number"] for frame in frames}) == 8
    message, sent, states, syndromes, outcomes = (
        values(tmp_path, name) for name in ("message", "codeword", "bits", "syndromes", "outcomes")
    )
    assert ((values(tmp_path, "llrs") >> 7) @ [1, 2, 4, 8] == states[:, 0]).all()
    for frame, way in np.ndindex(8, 2):
        received, last = states[frame, :, :, way].tolist()
        found, corrected = twin.decode(received)
        assert twin.encode(message[frame, :, way].tolist()) == sent[frame, :, way].tolist()
        assert last == (received if corrected < 0 else twin.encode(found))
        assert outcomes[frame, way] == corrected % 4
        assert syndromes[frame, 0, way].tolist() == [twin.at(received, root) for root in twin.roots]
    assert syndromes[:, 1].any(axis=(1, 2)).tolist() == [True] * 2 + [False] * 6
    assert (states[2:, 1] == sent[2:]).all(axis=(1, 2)).tolist() == [False, False, True, True, False, False]


@pytest.mark.slow
def test_ibdd_wc_is_its_twins(tmp_path):
    link = Link(**SHORT | {"decoder": "ibdd-wc,tries=2", "ebn0_db": 2, "soft_iterations": 3, "llr_bits": 5})
    manifest = testbed.write_vectors(link, tmp_path, pick="decode,fail")
    weights, components = link.fec_decoder().weights, [link.fec_code.component] * 2
    states = bits(tmp_path, "bits", 31)
    for frame, llrs in enumerate(true_llrs(tmp_path, manifest)):
        eighths = plain_confidence.eighths(llrs)
        assert (values(tmp_path, "eighths")[values(tmp_path, "llrs")[frame] % 16] == abs(eighths)).all()
        halves = plain_confidence.soft_halves(components, eighths, 2, weights)
        next(halves)
        for half, sides in enumerate(halves):
            words, side, at = sides[half % 2], ("row", "column")[half % 2], (frame, half // 2)
            state = states[frame, half + 1]
            assert (plain_confidence.bits_of(words) == (state.T if half % 2 else state)).all()
            assert (
                plain_confidence.confidences_of(words) == values(tmp_path, f"{side}_confidences")[at]
            ).all()
            assert [0 if word.holds else 15 for word in words] == values(tmp_path, f"{side}_outcomes")[
                at
            ].tolist()
        assert (
            plain_confidence.product(components, llrs, 2, weights, 0)[0] == bits(tmp_path, "sums", 31)[frame]
        ).all()
    margins = np.logaddexp(0, np.arange(-64, 192) / 8)
    gains = np.rint(64 * np.array(weights.gain)) / 64
    most = 8  # for a word with only 10 checks
    assert (values(tmp_path, "confidence_table") == np.rint(np.outer(gains, margins)).clip(max=most)).all()
    assert (values(tmp_path, "odds") == round(80 * np.log(2)) + np.rint(8 * np.array(weights.bias))).all()
    assert (values(tmp_path, "slope") == np.rint(64 * np.array(weights.slope))).all()


def test_a_trace_that_ends_elsewhere_than_the_decoder_writes_nothing(tmp_path, monkeypatch):
    testbed.write_vectors(Link(**SHORT), tmp_path)
    before, thresholds = contents(tmp_path), IbddTracer._thresholds
    monkeypatch.setattr(IbddTracer, "_thresholds", lambda tracer: thresholds(tracer) + 16)
    with pytest.raises(FeclinkError, match="differ in the"):
        testbed.write_vectors(Link(**SHORT), tmp_path, pick="fail", overwrite=True)
    assert contents(tmp_path) == before


def test_only_force_overwrites_and_it_leaves_no_stale_file_but_all_of_the_users(tmp_path):
    manifest = feclink_json("vectors", *FLAGS, "-o", tmp_path)
    assert manifest["command"].startswith("feclink vectors --code 31,21")
    (tmp_path / "notes.hex").write_text("mine")
    (tmp_path / "fail.hex").write_text("edited")
    before, again = contents(tmp_path), ("vectors", *FLAGS, "--decoder", "ibdd", "-o", tmp_path)
    result = feclink(*again)
    assert_clear_error(result.returncode, result.stderr, "exists", "--force")
    assert contents(tmp_path) == before
    files = feclink_json(*again, "--force")["files"]
    assert set(contents(tmp_path)) == {*files, "manifest.json", "notes.hex", "fail.hex"}
    assert "disagree.hex" in before.keys() - files


@pytest.mark.parametrize(
    ("settings", "options", "words"),
    [
        ({"decoder": "chase"}, {}, "choose ibdd-cr, ibdd-cr-dithered, ibdd-sr, ibdd, ibdd-wc"),
        ({"decoder": "ibdd-cr-extrinsic"}, {}, "gives no test vectors"),
        ({"code": "staircase:62,50"}, {}, "choose a product code"),
        ({}, {"pick": "miscorrect", "max_frames": 20}, "found 0 of 1 .* of 20, .* --pick planted"),
        ({}, {"pick": "any,fail"}, "twice"),
        ({}, {"pick": "fails"}, "choose one of"),
        ({}, {"frames": 0}, "number of frames"),
        ({"llr_bits": 3, "channel": ["rayleigh"]}, {}, "uniform or matched"),
    ],
)
def test_what_it_cannot_serve_is_refused(settings, options, words, tmp_path):
    with pytest.raises(FeclinkError, match=words):
        testbed.write_vectors(Link(**SHORT | settings), tmp_path / "new", **options)
    assert not contents(tmp_path)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    link = Link(**SHORT, llr_bits=3, soft_iterations=4)
    return folder, testbed.write_vectors(link, folder, pick="decode,fail,planted")


def test_decode_gives_the_whole_word_from_codes_and_from_true_llrs(stored, tmp_path):
    folder, manifest = stored
    np.save(tmp_path / "codes.npy", values(folder, "llrs"))
    np.save(tmp_path / "true.npy", true_llrs(folder, manifest))
    decoded = bits(folder, "decoded", 31)
    for arguments, wanted in [
        ((folder, "--whole-word"), decoded),
        (("codes.npy", "--manifest", folder), decoded[:, :21, :21]),
        (("true.npy", *FLAGS[:4], "--soft-iterations", 4, "--whole-word"), decoded),
    ]:
        found = feclink_json("decode", *arguments, "-o", "out.npy", "--force", cwd=tmp_path)
        assert found["converged"] == [True, False, True]
        assert np.array_equal(np.load(tmp_path / "out.npy"), wanted)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("8\n" * 961, (), "codes from 0 to 7"),
        ("0\n" * 960 + "1\n", (), "look like bits"),
        ("1\n" * 960, (), "no whole number of frames"),
        ("// a comment\n1\nx\n", (), "'x' at address 1"),
        ("1\n" * 961, ("--decoder", "ibdd"), "drop --decoder"),
    ],
    ids=["too wide", "bits", "cut short", "undriven", "a second decoder"],
)
def test_decode_refuses_what_is_not_the_manifests(stored, text, flags, words, tmp_path):
    (tmp_path / "mine.hex").write_text(text)
    result = feclink("decode", "mine.hex", "--manifest", stored[0], "-o", "out.npy", *flags, cwd=tmp_path)
    assert_clear_error(result.returncode, result.stderr, words)
    assert not (tmp_path / "out.npy").exists()
