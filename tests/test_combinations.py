"""Where features meet, a row is still what its record says, however its sweep was run.

FECLINK_COMBINATIONS=1000:3000 draws from other seeds.
"""

import json
import os

import combinations
import pytest
from feclink import InputError, analysis, meters
from feclink.analysis._sweeps import counting as chunking
from support import counts

SEEDS = range(*map(int, os.environ.get("FECLINK_COMBINATIONS", "0:24").split(":")))
FRAMES = 12
# What a draw may rightly be refused for.
REFUSALS = (
    "evenly spaced",
    "a table fixes",
    "the table has",
    "the table needs",
    "one table",
    "overrides",
    "several parts of the link have interleaver",
    "miss that total",
    "has its own",
)


def plain_counts(link):
    """A coupled code's sweep leaves out the first two windows of a chain, and its last."""
    lead = 2 * link.tail_frames if link.fec_code.memory else 0
    sink = meters.BerSink(counted=range(lead, lead + FRAMES)) if lead else meters.BerSink()
    return counts(link.flowgraph(frames=lead + FRAMES, sink=sink).run()[sink])


def rows(results):
    return [(point["decoder"], point["varied"], point["ebn0_db"], counts(point)) for point in results.points]


def interrupt(point, share):
    if share > 0.6:
        raise KeyboardInterrupt


@pytest.mark.parametrize("seed", SEEDS)
def test_a_row_is_what_its_record_says(seed, tmp_path, monkeypatch):
    def sweep(max_frames=FRAMES, **options):
        options = {"decoders": drawn.decoders, "vary": drawn.vary, "processes": 1} | options
        return analysis.sweep(drawn.link, [drawn.link.ebn0_db], max_frames=max_frames, **options)

    try:
        drawn = combinations.draw(seed)
        fresh = sweep(processes=drawn.processes)
    except InputError as refusal:
        assert any(reason in str(refusal) for reason in REFUSALS)
        pytest.skip(str(refusal))

    for point, record in zip(fresh.points, fresh.records, strict=True):
        link = combinations.link_from(record, point["ebn0_db"])
        assert link.record() == record | {"ebn0_db": point["ebn0_db"]}
        assert counts(point) == plain_counts(link)
        assert link.varied(**point["varied"]).record() == link.record()
    labels = [json.dumps([point["decoder"], point["varied"]]) for point in fresh.points]
    assert len(set(labels)) == len(set(map(json.dumps, fresh.records))) == len(fresh.points) > 1

    monkeypatch.setattr(chunking, "_CHUNK_BITS", (2**12, 2**13))  # so that a point has several
    in_chunks = rows(sweep())
    # In each chunk a receiver locks anew, and a delaying interleaver starts with other bits.
    assert in_chunks == rows(fresh) or drawn.link.is_framed or drawn.link._interleaving_delay

    # The file first gets other rows' counts, and fewer frames, none of which may reach these rows.
    out = tmp_path / "ber.json"
    sweep(FRAMES // 2, vary={name: values[:1] for name, values in drawn.vary.items()}, out=out)
    with pytest.raises(KeyboardInterrupt):
        sweep(out=out, progress=interrupt)
    assert rows(sweep(out=out)) == rows(analysis.SweepResults.load(out)) == in_chunks
    assert analysis.SweepResults.load(out).records == fresh.records
