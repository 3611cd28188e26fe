"""Fills a release's folder of fixtures with the feclink of that release, and refuses any other.

    git worktree add ../release COMMIT
    PYTHONPATH=$PWD/../release/blocks:$PWD/tests python -m compatibility.write_fixtures COMMIT [PART ...]

For a new release, that is all: the tests find its folder. To pin its new features too, first list recipes
under its commit in the tables that this file reads. A fixture changes only to pin more, or if it was wrong.
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import feclink
import msgpack
from compatibility import commands, interface, manual, peers, programs, stored, sweeps
from compatibility.pinned import as_json, fields_of
from compatibility.releases import FIXTURES, RELEASES, Release
from feclink import analysis, fec, meters

PACKAGE = Path(feclink.__file__).parent
CHECKOUT = PACKAGE.parents[1]


def imported_release(commit):
    sources = b"".join(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    sha256, about = hashlib.sha256(sources).hexdigest(), FIXTURES / commit / "release.json"
    if not about.exists() and is_checked_out(commit):
        about.parent.mkdir(exist_ok=True)
        fields = {"number": len(RELEASES) + 1, "python": sweeps.PYTHON, "sha256": sha256}
        about.write_text(json.dumps(fields) + "\n")
    if not about.exists() or Release(commit).sha256 != sha256:
        sys.exit(f"{PACKAGE} is not commit {commit}; put that commit's blocks/ on PYTHONPATH")
    if Release(commit).python != sweeps.PYTHON:
        sys.exit(f"the fixtures of {commit} are of Python {Release(commit).python}; use that version")
    return Release(commit)


def is_checked_out(commit):
    difference = ["git", "-C", CHECKOUT, "diff", "--quiet", commit, "--", "blocks"]
    return subprocess.run(difference, capture_output=True).returncode == 0


def empty_folder(release, name):
    shutil.rmtree(release.folder / name, ignore_errors=True)
    (release.folder / name).mkdir()
    return release.folder / name


def earlier(release):
    return RELEASES[: release.number - 1]


def only_news(release, part, found):
    """What an earlier release pins with the same value is tested already."""
    known = [entry for each in earlier(release) for entry in each.pinned(part).items()]
    return {name: value for name, value in as_json(found).items() if (name, value) not in known}


def write_results(release, _):
    found = {name: program() for name, program in release.all_recipes(programs.PROGRAMS).items()}
    return only_news(release, "results", found)


def write_interface(release, _):
    modules = {name: interface.describe(name) for name in interface.MODULES}
    attributes = {name: interface.attributes_of(each) for name, each in interface.instances(release).items()}
    return {"modules": modules, "attributes": attributes, "decoders": fec.DECODERS}


def write_tables(release, _):
    empty_folder(release, "tables")
    tables = release.newest_recipes(stored.TABLES)
    for name, table in tables.items():
        table.make().save(stored.table_path(release, name))
    return {name: stored.read_table(release, name) for name in tables}


def write_sweeps(release, scratch):
    empty_folder(release, "sweeps")
    found = {}
    for name, sweep in release.newest_recipes(sweeps.SWEEPS).items():
        path = sweeps.path_of(release, name)
        sweep.begin(release, path)
        analysis.SweepResults.load(path).to_csv(path.with_suffix(".csv"))
        if sweep.resumes:
            found[name] = sweeps.figures_of(sweep.run(release, scratch / path.name))
    return found


def write_recordings(release, _):
    folder, recordings = empty_folder(release, "recordings"), release.newest_recipes(stored.RECORDINGS)
    for name, recording in recordings.items():
        stored.record(recording, folder / name)
    return {name: stored.read_recording(release, name) for name in recordings}


def write_log(release, _):
    (path := release.folder / "log.jsonl").unlink(missing_ok=True)
    with peers.attended_link(meters.MeterLog(path, interval=1000)):
        pass
    return fields_of(json.loads(path.read_text()))


def write_wire(release, scratch):
    folder, found = empty_folder(release, "wire"), {}
    for name, stream in release.newest_recipes(peers.STREAMS).items():
        messages = peers.record_sender(stream, f"ipc://{scratch}/from-{name}")
        (folder / f"{name}.msgpack").write_bytes(msgpack.packb(messages))
        found[name] = peers.receive(stream, messages, f"ipc://{scratch}/to-{name}")
    return found


def write_services(_, scratch):
    return {"control": peers.control_replies(f"ipc://{scratch}/c"), "dashboard": peers.dashboard_replies()}


def write_commands(release, scratch):
    outputs = commands.outputs(release.all_recipes(commands.LINES), scratch)
    return {
        "options": commands.options(scratch),
        "values": commands.steady(outputs),
        "fields": fields_of(outputs),
    }


def write_scripts(release, _):
    folder, found = empty_folder(release, "flowgraphs"), {}
    known = {path.read_text() for each in earlier(release) for path in each.folder.glob("flowgraphs/*")}
    for name in stored.SCRIPTS:  # as text, so that no formatter or test collector touches them
        text = (CHECKOUT / "flowgraphs" / f"{name}.py").read_text()
        if text not in known:
            (folder / f"{name}.py.txt").write_text(text)
            if name in ("own_block", "send_file", "zmq_channel"):
                found[name] = stored.run_script(release, name)
    return found


def write_examples(_, scratch):
    examples = manual.python_examples(CHECKOUT)
    printed = manual.run_examples(examples, scratch)
    return {name: {"text": text, "prints": printed[name]} for name, text in examples.items()}


def write_lines(_, scratch):
    manual.save_files(manual.python_examples(CHECKOUT), scratch)
    return manual.run_lines(manual.command_lines(CHECKOUT), scratch)


PARTS = {
    "results": write_results,
    "interface": write_interface,
    "tables": write_tables,
    "sweeps": write_sweeps,
    "recordings": write_recordings,
    "log": write_log,
    "wire": write_wire,
    "services": write_services,
    "commands": write_commands,
    "scripts": write_scripts,
    "manual-examples": write_examples,
    "manual-lines": write_lines,
}


def as_text(value, depth):
    """JSON with one line for each entry at `depth`, so that a change shows in a diff."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value)
    entries = [f"{json.dumps(name)}: {as_text(item, depth - 1)}" for name, item in value.items()]
    return "{\n" + ",\n".join(entries) + "\n}"


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    release = imported_release(sys.argv[1])
    for part in sys.argv[2:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            found = as_json(PARTS[part](release, Path(scratch)))
        depth = {"interface": 3, "commands": 2, "services": 3}.get(part, 1)
        (release.folder / f"{part}.json").write_text(as_text(found, depth) + "\n")
