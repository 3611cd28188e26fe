"""Seeing which random number generators a user's part draws from, and putting them back."""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from feclink._base.users_code import generators_of


def _of_the_process() -> list[Any]:
    """Those behind np.random.normal and random.gauss."""
    return [np.random.mtrand._rand, random.random.__self__]  # type: ignore[attr-defined]


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.state = state


def _state_text(generator: Any) -> str:
    """A seed sequence counts its children, so spawning is a draw too."""
    spawned = getattr(getattr(generator, "seed_seq", None), "n_children_spawned", 0)
    return repr((_state(generator), spawned))


def held_by(part: object) -> list[Any]:
    """Its own generators and those of its module. One that reads the system's entropy has no state."""
    found = [each for each in generators_of(part) if not isinstance(each, random.SystemRandom)]
    return [each for each in found if all(each is not shared for shared in _of_the_process())]


@contextlib.contextmanager
def as_in_a_new_process(part: object) -> Iterator[None]:
    """The process's generators start from new entropy. At the end, they and the part's are as they were."""
    saved = [(each, _state(each)) for each in [*held_by(part), *_of_the_process()]]
    for generator in _of_the_process():
        generator.seed()
    try:
        yield
    finally:
        for generator, state in saved:
            _set_state(generator, state)


class Watch:
    """Notes the generators that a part can reach now."""

    def __init__(self, part: object) -> None:
        self._before = [(each, _state_text(each)) for each in [*held_by(part), *_of_the_process()]]

    def moved(self) -> set[str]:
        """The present states of those that have been drawn from since."""
        return {now for generator, before in self._before if (now := _state_text(generator)) != before}
