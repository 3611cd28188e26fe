"""Programs written for each release give the numbers that they gave then."""

import re

import pytest
from compatibility import programs, stored
from compatibility.pinned import assert_keeps
from compatibility.releases import RELEASES, for_each


@for_each("results", slow=programs.SLOW)
def test_a_program_gives_the_same_numbers(release, name):
    assert_keeps(release.pinned("results")[name], release.all_recipes(programs.PROGRAMS)[name](), name)


def error_counts(text):
    return re.findall(r"[\d,]+ errors in [\d,]+ bits|[\d,]+ bytes arrived intact", text)


@pytest.mark.slow
@for_each("scripts")
def test_an_example_script_prints_the_same_counts(release, name):
    old = error_counts(release.pinned("scripts")[name])
    assert old and error_counts(stored.run_script(release, name)) == old


@pytest.mark.slow
def test_the_example_with_lloyd_max_llrs_still_runs():
    """Its counts have been corrected since."""
    assert "of 10,000 frames bad, 0 lost" in stored.run_script(RELEASES[0], "link")


@pytest.mark.slow
def test_the_example_of_live_control_still_has_a_segment_for_each_snr():
    assert re.findall(r"^(\S+) dB: BER", stored.run_script(RELEASES[0], "live_control"), re.M) == [
        "7.5",
        "7.6",
        "7.7",
    ]


@pytest.mark.parametrize("new", [{}, {"a": [1]}, {"a": [2, 0.5]}, {"a": [1, 0.5001]}, {"a": None}])
def test_a_changed_result_is_noticed(new):
    old = {"a": [1, 0.5]}
    assert_keeps(old, {"a": (1, 0.5), "added": 2})
    with pytest.raises(AssertionError):
        assert_keeps(old, new)
