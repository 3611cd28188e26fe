"""What is wrong with a capture: clipping, its symbol rate, and the stretches that no burst covers."""

from itertools import pairwise

import numpy as np

from feclink.modem import samples_per_symbol, share_at_rails
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.search import LARGEST_OFFSET
from feclink.testbed._evaluate.span import MIN_SYMBOLS


def clipping(samples: np.ndarray) -> list[str]:
    if not (share := share_at_rails(samples)):
        return []
    return [f"rx is clipped: {share:.2%} of its samples are at the limit; record with less gain"]


def wrong_rate(recording: Recording) -> list[str]:
    seen = samples_per_symbol(recording.samples)
    if seen is None or abs(seen / recording.sps - 1) < 1e-3:
        return []
    return [f"rx seems to have {seen:.5g} samples per symbol, not {recording.sps:g}; try --sps {seen:.5g}"]


def why_no_match(recording: Recording) -> str:
    if (symbols := int(recording.length / recording.sps)) < MIN_SYMBOLS:
        return (
            f"rx holds only {symbols} symbols at {recording.sps:g} samples each, and at least "
            f"{MIN_SYMBOLS} are needed; check --sps, or record for longer"
        )
    causes = wrong_rate(recording) or [
        "check that they are the same run, the rate (--sps), the format, and that the carrier is within "
        f"{LARGEST_OFFSET} times the symbol rate"
    ]
    return ". Also, ".join(
        [
            f"the sent symbols were not found in the {recording.length:,} samples of rx, "
            f"at {recording.sps:g} per symbol: {causes[0]}",
            *clipping(recording.samples),
        ]
    )


def dropouts(bursts: list[Burst], pattern: np.ndarray) -> list[str]:
    """A note on gaps through which the pattern ran on, so that the channel lost what was sent in them."""
    period, gaps = pattern.shape[1], []
    for before, after in pairwise(bursts):
        elapsed = round((after.start - before.times[-1]) / before.step) - 1
        stop = before.first + before.count
        drift = (after.first - stop - elapsed + period // 2) % period - period // 2
        is_between_packets = stop % period == after.first % period == 0
        if abs(drift) <= 2 + 1e-4 * elapsed and elapsed > 0 and not is_between_packets:
            gap = before.part(before.count, elapsed)
            gaps.append((gap.start, np.count_nonzero(gap.sent(pattern).any(axis=0))))
    gaps = [(start, count) for start, count in gaps if count]
    if not gaps:
        return []
    lost = sum(count for _, count in gaps)
    share = lost / (lost + sum(burst.count for burst in bursts))
    return [
        f"{lost:,} sent symbols ({share:.2%}) were lost in dropouts, {len(gaps):,} in all, the first near "
        f"sample {gaps[0][0]:,.0f}; they were left out, so the figures hold only between the dropouts"
    ]


def unmatched(recording: Recording, bursts: list[Burst]) -> list[str]:
    """A note on signal, as opposed to silence, that lies outside every burst."""
    power = (np.abs(recording.samples) ** 2).sum(axis=0)
    inside = np.zeros(recording.length, bool)
    for burst in bursts:
        inside[max(int(burst.start), 0) : int(burst.times[-1]) + 1] = True
    size = int(32 * recording.sps)
    blocks = np.arange(0, recording.length - size + 1, size)
    is_loud = np.add.reduceat(power, blocks) / size > 0.6 * power[inside].mean()
    lost = blocks[is_loud & ~np.logical_or.reduceat(inside, blocks)]
    if len(lost) < 3:
        return []
    return [
        f"about {32 * len(lost):,} symbols of rx, the first near sample {lost[0]:,}, are as strong as the "
        "signal but do not match tx, and were left out"
    ]
