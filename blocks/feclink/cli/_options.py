"""Options that several commands share, each declared once as a field of a dataclass."""

import dataclasses
import functools
import inspect
import json
import re
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

import typer

from feclink._base import names
from feclink._base.errors import InputError
from feclink.cli._impair import parse_impairments
from feclink.cli._modulation import MODULATIONS, parse_modulation
from feclink.cli._parts import parse_channel, parse_code, parse_decoder, parse_interleaver

if TYPE_CHECKING:
    from feclink import Link

_DECODERS = f"{', '.join(names.names_in(names.DECODERS))}, or your own as FILE.py:NAME or MODULE:NAME"
_DECODERS += ", with any arguments as in chase,test_bits=6"
_CODES = (
    f"{', '.join(names.names_in(names.CODES))}, or FILE.py:NAME. N,K alone is the product of that BCH code."
)
_QUANTIZERS = (
    "lloyd-max, matched to the decoder's table, or uniform with a fixed step and gain, "
    "as in uniform,step=0.5,design_ebn0_db=3.9."
)
_INTERLEAVERS = f"{', '.join(names.names_in(names.INTERLEAVERS))} or FILE.py:NAME, such as block,rows=4."
_CHANNELS = ", ".join([*names.names_in(names.CHANNELS), "FILE.py:NAME or MODULE:NAME"])
_IMPAIR = (
    "Frame the symbols, impair them and synchronise. Any of delay, gain, phase, frequency_offset, linewidth, "
    "drop_every, drop_length, clock_offset, echo, echo_delay, echo_phase, iq_gain_db, iq_phase and dc."
)


def option(
    help: str, *names: str, panel: str | None = None, metavar: str = "", default: str | None = None
) -> Any:
    return typer.Option(
        *names, help=help, rich_help_panel=panel, metavar=metavar, show_default=default or True
    )


def _none_unless_given(context: typer.Context, value: str) -> str | None:
    """So that a code which the default cannot decode gets its own decoder."""
    source = context.get_parameter_source("decoder")
    return None if source and source.name == "DEFAULT" else value


