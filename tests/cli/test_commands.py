import numpy as np
import pytest
from feclink import Link, fec
from support import assert_clear_error, counts, feclink, feclink_json

COMMANDS = "link tx channel rx ctl keygen sweep plot threshold table tune encode decode evaluate vectors"


def test_link_prints_one_object_with_the_counts_of_the_library():
    found = feclink_json(
        "link", "--esn0", 12.7, "--frames", 200, "--llr-bits", 4, "--seed", 3, "--soft-iterations", 8
    )
    assert {"ber", "fer", "pre_fec_ber", "info_bps"} <= set(found) and found["esn0_db"] == 12.7
    assert counts(found) == counts(
        Link(ebn0_db=found["ebn0_db"], llr_bits=4, seed=3, soft_iterations=8).run(200)
    )


@pytest.mark.parametrize("command", COMMANDS.split())
@pytest.mark.slow
def test_every_command_has_help_with_an_example(command):
    result = feclink(command, "--help")
    assert result.returncode == 0 and result.stdout.count(f"feclink {command}") >= 2


def test_encode_and_decode_arrays(tmp_path):
    random, code = np.random.default_rng(0), fec.ProductCode(fec.BchCode(255, 231))
    np.save(tmp_path / "bits.npy", bits := random.integers(0, 2, (70, 231, 231)).astype(bool))
    assert feclink("encode", "bits.npy", "-o", "words.npy", cwd=tmp_path).returncode == 0
    words = np.load(tmp_path / "words.npy")
    assert (words == code.encode(bits)).all()
    np.save(
        tmp_path / "llrs.npy",
        np.asfortranarray(10 * (1 - 2.0 * words) + random.normal(0, 20**0.5, words.shape)),
    )
    found = feclink_json("decode", "llrs.npy", "-o", "out.npy", "--modulation", "bpsk", cwd=tmp_path)
    assert (np.load(tmp_path / "out.npy") == bits).all() and found["converged"] == [True] * 70


def test_threshold_and_table(tmp_path):
    assert feclink_json("threshold", "--modulation", "bpsk", "--decoder", "ibdd-sr")[
        "ebn0_db"
    ] == pytest.approx(4.119, abs=0.002)
    designed = feclink_json("table", "--code", "256,239", "-o", tmp_path / "t.json")
    assert designed == feclink_json("table", tmp_path / "t.json")
    arguments = "link", "--code", "256,239", "--frames", 20, "--processes", 1
    assert counts(feclink_json(*arguments, "--table", tmp_path / "t.json")) == counts(
        Link(code=(256, 239)).run(20)
    )


@pytest.mark.parametrize(
    "arguments, words",
    [
        ("link --code 255,232", ["nearest", "255,231"]),
        ("link --code big", ["--code 255,231"]),
        ("link --modulation 9psk", ["9psk", "16qam"]),
        ("link --decoder viterbi", ["viterbi", "ibdd-cr"]),
        ("link --ebn0 nan", ["ebn0_db"]),
        ("link --ebn0 3 --esn0 3", ["not both"]),
        ("link --frames 0", ["frames"]),
        ("link --rate fast", ["50M"]),
        ("link --processes 0", ["processes"]),
        ("link --impair wobble=1", ["wobble", "linewidth"]),
        ("link --quantizer matched", ["--llr-bits"]),
        ("tx --out tcp://nowhere", ["not an endpoint"]),
        ("rx --in missing.cf32", ["missing.cf32", "does not exist"]),
        ("decode nan.npy -o out.npy", ["finite", "[1, 2, 3]"]),
        ("decode nan.npy -o out.npy --code 511,484", ["(frames, 511, 511)", "(2, 255, 255)"]),
        ("decode nan.npy -o nan.npy", ["exists", "--force"]),
        ("encode text.npy -o out.npy", ["text.npy", "numpy.save"]),
        ("sweep --ebn0 5:4:0.1", ["START:STOP:STEP"]),
        ("sweep --ebn0 4 --plot ber.bmp", [".png"]),
        ("sweep --ebn0 4 --out missing/ber.json", ["missing"]),
        ("sweep --ebn0 4 --out a.json --csv a.json", ["file of their own"]),
        ("plot text.npy -o ber.png", ["not JSON"]),
        ("threshold --decoder anchor", ["anchor", "ibdd-sr"]),
        ("ctl ipc://nobody --timeout 0.2", ["no answer", "--control"]),
    ],
)
def test_bad_input_gets_one_clear_message_and_writes_nothing(tmp_path, arguments, words):
    llrs = np.ones((2, 255, 255))
    llrs[1, 2, 3] = np.nan
    np.save(tmp_path / "nan.npy", llrs)
    (tmp_path / "text.npy").write_text("0 1 1")
    result = feclink(*arguments.split(), cwd=tmp_path)
    assert_clear_error(result.returncode, result.stderr, *words)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nan.npy", "text.npy"]
