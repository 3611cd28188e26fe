"""A receiver that starts without knowing of the fading counts what one link counts."""

import pytest
from feclink import SYMBOLS, Block, Flowgraph, Link, RunError, channels
from feclink.runtime import ZmqSink, ZmqSource
from support import counts

FRAMES = 12


def faded(stages):
    return Link(ebn0_db=13, llr_bits=2, channel=[channels.RayleighFading() for _ in range(stages)])


def test_rx_behind_a_fading_channel_quantizes_as_link_does(start, ipc):
    start("channel", "--in", ipc("a"), "--out", ipc("b"), "--ebn0", 13, "--channel", "rayleigh")
    rx = start("rx", "--in", ipc("b"), "--llr-bits", 2, "--processes", 1, "--json")
    Link().flowgraph(frames=FRAMES, channel=[ZmqSink(ipc("a"))]).run()
    expected = faded(1).run(FRAMES)
    assert counts(rx.result()) == counts(expected) and expected.bit_errors


def through_a_relay(ipc, *blocks):
    """The sender fades. The relay and the receiver start with the notes of a link that does not."""
    plain = Link(llr_bits=2)
    relay = [ZmqSource(ipc("a"), plain.symbols), *blocks, channels.AwgnChannel(ebn0_db=13), ZmqSink(ipc("b"))]
    others = [faded(1).flowgraph(frames=FRAMES, channel=[ZmqSink(ipc("a"))]), Flowgraph().connect(*relay)]
    handles = [graph.start() for graph in others]
    try:
        return plain.flowgraph(channel=[ZmqSource(ipc("b"), plain.symbols)]).run().meters
    finally:
        for handle in handles:
            handle.stop()


@pytest.mark.parametrize("more", [0, 1])
def test_a_relay_passes_the_fading_on_and_draws_other_gains_for_its_own(ipc, more):
    assert counts(through_a_relay(ipc, *faded(more).channel)) == counts(faded(1 + more).run(FRAMES))


def test_gains_that_a_relay_drops_are_missed(ipc):
    class DropsTags(Block):
        takes = gives = SYMBOLS

        def process(self, symbols):
            self.batch.tags.clear()
            return symbols

    with pytest.raises(RunError, match="gains were lost"):
        through_a_relay(ipc, DropsTags())
