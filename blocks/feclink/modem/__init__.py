"""From coded bits to symbols and back: interleaver, mapper, frame sync, demapper and quantizers."""

from feclink.modem._blocks import (
    Deinterleaver,
    Interleaver,
    LloydMaxQuantizer,
    LlrDemapper,
    MatchedQuantizer,
    QamMapper,
    require_no_fading as require_no_fading,
    symbol_port as symbol_port,
)
from feclink.modem._constellation import (
    DEMAPPERS as DEMAPPERS,
    Constellation,
    constellation_in as constellation_in,
    constellation_of as constellation_of,
    kept_form as kept_form,
)
from feclink.modem._density import (
    bit_levels as bit_levels,
    has_axes as has_axes,
    llr_density as llr_density,
    llr_magnitudes as llr_magnitudes,
    llrs_given_zero as llrs_given_zero,
)
from feclink.modem._interleaving import gather as gather
from feclink.modem._interleavings import (
    Interleaving,
    checked_order as checked_order,
    interleaving_arguments as interleaving_arguments,
    interleaving_name as interleaving_name,
    interleaving_note as interleaving_note,
    interleaving_of as interleaving_of,
    order_hash as order_hash,
    varied_interleaving as varied_interleaving,
)
from feclink.modem._quantizer import Quantizer, check_bits as check_bits, quantizer_for as quantizer_for
from feclink.modem._reordering import (
    Gatherer as Gatherer,
    Spreader as Spreader,
    deinterleaver_for as deinterleaver_for,
    interleaver_for as interleaver_for,
    interleaving_bits as interleaving_bits,
    interleaving_delay as interleaving_delay,
)
from feclink.modem._through_noise import ThroughNoise as ThroughNoise
from feclink.modem._uniform import UniformQuantizer, check_step as check_step
from feclink.modem._waveform.blocks import FRAMES_SENT as FRAMES_SENT, CarrierRecovery, FrameFinder, Framer
from feclink.modem._waveform.measures import (
    samples_per_symbol as samples_per_symbol,
    share_at_rails as share_at_rails,
)
from feclink.modem._waveform.polyphase import Polyphase as Polyphase
from feclink.modem._waveform.pulse import Pulse
from feclink.modem._waveform.receiver import Equalizer, MatchedFilter, TimingRecovery
from feclink.modem._waveform.shaper import PulseShaper

__all__ = [
    "CarrierRecovery",
    "Constellation",
    "Deinterleaver",
    "Equalizer",
    "FrameFinder",
    "Framer",
    "Interleaver",
    "Interleaving",
    "LloydMaxQuantizer",
    "LlrDemapper",
    "MatchedFilter",
    "MatchedQuantizer",
    "Pulse",
    "PulseShaper",
    "QamMapper",
    "Quantizer",
    "TimingRecovery",
    "UniformQuantizer",
]
