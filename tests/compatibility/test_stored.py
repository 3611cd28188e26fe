"""The tables, recordings and logs that each release wrote open, and mean what they meant."""

import json
import shutil

from compatibility import peers, stored
from compatibility.pinned import assert_keeps, assert_keeps_fields, fields_of
from compatibility.releases import for_each, for_each_release
from feclink import meters


@for_each("tables")
def test_a_table_decodes_as_it_did(release, name):
    assert_keeps(release.pinned("tables")[name], stored.read_table(release, name), name)


@for_each("tables")
def test_a_table_is_made_and_saved_as_it_was(release, name, tmp_path):
    release.newest_recipes(stored.TABLES)[name].make().save(tmp_path / "table.json")
    new = stored.kind_of_table(name).load(tmp_path / "table.json")
    old = release.pinned("tables")[name]
    for weights in old.keys() & stored.WEIGHTS:
        assert_keeps(old[weights], getattr(new, weights), weights)


@for_each("recordings")
def test_a_recording_has_the_same_samples_and_counts(release, name):
    assert_keeps(release.pinned("recordings")[name], stored.read_recording(release, name), name)


@for_each_release
def test_a_log_goes_on_with_the_same_fields(release, tmp_path):
    old_log = release.folder / "log.jsonl"
    path = shutil.copyfile(old_log, tmp_path / "log.jsonl")
    with peers.attended_link(meters.MeterLog(path, interval=1000)):
        pass
    old_line, new_line = path.read_text().splitlines(keepends=True)
    assert old_line == old_log.read_text()
    assert_keeps_fields(release.pinned("log"), fields_of(json.loads(new_line)))
