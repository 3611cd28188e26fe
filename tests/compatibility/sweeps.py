"""How each stored sweep was made, and how it goes on."""

import contextlib
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from compatibility import commands, stored
from compatibility.programs import chain, figures, mine, product, repetition
from compatibility.results import short
from feclink import Link, analysis, channels

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
HASH = re.compile(r'"([0-9a-f]{12})"')
FIRST_CHUNK = {"max_frames": 1035}  # of the short code; a killed sweep has whole chunks
TWO_CHUNKS = {"min_frame_errors": 10_000, "max_frames": 1100}


class Sweep(NamedTuple):
    """`arguments(release)` are those of the whole sweep. It was stored with `at_first` in their place."""

    arguments: Callable[..., dict]
    at_first: dict | None = None
    resumes: bool = True
    has_hashes: bool = False  # of a user's bytecode

    def run(self, release, out, **changes):
        return analysis.sweep(**self.arguments(release) | changes, out=out, processes=1)

    def begin(self, release, out):
        with contextlib.suppress(KeyboardInterrupt):
            self.run(release, out, **self.at_first or {})


class Command(NamedTuple):
    """The same for a command line, which runs in the folder of its results."""

    line: str
    at_first: str
    resumes: bool = True
    has_hashes: bool = True

    def with_output(self, out):
        return f"sweep {self.line} --processes 1 --out {out.name}"

    def run(self, _, out, changes=""):
        commands.write_users_files(out.parent)
        commands.run_all({"sweep": f"{self.with_output(out)} {changes}".strip()}, out.parent)
        return analysis.SweepResults.load(out)

    def begin(self, release, out):
        with tempfile.TemporaryDirectory() as folder:
            self.run(release, Path(folder, out.name), self.at_first)
            shutil.copy(Path(folder, out.name), out)


def interrupt(point, share_done):
    if point["frames"]:
        raise KeyboardInterrupt


def counted(link, **options):
    """The lower SNR ends on its bad frames, and the higher one at `max_frames`."""
    limits = {"min_frame_errors": 400, "max_frames": 2500}
    return {"link": link, "ebn0_db": [5.7, 6.1], **limits, **options}


def two_decoders(_):
    return counted(short(), decoders=["ibdd-cr", "ibdd"])


def own_table(release):
    return counted(short(table=stored.load_table(release, "ibdd-cr"), soft_iterations=6))


def target(_):
    return {"link": short(), "target_ber": 1e-3, "min_frame_errors": 20, "max_frames": 2000}


def at(link, *ebn0_db, **options):
    return {"link": link, "ebn0_db": ebn0_db, **TWO_CHUNKS, **options}


def split(link, *ebn0_db, **options):
    return {"link": link, "ebn0_db": ebn0_db, "method": "splitting", "runs": 4, "effort": 0.25, **options}


def varied(_):
    return at(short(), pre_fec_ber=[0.078], vary={"iterations": [6, 12], "llr_bits": [3, None]})


def chase_weights(release):
    link = product(5, decoder="chase", table=stored.load_table(release, "chase"), test_bits=3)
    return at(link, 4.8, 5, max_frames=20)


def window_table(release):
    return at(chain(table=stored.load_table(release, "window"), window=5), 3.6, max_frames=4000)


def own_decoder(_):
    return at(short(), 7.2, decoders=[mine().RowsAndColumns, "ibdd"], vary={"passes": [1, 2]})


def own_channel(_):
    return at(short(channel=[mine().Clipper(1.2), channels.RayleighFading()]), 8.6, vary={"level": [1.2, 2]})


def floor(_):
    return split(Link(code=(64, 51), modulation="bpsk", decoder="ibdd"), 5, keep_failures=True)


SWEEPS = {
    "23e943a": {
        "partial": Sweep(two_decoders, FIRST_CHUNK),
        "whole": Sweep(two_decoders, resumes=False),
        "own-table": Sweep(own_table, FIRST_CHUNK),
        "matched": Sweep(lambda _: counted(short(llr_bits=3, quantizer="matched")), FIRST_CHUNK),
        "lloyd-max": Sweep(lambda _: counted(short(llr_bits=3)), FIRST_CHUNK, resumes=False),
        "target": Sweep(target, resumes=False),
    },
    "f901229": {
        "lloyd-max": Sweep(lambda _: at(short(llr_bits=3), 6), FIRST_CHUNK),  # the only one of version 1
        "varied": Sweep(varied, FIRST_CHUNK),
        "varied-table": Sweep(lambda release: own_table(release) | {"vary": {"seed": [1, 2]}}, FIRST_CHUNK),
        "chase-weights": Sweep(chase_weights, {"ebn0_db": [4.8]}),
        "coupled": Sweep(lambda _: at(chain(), 3.4, max_frames=4000), {"progress": interrupt}),
        "window-table": Sweep(window_table, {"progress": interrupt}),
        "target": Sweep(lambda release: target(release) | {"vary": {"iterations": [8]}}, resumes=False),
        "split": Sweep(lambda _: split(Link(code="bch:63,45", modulation="bpsk"), 8, 10), {"runs": 3}),
        "floor": Sweep(floor, {"runs": 3}),
        "own-decoder": Sweep(own_decoder, FIRST_CHUNK, has_hashes=True),
        "own-code": Sweep(
            lambda _: at(repetition(), 7, max_frames=2200), {"progress": interrupt}, has_hashes=True
        ),
        "own-channel": Sweep(own_channel, FIRST_CHUNK, has_hashes=True),
        "own-command": Command(
            "--code 63,45 --ebn0 7.3 --decoder mine.py:RowsAndColumns,passes=3"
            " --channel mine.py:Clipper,level=1.3 --min-frame-errors 10000 --max-frames 1100",
            "--max-frames 1035",
        ),
    },
}
SLOW = ("floor",)


def path_of(release, name):
    return release.folder / "sweeps" / f"{name}.json"


def figures_of(results):
    """The counts or estimates of each point, by its decoder, varied values and SNR."""
    found = {}
    for point in results.points:
        varied = "".join(f", {name} {value}" for name, value in sorted(point.get("varied", {}).items()))
        found[f"{point['decoder']}{varied} at {round(point['ebn0_db'], 6)}"] = figures(point)
    return found


def with_other_hashes(text):
    """A stored sweep as it would be with other bytecode."""
    changed, count = HASH.subn(lambda match: f'"{match[1][::-1]}"', text)
    assert count
    return changed
