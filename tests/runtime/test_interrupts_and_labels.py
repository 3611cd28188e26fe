"""Neither Ctrl-C nor the placement of blocks changes a result in silence."""

import signal
import threading

import numpy as np
import pytest
from feclink import BITS, Block, Flowgraph, InputError, Link, meters
from feclink.runtime._graph.batch import Batch
from feclink.runtime._network import wire
from support import eventually


@pytest.fixture
def press_ctrl_c():
    """Presses it once the graph has counted a frame."""

    def press(graph):
        eventually(lambda: graph._handle and graph._handle.meters()["frames"] > 20)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda graph: threading.Thread(target=press, args=(graph,), daemon=True).start()
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("frames, duration", [(10**9, None), (None, 1000)])
def test_a_finite_run_that_is_cut_raises_with_its_counts(press_ctrl_c, frames, duration):
    graph = Link().flowgraph(frames=frames, sink=(sink := meters.BerSink()))
    press_ctrl_c(graph)
    with pytest.raises(KeyboardInterrupt) as caught:
        graph.run(duration=duration)
    results = caught.value.results
    assert results[sink].frames > 20 and results.meters["interrupted"]
    assert graph.wait()[sink].frames == results[sink].frames


def test_a_watched_run_that_is_cut_raises_too(press_ctrl_c):
    graph = Link().flowgraph(frames=10**9)
    press_ctrl_c(graph)
    with pytest.raises(KeyboardInterrupt) as caught:
        meters.watch(graph.start())
    assert caught.value.results.meters["frames"] > 20


def test_an_endless_run_returns(press_ctrl_c):
    graph = Link().flowgraph()
    press_ctrl_c(graph)
    assert graph.run().meters["interrupted"]
    assert not Link().flowgraph(frames=2).run().meters["interrupted"]


LABELS = {"note": "é" * 5000, "large": 2**80, 7: None} | {f"label {n}": n / 3 for n in range(100)}


def test_labels_and_tags_beyond_the_wires_limits_cross_processes():
    labels = LABELS

    class Labeller(Block):
        takes = gives = BITS

        def process(self, bits):
            self.batch.labels.update(labels)
            self.batch.tags["third"] = np.full(len(bits), 1 / 3, np.float32)
            return bits

    class Reader(Block):
        takes, seen = BITS, None

        def process(self, bits):
            self.seen = self.batch.labels, self.batch.tags["third"].dtype

        def report(self):
            return self.seen

    for is_cut in False, True:
        graph = Flowgraph().connect(meters.BitSource(8, frames=5), Labeller(), reader := Reader())
        assert graph.run(cuts=[reader] * is_cut)[reader] == (labels, np.float32)


@pytest.mark.parametrize("labels", [{"note": "é" * 513}, {"large": 2**80}, {7: 1}, LABELS])
def test_the_sender_names_a_label_that_another_program_would_drop(labels):
    with pytest.raises(InputError, match="another program"):
        wire.batch_fields(Batch(labels=labels))
