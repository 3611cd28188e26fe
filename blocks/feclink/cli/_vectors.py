from collections import Counter
from pathlib import Path
from typing import Annotated

from feclink.cli._options import (
    ChannelOptions,
    Force,
    Json,
    LinkOptions,
    OneDecoder,
    command_line,
    option,
    print_json,
)
from feclink.cli._snr import SnrOptions

_PICK = (
    "any, or a list of decode, fail, miscorrect and planted. A planted frame is made to miscorrect, "
    "which long codes hardly ever do."
)


def vectors(
    *,
    out: Annotated[Path, option("The folder that gets the files.", "--out", "-o", metavar="DIR")],
    frames: Annotated[int, option("The number of frames of each kind in --pick.", metavar="N")] = 1,
    pick: Annotated[str, option(_PICK, metavar="KINDS")] = "any",
    max_frames: Annotated[int, option("Look for them among this many.", metavar="N")] = 100_000,
    force: Force = False,
    json: Json = False,
    settings: LinkOptions,
    snr: SnrOptions,
    channel: ChannelOptions,
    decoder: OneDecoder = "ibdd-cr",
) -> None:
    """Write a link's frames, and each step of their decoding, as $readmemh files for a test bench.

    It serves iBDD, its table decoders and ibdd-wc on product codes, and BCH and Reed-Solomon codes.

    \b
    feclink vectors --llr-bits 3 --frames 2 -o vectors
    feclink vectors --code kp4 --pre-fec-ber 3e-3 --pick decode,fail,planted -o kp4
    """
    from feclink import testbed

    link = channel.added_to(settings.link(decoder, snr))
    manifest = testbed.write_vectors(
        link, out, frames=frames, pick=pick, max_frames=max_frames, overwrite=force, command=command_line()
    )
    if json:
        return print_json(manifest)
    results = Counter(frame["result"] for frame in manifest["frames"])
    print(f"Wrote the vectors of {link.decoder_name} on {link.fec_code.label} into {out}.")
    print(
        f"Frames: {results['decode']:,} decoded, {results['fail']:,} failed, "
        f"{results['miscorrect']:,} miscorrected."
    )
