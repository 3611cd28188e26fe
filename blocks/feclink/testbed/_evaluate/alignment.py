"""Lining up received symbols with the sent ones, and refusing when that cannot be trusted."""

from typing import NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.testbed._evaluate.delay import find_pattern
from feclink.testbed._evaluate.gain import clear_mean, fitted_gain, gain_and_offset, snr_db
from feclink.testbed._evaluate.pilots import find_pilots
from feclink.testbed._evaluate.slips import Slip, find_slips, turns_of
from feclink.testbed._evaluate.span import MIN_SYMBOLS, block_size, left_out, locate


class Aligned(NamedTuple):
    sent: np.ndarray
    received: np.ndarray  # at the scale and phase of `sent`
    delay: int  # received[i + delay] is sent[i]; for a repeating pattern, modulo its length
    gain: complex
    swapped: bool  # I and Q, or the sign of one of them
    source: int  # the sent polarisation
    stream: np.ndarray  # as `received`, with the symbols that were left out
    positions: np.ndarray  # of `received` in `stream`
    slips: list[Slip]  # at positions in `stream`; they have been undone
    offset: complex = 0  # in the units of rx; it has been removed


def _pilot_note(sent: np.ndarray, received: np.ndarray, positions: np.ndarray, pilots: np.ndarray) -> str:
    found = positions[pilots[positions % len(pilots)]]
    return (
        f"{len(found):,} symbols of rx, {pilots.sum()} in every {len(pilots)}, do not carry tx. They were "
        f"taken for pilots, and left out; with them, the SNR is {snr_db(sent, received):.1f} dB"
    )


def _slip_note(pair: Aligned) -> str:
    cuts = np.searchsorted(pair.positions, [slip.at for slip in pair.slips])
    stretches = zip(np.split(pair.sent, cuts), np.split(pair.received, cuts), strict=True)
    levels = [f"{snr_db(sent, received):.1f}" for sent, received in stretches if len(sent)]
    places = [f"by {slip.degrees}° at symbol {slip.at:,}" for slip in pair.slips]
    more = f" and {len(places) - 3:,} more times" if len(places) > 3 else ""
    as_received = pair.received * turns_of(pair.slips, len(pair.stream))[pair.positions]
    return (
        f"the phase slips {', '.join(places[:3])}{more}, with an SNR of {' dB, then '.join(levels[:4])} dB. "
        "The figures are with each slip undone, as by a receiver with pilots; left in, the SNR is "
        f"{snr_db(pair.sent, as_received):.1f} dB"
    )


def offset_note(pair: Aligned) -> str:
    left_in = snr_db(pair.sent, pair.received + pair.offset / pair.gain)
    return f"a DC offset of {pair.offset:.3g} was removed; left in, the SNR is {left_in:.1f} dB"


def align(patterns: list[np.ndarray], received: np.ndarray, symmetry: int) -> tuple[Aligned, list[str]]:
    """Match one received polarisation with whichever sent one it carries. Gives warnings too.

    The phase may slip by multiples of a turn divided by `symmetry`.
    """
    rough_offset = clear_mean(received)  # it must be gone before slips are undone
    received = received - rough_offset
    source, lag, swapped = find_pattern(patterns, received)
    pattern = patterns[source]
    received = received.conj() if swapped else received
    sent = np.resize(np.roll(pattern, lag), len(received))
    edges = np.unique([0, *range(lag, len(received), len(pattern)), len(received)])
    if len(kept := np.flatnonzero(sent)) < MIN_SYMBOLS:
        raise InputError("no match between tx and rx: rx lies in the padding of tx; check the two files")

    centred = received[kept] - np.mean(received[kept])
    block = block_size(sent[kept], centred) // 4
    found = find_slips(sent[kept], centred, block, symmetry)
    slips = [Slip(int(kept[at]), degrees) for at, degrees in found]
    stream = received * turns_of(slips, len(received)).conj() if slips else received

    span, notes = locate(sent, stream, kept, edges), []
    ours, theirs = sent[kept[span]], stream[kept[span]]
    if (pilots := find_pilots(ours, theirs / fitted_gain(ours, theirs), kept[span])) is not None:
        notes.append(_pilot_note(ours, theirs, kept[span], pilots))
        kept = kept[~pilots[kept % len(pilots)]]
        span = locate(sent, stream, kept, edges)  # pilots near an end looked like a lost match
    ends = [end in np.searchsorted(kept, edges) for end in (span.start, span.stop)]
    notes += left_out(stream[kept], span, ends, int(np.count_nonzero(pattern)))
    positions = kept[span]
    first = int(positions[0])
    delay = first if first and first in edges else min(lag, lag - len(pattern), key=abs)

    gain, offset = gain_and_offset(sent[positions], stream[positions], is_certain=bool(rough_offset))
    stream = (stream.astype(complex) - offset) / gain
    offset += np.conj(rough_offset) if swapped else rough_offset
    stream = (stream if pattern.dtype.kind == "c" else stream.real).astype(pattern.dtype)
    pair = Aligned(sent[positions], stream[positions], delay, gain, swapped, source, stream, positions, slips)
    pair = pair._replace(offset=complex(offset))
    return pair, [*notes, _slip_note(pair)] if slips else notes
