"""Real testbeds: the GNU Radio bridge, capture files, and the evaluation of measured symbols."""

from feclink.testbed._capture_blocks import CaptureSink, CaptureSource, read_capture
from feclink.testbed._evaluate import Evaluation, evaluate
from feclink.testbed._gnuradio import GnuRadioFormat
from feclink.testbed._gnuradio_channel import GnuRadioChannel
from feclink.testbed._gnuradio_sink import GnuRadioSink
from feclink.testbed._gnuradio_source import GnuRadioSource
from feclink.testbed._plot import plot_evaluation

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
]
