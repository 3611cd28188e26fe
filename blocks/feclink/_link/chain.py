"""A link's blocks, in the three stretches that its programs share out: transmitter, channel and receiver."""

from collections.abc import Sequence

import numpy as np

from feclink import channels, fec, meters, modem
from feclink._base.errors import InputError, require_range
from feclink._link.settings import LinkSettings
from feclink.runtime import Block, Flowgraph, Reframer, RoundTrip, name_of, wanted_ports


def channel_of(link: LinkSettings, replacement: Sequence[Block] | None) -> list[Block]:
    """All blocks from the mapper to the demapper."""
    before_noise, after_noise = channels.around_noise(link.channel)
    if not replacement:
        blocks = [*before_noise, channels.AwgnChannel(ebn0_db=link.ebn0_db), *after_noise]
        return [*link.framer(), *blocks, *link.synchronizer()] if link.is_framed else blocks
    if not replacement[0].takes:  # a receiver: the link's blocks are at the other end
        return list(replacement)
    if after_noise:
        raise InputError(
            f"{name_of(after_noise[0])} follows the link's own noise, which `channel` replaces; "
            "list it there instead"
        )
    # What distorts the payload distorts the pilots too.
    framing = sum(isinstance(block, modem.Framer | modem.PulseShaper) for block in replacement[:2])
    if link.pulse and not any(isinstance(block, modem.PulseShaper) for block in replacement):
        raise InputError("this link has sps, so its `channel` must begin with the blocks of link.framer()")
    return [*replacement[:framing], *before_noise, *replacement[framing:]]


def add_transmitter(
    graph: Flowgraph,
    link: LinkSettings,
    reader: Block,
    frames: int | None,
    first_frame: int,
    throttle: Block | None,
) -> Block:
    """Connect the blocks from the source to `reader`, and give the encoder."""
    code = link.fec_code
    if frames is not None and link.tail_frames:
        require_range("the number of frames", frames, 1, 2**52, whole=True)
        frames += link.tail_frames
    source = meters.BitSource(code.message_shape, seed=link.seed, frames=frames, first_frame=first_frame)
    pacing = [throttle] if throttle else []
    encoder = fec.EncoderBlock(code)
    encoder.name = f"{code.family}Encoder"
    interleaver = modem.interleaver_for(link._interleaving, code.word_shape)
    graph.connect(source, *pacing, encoder, interleaver, modem.QamMapper(link.constellation), reader)
    return encoder


def add_receiver(
    graph: Flowgraph,
    link: LinkSettings,
    channel: list[Block],
    encoder: Block | None,
    decoder: Block | None,
    sink: Block | None,
) -> None:
    """Connect the blocks after `channel`. `encoder` is the transmitter's, if that is in this graph."""
    code, last = link.fec_code, channel[-1]
    has_llrs = last.gives is not None and last.gives.kind == "llrs"
    demapper = [] if has_llrs else [demapper_of(link)]
    # A coupled code's parity depends on its whole past, which a receiver may have missed.
    message_part = code.message_part if code.memory and code._shows_its_message else None
    deinterleaver = modem.deinterleaver_for(link._interleaving, code.word_shape)
    meter = meters.PreFecMeter(part=message_part)
    decoder = decoder or _decoder(link)
    sink = sink or meters.BerSink(seed=link.seed)
    graph.connect(last, *demapper, *quantizer_of(link), deinterleaver, meter, decoder, sink)
    sent_bits = meters.SentBits(code.message_shape, seed=link.seed)
    if message_part:
        graph.connect(deinterleaver, sent_bits, meter)
        if not _needs_sent(decoder):
            return
    if encoder is None or any(isinstance(block, Reframer | RoundTrip) for block in [*channel, deinterleaver]):
        # The sent words cannot come along, so the receiver makes them again from the seed.
        encoder = _ReferenceEncoder(code)
        graph.connect(*[] if message_part else [deinterleaver], sent_bits, encoder)
    if not message_part:
        graph.connect(encoder, meter)
    if len(wanted_ports(decoder)) > 1:
        graph.connect(encoder, decoder)


def _needs_sent(decoder: Block) -> bool:
    if isinstance(decoder, fec.DecoderBlock):
        return decoder._decoder.needs_sent
    return len(wanted_ports(decoder)) > 1


class _ReferenceEncoder(fec.EncoderBlock):
    name = "ReferenceEncoder"
    is_trusted = True

    def process(self, messages: np.ndarray) -> np.ndarray:
        batch = self.batch
        is_start = batch.first == (batch.number("chain_start") or 0)
        if self.code.memory and not is_start and (self._encoder is None or batch.first != self._next):
            raise InputError(
                f"the blocks before {batch.first:,} are missing, and without them the sent words cannot be "
                "known; choose a decoder that does not look at them"
            )
        self._encoder = None if is_start else self._encoder
        return super().process(messages)


def demapper_of(link: LinkSettings) -> Block:
    return modem.LlrDemapper(link.constellation, link.demapper, esn0_db=link.esn0_db)


def quantizer_of(link: LinkSettings) -> list[Block]:
    """One block, or none."""
    if not link.llr_bits:
        return []
    if fixed := link._fixed_quantizer():
        return [fixed]
    table = link.fec_decoder().table
    if link.quantizer == "matched" and table:
        return [modem.MatchedQuantizer(link.llr_bits, table)]
    return [modem.LloydMaxQuantizer(link.llr_bits, esn0_db=link.esn0_db, table=table)]


def _decoder(link: LinkSettings) -> Block:
    code, options = link.fec_code, link._decoder_options()
    if link.quantizer == "matched" and link._choice.is_built_in:
        options["table"] = link.fec_decoder().table  # the one that the quantizer was matched to
    decoder = fec.DecoderBlock(code, link._choice, **options)
    decoder.name = f"{code.family}Decoder"
    return decoder
