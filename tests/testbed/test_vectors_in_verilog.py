"""A bench that knows only the manual computes the vectors again."""

import re
import shutil
import subprocess

import pytest
from feclink import Link, testbed
from support import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="Debian's iverilog is not installed")
BENCH = ROOT / "tests" / "verilog" / "ibdd_cr_bench.v"
SHORT = {"code": (31, 21), "modulation": "bpsk", "ebn0_db": 2.6, "soft_iterations": 3, "plain_iterations": 1}


def prepare(folder, **settings):
    manifest = testbed.write_vectors(Link(**SHORT | settings), folder, pick="decode,fail")
    code = manifest["code"]
    parameters = {name.upper(): int(code["rows"][name]) for name in ("n", "k", "t", "extended")} | {
        "V": code["rows"]["field_bits"],
        "POLYNOMIAL": code["rows"]["primitive_polynomial"],
        "B": manifest["llr"]["bits"],
        "SOFT": code["soft_half_iterations"],
        "PLAIN": code["plain_half_iterations"],
        "FRAMES": len(manifest["frames"]),
    }
    flags = [f"-P{BENCH.stem}.{name}={value}" for name, value in parameters.items()]
    subprocess.run(["iverilog", "-o", folder / "bench", *flags, BENCH], check=True)
    return folder


def simulate(folder):
    return subprocess.run(["vvp", "-n", "bench"], cwd=folder, capture_output=True, text=True)


def vetoes_and_weak_flips(folder):
    result = simulate(folder)
    match = re.fullmatch(r"MATCH: (\d+) vetoes, (\d+) weak flips\n", result.stdout)  # and no warning
    assert result.returncode == 0 and match, result.stdout + result.stderr
    return int(match[1]), int(match[2])


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("vectors"), llr_bits=3, quantizer="matched")


def test_the_bench_matches_ibdd_cr_where_both_thresholds_act(vectors):
    assert min(vetoes_and_weak_flips(vectors)) > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"decoder": "ibdd-cr-dithered"},
        {"decoder": "ibdd", "llr_bits": 1},
        pytest.param({"code": (28, 17), "quantizer": "uniform"}, marks=pytest.mark.slow),
    ],
    ids=["bytes", "plain", "extended and shortened"],
)
def test_the_bench_matches_other_decoders_and_codes(settings, tmp_path):
    vetoes, _ = vetoes_and_weak_flips(prepare(tmp_path, **settings))
    assert bool(vetoes) == (settings.get("decoder") != "ibdd")


@pytest.mark.parametrize(
    ("name", "address", "bit"),
    [
        ("llrs", 1000, 2),
        ("disagree", 0, 1),
        ("fail", 1, 0),
        ("message", 30, 20),
        ("codeword", 61, 30),
        ("bits", 400, 7),
        ("column_syndromes", 557, 9),
        ("row_outcomes", 130, 0),
    ],
)
def test_one_flipped_bit_fails_the_bench(vectors, tmp_path, name, address, bit):
    shutil.copytree(vectors, tmp_path, dirs_exist_ok=True)
    lines = (path := tmp_path / f"{name}.hex").read_text().split()
    lines[address] = f"{int(lines[address], 16) ^ 1 << bit:x}"
    path.write_text("\n".join(lines))
    result = simulate(tmp_path)
    assert result.returncode != 0 and "mismatches" in result.stdout and "MATCH" not in result.stdout
