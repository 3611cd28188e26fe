"""The .npy files of encode and decode, a few frames at a time."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from feclink._base.errors import InputError
from feclink._base.files import as_file, require_no_terminal, writing

if TYPE_CHECKING:
    import numpy as np

    from feclink.fec import Code

_CHUNK_VALUES = 1 << 22


class ArrayFile(NamedTuple):
    name: Path  # as the user gave it
    file: Path

    def open(self) -> "np.ndarray":
        import numpy as np

        try:
            return np.lib.format.open_memmap(self.file, "r")
        except Exception as error:  # a damaged header raises errors of many types
            raise InputError(
                f"{self.name} is not a whole .npy array of numbers ({error}); save it with numpy.save"
            ) from None


@contextlib.contextmanager
def array_file(path: Path) -> Iterator[ArrayFile]:
    with as_file(path) as file:
        yield ArrayFile(path, file)


def pieces_of(code: "Code", source: ArrayFile, shape: tuple[int, ...], what: str) -> Iterator["np.ndarray"]:
    """The file's frames, some at a time. It may hold one frame, several, or a flat array of whole ones."""
    step = max(1, _CHUNK_VALUES // math.prod(code.word_shape))
    for start in range(0, len(code.frames_in(source.open(), shape, what)), step):
        # Mapping the file anew lets go of the pages that were read.
        yield source.open().reshape(-1, *shape)[start : start + step]


def write_frames(
    code: "Code",
    source: ArrayFile,
    target: Path,
    shapes: tuple[tuple[int, ...], tuple[int, ...]],
    results: Iterator["np.ndarray"],
    more_frames: int = 0,
) -> int:
    """Write `results` as uint8, in the form that `source` has, and give the number of frames.

    `shapes` are those of a frame before and after. An interleaver's delay makes `more_frames`, or fewer.
    """
    import numpy as np

    if target.suffix.lower() not in (".npy", ""):
        raise InputError(f"the output is a NumPy array; end {target} in .npy")
    require_no_terminal(target)
    values = source.open()
    count = len(code.frames_in(values, shapes[0], f"values from {source.name}"))
    if count + more_frames < 1:
        raise InputError(
            f"{source.name} is too short: the interleaver spreads a word over {1 - more_frames} frames"
        )
    count += more_frames
    has_frame_axis = values.ndim > len(shapes[0]) or more_frames  # a single frame may have none
    frame_axis = (count,) if has_frame_axis else ()
    shape = (count * math.prod(shapes[1]),) if values.ndim == 1 else (*frame_axis, *shapes[1])
    with writing(target) as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": shape})
        done = 0
        try:
            for result in results:
                file.write(np.asarray(result, np.uint8).tobytes())
                done += len(result)
        except InputError as error:
            where = f", counting from frame {done}" if done else ""
            raise InputError(f"{source.name}{where}: {error}") from None
    return count
