"""Trusted blocks, and how a subclass with its own `process` shares plain arrays with a trusted parent."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from feclink.runtime._graph.base import BlockBase
from feclink.runtime._graph.ports import Port, checked, converted

_NOT_INHERITED = ("is_trusted", "joins_meters")
_FRAME_METHODS = ("process", "flush")


def prepare_class(cls: type[BlockBase]) -> None:
    """A promise holds only for the class that writes it, as a subclass may break it."""
    for name in _NOT_INHERITED:
        if name not in vars(cls):
            setattr(cls, name, False)
    if cls.is_trusted is True:
        for name in _FRAME_METHODS:
            if inspect.isfunction(method := vars(cls).get(name)):
                setattr(cls, name, _serving_subclasses(method))


def overrides_trusted(block: BlockBase) -> bool:
    """Does a method that is not trusted stand in front of one that is?"""
    if block.is_trusted is True:
        return False
    for name in _FRAME_METHODS if block.holds_frames else ("process",):
        methods = [vars(cls)[name] for cls in type(block).__mro__ if name in vars(cls)]
        are_trusted = [hasattr(method, "trusted_method") for method in methods]
        if any(are_trusted) and not are_trusted[0]:
            return True
    return False


def trusted_process(block: BlockBase) -> Callable[..., Any]:
    """The nearest `process` that takes the declared ports, past any that wants plain arrays."""
    if not block._gets_plain:
        return block.process
    methods = (vars(cls).get("process") for cls in type(block).__mro__)
    method = next((each for each in methods if hasattr(each, "trusted_method")), None)
    if method is None:
        return block.process
    return functools.partial(_call_as_declared, block, method)


def plain(port: Port) -> Port:
    return replace(port, compact=False)


def _call_as_declared(block: BlockBase, method: Callable[..., Any], *frames: Any) -> Any:
    block._gets_plain = False  # a trusted method may call its own parent's
    try:
        return method(block, *frames)
    finally:
        block._gets_plain = True


def _serving_subclasses(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def serve(block: BlockBase, *frames: Any, **named: Any) -> Any:
        if not block._gets_plain:
            return method(block, *frames, **named)
        in_order = inspect.signature(method).bind(block, *frames, **named).args[1:] if named else frames
        inputs = list(in_order)
        for index, (array, port) in enumerate(zip(in_order, block._input_ports, strict=False)):
            if array is not None:
                inputs[index] = converted(checked(array, plain(port)), plain(port), port.compact)
        output = _call_as_declared(block, method, *inputs)
        if isinstance(output, np.ndarray) and block._output_port:
            return converted(output, block._output_port, False)
        return output

    serve.trusted_method = method  # type: ignore[attr-defined]
    return serve
