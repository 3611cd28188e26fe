"""From connections to chains: each is one connected piece of a graph, type-checked and in order."""

from collections import Counter
from dataclasses import dataclass

from feclink._base.draws import Drawer
from feclink._base.errors import InputError
from feclink._base.users_code import is_users
from feclink.runtime._graph.base import name_of, wanted_ports
from feclink.runtime._graph.binding import bind
from feclink.runtime._graph.block import Block, Reframer, RoundTrip
from feclink.runtime._graph.ports import Port
from feclink.runtime._graph.trust import overrides_trusted

Feeds = dict[Block, list[Block]]  # each block's producers, in the order of its inputs


@dataclass
class Step:
    """A block in its chain. A stream has the name of the step that gives it."""

    block: Block
    name: str
    inputs: list[tuple[str, Port]]
    output: Port | None
    drawer: Drawer | None = None  # for a user's block, which may draw noise

    @property
    def producers(self) -> list[str]:
        return [name for name, _ in self.inputs]


def live_streams(chain: list[Step], cut: int) -> dict[str, Port]:
    """The streams that cross from the steps before `cut` to the rest."""
    read = {name for step in chain[cut:] for name in step.producers}
    return {step.name: step.output for step in chain[:cut] if step.output and step.name in read}


def _split_round_trips(feeds: Feeds) -> Feeds:
    split: Feeds = {}
    for block, producers in feeds.items():
        producers = [p.back if isinstance(p, RoundTrip) else p for p in producers]
        if isinstance(block, RoundTrip):
            block.outward.name, block.back.name = f"{name_of(block)} out", f"{name_of(block)} in"
            block.outward._departs = block.back._returns = True
            split[block.outward], split[block.back] = producers, []
        else:
            split[block] = producers
    return split


def _pieces(feeds: Feeds) -> list[list[Block]]:
    piece_of = {block: {block} for block in feeds}
    for block, producers in feeds.items():
        merged = piece_of[block].union(*(piece_of[producer] for producer in producers))
        piece_of.update(dict.fromkeys(merged, merged))
    pieces = {id(piece): [block for block in feeds if block in piece] for piece in piece_of.values()}
    return list(pieces.values())


def _in_order(blocks: list[Block], feeds: Feeds) -> list[Block]:
    """Sources first, led by one that keeps state; then stateless blocks early, to form long stretches."""
    ordered = sorted((block for block in blocks if not feeds[block]), key=lambda block: block.stateless)
    while left := [block for block in blocks if block not in ordered]:
        ready = [block for block in left if all(producer in ordered for producer in feeds[block])]
        if not ready:
            raise InputError(f"{', '.join(map(name_of, left))} form a loop; a flowgraph cannot have one")
        ordered.append(min(ready, key=lambda block: (isinstance(block, Reframer), not block.stateless)))
    return ordered


def _unique_names(blocks: list[Block]) -> dict[Block, str]:
    names, seen = {}, Counter[str]()
    for block in blocks:
        seen[name := name_of(block)] += 1
        names[block] = name if seen[name] == 1 else f"{name} {seen[name]}"
    return names


def _ask_for_compact_streams(ordered: list[Block], feeds: Feeds) -> None:
    wishes: dict[Block, list[bool]] = {block: [] for block in ordered}
    for block in reversed(ordered):
        gets_plain = overrides_trusted(block)
        block._compact_wanted = all(wishes[block]) and not gets_plain
        for port, producer in zip(wanted_ports(block), feeds[block], strict=False):
            wish = block._compact_wanted if port.compact is None else port.compact
            wishes[producer].append(wish and not gets_plain)


def _add_drawers(chain: list[Step]) -> None:
    """A block with `_noise_seed` adds built-in noise, or sends symbols to where some may be added."""
    noisy = {step.name: seed_of() for step in chain if (seed_of := getattr(step.block, "_noise_seed", None))}
    inner = [step for step in chain if step.inputs and step.output and step.name not in noisy]
    users = [step for step in inner if is_users(step.block)]
    for step in users:
        stream_seed = step.inputs[0][1].notes.get("seed")
        step.drawer = Drawer(step.name, step.block, step is users[-1], set(noisy.values()), stream_seed)


def _chain(ordered: list[Block], feeds: Feeds, names: dict[Block, str]) -> list[Step]:
    steps: dict[Block, Step] = {}
    for block in ordered:
        inputs = []
        for producer in feeds[block]:
            if not (port := steps[producer].output):
                raise InputError(f"cannot connect {names[producer]} to {names[block]}: a sink gives nothing")
            inputs.append((names[producer], port))
        output = bind(block, tuple(port for _, port in inputs), [name for name, _ in inputs])
        steps[block] = Step(block, names[block], inputs, output)
    chain = list(steps.values())
    for index, step in enumerate(chain):
        crossing = live_streams(chain, index + 1)
        if step.output and step.name not in crossing:
            raise InputError(f"nothing reads the output of {step.name}; connect it to a sink")
        if isinstance(step.block, Reframer) and (around := set(crossing) - {step.name}):
            raise InputError(
                f"the frames of {min(around)} cannot go around {step.name}, which renumbers them"
            )
    _add_drawers(chain)
    return chain


def plan(connected: Feeds) -> list[list[Step]]:
    if not connected:
        raise InputError("the flowgraph is empty; call connect(source, ..., sink) first")
    feeds = _split_round_trips(connected)
    names, pending, chains = _unique_names(list(feeds)), _pieces(feeds), []
    outward_of = {trip.back: trip.outward for trip in connected if isinstance(trip, RoundTrip)}
    while pending:
        # What comes back from a round trip is known only once the sending half is configured.
        unplanned = {block for piece in pending for block in piece}
        piece = next((p for p in pending if not any(outward_of.get(b) in unplanned for b in p)), None)
        if piece is None:
            raise InputError("a branch cannot go around a round trip and join it again; give it its own sink")
        pending.remove(piece)
        ordered = _in_order(piece, feeds)
        _ask_for_compact_streams(ordered, feeds)
        chains.append(_chain(ordered, feeds, names))
    return chains
