"""A link: its settings, and what can be done with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from feclink import meters
from feclink._link import chain, varying
from feclink._link.decoders import listed_decoders
from feclink._link.energy import require_unit_energy
from feclink._link.record import record_of
from feclink._link.settings import LinkSettings
from feclink.runtime import Block, Flowgraph


@dataclass(frozen=True, kw_only=True)
class Link(LinkSettings):
    """The settings of a link. The live link, the sweeps and the testbed commands all start here.

    `code`, `modulation` and `decoder` are names or objects: a fec.Code, a modem.Constellation, and a class
    as in fec.Algorithm. So is `interleaver`, whose object is a modem.Interleaving.
    `channel` lists blocks that stand between the mapper and the noise. Those with
    `after_noise = True` follow it. So do those that give unframed samples, such as Impairments, which turn on
    frame sync.

    >>> Link(modulation="bpsk", ebn0_db=6).run(frames=10).bit_errors
    0
    """

    def varied(self, **settings: Any) -> "Link":
        """A copy with other settings: its own, or arguments of its code, decoder or channel blocks.

        `iterations` sets the total. Where two parts share a name, write "Clipper.level" or "decoder.window".

        >>> Link().varied(iterations=8, llr_bits=4).soft_iterations
        6
        """
        return varying.varied(self, settings)

    def record(self) -> dict[str, Any]:
        """All that decides the link's counts, as JSON data: every part with every argument as it runs.

        Links that differ only in how they were written have one record. Your own parts have a `source`,
        which is a hash of their text.

        >>> Link(decoder="chase,test_bits=6").record()["decoder"]["arguments"]
        {'soft_iterations': 4, 'plain_iterations': 2, 'test_bits': 6, 'table': None}
        """
        return record_of(self)

    def with_decoders(self, decoders: Any = ()) -> list["Link"]:
        """One link for each decoder, or this one if there are none. `table` goes to those it was made for."""
        return [
            replace(self, decoder=decoder, table=self.table if has_table else None)
            for decoder, has_table in listed_decoders(self, decoders)
        ]

    def _sharing_its_decoder(self) -> "Link":
        """A copy whose own copies, such as those at other SNRs, do not build a user's decoder again."""
        return self if self._choice.is_built_in else replace(self, decoder=self._choice)

    def flowgraph(
        self,
        *,
        frames: int | None = None,
        first_frame: int = 0,
        throttle: meters.Throttle | None = None,
        channel: Sequence[Block] | None = None,
        decoder: Block | None = None,
        sink: Block | None = None,
    ) -> Flowgraph:
        """Build the chain from a BitSource to a BerSink. The blocks of `channel` take the noise's place.

        A channel that ends in a sink makes a transmitter, and one that begins with a source a receiver.
        If the channel does not say its SNR, the demapper assumes this link's.
        `decoder` and `sink` replace the last two blocks.
        """
        graph, blocks = Flowgraph(), chain.channel_of(self, channel)
        encoder = None
        if blocks[0].takes:
            require_unit_energy(self)
            encoder = chain.add_transmitter(graph, self, blocks[0], frames, first_frame, throttle)
        graph.connect(*blocks)
        if blocks[-1].gives is not None:
            chain.add_receiver(graph, self, blocks, encoder, decoder, sink)
        return graph

    def run(self, frames: int, *, first_frame: int = 0, processes: int = 1) -> meters.BerReport:
        """Send `frames` over the link, and give the counts.

        Ctrl-C raises KeyboardInterrupt. Its `results.meters` has the counts so far, as in `Flowgraph.run`.
        """
        sink = meters.BerSink()
        return self.flowgraph(frames=frames, first_frame=first_frame, sink=sink).run(processes)[sink]
