"""Blocks, flowgraphs and their sockets. Nothing here knows of coding or modulation."""

from feclink.runtime._engine.handle import Handle, Results
from feclink.runtime._engine.meters import as_dict as as_dict
from feclink.runtime._engine.stage import RunError
from feclink.runtime._flowgraph import Flowgraph
from feclink.runtime._graph.base import (
    arguments_of as arguments_of,
    name_of as name_of,
    wanted_ports as wanted_ports,
)
from feclink.runtime._graph.batch import Batch
from feclink.runtime._graph.block import Block, Fusion as Fusion, Reframer, RoundTrip
from feclink.runtime._graph.limit import FrameLimit as FrameLimit
from feclink.runtime._graph.ports import (
    ANY,
    BITS,
    LLRS,
    SAMPLES,
    SYMBOLS,
    Port,
    checked as checked,
    compactly,
)
from feclink.runtime._network.control import (
    COMMANDS as COMMANDS,
    MAX_REQUEST_BYTES as MAX_REQUEST_BYTES,
    ControlServer,
    RemoteHandle,
    Service as Service,
    execute as execute,
    live_meters as live_meters,
    plain as plain,
)
from feclink.runtime._network.endpoint import Endpoint as Endpoint, is_endpoint as is_endpoint
from feclink.runtime._network.labelled import MOST_POINTS as MOST_POINTS, Labelled as Labelled
from feclink.runtime._network.peer import PeerBlock as PeerBlock, plan_duration as plan_duration
from feclink.runtime._network.security import Security, generate_keys
from feclink.runtime._network.socket import OuterSocket as OuterSocket
from feclink.runtime._network.wire import (
    MAX_FRAME_NUMBER as MAX_FRAME_NUMBER,
    Malformed as Malformed,
    Mismatch as Mismatch,
)
from feclink.runtime._network.zmq_blocks import ZmqSink, ZmqSource

__all__ = [
    "ANY",
    "BITS",
    "LLRS",
    "SAMPLES",
    "SYMBOLS",
    "Batch",
    "Block",
    "ControlServer",
    "Flowgraph",
    "Handle",
    "Port",
    "Reframer",
    "RemoteHandle",
    "Results",
    "RoundTrip",
    "RunError",
    "Security",
    "ZmqSink",
    "ZmqSource",
    "compactly",
    "generate_keys",
]
