"""Command lines written for each release still run, and print the same JSON."""

import pytest
from compatibility import commands
from compatibility.pinned import assert_keeps, assert_keeps_fields, fields_of
from compatibility.releases import RELEASES

# Each test goes through the releases itself, so that the commands run once however the tests are shared out.


def test_each_command_has_its_options_and_their_defaults(tmp_path):
    found = commands.options(tmp_path)
    for release in RELEASES:
        for command, options in release.pinned("commands")["options"].items():
            for flag, default in options.items():
                assert flag in found[command], f"{command} has lost {flag} of {release}"
                assert default in (None, found[command][flag]), f"{command} {flag} has another default"


@pytest.mark.slow
def test_commands_print_the_same_values_and_fields(tmp_path):
    outputs = commands.outputs(RELEASES[-1].all_recipes(commands.LINES), tmp_path)
    for release in RELEASES:
        old = release.pinned("commands")
        for name, values in old["values"].items():
            if isinstance(values, dict) and values.get("format") == "feclink-sweep":
                assert outputs[name]["version"] >= values.pop("version")
        assert_keeps(old["values"], outputs, release.commit)
        assert_keeps_fields(old["fields"], fields_of(outputs), release.commit)
