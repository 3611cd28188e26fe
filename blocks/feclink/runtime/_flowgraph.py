"""What a graph is, apart from where it runs."""

import itertools
import math
from collections.abc import Collection

from feclink._base.errors import InputError, require_range
from feclink.runtime._engine.handle import Handle, Results
from feclink.runtime._engine.placement import place
from feclink.runtime._graph.base import name_of
from feclink.runtime._graph.block import Block
from feclink.runtime._graph.plan import Feeds, plan


class Flowgraph:
    """Blocks and their connections.

    To branch, name a block in a second `connect`. To join, connect to a block once for each of its
    inputs, in their order.
    """

    def __init__(self) -> None:
        self._feeds: Feeds = {}
        self._handle: Handle | None = None

    def connect(self, *blocks: Block) -> "Flowgraph":
        """Connect each block to the next. Ports are checked at the start, before anything runs."""
        for block in blocks:
            if not isinstance(block, Block):
                hint = f"; write {block.__name__}(...)" if isinstance(block, type) else ""
                raise InputError(f"connect takes blocks, not {block!r}{hint}")
            self._feeds.setdefault(block, [])
        for producer, reader in itertools.pairwise(blocks):
            self._feeds[reader].append(producer)
        return self

    def start(
        self, processes: int = 1, *, duration: float | None = None, cuts: Collection[Block] = ()
    ) -> Handle:
        """Start, and return once frames can flow.

        With several `processes`, the caller's included, each runs a copy of the stateless stretches.
        With `cuts` instead, the graph is a pipeline, and a new process begins at each block named.
        `duration` is in seconds from the first frame.
        """
        require_range("processes", processes, 1, 256, whole=True)
        if duration is not None and duration != math.inf:
            require_range("the duration in seconds", duration, 1e-3, 1e9)
        if self._handle and self._handle.running:
            raise InputError("the flowgraph is running already; stop it and wait for it first")
        if cuts and processes > 1:
            raise InputError("give processes or cuts, not both: each cut starts one process")
        for block in cuts:
            if not self._feeds.get(block):
                raise InputError(f"cannot cut before {name_of(block)}: nothing in this graph feeds it")
        chains = plan(self._feeds)
        self._handle = Handle(
            chains, place(chains, processes, cuts), None if duration == math.inf else duration
        )
        return self._handle

    def stop(self) -> None:
        self._running().stop()

    def wait(self, timeout: float | None = None) -> Results:
        return self._running().wait(timeout)

    def run(
        self, processes: int = 1, *, duration: float | None = None, cuts: Collection[Block] = ()
    ) -> Results:
        """Start, then wait. After Ctrl-C during the start, the KeyboardInterrupt's `results` is None."""
        try:
            return self.start(processes, duration=duration, cuts=cuts).wait()
        except KeyboardInterrupt as interrupt:
            vars(interrupt).setdefault("results", None)
            if self._handle:
                self._handle.stop()
            raise

    def _running(self) -> Handle:
        if self._handle is None:
            raise InputError("the flowgraph has not been started; call start or run")
        return self._handle
