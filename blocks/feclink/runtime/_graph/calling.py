"""Calling a block outside a flowgraph."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feclink.runtime._graph import trust
from feclink.runtime._graph.base import BlockBase, wanted_ports
from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.binding import bind, process_ports
from feclink.runtime._graph.checks import no_frames
from feclink.runtime._graph.memory import Piece, backlog_of, has_memory
from feclink.runtime._graph.ports import Port, checked, converted, layout
from feclink.runtime._graph.signals import Signals


def call_alone(block: BlockBase, frames: Sequence[np.ndarray], count: int, labels: dict[str, Any]) -> Any:
    """Bind the block to these plain arrays, start it if need be, and give its plain output."""
    arrays = [np.asarray(array) for array in frames]
    given = tuple(map(_port_of, arrays, wanted_ports(block)))
    output = bind(block, given, ["the array"] * len(arrays))
    if not block._started or has_memory(block):
        block._started, block._signals = True, Signals()
        block.start()
    block.batch = Batch(block.batch.end, len(arrays[0]) if arrays else count, labels=labels)
    triples = zip(arrays, given, process_ports(block), strict=True)
    inputs = [converted(checked(array, port), port, own.compact) for array, port, own in triples]
    result = _whole_stream(block, inputs, output) if output and has_memory(block) else block.process(*inputs)
    if not isinstance(result, np.ndarray) or output is None:
        return result
    return converted(result, output, False) if output.compact else checked(result, output)


def call_on_zeros(block: BlockBase) -> None:
    """Give a bound block one frame of zeros, unless it would remember that."""
    if block.stateless and not has_memory(block):
        block.batch = Batch(0, 1, labels={"esn0_db": 10.0})
        zeros = (np.zeros((1, *shape), dtype) for shape, dtype in map(layout, block._input_ports))
        trust.trusted_process(block)(*zeros)
        block.batch = Batch()


def _port_of(array: np.ndarray, wanted: Port) -> Port:
    dtype = wanted.dtype or ("complex64" if array.dtype.kind == "c" else "float32")
    return Port(wanted.kind or "symbols", array.shape[1:], dtype)


def _whole_stream(block: BlockBase, inputs: list[np.ndarray], output: Port) -> np.ndarray:
    batch, backlog = block.batch, backlog_of(block, output)
    pieces = backlog.process(batch, inputs, {}) + backlog.flush(batch)
    return _joined(pieces, batch, output)


def _joined(pieces: list[Piece], batch: Batch, output: Port) -> np.ndarray:
    """The frames of all pieces. Their tags and labels go to `batch`."""
    for piece in pieces:
        batch.labels |= piece.batch.labels
    for name in pieces[0].batch.tags if pieces else ():
        if all(name in piece.batch.tags for piece in pieces):
            batch.tags[name] = np.concatenate([piece.batch.tags[name] for piece in pieces])
    return np.concatenate([no_frames(output), *(piece.frames for piece in pieces)])
