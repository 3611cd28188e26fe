"""`decode` on LLRs that are not on the true scale."""

import json

import numpy as np
import pytest
from feclink import fec
from support import assert_clear_error, feclink

CODE = "63,51"


def sent_and_llrs(code, frames, deviation, fades=False):
    random = np.random.default_rng(2)
    messages = random.integers(0, 2, (frames, *code.message_shape), np.uint8)
    symbols = 1 - 2.0 * code.encode(messages)
    gains = random.rayleigh(np.sqrt(0.5), symbols.shape) if fades else 1
    received = gains * symbols + deviation * random.standard_normal(symbols.shape)
    return messages, 2 * gains * received / deviation**2


def decode(folder, llrs, *arguments):
    np.save(folder / "in.npy", llrs)
    files = folder / "in.npy", "-o", folder / "out.npy", "--force"
    return feclink("decode", *files, "--code", CODE, "--modulation", "bpsk", *arguments)


@pytest.mark.parametrize("name, frames", [(CODE, 40), ("staircase:62,50", 80), ("ofec", 60)])
@pytest.mark.parametrize("deviation, fades", [(0.5, False), (0.25, True)])
def test_the_code_tells_the_scale_on_any_channel(name, frames, deviation, fades):
    code = fec.code_of(name)
    _, llrs = sent_and_llrs(code, frames, deviation * (0.8 if name == "ofec" else 1), fades)
    assert fec.wrong_scale(code, llrs) is None
    for factor in 0.2, 8, 1000:
        assert fec.wrong_scale(code, factor * llrs) == (pytest.approx(factor, rel=0.15), False)


@pytest.mark.parametrize("deviation", [0.1, 0.3, 0.6, 1, 3])
def test_true_llrs_are_not_doubted_at_any_snr(deviation):
    code = fec.code_of((16, 11))
    assert fec.wrong_scale(code, sent_and_llrs(code, 300, deviation)[1]) is None


@pytest.mark.slow
def test_fixed_point_llrs_get_a_message_and_decode_with_their_scale(tmp_path):
    messages, llrs = sent_and_llrs(fec.code_of(CODE), 100, 0.57)
    fixed = np.rint(8 * llrs).clip(-128, 127).astype(np.int8)
    doubted = decode(tmp_path, fixed, "--json")
    warning = json.loads(doubted.stdout)["scale_warning"]
    assert warning in doubted.stderr and "--llr-scale" in warning
    assert float(warning.split("scaled by ")[1].split(",")[0]) == pytest.approx(8, rel=0.1)
    errors_unscaled = np.sum(np.load(tmp_path / "out.npy") != messages)
    mended = decode(tmp_path, fixed, "--llr-scale", 8)
    assert mended.returncode == 0 and not mended.stderr
    bits = np.load(tmp_path / "out.npy")
    assert np.array_equal(bits, fec.Decoder(CODE).decode(fixed / 8).bits)
    assert np.sum(bits != messages) < errors_unscaled / 2


@pytest.mark.slow
def test_later_frames_on_a_smaller_scale_are_refused_unless_they_faded(tmp_path):
    _, llrs = sent_and_llrs(fec.code_of(CODE), 8, 0.5)
    llrs[5:] *= 0.02
    refused = decode(tmp_path, llrs)
    assert_clear_error(refused.returncode, refused.stderr, "too small", "frame 5", "--llr-scale 1")
    assert not (tmp_path / "out.npy").exists()
    vouched = decode(tmp_path, llrs, "--llr-scale", 1)
    assert vouched.returncode == 0 and "too small" in vouched.stderr
    hard = decode(tmp_path, llrs, "--decoder", "ibdd")
    assert hard.returncode == 0 and not hard.stderr


@pytest.mark.parametrize("scale", ["0", "-8", "nan", "inf"])
def test_an_impossible_scale_is_refused(tmp_path, scale):
    refused = decode(tmp_path, np.ones((63, 63)), f"--llr-scale={scale}")
    assert_clear_error(refused.returncode, refused.stderr, "--llr-scale")


@pytest.mark.parametrize("decoder, factor", [("ibdd-sr", 0.05), ("ibdd-cr", 8)])
def test_any_large_change_of_scale_is_named(tmp_path, decoder, factor):
    _, llrs = sent_and_llrs(fec.code_of(CODE), 8, 0.5)
    llrs[2], llrs[5:] = 0, factor * llrs[5:]
    result = decode(tmp_path, llrs, "--decoder", decoder)
    assert result.returncode == 0 and "frame 5 " in result.stderr and "their scale" in result.stderr
