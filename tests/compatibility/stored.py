"""How the stored tables, recordings and scripts were made, and what reading them gives."""

import contextlib
import io
import runpy
import sys
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

from compatibility.pinned import SHORT_CODE, counts_of, fingerprint
from compatibility.programs import chain
from compatibility.results import short
from feclink import Link, channels, fec, meters, modem, testbed

SCRIPTS = "link", "live_control", "own_block", "send_file", "zmq_channel"


class Recording(NamedTuple):
    link: Callable[[], Link]
    format: str | None = None


class Table(NamedTuple):
    make: Callable[[], Any]
    link: Callable[[Any], Link]  # that uses it


def short_64qam():
    return short("64qam")


RECORDINGS = {
    "23e943a": {
        **{f"wave.{name}": Recording(short_64qam) for name in ("sigmf-meta", "sigmf", "cf32", "sc16", "sc8")},
        **{f"wave.{name}": Recording(short_64qam) for name in ("cu8", "npy", "npz", "mat", "csv")},
        "wave-hdf5.mat": Recording(short_64qam, "mat73"),
    },
    # Each has a header of version 2.
    "f901229": {
        "cross.sc8": Recording(lambda: Link(code=SHORT_CODE, modulation="128qam", ebn0_db=11.2, seed=300)),
        "word.cf32": Recording(lambda: Link(code="bch:63,45", modulation="pam4", ebn0_db=7)),
        "shaped.sigmf-meta": Recording(
            lambda: Link(code="bch:63,45", modulation="8psk", ebn0_db=12, sps=2.5, rolloff=0.2)
        ),
    },
}


def designed(decoder):
    return Table(
        lambda: fec.design_table(short().product_code, "16qam", decoder, iterations=6),
        lambda table: short(decoder=decoder, table=table, soft_iterations=table.iterations),
    )


def window_table():
    weights = [2 + entry / 4 for entry in range(12)]
    return fec.CombiningTable(weights, weights, [0.25] * 12, {"rule": "by hand"}, places=3)


TABLES = {
    "23e943a": {name: designed(name) for name in ("ibdd-cr", "ibdd-sr", "ibdd-cr-dithered")},
    "f901229": {
        "ibdd-cr": designed("ibdd-cr"),
        "window": Table(window_table, lambda table: chain(table=table, window=5)),
        "chase": Table(
            lambda: fec.ChaseWeights([0.5, 0.6, 0.7, 0.8], [-1, -1.2, -1.4, -1.6], about={"rule": "by hand"}),
            lambda table: Link(code=SHORT_CODE, ebn0_db=5, decoder="chase", table=table, test_bits=3),
        ),
    },
}
WEIGHTS = "agree", "disagree", "fail", "alpha", "gamma"
TABLE_FIELDS = *WEIGHTS, "about", "iterations", "places", "passes"


def table_path(release, name):
    return release.folder / "tables" / f"{name}.json"


def kind_of_table(name):
    return fec.ChaseWeights if name == "chase" else fec.CombiningTable


def load_table(release, name):
    return kind_of_table(name).load(table_path(release, name))


def read_table(release, name):
    table = load_table(release, name)
    link = release.newest_recipes(TABLES)[name].link(table)
    fields = {key: getattr(table, key) for key in TABLE_FIELDS if hasattr(table, key)}
    return fields | {"counts": counts_of(link.run(60))}


def record(recording, path):
    link, sink = recording.link(), testbed.CaptureSink(path, format=recording.format)
    framer = link.framer() if hasattr(link, "framer") else [modem.Framer()]
    link.flowgraph(frames=2, channel=[*framer, channels.AwgnChannel(ebn0_db=link.ebn0_db), sink]).run()


def read_recording(release, name):
    path, sink = release.folder / "recordings" / name, meters.BerSink()
    link = release.newest_recipes(RECORDINGS)[name].link()
    channel = [testbed.CaptureSource(str(path)), *link.synchronizer()]
    report = link.flowgraph(channel=channel, sink=sink).run()[sink]
    counts = counts_of(report)
    if getattr(link, "sps", None):  # a better waveform receiver has other raw errors
        counts = {name: counts[name] for name in ("frames", "bits", "bit_errors", "frames_lost")}
    return {"samples": fingerprint(testbed.read_capture(str(path)), exact=True), "counts": counts}


def run_script(release, name):
    """What one of the release's example scripts prints."""
    path = str(release.folder / "flowgraphs" / f"{name}.py.txt")
    with contextlib.redirect_stdout(io.StringIO()) as output, mock.patch.object(sys, "argv", [path]):
        runpy.run_path(path, run_name="__main__")
    return output.getvalue()
