"""Texts such as "0110", which MATLAB's dec2bin gives. Every other text is passed over."""

from collections.abc import Sequence

import numpy as np


def bits_in(texts: Sequence[str]) -> np.ndarray | None:
    """A logical row for each text, if they are equally long and all bits."""
    if len(set(map(len, texts))) != 1 or set("".join(texts)) - {"0", "1"}:
        return None
    return np.array([list(text) for text in texts]) == "1"
