"""A link: its settings, and what can be done with them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from feclink import fec, meters
from feclink._base.errors import InputError
from feclink._link import chain, varying
from feclink._link.energy import require_unit_energy
from feclink._link.settings import LinkSettings
from feclink.runtime import Block, Flowgraph


@dataclass(frozen=True, kw_only=True)
class Link(LinkSettings):
    """The settings of a link. The live link, the sweeps and the testbed commands all start here.

    `code`, `modulation` and `decoder` are names or objects: a fec.Code, a modem.Constellation, and a class
    as in fec.Algorithm. `channel` lists blocks that stand between the mapper and the noise. Those that
    give unframed samples, such as Impairments, come after the noise, and turn on frame sync.

    >>> Link(modulation="bpsk", ebn0_db=6).run(frames=10).bit_errors
    0
    """

    def varied(self, **settings: Any) -> "Link":
        """A copy with other settings: its own, or arguments of its channel blocks or of your decoder.

        `iterations` sets the total. Where two parts share an argument's name, write "Clipper.level".

        >>> Link().varied(iterations=8, llr_bits=4).soft_iterations
        6
        """
        return varying.varied(self, settings)

    def with_decoders(self, decoders: Any = ()) -> list["Link"]:
        """One link for each decoder, or this one if there are none. `table` goes to those it was made for."""
        is_several = isinstance(decoders, Iterable) and not isinstance(decoders, str)
        listed = list(decoders) if is_several else [decoders] if decoders else []
        choices: dict[str, tuple[Any, fec.DecoderChoice]] = {}
        for decoder in listed or [self.decoder]:
            choice = fec.DecoderChoice.of(decoder, self.fec_code)
            if choices.setdefault(choice.name, (decoder, choice))[1].maker is not choice.maker:
                raise InputError(f"two decoders are named {choice.name}; give each class its own `name`")
        soft = [name for name, (_, choice) in choices.items() if "table" in choice.parameters]
        takers = fec.table_takers(self.table, soft) if self.table else []
        return [
            replace(self, decoder=decoder, table=self.table if name in takers else None)
            for name, (decoder, _) in choices.items()
        ]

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
