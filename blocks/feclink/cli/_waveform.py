"""The options of a shaped waveform: its pulse, its rates and its equaliser."""

import dataclasses
import functools
import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from feclink._base.errors import InputError, require_range
from feclink.cli._options import option

if TYPE_CHECKING:
    from feclink import Link
    from feclink.testbed import RecordedWaveform

DAC_PEAK = 0.99  # of full scale
_waveform = functools.partial(option, panel="Waveform")
_RATE = re.compile(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?([kmg]?)(?:hz|sa?/s|sps|bd|baud)?")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_AGREEMENT = 1e-4  # a rounded --sps may differ from the rates' ratio by what the receiver's clock follows


def _per_second(text: str | None, flag: str) -> float | None:
    if text is None:
        return None
    match = _RATE.fullmatch(text.strip().lower())
    rate = float(match[1]) * _PREFIXES[match[2]] if match else 0
    if not 0 < rate < math.inf:
        raise InputError(f"cannot read {flag} {text}; write a rate above zero, such as 250k, 2.4M or 32G")
    return rate


def _stated_sps(sample_rate: float, symbol_rate: float) -> float:
    if not 1 <= (sps := sample_rate / symbol_rate) <= 256:
        raise InputError(
            f"the file's sample rate of {sample_rate:g} Hz is {sps:.3g} samples per symbol; check "
            "--symbol-rate, or give --sample-rate if the file's times are not in seconds"
        )
    return sps


@dataclass
class WaveformOptions:
    sps: Annotated[
        float | None,
        _waveform("Samples per symbol, whole or not: 2 or more, or 1.1 for evaluate.", metavar="X"),
    ] = None
    rolloff: Annotated[float | None, _waveform("Their roll-off.", metavar="B", default="0.35")] = None
    equalize: Annotated[bool, _waveform("Equalise at one sample per symbol too.", "--equalize")] = False
    sample_rate: Annotated[str | None, _waveform("Samples per second, such as 2.4M.", metavar="HZ")] = None
    symbol_rate: Annotated[
        str | None, _waveform("Symbols per second. The two rates can stand for --sps.", metavar="HZ")
    ] = None

    def rates(self) -> tuple[float | None, float | None]:
        """The sample rate and the symbol rate, as far as they were given or follow from --sps."""
        if self.sps not in (None, 1):
            require_range("--sps", self.sps, 1.1, 256)
        samples = _per_second(self.sample_rate, "--sample-rate")
        symbols = _per_second(self.symbol_rate, "--symbol-rate")
        if self.sps and samples and not symbols:
            symbols = samples / self.sps
        if self.sps and symbols and not samples:
            samples = symbols * self.sps
        return samples, symbols

    def samples_per_symbol(self) -> float | None:
        """From --sps or from the two rates. None stands for bare symbols, at one sample each."""
        samples, symbols = self.rates()
        sps = self.sps
        if samples and symbols:
            ratio = samples / symbols
            if sps is not None and not math.isclose(sps, ratio, rel_tol=_AGREEMENT):
                raise InputError(f"the two rates give {ratio:g} samples per symbol, not {sps:g}; drop --sps")
            sps = ratio if self.sample_rate and self.symbol_rate else sps
        elif sps is None and (samples or symbols):
            given, missing = ("sample", "symbol") if samples else ("symbol", "sample")
            raise InputError(f"--{given}-rate alone does not say the pulse; add --{missing}-rate or --sps")
        return None if sps == 1 else sps

    @property
    def needs_rate(self) -> bool:
        """Whether only the recording can say its sample rate."""
        return bool(self.symbol_rate) and not (self.sps or self.sample_rate)

    def completed_by(self, recorded: "RecordedWaveform") -> "WaveformOptions":
        """What a recording says of itself fills in what the user has left out."""
        samples, symbols = self.rates()
        sps = self.sps
        if sps is None and not (samples and symbols):
            if symbols and recorded.sample_rate:
                sps = _stated_sps(recorded.sample_rate, symbols)
            elif samples and recorded.sample_rate and recorded.sps:
                sps = recorded.sps * samples / recorded.sample_rate
            else:
                sps = recorded.sps
        completed = dataclasses.replace(self, sps=sps)
        if self.rolloff is None and completed.samples_per_symbol():
            completed.rolloff = recorded.rolloff
        return completed

    def added_to(self, link: "Link") -> "Link":
        sps = self.samples_per_symbol()
        return dataclasses.replace(link, sps=sps, rolloff=self.rolloff, equalize=self.equalize)

    def require_unused(self, carrier: str, remedy: str) -> None:
        """For a `carrier` of whole frames of symbols, which has no waveform."""
        if self.samples_per_symbol() or self.equalize:
            raise InputError(f"{carrier} carries bare symbols, with no pulses or equaliser; {remedy}")
