"""What a sweep measures: curves, each one link at several SNRs, and their points."""

import contextlib
import functools
import json
import math
from dataclasses import dataclass, field
from typing import Any

from feclink import fec
from feclink._base.errors import InputError
from feclink._base.users_code import source_hash
from feclink._link import Link
from feclink.analysis._limits import shannon_limit, threshold
from feclink.analysis._splitting.ladder import Ladder
from feclink.meters import Counts

LEVELS = "quantizer_version"
COUNTED = "monte-carlo"  # a point's method: its rates are counts of simulated frames
_TAIL = 0.025


def as_json(data: Any) -> Any:
    return json.loads(json.dumps(data, default=lambda number: number.item()))


def has_revised_levels(settings: dict[str, Any]) -> bool:
    """Did this quantizer give other levels, and so other counts, in files that have no LEVELS?"""
    return settings["llr_bits"] == 2 if settings["quantizer"] == "matched" else bool(settings["llr_bits"])


def settings_of(link: Link) -> dict[str, Any]:
    """All but the decoder and the SNR."""
    settings = link.settings()
    for name in "decoder", "decoder_source", "ebn0_db":
        settings.pop(name, None)
    if has_revised_levels(settings):
        settings[LEVELS] = 2
    return as_json(settings)


def _sources(link: Link) -> dict[str, str]:
    """The hash of a user's decoder under its name, and that of its class if it was given arguments."""
    if fec.DecoderChoice.of(link.decoder, link.fec_code).is_built_in:
        return {}
    sources = {link.decoder_name: source_hash(link.decoder)}
    if isinstance(link.decoder, functools.partial):
        bare = link.decoder.func
        sources[fec.DecoderChoice.of(bare, link.fec_code).name] = source_hash(bare)
    return sources


@dataclass(frozen=True)
class Facts:
    """What tables and plots need to know of the parts, so that a file opens without them."""

    decoder_label: str
    code_label: str
    modulation_label: str
    rate: float
    frame_bits: int
    bits_per_symbol: float
    iterations: list[int] | None  # soft and plain, if the decoder takes them
    analysed_as: str | None  # the density evolution that describes it
    limits: dict[str, float] | None = None  # kept only where the modulation's name cannot give them again

    @classmethod
    def of(cls, link: Link) -> "Facts":
        code, constellation = link.fec_code, link.constellation
        choice = fec.DecoderChoice.of(link.decoder, code)
        iterations = None
        if choice.is_built_in and (isinstance(code, fec.ProductCode) or choice.name == "chase"):
            iterations = list(fec.iteration_split(choice.name, link.soft_iterations, link.plain_iterations))
        has_theory = isinstance(link.code, tuple) or (isinstance(link.code, str) and fec.is_staircase(code))
        analysed_as = choice.declares("analysed_as") if has_theory else None
        limits: dict[str, float] | None = None
        if not isinstance(link.modulation, str):
            limits = {}
            with contextlib.suppress(InputError):  # theory does not cover every code
                limits |= {kind: shannon_limit(code.rate, link.modulation, kind) for kind in ("hard", "soft")}
                if analysed_as and not link.channel:
                    window = link.window if code.memory else None
                    limits["threshold"] = threshold(code, link.modulation, analysed_as, window=window)
        return cls(
            choice.label,
            code.label,
            constellation.label,
            float(code.rate),
            int(math.prod(code.message_shape)),
            constellation.bits_per_symbol,
            iterations,
            analysed_as,
            limits,
        )


