"""Sources, sinks, meters, and the views of a running link."""

from feclink.meters._ber_sink import BerSink
from feclink.meters._codewords import (
    CodewordCounter as CodewordCounter,
    CodewordCounts as CodewordCounts,
    frame_loss_ratio as frame_loss_ratio,
)
from feclink.meters._counts import COUNT_NAMES as COUNT_NAMES, RUN_NAMES as RUN_NAMES, Counts as Counts
from feclink.meters._file_blocks import FileSink, FileSource
from feclink.meters._report import BerReport
from feclink.meters._sources import BitSource, PreFecMeter, SentBits
from feclink.meters._text import (
    costs_text as costs_text,
    error_rate as error_rate,
    histogram_text as histogram_text,
)
from feclink.meters._throttle import Throttle
from feclink.meters._views.dashboard import Dashboard
from feclink.meters._views.log import MeterLog
from feclink.meters._views.rows import input_faults as input_faults
from feclink.meters._views.terminal import summary as summary, watch
from feclink.meters._work import WORK_NAMES as WORK_NAMES, work_in_file as work_in_file

__all__ = [
    "BerReport",
    "BerSink",
    "BitSource",
    "Dashboard",
    "FileSink",
    "FileSource",
    "MeterLog",
    "PreFecMeter",
    "SentBits",
    "Throttle",
    "watch",
]