_link = functools.partial(option, panel="Link")
_decoding = functools.partial(option, panel="Decoding")
Json = Annotated[bool, option("Print one JSON object on standard output.", "--json")]
Force = Annotated[bool, option("Overwrite an existing output file.", "--force")]
Code = Annotated[str, option(_CODES, metavar="CODE")]
ArrayInterleaver = Annotated[str, option(f"The order on the line: {_INTERLEAVERS}", metavar="NAME")]
Modulation = Annotated[str, option(f"{MODULATIONS}.", metavar="NAME")]
OneDecoder = Annotated[
    str,
    typer.Option(
        help=f"{_DECODERS}. A code that the default cannot decode has its own.",
        rich_help_panel="Decoding",
        metavar="NAME",
        callback=_none_unless_given,
    ),
]
Decoders = Annotated[
    list[str] | None,
    _decoding(f"{_DECODERS}. Repeat it for more.", "--decoder", metavar="NAME", default="ibdd-cr"),
]
Processes = Annotated[int | None, option("The number of processes.", metavar="N", default="all cores")]
FileFormat = Annotated[
    str | None,
    option(
        "sigmf, cf32, sc16, sc8, cu8, npy, npz, mat, mat73 or csv; also reads wav, hdf5, octave, gr-meta, "
        "and SigMF's sample types, such as rf32, ri16, ri8 or ru8 for a real signal.",
        "--format",
        metavar="NAME",
        default="by extension",
    ),
]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as an option, and gather them again for the call."""
    parameters, groups = list[inspect.Parameter](), {}
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()  # type: ignore[arg-type]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )  # type: ignore[operator]
        command(**values)

    gathered.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


def parse_rate(text: str) -> float | None:
    """Bits per second, with k, M or G; `max` is full speed."""
    if text.lower() == "max":
        return None
    if not (match := re.fullmatch(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?([kmg]?)(?:b/s|bps|bit/s)?", text.lower())):
        raise InputError(f"{text!r} is not a rate; write bits per second, such as 50M, 1.5G or 200k, or max")
    return float(match[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[match[2]]


def print_json(data: Any) -> None:
    from feclink.runtime import plain

    print(json.dumps(plain(data)), flush=True)


def command_line() -> str:
    return shlex.join(["feclink", *sys.argv[1:]])


@dataclass
class ScheduleOptions:
    soft_iterations: Annotated[
        int | None,
        _decoding(
            "Iterations that use the LLRs.", metavar="N", default="10; chase: 4; dithered with 1 plain: 11"
        ),
    ] = None
    plain_iterations: Annotated[
        int | None,
        _decoding(
            "Iterations of plain iBDD after those. With neither option, dithered runs 11 + 1.",
            metavar="N",
            default="2; dithered with 11 soft: 1",
        ),
    ] = None
    window: Annotated[
        int | None,
        _decoding("A coupled code's decoding window, in blocks.", metavar="W", default="7; oFEC: 5"),
    ] = None
    test_bits: Annotated[
        int | None, _decoding("chase tries every flip of a word's P weakest bits.", metavar="P", default="5")
    ] = None
    separate_columns: Annotated[
        bool, _decoding("Give the columns weights of their own.", "--separate-columns")
    ] = False
    table: Annotated[
        Path | None, _decoding("A saved combining table, or weights for chase or ibdd-wc.", metavar="FILE")
    ] = None

    def arguments(self) -> dict[str, Any]:
        from feclink.fec import load_table

        table = load_table(self.table) if self.table else None
        if table and self.soft_iterations not in (None, table.iterations):
            raise InputError(f"{self.table} has {table.iterations} iterations; drop --soft-iterations")
        return {
            "soft_iterations": table.iterations if table else self.soft_iterations,
            "plain_iterations": self.plain_iterations,
            "separate_columns": self.separate_columns,
            "table": table,
            "window": self.window,
            "test_bits": self.test_bits,
        }


class _Noise(Protocol):
    def ebn0_db(self, link: "Link") -> float: ...


@dataclass
class LinkOptions(ScheduleOptions):
    """None stands for Link's default, so that `feclink channel` can tell what was asked for."""

    code: Annotated[str | None, _link(_CODES, metavar="CODE", default="255,231")] = None
    interleaver: Annotated[str | None, _link(_INTERLEAVERS, metavar="NAME", default="the code's own")] = None
    modulation: Annotated[str | None, _link(f"{MODULATIONS}.", metavar="NAME", default="16qam")] = None
    seed: Annotated[int | None, _link("Seeds the payload and the noise.", metavar="S", default="1")] = None
    demapper: Annotated[str, _decoding("max-log or exact.", metavar="NAME")] = "max-log"
    llr_bits: Annotated[int | None, _decoding("Quantize the LLRs to this many bits.", metavar="B")] = None
    quantizer: Annotated[str, _decoding(_QUANTIZERS, metavar="NAME")] = "lloyd-max"

    def link(self, decoder: str | None, snr: _Noise | None = None) -> "Link":
        link = self._with(parse_decoder(decoder))._sharing_its_decoder()
        return dataclasses.replace(link, ebn0_db=snr.ebn0_db(link)) if snr else link

    def _with(self, decoder: Any) -> "Link":
        from feclink import Link

        given = {
            "code": None if self.code is None else parse_code(self.code),
            "modulation": None if self.modulation is None else parse_modulation(self.modulation),
            "interleaver": None if self.interleaver is None else parse_interleaver(self.interleaver),
            "seed": self.seed,
            "llr_bits": self.llr_bits,
        }
        named: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        return Link(
            decoder=decoder,
            demapper=self.demapper,
            quantizer=self.quantizer,
            **self.arguments(),
            **named,
        )

    def links_for(self, specs: list[str] | None) -> tuple["Link", list[Any]]:
        """The link of several decoders, and the decoders. A table is for the soft ones among them."""
        from feclink import fec

        decoders = [parse_decoder(spec) for spec in specs or [None]]  # type: ignore[list-item]
        code, table = fec.code_of(parse_code(self.code or "255,231")), self.arguments()["table"]

        def claim_on_table(decoder: Any) -> tuple[bool, bool, bool]:
            choice = fec.DecoderChoice.of(decoder, code)
            is_owner = bool(table) and table.about.get("decoder") == choice.family
            return "table" in choice.parameters, isinstance(table, choice.declares("_table_kind")), is_owner

        return self._with(max(decoders, key=claim_on_table)), decoders


@dataclass
class ChannelOptions:
    channel: Annotated[
        list[str] | None,
        _link(
            f"A channel block: {_CHANNELS}, with arguments as in NAME,level=1.3. "
            "after_noise=on puts it behind the noise. Repeatable.",
            metavar="BLOCK",
        ),
    ] = None
    impair: Annotated[str | None, _link(_IMPAIR, metavar="NAME=X,...")] = None

    def added_to(self, link: "Link", spare: dict[str, Any] | None = None) -> "Link":
        """`spare` has values for arguments that a block needs and was not given."""
        blocks = [parse_channel(spec, spare) for spec in self.channel or []]
        if self.impair is not None:
            blocks += parse_impairments(self.impair, link.seed, spare or {})
        return dataclasses.replace(link, channel=blocks)
