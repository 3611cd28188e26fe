"""Keeping the Gaussian noise that users' blocks draw apart from the link's, and from each other's.

Noise is a function of the seed and the frame number. A block gets just that, unless the channel has the
seed too. Then it gets a second stream of that seed.
"""

import contextlib
import contextvars
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, field
from typing import Any

from feclink._base.errors import InputError

# Begins a label, since blocks may run in different processes. It ends at the last of the users' blocks.
_CLAIM = "drawn with seed "


@dataclass
class Drawer:
    """A user's block in its chain."""

    name: str
    block: Any
    is_last: bool  # of the users' blocks
    channels_seeds: set[int]
    stream_seed: int | None
    _claimed: dict[int, str] = field(default_factory=dict)  # by earlier blocks, with their names
    _is_noisy: bool = False

    @contextlib.contextmanager
    def running(self, labels: MutableMapping[str, Any]) -> Iterator[None]:
        for label in [label for label in labels if str(label).startswith(_CLAIM)]:
            self._claimed[int(label.removeprefix(_CLAIM))] = labels[label]
            if self.is_last:
                del labels[label]
        self._is_noisy |= "noise_stages" in labels  # perhaps by another program, with the stream's seed
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)

    def claim(self, seed: int, first_frame: int) -> bool:
        if seed in self._claimed:
            raise InputError(
                f"{self._claimed[seed]} draws with seed {seed} too, so the two would get the same noise; "
                "give each its own, as in gaussian(..., seed=2), or pass on in a tag what they must share"
            )
        if not self.is_last:
            self.block.batch.labels[f"{_CLAIM}{seed}"] = self.name
        if (log := getattr(self.block, "_draw_log", None)) is not None:
            log.append((seed, first_frame))
        return seed in self.channels_seeds or (self._is_noisy and seed == self.stream_seed)


_running = contextvars.ContextVar[Drawer | None]("drawer", default=None)


def claim(seed: int, first_frame: int) -> bool:
    """Note a draw by the user's block that is running, if one is. Would it equal the channel's noise?"""
    drawer = _running.get()
    return drawer is not None and drawer.claim(seed, first_frame)


def log_of(block: Any) -> list[tuple[int, int]]:
    """A list that gets the seed and the first frame of each of the block's draws from now on."""
    block._draw_log = []
    return block._draw_log
