"""Codes, their decoders and their combining tables."""

from feclink.fec._blocks import DecoderBlock, EncoderBlock, ProductDecoder, ProductEncoder
from feclink.fec._codes.bch import BchCode
from feclink.fec._codes.code import (
    Code,
    code_arguments as code_arguments,
    code_of,
    outer_and_inner as outer_and_inner,
    varied_code as varied_code,
)
from feclink.fec._codes.component_bdd import locate_errors
from feclink.fec._codes.concatenated import ConcatenatedCode
from feclink.fec._codes.field import GaloisField
from feclink.fec._codes.ofec_line import OfecLine
from feclink.fec._codes.parallel import in_streams as in_streams
from feclink.fec._codes.product import ProductCode
from feclink.fec._codes.reed_solomon import ReedSolomonCode
from feclink.fec._codes.zipper import ZipperCode
from feclink.fec._decoders.algorithm import Algorithm
from feclink.fec._decoders.choice import (
    DEFAULT_DECODER as DEFAULT_DECODER,
    DecoderChoice as DecoderChoice,
    Default as Default,
    decoders_for,
    has_memory as has_memory,
)
from feclink.fec._decoders.decoder import Decoder
from feclink.fec._decoders.decoding import Decoding
from feclink.fec._decoders.llr_checks import first_faint_frame as first_faint_frame
from feclink.fec._decoders.llr_scale import wrong_scale as wrong_scale
from feclink.fec._decoders.rounding import weights_in_use as weights_in_use
from feclink.fec._decoders.serial import SerialDecoding
from feclink.fec._ofec_blocks import OfecDeinterleaver, OfecInterleaver
from feclink.fec._tables.chase_weights import (
    LARGEST_ALPHA as LARGEST_ALPHA,
    LARGEST_GAMMA as LARGEST_GAMMA,
    ChaseWeights,
)
from feclink.fec._tables.confidence_weights import CONFIDENCE_RANGES as CONFIDENCE_RANGES, ConfidenceWeights
from feclink.fec._tables.design import design_table
from feclink.fec._tables.evolution import (
    Step as Step,
    evolve as evolve,
    lowest_converging_ebn0 as lowest_converging_ebn0,
    transitions as transitions,
)
from feclink.fec._tables.table import CombiningTable
from feclink.fec._tables.weights import Weights as Weights, load_table as load_table
from feclink.fec._tables.window_evolution import (
    is_staircase as is_staircase,
    lowest_window_ebn0 as lowest_window_ebn0,
)
from feclink.fec._tables.window_tables import (
    dither_phases as dither_phases,
    rule_directions as rule_directions,
    rule_table as rule_table,
    typical_fail as typical_fail,
)
from feclink.fec._traces.checked import (
    checked_trace as checked_trace,
    decode_bytes as decode_bytes,
    tracer_of as tracer_of,
    whole_words as whole_words,
)
from feclink.fec._traces.tracer import Signal as Signal, Trace as Trace, Tracer as Tracer, numbers as numbers

DECODERS = decoders_for(ProductCode)

__all__ = [
    "DECODERS",
    "Algorithm",
    "BchCode",
    "ChaseWeights",
    "Code",
    "CombiningTable",
    "ConcatenatedCode",
    "ConfidenceWeights",
    "Decoder",
    "DecoderBlock",
    "Decoding",
    "EncoderBlock",
    "GaloisField",
    "OfecDeinterleaver",
    "OfecInterleaver",
    "OfecLine",
    "ProductCode",
    "ProductDecoder",
    "ProductEncoder",
    "ReedSolomonCode",
    "SerialDecoding",
    "ZipperCode",
    "code_of",
    "decoders_for",
    "design_table",
    "locate_errors",
]
