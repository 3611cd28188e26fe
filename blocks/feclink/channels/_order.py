"""Where a channel's blocks stand: before the noise, after it, or with one end on each side."""

from collections.abc import Sequence

from feclink._base.errors import InputError
from feclink.runtime import Block, name_of


def gives_samples(block: Block) -> bool:
    return block.gives is not None and block.gives.kind == "samples"


def has_two_ends(block: Block) -> bool:
    return callable(getattr(block, "receiving_end", None))


def around_noise(blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
    """The blocks before the noise, and those after it.

    The latter begin with one that has `after_noise` or gives unframed samples. A part with a
    `receiving_end` encloses all the others, as a transmitter and a receiver do.
    """
    enclosing = [block for block in blocks if has_two_ends(block)]
    _require_one_enclosure(enclosing)
    before, after = list(enclosing), list[Block]()
    for block in (block for block in blocks if not has_two_ends(block)):
        if getattr(block, "after_noise", False) or any(map(gives_samples, [*after, block])):
            after.append(block)
        elif after:
            raise InputError(
                f"{name_of(block)} stands before the noise, but is listed behind {name_of(after[0])}, which "
                "follows it; list it first, or give it after_noise=on"
            )
        else:
            before.append(block)
    return before, [*after, *(block.receiving_end() for block in enclosing)]  # type: ignore[attr-defined]


def _require_one_enclosure(enclosing: list[Block]) -> None:
    if len(enclosing) > 1:
        raise InputError(f"{' and '.join(map(name_of, enclosing))} both enclose the channel; keep one")
    if enclosing and getattr(enclosing[0], "after_noise", False):
        raise InputError(f"{name_of(enclosing[0])} has an end on each side of the noise; drop after_noise")
