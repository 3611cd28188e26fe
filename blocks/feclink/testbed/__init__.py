"""Real testbeds: the GNU Radio bridge, capture files, the evaluation of captures, and test vectors."""

from feclink._formats.recorded_waveform import RecordedWaveform as RecordedWaveform
from feclink.testbed._evaluate.evaluation import Evaluation, evaluate
from feclink.testbed._evaluate.lanes import named_stages as named_stages
from feclink.testbed._evaluate.plot import plot_evaluation
from feclink.testbed._evaluate.raw.receiver import STAGES as STAGES
from feclink.testbed._files.blocks import (
    CaptureSink,
    CaptureSource,
    read_capture,
    recorded_waveform as recorded_waveform,
)
from feclink.testbed._gnuradio.channel import GnuRadioChannel
from feclink.testbed._gnuradio.format import GnuRadioFormat
from feclink.testbed._gnuradio.sink import GnuRadioSink
from feclink.testbed._gnuradio.source import GnuRadioSource
from feclink.testbed._vectors.hex_files import read_hex_bytes as read_hex_bytes
from feclink.testbed._vectors.manifest import MANIFEST as MANIFEST, load_reference as load_reference
from feclink.testbed._vectors.writer import write_vectors

__all__ = [
    "CaptureSink",
    "CaptureSource",
    "Evaluation",
    "GnuRadioChannel",
    "GnuRadioFormat",
    "GnuRadioSink",
    "GnuRadioSource",
    "evaluate",
    "plot_evaluation",
    "read_capture",
    "write_vectors",
]