@dataclass(eq=False)
class Curve:
    """One decoder under one set of settings. `varied` has those of them that the sweep varies."""

    decoder: str
    settings: dict[str, Any]
    facts: Facts
    varied: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    weights: dict[str, Any] | None = None  # its table: a release may ship a better one, which must not mix
    points: dict[float, "Point"] = field(default_factory=dict)
    tries: list[tuple[float, float]] = field(default_factory=list)  # Eb/N0 and target BER, from a search
    ladders: list[Ladder] = field(default_factory=list)  # its estimates by splitting

    @classmethod
    def of(cls, link: Link, varied: dict[str, Any], table: Any) -> "Curve":
        """`table` is the sweep's, which a decoder that takes none is filed under too."""
        curve = cls(link.decoder_name, settings_of(link), Facts.of(link), sources=_sources(link))
        curve.settings["table"] = table
        is_field = curve.settings.__contains__
        curve.varied = as_json({n: curve.settings[n] if is_field(n) else v for n, v in varied.items()})
        used = link.fec_decoder().weights
        if isinstance(used, fec.ChaseWeights):
            curve.weights = {"alpha": list(used.alpha), "gamma": list(used.gamma)}
        elif used:
            curve.weights = {"disagree": list(used.disagree), "fail": list(used.fail)}
        return curve

    def point(self, ebn0_db: float) -> "Point":
        return self.points.setdefault(ebn0_db, Point(self, ebn0_db))

    def measured(self) -> list["Point"]:
        return [self.points[ebn0_db] for ebn0_db in sorted(self.points) if self.points[ebn0_db].sent]

    def estimated(self) -> list[dict[str, Any]]:
        """The points that splitting gave, in the form of `Point.described` but with no counts."""
        found = {each["ebn0_db"]: each for ladder in self.ladders for each in ladder.estimates()}
        return [
            {"decoder": self.decoder, "ebn0_db": at, "esn0_db": round(at + self.esn0_offset_db, 10)}
            | found[at]
            | {"varied": dict(self.varied)}
            for at in sorted(found)
        ]

    def described_points(self) -> list[dict[str, Any]]:
        return [*(point.described() for point in self.measured()), *self.estimated()]

    def values_in_settings(self, name: str) -> list[Any]:
        """The value of a setting that only other curves vary, if this one has it."""
        if name in self.settings:
            return [self.settings[name]]
        if name == "iterations" and self.facts.iterations:
            return [sum(self.facts.iterations)]
        part, _, argument = name.rpartition(".")
        blocks = [block for block in self.settings.get("channel", []) if part in ("", block["name"])]
        return [block["arguments"][argument] for block in blocks if argument in block["arguments"]][:1]

    @property
    def is_product(self) -> bool:
        return isinstance(self.settings["code"], list)

    @property
    def has_own_table(self) -> bool:
        own, used = self.settings["table"], self.weights or {}
        return bool(own and used) and all(own.get(name) == weights for name, weights in used.items())

    @property
    def esn0_offset_db(self) -> float:
        return 10 * math.log10(self.facts.rate * self.facts.bits_per_symbol)


def fer_interval(frames: int, bad: int) -> tuple[float, float] | None:
    """Clopper and Pearson's 95% interval. With no bad frame it is the one-sided bound, as for the BER.

    >>> [round(bound, 4) for bound in fer_interval(100, 10)]
    [0.049, 0.1762]
    """
    from scipy.special import betaincinv

    if not frames:
        return None
    if not bad:
        return 0.0, -math.expm1(math.log(2 * _TAIL) / frames)
    low = float(betaincinv(bad, frames - bad + 1, _TAIL))
    return low, 1.0 if bad == frames else float(betaincinv(bad + 1, frames - bad, 1 - _TAIL))


@dataclass(eq=False)
class Point:
    """Frames 0 to `sent` - 1 of one curve at one SNR. Tables and plots read only `described`."""

    curve: Curve = field(repr=False)
    ebn0_db: float
    counts: Counts = field(default_factory=Counts)
    lost: int = 0  # frames that never reached the sink, and so are in no rate
    seconds: float = 0.0  # summed over the workers
    asked: dict[str, float] = field(default_factory=dict)  # the noise, if it was not given as Eb/N0

    @property
    def sent(self) -> int:
        return self.counts.frames + self.lost

    def described(self) -> dict[str, Any]:
        counts = self.counts
        independent = fer_interval(counts.frames, counts.frame_errors)
        return {
            "decoder": self.curve.decoder,
            "ebn0_db": self.ebn0_db,
            "esn0_db": round(self.ebn0_db + self.curve.esn0_offset_db, 10),
            **counts.rates(),
            "frames_lost": self.lost,
            "seconds": self.seconds,
            "info_bps": counts.bits / self.seconds if self.seconds else None,
            "fer_interval": counts.run_interval() if counts.coupled_frames else independent,
            "method": COUNTED,
            "varied": dict(self.curve.varied),
            "asked": dict(self.asked),
        }
