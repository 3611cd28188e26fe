import dataclasses
from typing import Annotated

from feclink.cli._live import RunOptions, run
from feclink.cli._options import LinkOptions, OneDecoder, option
from feclink.cli._parts import parse_channel
from feclink.cli._snr import SnrOptions


def channel(
    *,
    source: Annotated[
        str, option("The endpoint of tx, which this end connects to.", "--in", metavar="ENDPOINT")
    ],
    out: Annotated[str, option("The endpoint for rx, which this end binds.", metavar="ENDPOINT")],
    settings: LinkOptions,
    snr: SnrOptions,
    decoder: OneDecoder = "ibdd-cr",
    blocks: Annotated[
        list[str] | None,
        option("A channel block, as for link.", "--channel", panel="Link", metavar="BLOCK"),
    ] = None,
    running: RunOptions,
) -> None:
    """Add Gaussian noise between tx and rx, until the stream ends.

    It takes the code, modulation and seed from tx, and checks those that are given here.

    \b
    feclink channel --in tcp://127.0.0.1:5555 --out tcp://127.0.0.1:5556 --ebn0 7.7
    """
    from feclink import SYMBOLS, Flowgraph, channels, runtime
    from feclink.runtime import FrameLimit, plan_duration

    chosen = settings.link(decoder)
    ebn0_db = snr.ebn0_db(dataclasses.replace(chosen, channel=[parse_channel(spec) for spec in blocks or []]))
    # The noise for a pre-FEC BER holds only for this code and modulation, so tx must have them.
    assumed = () if snr.pre_fec_ber is None else ("code", "modulation")
    given = {
        name: chosen.symbols.notes[name]
        for name in ("code", "interleaver", "modulation", "seed")
        if getattr(settings, name) is not None or name in assumed
    }
    noise = channels.AwgnChannel(**{"ebn0_db": ebn0_db} if snr.esn0 is None else {"esn0_db": snr.esn0})  # type: ignore[arg-type]
    limit = [] if running.frames is None else [FrameLimit(running.frames)]
    before_noise, after_noise = channels.around_noise([parse_channel(spec) for spec in blocks or []])
    receiver = runtime.ZmqSource(source, SYMBOLS.of(**given), **running.peer())
    sink = runtime.ZmqSink(out, **running.peer())
    plan_duration([receiver], running.duration)
    try:
        sink.start()  # a busy port should fail now, not once tx has turned up
        graph = Flowgraph().connect(receiver, *limit, *before_noise, noise, *after_noise, sink)
        run(graph, running, "channel", running.duration)
    finally:
        sink.close()
