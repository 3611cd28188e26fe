"""The examples in each release's manual still run, and give the numbers that they gave then."""

import pytest
from compatibility import manual
from compatibility.pinned import assert_keeps
from compatibility.releases import RELEASES

pytestmark = pytest.mark.slow


def for_each_manual(part):
    return pytest.mark.parametrize("release", [each for each in RELEASES if each.pinned(part)], ids=str)


def is_among(old, new):
    """All the old numbers are there in their order. A report may have gained others."""
    rest = iter(new)
    return all(pytest.approx(number, rel=0 if number.is_integer() else 1e-5, abs=0) in rest for number in old)


@for_each_manual("manual-examples")
def test_the_python_examples_print_the_same_numbers(release, tmp_path):
    examples = release.pinned("manual-examples")
    printed = manual.run_examples({name: each["text"] for name, each in examples.items()}, tmp_path)
    for name, old in examples.items():
        if not manual.HAS_WAVEFORM.search(old["text"]):
            is_kept = is_among(manual.numbers_in(old["prints"]), manual.numbers_in(printed[name]))
            assert is_kept, f"{name} printed\n{old['prints']}and prints\n{printed[name]}"


@for_each_manual("manual-lines")
def test_the_command_lines_give_the_same_counts(release, tmp_path):
    old = release.pinned("manual-lines")
    manual.save_files(
        {name: each["text"] for name, each in release.pinned("manual-examples").items()}, tmp_path
    )
    assert_keeps(old, manual.run_lines(old, tmp_path), release.commit)


def test_a_changed_number_is_noticed():
    old = manual.numbers_in("BER 1.289e-04: 533,610,000 bits, 372.1 Mb/s")
    assert is_among(old, manual.numbers_in("Seed 1, BER 1.289e-04: 533,610,000 bits, 9 Mb/s"))
    for new in "BER 1.290e-04: 533,610,000 bits", "BER 1.289e-04: 533,610,001 bits", "533,610,000 bits":
        assert not is_among(old, manual.numbers_in(new))
