"""Binding a block to its inputs: the checks before the start, and the ports that it then has."""

import numbers
from dataclasses import replace

from feclink._base.errors import InputError
from feclink.runtime._graph import trust
from feclink.runtime._graph.base import BlockBase, name_of, wanted_ports
from feclink.runtime._graph.memory import has_memory
from feclink.runtime._graph.ports import Port, accepts, completed

_LONGEST_DELAY = 10**6


def bind(block: BlockBase, given: tuple[Port, ...], producers: list[str]) -> Port | None:
    """Check a block's inputs against what it takes, configure it, and give its output port."""
    wanted, name = wanted_ports(block), name_of(block)
    if not len(wanted) - block.optional_inputs <= len(producers) <= len(wanted):
        fed = " and ".join(producers) or "nothing"
        raise InputError(f"{name} takes {len(wanted)} input(s), but is fed by {fed}; check the connections")
    for port, has, producer in zip(wanted, given, producers, strict=False):
        if not accepts(port, has):
            raise InputError(f"cannot connect {producer} to {name}: one gives {has}, the other takes {port}")
    block._input_ports = tuple(
        has if port.compact is None else replace(has, compact=port.compact)
        for port, has in zip(wanted, given, strict=False)
    )
    try:
        output = block.configure(*block._input_ports)
    except InputError as error:
        if not producers:
            raise
        raise InputError(f"cannot connect {' and '.join(producers)} to {name}: {error}") from None
    output = output and completed(output, block._input_ports)
    if output and (output.shape is None or output.kind is None):
        raise InputError(f"{name} must say what it gives, for example gives = BITS.of((231, 231))")
    block._output_port = output
    block._trusted, block._gets_plain = block.is_trusted is True, trust.overrides_trusted(block)
    if has_memory(block):
        _check_memory(block)
    return trust.plain(output) if output and block._gets_plain else output


def process_ports(block: BlockBase) -> tuple[Port, ...]:
    """The inputs of a bound block, in the form in which its `process` gets them."""
    return tuple(map(trust.plain, block._input_ports)) if block._gets_plain else block._input_ports


def _check_memory(block: BlockBase) -> None:
    name, delay = name_of(block), block.frame_delay
    if block.holds_frames:
        if not callable(getattr(block, "flush", None)):
            raise InputError(f"{name} holds frames, so it needs a flush method that gives the rest")
    elif not isinstance(delay, numbers.Integral) or not 0 <= int(delay) <= _LONGEST_DELAY:
        raise InputError(
            f"the frame_delay of {name} must be a whole number from 0 to {_LONGEST_DELAY:,}, not {delay!r}"
        )
