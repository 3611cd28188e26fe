"""Which blocks are trusted: those that say so, wherever they are written."""

import importlib
import pkgutil

import feclink
import pytest
from feclink import BITS, Block, Flowgraph, RunError, meters

BASES = {"Reframer", "RoundTrip", "PeerBlock", "_Conversation", "_Light"}


def test_every_built_in_block_declares_its_trust_and_its_place_in_the_meters():
    built_in = set()
    for module in pkgutil.walk_packages(feclink.__path__, "feclink."):
        if not module.name.endswith("__main__"):
            members = vars(importlib.import_module(module.name)).values()
            built_in |= {each for each in members if isinstance(each, type) and issubclass(each, Block)}
    blocks = [block for block in built_in - {Block} if block.__name__ not in BASES]
    assert len(blocks) > 40
    assert not [block for block in blocks if not block.is_trusted]
    assert not [block for block in blocks if block.report is not Block.report and not block.joins_meters]


def test_neither_a_parent_nor_the_name_of_a_module_gives_trust():
    class Mine(meters.BerSink):
        pass

    class Doubles(Block):
        __module__ = "feclink.mine"
        takes = gives = BITS

        def process(self, bits):
            return 2 * bits

    assert (Mine.is_trusted, Mine.joins_meters) == (False, False)
    with pytest.raises(RunError, match="integers 0 and 1"):
        Flowgraph().connect(meters.BitSource(64, frames=1), Doubles(), Mine()).run()
