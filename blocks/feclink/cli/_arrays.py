"""The .npy files of encode and decode, a few frames at a time."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from feclink._errors import InputError
from feclink._files import replacing, require_file

if TYPE_CHECKING:
    import numpy as np

    from feclink.fec import ProductCode

_CHUNK_VALUES = 1 << 22


def open_array(path: Path) -> "np.ndarray":
    import numpy as np

    require_file(path)
    try:
        return np.lib.format.open_memmap(path, "r")
    except Exception as error:  # a damaged header raises errors of many types
        raise InputError(
            f"{path} is not a whole .npy array of numbers ({error}); save it with numpy.save"
        ) from None


def transform(
    code: "ProductCode",
    source: Path,
    target: Path,
    sizes: tuple[int, int],
    work: Callable[[slice, "np.ndarray"], "np.ndarray"],
) -> int:
    """Write `work(range, frames)` of each chunk as uint8, and give the number of frames."""
    import numpy as np

    if target.suffix.lower() not in (".npy", ""):
        raise InputError(f"the output is a NumPy array; end {target} in .npy")
    values = open_array(source)
    count = len(code._frames(values, sizes[0], f"from {source} an array"))
    header = {"descr": "|u1", "fortran_order": False, "shape": (*values.shape[:-2], sizes[1], sizes[1])}
    step = max(1, _CHUNK_VALUES // code.n**2)
    with replacing(target) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, count, step):
            # Mapping the file anew lets go of the pages that were read.
            chunk = slice(start, start + step)
            try:
                work(chunk, open_array(source).reshape(-1, sizes[0], sizes[0])[chunk]).tofile(file)
            except InputError as error:
                raise InputError(
                    f"{source}{f', counting from frame {start}' * bool(start)}: {error}"
                ) from None
    return count
