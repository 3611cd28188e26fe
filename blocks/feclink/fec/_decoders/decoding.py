"""What a decoder gives."""

import types
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np


class _Outcome(NamedTuple):
    bits: np.ndarray
    converged: Any = None
    iterations: Any = None


class Decoding(_Outcome):
    """The message bits, and for each frame whether it reached a codeword and in how many iterations.

    The last two are None if the decoder does not tell. It unpacks as those three. By keyword it also takes
    `llrs`, the soft output for the message bits, and `counts`: named arrays with an entry for each frame.
    Those named `bdd_calls` and `check_updates` become costs in the results.
    """

    llrs: np.ndarray | None = None
    counts: Mapping[str, np.ndarray] = types.MappingProxyType({})

    def __new__(
        cls,
        bits: np.ndarray,
        converged: Any = None,
        iterations: Any = None,
        *,
        llrs: np.ndarray | None = None,
        counts: Mapping[str, np.ndarray] | None = None,
    ) -> Self:
        decoding = super().__new__(cls, bits, converged, iterations)
        decoding.llrs, decoding.counts = llrs, dict(counts or {})
        return decoding

    def _replace(self, **changes: Any) -> Self:
        fields: dict[str, Any] = self._asdict() | {"llrs": self.llrs, "counts": self.counts}
        return type(self)(**fields | changes)


def combined(parts: list[Decoding], combine: Callable[[list[np.ndarray]], Any]) -> Decoding:
    """Field by field. What one of the parts does not tell, the result does not."""

    def of_all(values: list[Any]) -> Any:
        return None if any(each is None for each in values) else combine(values)

    names = [name for name in parts[0].counts if all(name in part.counts for part in parts)]
    return Decoding(
        *(of_all(list(column)) for column in zip(*parts, strict=True)),
        llrs=of_all([part.llrs for part in parts]),
        counts={name: combine([part.counts[name] for part in parts]) for name in names},
    )


def joined(parts: list[Decoding]) -> Decoding:
    """A part with no frames, such as an empty flush, has no say in what is told."""
    return combined([part for part in parts if len(part.bits)] or parts, np.concatenate)


def sliced(decoding: Decoding, frames: int | slice) -> Decoding:
    return combined([decoding], lambda values: values[0][frames])
