"""The settings of a link, and the parts that they stand for."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from feclink import channels, fec, modem
from feclink._base import arguments
from feclink._base.errors import InputError, require_choice
from feclink._base.snr import check_snr, esn0_from_ebn0
from feclink._base.users_code import source_hash
from feclink._kernels.random import check_seed
from feclink._link import channel_blocks, front_end
from feclink.runtime import Block, Port

# Fields that stand for an argument of whichever decoder takes it.
DECODER_ALIASES = "soft_iterations", "plain_iterations", "separate_columns", "table", "window", "test_bits"
# So that the settings of older files stay the same.
_LISTED_IF_SET = "window", "test_bits", "sps", "rolloff", "equalize", "interleaver"


def _kept_form(code: fec.Code, given: Any) -> Any:
    """A built-in code is kept by name, and a product code as its pair, so that equal links compare equal."""
    if type(code) is fec.ProductCode and code.notes() == fec.code_of((code.n, code.k)).notes():
        return code.n, code.k
    return given if isinstance(given, fec.Code) else fec.varied_code(given)


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """The fields of a Link, checked, and what follows from them."""

    code: tuple[int, int] | str | fec.Code = (255, 231)  # a pair is the product of that BCH code
    modulation: Any = "16qam"
    ebn0_db: float = 7.7
    decoder: Any = fec.DEFAULT_DECODER  # ibdd-cr, or the code's own if that cannot decode it
    demapper: str = "max-log"  # or "exact"
    llr_bits: int | None = None  # quantize the LLRs to this many bits
    quantizer: str = "lloyd-max"  # or "matched" to the decoder's table, or "uniform,step=0.5"
    soft_iterations: int | None = None  # with `plain_iterations`, as in fec.Decoder
    plain_iterations: int | None = None
    separate_columns: bool = False  # give the columns weights of their own
    table: fec.Weights | None = None  # instead of the decoder's own
    seed: int = 1  # of the payload and the noise
    channel: Sequence[Block] = ()
    window: int | None = None  # a coupled code's decoding window, in blocks
    test_bits: int | None = None  # the weakest bits of a word, whose flips the Chase decoder tries
    sps: float | None = None  # samples per symbol of a shaped waveform, which turns on its receiver
    rolloff: float | None = None  # of its root-raised-cosine pulses; 0.35 by default
    equalize: bool = False  # use frame sync and the equaliser at one sample per symbol too
    interleaver: str | modem.Interleaving | None = None  # such as "block,rows=4"; else the code's own

    def __post_init__(self) -> None:
        for name, kinds in _scalar_kinds().items():
            object.__setattr__(self, name, arguments.typed(name, getattr(self, name), kinds))
        checked = {
            "code": _kept_form(fec.code_of(self.code), self.code),
            "interleaver": None if self.interleaver is None else modem.varied_interleaving(self.interleaver),
            "ebn0_db": check_snr("ebn0_db", self.ebn0_db),
            "llr_bits": None if self.llr_bits is None else modem.check_bits(self.llr_bits),
            "quantizer": front_end.varied_quantizer(self.quantizer),
            "seed": check_seed(self.seed),
            "channel": channel_blocks.checked(self.channel),
            "modulation": modem.kept_form(self.modulation),
        }
        if isinstance(self.decoder, fec.Default):
            checked["decoder"] = fec.Default(self.decoder_name)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.rolloff is not None and self.sps is None:
            raise InputError("a roll-off needs a shaped waveform; add --sps, such as --sps 4")
        if pulse := self.pulse:
            object.__setattr__(self, "sps", float(pulse.sps))
            object.__setattr__(self, "rolloff", float(pulse.rolloff))
        _ = self._interleaving_delay  # which checks that the interleaver fits the code
        self.fec_code._remark_on_line(self.constellation.name, self._keeps_pairs)
        require_choice("demapper", self.demapper, modem.DEMAPPERS)
        if self.llr_bits is None and front_end.uniform_of(self.quantizer):
            object.__setattr__(self, "llr_bits", front_end.USUAL_BITS)
        if self.quantizer == "matched" and not self.llr_bits:
            raise InputError("the matched quantizer needs a number of bits; add --llr-bits 3")
        # Building checks the settings. A user's decoder may be slow to build, so it waits for the run.
        if self._choice.is_built_in or self.quantizer == "matched":
            has_table = self.fec_decoder().table is not None
            if self.quantizer == "matched" and not has_table:
                raise InputError(
                    f"{self.decoder_name} has no table to match; choose one like ibdd-cr, or lloyd-max"
                )

    @property
    def fec_code(self) -> fec.Code:
        """The code as an object, however it was given."""
        return fec.in_streams(fec.code_of(self.code), self._interleaving._streams)

    @functools.cached_property
    def _interleaving(self) -> modem.Interleaving:
        own = fec.code_of(self.code).default_interleaver
        return modem.interleaving_of(own if self.interleaver is None else self.interleaver)

    @functools.cached_property
    def _interleaving_delay(self) -> int:
        return modem.interleaving_delay(self._interleaving, self.fec_code.word_shape)

    @functools.cached_property
    def _quantizer_arguments(self) -> dict[str, float]:
        """As they run. Only the uniform one has any."""
        uniform = front_end.uniform_of(self.quantizer)
        if not (uniform and self.llr_bits):
            return {}
        return uniform.in_use(self.llr_bits, self.constellation, self.fec_code.rate)

    def _fixed_quantizer(self) -> modem.UniformQuantizer | None:
        """Its block, if the quantizer has a step and a gain that are the same at every SNR."""
        if not ((given := self._quantizer_arguments) and self.llr_bits):
            return None
        design_db = esn0_from_ebn0(given["design_ebn0_db"], self.fec_code.rate, self.modulation)
        return modem.UniformQuantizer(self.llr_bits, given["step"], design_db, esn0_db=self.esn0_db)

    def _keeps_pairs(self) -> bool:
        """Are bits 2i and 2i + 1 of a word sent together, and in that order?"""
        order = modem.checked_order(self._interleaving, self.fec_code.word_shape)
        firsts, seconds = order[:-1:2], order[1::2]
        return bool(((firsts % 2 == 0) & (seconds == firsts + 1)).all())

    @functools.cached_property
    def _interleaving_note(self) -> int | str:
        return modem.interleaving_note(self._interleaving, self.fec_code.word_shape)

    @property
    def _code_spec(self) -> str:
        return str(self.code) if isinstance(self.code, str) else self.fec_code.name

    @property
    def product_code(self) -> fec.ProductCode:
        """The same, for work that only a product code allows."""
        if not isinstance(code := self.fec_code, fec.ProductCode):
            raise InputError(
                f"this needs a square product code, such as --code 255,231, and {code.label} is none"
            )
        return code

    @property
    def constellation(self) -> modem.Constellation:
        """The modulation as an object, however it was given."""
        return modem.constellation_of(self.modulation)

    @property
    def pulse(self) -> modem.Pulse | None:
        """None at one sample per symbol."""
        if self.sps is None:
            return None
        return modem.Pulse(self.sps) if self.rolloff is None else modem.Pulse(self.sps, self.rolloff)

    @property
    def is_framed(self) -> bool:
        """Does its own channel carry frames with a preamble, which its receiver must find?"""
        return bool(self.sps or self.equalize or any(map(channels.gives_samples, self.channel)))

    @functools.cached_property
    def _choice(self) -> fec.DecoderChoice:
        return fec.DecoderChoice.of(self.decoder, self.fec_code)

    @property
    def decoder_name(self) -> str:
        """The name under which this link's counts are filed."""
        return self._choice.name

    def fec_decoder(self) -> fec.Decoder:
        """Build the decoder with this link's settings, for use on arrays."""
        matched_bits = self.llr_bits if self.quantizer == "matched" else None
        return fec.Decoder(self.fec_code, self._choice, matched_bits=matched_bits, **self._decoder_options())

    @property
    def tail_frames(self) -> int:
        """The frames that are sent beyond those asked for, so that those all finish."""
        code = self.fec_code
        return self._interleaving_delay + (code._tail(self.fec_decoder().delay) if code.memory else 0)

    def _stated_costs(self) -> dict[str, float]:
        late_bits = modem.interleaving_bits(self._interleaving, self.fec_code.word_shape)
        return self.fec_decoder()._costs_in_a_link(self.llr_bits or None, late_bits)

    def _decoder_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("modulation", *DECODER_ALIASES)}

    @property
    def esn0_db(self) -> float:
        return round(esn0_from_ebn0(self.ebn0_db, self.fec_code.rate, self.modulation), 10)

    @property
    def symbols(self) -> Port:
        """The stream that crosses the channel, with the settings that both ends must share."""
        code = self.fec_code
        port = modem.symbol_port(self.constellation, code.word_shape)
        return port.of(**code.notes(), seed=self.seed, payload="random", interleaver=self._interleaving_note)

    def settings(self) -> dict[str, Any]:
        """The link's fields as JSON data, as they were given. `record` says what they come to."""
        settings = {
            field.name: getattr(self, field.name) for field in fields(self) if field.name != "channel"
        }
        settings = {name: value for name, value in settings.items() if value or name not in _LISTED_IF_SET}
        settings["code"] = list(self.code) if isinstance(self.code, tuple) else self._code_spec
        settings["modulation"] = self.constellation.name
        settings["decoder"] = self.decoder_name
        if isinstance(self.interleaver, modem.Interleaving):
            settings["interleaver"] = modem.interleaving_name(self.interleaver)
        settings["table"] = self.table and self.table._fields()
        if isinstance(self.code, fec.Code):
            settings["code_source"] = source_hash(self.code)
        if not self._choice.is_built_in:
            settings["decoder_source"] = source_hash(self._choice.maker)
        if self.channel:
            settings["channel"] = [channel_blocks.described(block) for block in self.channel]
        return settings

    def framer(self, *, peak: float | None = None) -> list[Block]:
        """The start of a `channel` that knows nothing of frames: a Framer, and with `sps` a PulseShaper."""
        shaper = [modem.PulseShaper(self.pulse, peak=peak)] if self.pulse else []
        return [modem.Framer(), *shaper]

    def synchronizer(self, *, stop_at_end: bool = False) -> list[Block]:
        """The end of a `channel` that begins with a Framer: these blocks find its frames again."""
        if self.pulse:
            timing = modem.TimingRecovery(self.pulse, self.symbols, stop_at_end=stop_at_end)
            return [timing, modem.MatchedFilter(), modem.Equalizer(), modem.CarrierRecovery()]
        equalizer = [modem.Equalizer()] if self.equalize else []
        return [modem.FrameFinder(self.symbols, stop_at_end=stop_at_end), *equalizer, modem.CarrierRecovery()]


@functools.cache
def _scalar_kinds() -> dict[str, set[str]]:
    """The declared types of the fields that are no parts."""
    parameters = arguments.parameters_of(LinkSettings)
    parts = "code", "modulation", "decoder", "channel", "table", "interleaver", "quantizer"
    return {name: arguments.declared_kinds(each) for name, each in parameters.items() if name not in parts}
