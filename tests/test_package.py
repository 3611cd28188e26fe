"""The package as a whole: its layers, its kernel cache, other CPUs, and installing it."""

import ast
import graphlib
import json
import os
import platform
import shutil
import subprocess
import sys
import zipfile

import pytest
from feclink import Link
from support import ROOT, counts, feclink_json

PACKAGE = ROOT / "blocks" / "feclink"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}


def test_the_fields_import_each_other_without_a_cycle():
    def field(parts):
        return parts[0].removesuffix(".py")

    needs = {}
    for path in PACKAGE.rglob("*.py"):
        own = field(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("feclink"):
                imported = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                needs.setdefault(own, set()).update(set(imported) - {own})
    graphlib.TopologicalSorter(needs).prepare()
    assert not needs["runtime"] & {"fec", "modem", "channels", "meters", "analysis", "testbed", "_link"}
    assert [name for name in needs if "cli" in needs[name]] == ["__main__"]


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those for type checking."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    needs = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            for alias in node.names if isinstance(node, ast.ImportFrom) else []:
                inner = f"{node.module}.{alias.name}"
                needs[name] |= {inner if inner in paths else node.module} & paths.keys() - {name}
    assert "feclink._link.settings" in needs["feclink._link.link"]
    graphlib.TopologicalSorter(needs).prepare()


def test_one_package_uses_another_through_its_front_door():
    fields = {path.name for path in PACKAGE.iterdir() if path.is_dir() and path.name[0] != "_"}
    around = []
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.count(".") > 1:
                package, field = node.module.split(".")[:2]
                if package == "feclink" and field in fields - {path.relative_to(PACKAGE).parts[0]}:
                    around.append(f"{path.name}: {node.module}")
    assert not around


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an x86 feature")
@pytest.mark.slow
def test_the_kernels_give_the_same_bits_without_avx512(tmp_path):
    script = """
import json
from feclink import Link, channels, modem
links = [Link(**settings) for settings in json.loads(input())]
print(json.dumps([link.run(30).__dict__ for link in links]))
from feclink.channels._noise import _add
assert "zmm" not in (assembly := next(iter(_add.inspect_asm().values()))) and "ymm" in assembly
"""
    cases = [
        {"ebn0_db": 7.52, "decoder": name} for name in ("ibdd-cr", "ibdd-cr-dithered", "anchor", "ideal-ibdd")
    ]
    cases.append({"ebn0_db": 11.5, "modulation": "64qam", "demapper": "exact", "llr_bits": 4})
    environment = os.environ | AVX2 | {"FECLINK_CACHE": str(tmp_path)}
    result = subprocess.run(
        [sys.executable, "-c", script],
        input=json.dumps(cases),
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert list(map(counts, json.loads(result.stdout))) == [counts(Link(**case).run(30)) for case in cases]


@pytest.mark.slow
def test_a_change_in_an_imported_file_gives_no_stale_kernel_and_no_cache_no_crash(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "feclink")
    script = "import logging; logging.basicConfig(level=20)"
    script += "; from feclink import channels; print(channels.gaussian(1, 2))"

    def run(cache):
        environment = os.environ | {"FECLINK_CACHE": str(cache), "TMPDIR": str(tmp_path)}
        result = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return result.stdout, "Compiling" in result.stderr

    first, compiled = run(tmp_path / "cache")
    assert compiled and run(tmp_path / "cache") == (first, False)
    assert run("/dev/null/unwritable")[0] == first
    helper = tmp_path / "feclink" / "_kernels" / "random.py"
    helper.write_text(helper.read_text().replace("0xED5AD4BB", "0xED5AD4BD"))
    assert run(tmp_path / "cache")[0] != first


def test_the_wheel_holds_everything_and_runs_outside_the_checkout(tmp_path):
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(PACKAGE, tmp_path / "blocks" / "feclink")
    build = [sys.executable, "-c", "from setuptools.build_meta import build_wheel; build_wheel('dist')"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    sources = {path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.*") if "__pycache__" not in path.parts}
    assert all((site / "feclink" / path).is_file() for path in sources)
    assert (
        feclink_json("link", "--frames", 10, "--decoder", "ibdd-cr-dithered", cwd=site, cold=True)["frames"]
        == 10
    )
