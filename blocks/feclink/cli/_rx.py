from typing import Annotated

from feclink._base.cores import usable_cores
from feclink.cli._diagnosis import require_frames
from feclink.cli._live import GnuRadioOptions, RunOptions, Wire, run, title_of
from feclink.cli._options import FileFormat, LinkOptions, OneDecoder, option
from feclink.cli._snr import SnrOptions
from feclink.cli._waveform import WaveformOptions

_CORES_OF_SENDERS = 2  # tx and channel, where they share this host
_SOURCE = "An endpoint, which this end connects to, a recording (FILE or FILE:NAME), or - for standard input."


def rx(
    *,
    source: Annotated[str, option(_SOURCE, "--in", metavar="ENDPOINT|FILE")],
    file_format: FileFormat = None,
    settings: LinkOptions,
    snr: SnrOptions,
    decoder: OneDecoder = "ibdd-cr",
    running: RunOptions,
    waveform: WaveformOptions,
    wire: Wire = "feclink",
    gnuradio: GnuRadioOptions,
) -> None:
    """Decode symbols and count their errors, until the stream ends.

    Give it the code, modulation and seed of tx. It uses --ebn0 only if the SNR is neither told nor measured.

    \b
    feclink rx --in tcp://127.0.0.1:5556
    feclink rx --in tcp://127.0.0.1:5556 --wire gnuradio --dashboard
    feclink rx --in recording.sc16 --json
    feclink rx --in recording.sigmf-meta --symbol-rate 1M
    PROGRAM | feclink rx --in - --format cu8 --sample-rate 2.4M --symbol-rate 1M
    """
    from feclink import Block, runtime, testbed
    from feclink.runtime import FrameLimit, is_endpoint

    if wire == "feclink" and not is_endpoint(source):
        waveform = waveform.completed_by(testbed.recorded_waveform(source, file_format, waveform.needs_rate))
    chosen = waveform.added_to(settings.link(decoder, snr))
    frames = running.frames and running.frames + chosen.tail_frames
    limit: list[Block] = [] if frames is None else [FrameLimit(frames)]
    channel: list[Block]
    if gnuradio.in_use(wire) and gnuradio.unframed:
        waveform.require_unused("--unframed", "drop it")
        bare = {"gives": chosen.symbols, "frames": frames}
        channel = [testbed.GnuRadioSource(source, gnuradio.format(), **bare, **running.gnuradio_peer())]  # type: ignore[arg-type]
    elif wire == "feclink" and is_endpoint(source):
        waveform.require_unused("feclink's own wire", "read a file, a pipe or --wire gnuradio")
        channel = [runtime.ZmqSource(source, chosen.symbols, **running.peer()), *limit]
        if running.processes is None and runtime.Endpoint.parse(source, binds=False).is_local:
            running.processes = max(1, usable_cores() - _CORES_OF_SENDERS)
    else:
        finder, *recovery = chosen.synchronizer(stop_at_end=wire == "gnuradio")
        if wire == "gnuradio":
            channel = [testbed.GnuRadioSource(source, gnuradio.format(), **running.gnuradio_peer())]
        else:
            channel = [testbed.CaptureSource(source, format=file_format)]
        channel += [finder, *limit, *recovery]
    run(
        chosen.flowgraph(channel=channel),
        running,
        f"rx {title_of(chosen)}",
        running.duration,
        chosen,
        require_frames,
    )
