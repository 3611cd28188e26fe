"""Where each stretch of a chain runs. Process 0 is the caller's."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from feclink.runtime._engine.fusion import fusions
from feclink.runtime._graph.block import Block, Reframer
from feclink.runtime._graph.memory import has_memory
from feclink.runtime._graph.plan import Step, live_streams
from feclink.runtime._graph.ports import Port, frame_bytes

_BATCH_BYTES = 4 << 20  # of a chain's widest stream: larger batches save no more calls, and leave the cache
_BATCH_FRAMES = 1024
_BATCHES_PER_MESSAGE = 10


@dataclass
class Hop:
    """The streams that cross a cut, and the processes on its two sides."""

    name: str
    streams: dict[str, Port]
    senders: list[int]
    receivers: list[int]


@dataclass
class Stage:
    """Steps that call each other in one thread, once in each of `processes`."""

    steps: list[Step]
    processes: list[int]
    inlet: Hop | None = None
    outlet: Hop | None = None


def batch_frames(steps: list[Step]) -> int:
    inner = {block for fusion in fusions(steps).values() for block in fusion.blocks[:-1]}
    widest = max(frame_bytes(step.output) for step in steps if step.output and step.block not in inner)
    return max(1, min(_BATCH_BYTES // max(widest, 1), _BATCH_FRAMES))


def source_batch_frames(chain: list[Step], head: Stage) -> int:
    """Each message wakes two threads, so replicas are sent several batches at once, and cut them up."""
    if head.outlet and len(head.outlet.receivers) > 1:
        return min(batch_frames(head.steps), _BATCHES_PER_MESSAGE * batch_frames(chain))
    return batch_frames(chain)


def _replicable(step: Step) -> bool:
    inner = bool(step.inputs and step.output)
    keeps_frames = isinstance(step.block, Reframer) or has_memory(step.block)
    return step.block.stateless and inner and not keeps_frames


def _stretches_to_replicate(chain: list[Step]) -> Iterator[tuple[int, int]]:
    """Around the heavy blocks of each stateless stretch, cut where the frames are smallest."""

    def width(cut: int) -> int:
        return sum(map(frame_bytes, live_streams(chain, cut).values()))

    for replicable, group in itertools.groupby(range(len(chain)), lambda index: _replicable(chain[index])):
        indices = list(group)
        if replicable and (heavy := [index for index in indices if not chain[index].block.is_light]):
            starts, stops = range(indices[0], heavy[0] + 1), range(indices[-1] + 1, heavy[-1], -1)
            yield min(starts, key=width), min(stops, key=width)


def place(chains: list[list[Step]], processes: int, cuts: Collection[Block]) -> list[Stage]:
    """Replicate stateless stretches over all processes, or with `cuts`, start a process at each."""
    stages: list[Stage] = []
    fresh = itertools.count(1)
    for chain in chains:
        starts = {0: [0]}
        if cuts:
            starts |= {index: [next(fresh)] for index, step in enumerate(chain) if step.block in cuts}
        elif processes > 1:
            for start, stop in _stretches_to_replicate(chain):
                starts |= {start: list(range(processes)), stop: [0]}
        for start, stop in itertools.pairwise([*starts, len(chain)]):
            stage = Stage(chain[start:stop], starts[start])
            if start:
                hop = Hop(
                    f"hop{len(stages)}", live_streams(chain, start), stages[-1].processes, starts[start]
                )
                stage.inlet = stages[-1].outlet = hop
            stages.append(stage)
    return stages
