"""The Chase decoder's weights: two for each pass over the words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feclink._base.errors import InputError, require_range
from feclink._base.files import loading_document, require_writable, save_document
from feclink.fec._codes.code import Code
from feclink.fec._tables.table import MAX_ITERATIONS

VERSION = 1
LARGEST_ALPHA, LARGEST_GAMMA = 4, 20
_KIND = "chase-weights"
_ALPHA, _GAMMA = 0.75, -1.4


@dataclass(frozen=True)
class ChaseWeights:
    """A word passes on the channel's LLR plus `alpha` times its extrinsic value.

    It takes the codewords that its list missed to be exp(`gamma`) times as likely as it estimates them,
    so a larger `gamma` makes it more cautious. A product code has two `passes` an iteration, rows
    first, and a coupled code has one. `about` says where the weights came from.
    """

    alpha: tuple[float, ...]
    gamma: tuple[float, ...]
    passes: int = 2
    about: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        for name, least, most in ("alpha", 0, LARGEST_ALPHA), ("gamma", -LARGEST_GAMMA, LARGEST_GAMMA):
            weights = tuple(getattr(self, name))
            for weight in weights:
                require_range(f"each {name}", weight, least, most)
            object.__setattr__(self, name, tuple(map(float, weights)))
        require_range("the passes of an iteration", self.passes, 1, 2, whole=True)
        if len(self.alpha) != len(self.gamma) or len(self.alpha) % self.passes:
            raise InputError(f"alpha and gamma need the same length, with {self.passes} for each iteration")
        require_range("the weights' iterations", self.iterations, 0, MAX_ITERATIONS)

    @property
    def iterations(self) -> int:
        return len(self.alpha) // self.passes

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        save_document(require_writable(path, overwrite), _KIND, VERSION, self._fields())

    @classmethod
    def load(cls, path: str | Path) -> "ChaseWeights":
        with loading_document(path, _KIND, VERSION) as document:
            return cls(
                document["alpha"], document["gamma"], document["passes"], dict(document.get("about", {}))
            )

    def _fields(self) -> dict[str, Any]:
        weights = {"alpha": list(self.alpha), "gamma": list(self.gamma)}
        return {"about": dict(self.about), "passes": self.passes, **weights}

    def __str__(self) -> str:
        lines = [f"{name}: {value}" for name, value in self.about.items()]
        lines.append(f"{'iteration':>9}  {'words':<8}{'alpha':>10}{'gamma':>10}")
        sides = ("rows", "columns") if self.passes == 2 else ("all",)
        for index, (alpha, gamma) in enumerate(zip(self.alpha, self.gamma, strict=True)):
            iteration, side = divmod(index, self.passes)
            lines.append(f"{iteration + 1:>9}  {sides[side]:<8}{alpha:>10.4f}{gamma:>10.4f}")
        return "\n".join(lines)


def rule_weights(code: Code, iterations: int) -> ChaseWeights:
    """The extrinsic values are nearly true LLRs, so one pair serves every code, modulation and pass."""
    passes = 1 if code.memory else 2
    count, about = passes * iterations, {"code": code.name, "decoder": "chase"}
    return ChaseWeights((_ALPHA,) * count, (_GAMMA,) * count, passes, about)
