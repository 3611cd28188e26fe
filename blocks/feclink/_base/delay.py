"""Pairing late outputs with their frames: `frame_delay` as an adapter over `holds_frames`."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

Output = TypeVar("Output")

_FILLER_BYTES = 4 << 20  # fed at a time, so that a long delay needs little memory


def without_first(output: Any, count: int) -> Any:
    """An array, or a named tuple of arrays and Nones, without its first `count` frames."""
    if isinstance(output, tuple):
        named_tuple: Any = type(output)
        return named_tuple(*(None if part is None else part[count:] for part in output))
    return output[count:]


class Delayed(Generic[Output]):
    """Makes a `step` whose output i belongs to input i - `delay` into one that holds frames back.

    `step` takes (frames, ...) arrays, or None for any but the first, and must give as many frames as it
    got. `process` and `flush` together give each frame's own output, once and in order.

    >>> line = [0, 0]
    >>> def two_late(frames):
    ...     line.extend(frames)
    ...     return np.array([line.pop(0) for _ in frames])
    >>> delayed = Delayed(two_late, 2)
    >>> delayed.process(np.array([7, 8, 9])).tolist(), [rest.tolist() for rest in delayed.flush()]
    ([7], [[8, 9]])
    """

    def __init__(
        self, step: Callable[..., Output], delay: int, skip: Callable[[Output, int], Output] = without_first
    ) -> None:
        self._step, self._delay, self._skip = step, delay, skip
        self._to_drop = delay  # outputs that belong to no frame
        self._templates: list[np.ndarray | None] = []  # the inputs' shapes and types, while frames are held

    def process(self, *inputs: Any) -> Output:
        """The outputs of the oldest frames that have not been given yet. There may be none."""
        if not self._templates:
            self._templates = [None if each is None else np.empty_like(each[:0]) for each in inputs]
        dropped = min(self._to_drop, len(inputs[0]))
        self._to_drop -= dropped
        return self._skip(self._step(*inputs), dropped)

    def flush(self, filler: float = 0) -> Iterator[Output]:
        """The rest, in pieces, pushed out by `delay` more frames. Another stream may follow.

        In those frames the first input is all `filler`, and the others are zeros.
        """
        if not self._templates:
            return
        largest_frame = max(_frame_bytes(each) for each in self._templates if each is not None)
        at_a_time = max(1, _FILLER_BYTES // max(1, largest_frame))
        first, *others = self._templates
        for start in range(0, self._delay, at_a_time):
            count = min(at_a_time, self._delay - start)
            yield self.process(_filled(first, count, filler), *(_filled(each, count, 0) for each in others))
        self._to_drop, self._templates = self._delay, []


def _frame_bytes(template: np.ndarray) -> int:
    return int(np.prod(template.shape[1:])) * template.itemsize


def _filled(template: np.ndarray | None, count: int, value: float) -> np.ndarray | None:
    return None if template is None else np.full((count, *template.shape[1:]), value, template.dtype)
