"""What is wrong with a capture: clipping, its symbol rate, and the stretches that no burst covers."""

from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from feclink._base.errors import InputError
from feclink.modem import Pulse, samples_per_symbol, share_at_rails
from feclink.testbed._evaluate.raw.bursts import guard_of
from feclink.testbed._evaluate.raw.lock import find_lock
from feclink.testbed._evaluate.raw.recording import Burst, Recording
from feclink.testbed._evaluate.raw.search import LARGEST_OFFSET
from feclink.testbed._evaluate.span import MIN_SYMBOLS

_SAME_RATE = 1e-3
_SHORTEST_GAP = 32  # symbols, whose power can be measured
_STEADY = 1.3  # the factor within which a power counts as unchanged


def clipping(samples: np.ndarray) -> list[str]:
    if not (share := share_at_rails(samples)):
        return []
    return [f"rx is clipped: {share:.2%} of its samples are at the limit; record with less gain"]


def _longest(bursts: list[Burst]) -> int:
    return max((burst.count for burst in bursts), default=0)


def better_rate(recording: Recording, pattern: np.ndarray, bursts: list[Burst]) -> str | None:
    """Advice on the rate that rx itself shows, if tx is followed much further there than in `bursts`."""
    seen = samples_per_symbol(recording.samples)
    if seen is None or abs(seen / recording.sps - 1) < _SAME_RATE:
        return None
    try:
        pulse = replace(recording.pulse, sps=seen) if recording.pulse else Pulse(seen)
    except InputError:  # no pulse can have that rate
        return None
    lock = find_lock(Recording(recording.samples, pulse), pattern)
    if lock is None or _longest(lock.bursts) < 2 * _longest(bursts):
        return None
    return f"tx is found at {seen:.5g} samples per symbol, not {recording.sps:g}; try --sps {seen:.5g}"


def why_no_match(recording: Recording, pattern: np.ndarray, stated_spread: float | None) -> str:
    if (symbols := int(recording.length / recording.sps)) < MIN_SYMBOLS:
        return (
            f"rx holds only {symbols} symbols at {recording.sps:g} samples each, and at least "
            f"{MIN_SYMBOLS} are needed; check --sps, or record for longer"
        )
    if stated_spread is not None and (lock := find_lock(recording, pattern)):
        times = f"{abs(lock.spread / stated_spread):.3g} times that" if stated_spread else "some"
        cause = f"they are found with {times if lock.spread else 'no'} dispersion; leave out --dispersion"
    else:
        cause = better_rate(recording, pattern, []) or (
            "check that they are the same run, the rate (--sps), the format, and that the carrier is within "
            f"{LARGEST_OFFSET} times the symbol rate"
        )
    return ". Also, ".join(
        [
            f"the sent symbols were not found in the {recording.length:,} samples of rx, "
            f"at {recording.sps:g} per symbol: {cause}",
            *clipping(recording.samples),
        ]
    )


class Gap(NamedTuple):
    """A stretch between two bursts through which the pattern ran on."""

    start: float  # sample
    symbols: int
    is_steady: bool  # rx is as loud in it as in the burst before


def _loudness(recording: Recording, stretch: Burst) -> float:
    first = max(int(stretch.start), 0)
    return float(
        np.mean(np.abs(recording.samples[:, first : first + ceil(stretch.count * stretch.step)]) ** 2)
    )


def _is_steady(recording: Recording, burst: Burst, gap: Burst) -> bool:
    return 1 / _STEADY < _loudness(recording, gap) / _loudness(recording, burst) < _STEADY


def breaks_in_steady_power(recording: Recording, bursts: list[Burst]) -> int:
    """How often a burst ends where the envelope gives no reason."""
    count = 0
    for before, after in pairwise(bursts):
        between = round((after.start - before.times[-1]) / before.step) - 1
        count += between < _SHORTEST_GAP or _is_steady(recording, before, before.part(before.count, between))
    return count


def gaps(recording: Recording, bursts: list[Burst], pattern: np.ndarray) -> list[Gap]:
    period, found = pattern.shape[1], []
    for before, after in pairwise(bursts):
        elapsed = round((after.start - before.times[-1]) / before.step) - 1
        stop = before.first + before.count
        drift = (after.first - stop - elapsed + period // 2) % period - period // 2
        is_between_packets = stop % period == after.first % period == 0
        if abs(drift) <= 2 + 1e-4 * elapsed and elapsed > 0 and not is_between_packets:
            gap = before.part(before.count, elapsed)
            symbols = int(np.count_nonzero(gap.sent(pattern).any(axis=0)))
            found.append(Gap(gap.start, symbols, _is_steady(recording, before, gap)))
    return [gap for gap in found if gap.symbols]


def dropouts(recording: Recording, bursts: list[Burst], pattern: np.ndarray) -> list[str]:
    """Notes on the gaps. Only those that show in the power are put down to the link."""
    everyone, notes = gaps(recording, bursts, pattern), []
    total = sum(gap.symbols for gap in everyone) + sum(burst.count for burst in bursts)
    for is_steady, kind in (False, "dropouts"), (True, "gaps of unchanged power"):
        if own := [gap for gap in everyone if gap.is_steady == is_steady]:
            lost = sum(gap.symbols for gap in own)
            notes.append(
                f"{lost:,} sent symbols ({lost / total:.2%}) were lost in {kind}, {len(own):,} in all, the "
                f"first near sample {own[0].start:,.0f}; they were left out, so the figures hold only "
                f"between the {kind.split()[0]}"
            )
    return notes


def unmatched(recording: Recording, bursts: list[Burst]) -> list[str]:
    """A note on signal, as opposed to silence, that lies outside every burst."""
    power = (np.abs(recording.samples) ** 2).sum(axis=0)
    inside, guard = np.zeros(recording.length, bool), ceil(guard_of(recording))
    for burst in bursts:
        inside[max(int(burst.start), 0) : int(burst.times[-1]) + 1] = True
    size = int(32 * recording.sps)
    blocks = np.arange(0, recording.length - size + 1, size)
    is_loud = np.add.reduceat(power, blocks) / size > 0.6 * power[inside].mean()
    is_clear = (blocks >= guard) & (blocks + size <= recording.length - guard)
    lost = blocks[is_loud & is_clear & ~np.logical_or.reduceat(inside, blocks)]
    if len(lost) < 3:
        return []
    return [
        f"about {32 * len(lost):,} symbols of rx, the first near sample {lost[0]:,}, are as strong as the "
        "signal but do not match tx, and were left out"
    ]
