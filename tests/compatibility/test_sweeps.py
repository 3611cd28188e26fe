"""The sweeps that each release stored open, plot, and go on to the counts of an unbroken sweep."""

import csv
import json
import re
import shutil

import pytest
from compatibility import sweeps
from compatibility.pinned import assert_keeps
from compatibility.releases import RELEASES, for_each
from feclink import InputError, analysis

for_each_file = pytest.mark.parametrize(
    "path",
    [sweeps.path_of(release, name) for release in RELEASES for name in release.newest_recipes(sweeps.SWEEPS)],
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)


def copy_of(release, name, folder):
    return shutil.copyfile(sweeps.path_of(release, name), folder / "sweep.json")


def cells(path):
    def parsed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with path.open(newline="") as file:
        return [{name: parsed(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


@for_each_file
def test_a_sweep_opens_whole_and_stays_so_when_saved_again(path, tmp_path):
    text, saved = path.read_text(), tmp_path / "saved.json"
    document, opened = json.loads(text), analysis.SweepResults.load(path)
    opened.save(saved)
    for results in opened, analysis.SweepResults.load(saved):
        for part in "settings", "points", "targets":
            assert_keeps(document[part], getattr(results, part), part)
        assert [failure["origin"] for failure in results.failures] == re.findall(r'"origin": "(\w+)"', text)
    assert_keeps(document["commands"], json.loads(saved.read_text())["commands"])
    assert set(sweeps.HASH.findall(text)) <= set(sweeps.HASH.findall(saved.read_text()))


@for_each_file
def test_a_sweep_exports_its_old_columns(path, tmp_path):
    analysis.SweepResults.load(path).to_csv(tmp_path / "new.csv")
    old_rows, new_rows = cells(path.with_suffix(".csv")), cells(tmp_path / "new.csv")
    old_names, new_names = list(old_rows[0]), list(new_rows[0])
    fixed = old_names.index("format_version") + 1  # the places of later columns have always varied
    assert new_names[:fixed] == old_names[:fixed]
    assert [name for name in new_names if name in old_names] == old_names
    for old, new in zip(old_rows, new_rows, strict=True):
        assert new["format_version"] >= old.pop("format_version")
        assert_keeps(old, new, "a row")


@for_each_file
@pytest.mark.slow
def test_a_sweep_plots_each_of_its_error_rates(path):
    axes = analysis.SweepResults.load(path).plot()
    drawn = [tuple(place) for line in axes.lines for place in line.get_xydata()]
    points = [point for point in json.loads(path.read_text())["points"] if point["ber"]]
    assert points
    for point in points:
        assert pytest.approx((point["ebn0_db"], point["ber"]), abs=0) in drawn


@for_each("sweeps", slow=sweeps.SLOW)
def test_a_resumed_sweep_ends_with_the_counts_of_an_unbroken_one(release, name, tmp_path):
    sweep, path = release.newest_recipes(sweeps.SWEEPS)[name], copy_of(release, name, tmp_path)
    if sweep.has_hashes and release.python != sweeps.PYTHON:
        pytest.skip(f"it holds hashes of the bytecode of Python {release.python}")
    expected = release.pinned("sweeps")[name]
    with pytest.raises(AssertionError):
        assert_keeps(expected, sweeps.figures_of(analysis.SweepResults.load(path)))

    for results in sweep.run(release, path), analysis.SweepResults.load(path):
        assert len(results.points) == len(expected)
        assert_keeps(expected, sweeps.figures_of(results), name)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{release}-{name}")
        for release in RELEASES
        for name, sweep in release.newest_recipes(sweeps.SWEEPS).items()
        if sweep.has_hashes and isinstance(sweep, sweeps.Sweep)
    ],
)
def test_a_sweep_with_the_hash_of_other_bytecode_is_not_extended(release, name, tmp_path):
    """So it is when the part has changed, or Python has: the hash cannot tell which."""
    path = copy_of(release, name, tmp_path)
    if release.python == sweeps.PYTHON:
        path.write_text(sweeps.with_other_hashes(path.read_text()))
    before = path.read_bytes()
    with pytest.raises(InputError):
        release.newest_recipes(sweeps.SWEEPS)[name].run(release, path)
    assert path.read_bytes() == before


def run_first_release(name, path):
    return sweeps.SWEEPS["23e943a"][name].run(RELEASES[0], path)


def test_a_finished_sweep_is_not_run_again(tmp_path):
    path = copy_of(RELEASES[0], "whole", tmp_path)
    old_points = json.loads(path.read_text())["points"]
    assert_keeps(old_points, run_first_release("whole", path).points)  # with their seconds


def test_a_sweep_with_the_old_lloyd_max_levels_is_not_extended(tmp_path):
    path = copy_of(RELEASES[0], "lloyd-max", tmp_path)
    with pytest.raises(InputError, match="quantizer"):
        run_first_release("lloyd-max", path)
    assert path.read_bytes() == sweeps.path_of(RELEASES[0], "lloyd-max").read_bytes()
