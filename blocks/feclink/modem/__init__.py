"""From coded bits to symbols and back: interleaver, mapper, frame sync, demapper and quantizers."""

from feclink.modem._blocks import (
    Deinterleaver,
    Interleaver,
    LlrDemapper,
    LloydMaxQuantizer,
    MatchedQuantizer,
    QamMapper,
)
from feclink.modem._constellation import Constellation
from feclink.modem._quantizer import Quantizer

__all__ = [
    "Constellation",
    "Deinterleaver",
    "Interleaver",
    "LloydMaxQuantizer",
    "LlrDemapper",
    "MatchedQuantizer",
    "QamMapper",
    "Quantizer",
]
