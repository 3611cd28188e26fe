"""What a sweep measures: curves, each one link at several SNRs, and their points."""

import functools
import json
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from feclink import fec
from feclink._base.users_code import source_hash
from feclink._link import DECODER_ALIASES, Link, Record, value_in
from feclink.analysis._histogram.sample import Modelling
from feclink.analysis._limits import shannon_limit
from feclink.analysis._results.facts import Facts
from feclink.analysis._results.older_records import record_from_settings
from feclink.analysis._splitting.ladder import Ladder
from feclink.meters import Counts

LEVELS = "quantizer_version"
COUNTED = "monte-carlo"  # a point's method: its rates are counts of simulated frames
_TAIL = 0.025
_FEWEST_FAILURES_SHOWN = 10


def as_json(data: Any) -> Any:
    return json.loads(json.dumps(data, default=lambda number: number.item()))


def has_revised_levels(settings: dict[str, Any]) -> bool:
    """Did this quantizer give other levels, and so other counts, in files that have no LEVELS?"""
    return settings["llr_bits"] == 2 if settings["quantizer"] == "matched" else bool(settings["llr_bits"])


def _settings_of(link: Link) -> dict[str, Any]:
    """All but the decoder's name and the SNR."""
    settings = link.settings()
    for name in "decoder", "decoder_source", "ebn0_db":
        settings.pop(name, None)
    if link._choice.is_built_in:
        settings |= {name: value for name, value in link._choice.arguments.items() if name in DECODER_ALIASES}
    if has_revised_levels(settings):
        settings[LEVELS] = 2
    return as_json(settings)


def _sources(choice: fec.DecoderChoice) -> dict[str, str]:
    """The bytecode hashes of a user's decoder and of its class, by which version 2 files know it."""
    if choice.is_built_in:
        return {}
    return {choice.family: source_hash(choice.bare), choice.name: source_hash(choice.maker)}


def _weights(link: Link) -> dict[str, Any] | None:
    used = link.fec_decoder().weights
    return as_json({name: list(getattr(used, name)) for name in fec.weights_in_use(used)}) if used else None


def record_without_snr(link: Link) -> Record:
    return as_json({name: value for name, value in link.record().items() if name != "ebn0_db"})


@dataclass(eq=False)
class Curve:
    """One link at several SNRs. Its `record` is its key, and `decoder` and `varied` are its label.

    `settings` are the link's fields as they were given.
    """

    decoder: str
    settings: dict[str, Any]
    facts: Facts
    varied: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    weights: dict[str, Any] | None = None  # its table: a release may ship a better one, which must not mix
    behaviour: dict[str, str] = field(default_factory=dict)  # of the user's parts
    points: dict[float, "Point"] = field(default_factory=dict)
    tries: list[tuple[float, float]] = field(default_factory=list)  # Eb/N0 and target BER, from a search
    ladders: list[Ladder] = field(default_factory=list)  # its estimates by splitting
    modelling: Modelling = field(default_factory=Modelling)  # and by the histogram method
    costs: dict[str, float] = field(default_factory=dict)  # the stated ones, which each of its points has

    @classmethod
    def of(cls, link: Link, table: Any) -> "Curve":
        """`table` is the sweep's, which a decoder that takes none is filed under too."""
        choice = link._choice
        name = choice.family if choice.is_built_in else choice.name
        settings = _settings_of(link) | {"table": as_json(table and table._fields())}
        curve = cls(name, settings, Facts.of(link), sources=_sources(choice), weights=_weights(link))
        curve.record, curve.costs = record_without_snr(link), link._stated_costs()
        return curve

    @functools.cached_property
    def record(self) -> Record:
        """A file that has none gives it through its settings."""
        return record_from_settings(self.decoder, self.settings, self.sources, self.has_own_table)

    def point(self, ebn0_db: float) -> "Point":
        return self.points.setdefault(ebn0_db, Point(self, ebn0_db))

    def measured(self) -> list["Point"]:
        return [self.points[ebn0_db] for ebn0_db in sorted(self.points) if self.points[ebn0_db].sent]

    def has_target(self, target: dict[str, Any]) -> bool:
        """A search along a setting has a curve for each value that it tried."""
        varied = {name: value for name, value in self.varied.items() if name != target.get("along")}
        return (target["decoder"], target["varied"]) == (self.decoder, varied)

    def probes(self) -> set[float]:
        """The Eb/N0s at which a search overshot its target, and gave up with few errors or none.

        The first point with errors beyond the target is none, since the search's answer rests on it.
        """
        found, measured = set(), self.measured()
        for ebn0_db, target in self.tries:
            beyond = [point for point in measured if point.counts.bit_errors < target * point.counts.bits]
            for point in beyond:
                fewest = 1 if point is beyond[0] else _FEWEST_FAILURES_SHOWN
                if point.ebn0_db == ebn0_db and point.counts.failures < fewest:
                    found.add(ebn0_db)
        return found if len(found) < len(measured) else set()

    def shannon_limit(self, decisions: str) -> float | None:
        """As Eb/N0 in dB, for "soft" or "hard" decisions. It holds only over noise alone."""
        if self.settings.get("channel"):
            return None
        if self.facts.limits is not None:
            return self.facts.limits.get(decisions)
        is_covered = 0.001 <= self.facts.rate <= 0.9999
        return shannon_limit(self.facts.rate, self.settings["modulation"], decisions) if is_covered else None

    def estimated(self) -> list[dict[str, Any]]:
        """The points that splitting gave, in the form of `Point.described` but with no counts."""
        best_last = sorted(self.ladders, key=lambda ladder: ladder.work)
        return self._labelled({each["ebn0_db"]: each for ladder in best_last for each in ladder.estimates()})

    def _labelled(self, found: dict[float, dict[str, Any]]) -> list[dict[str, Any]]:
        return [
            {"decoder": self.decoder, "ebn0_db": at, "esn0_db": round(at + self.esn0_offset_db, 10)}
            | found[at]
            | self.costs
            | {"varied": dict(self.varied)}
            for at in sorted(found)
        ]

    def described_points(self) -> list[dict[str, Any]]:
        counted = (point.described() for point in self.measured())
        return [*counted, *self.estimated(), *self._labelled(self.modelling.points)]

    @property
    def has_counts(self) -> bool:
        return bool(self.measured() or self.ladders or self.modelling.samples)

    def value_of(self, setting: str) -> list[Any]:
        """In a list, which is empty if none of its parts has that setting."""
        if setting in self.varied:
            return [self.varied[setting]]
        return (
            [self.settings[setting]] if setting in ("code", "modulation") else value_in(self.record, setting)
        )

    @property
    def has_combining_table(self) -> bool:
        return "disagree" in (self.weights or {})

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


class Tally(NamedTuple):
    counts: Counts
    lost: int
    seconds: float

    @property
    def sent(self) -> int:
        return self.counts.frames + self.lost


@dataclass(eq=False)
class Point:
    """Frames 0 to `sent` - 1 of one curve at one SNR. Tables and plots read only `described`."""

    curve: Curve = field(repr=False)
    ebn0_db: float
    counts: Counts = field(default_factory=Counts)
    lost: int = 0  # frames that never reached the sink, and so are in no rate
    seconds: float = 0.0  # summed over the workers
    asked: dict[str, float] = field(default_factory=dict)  # the noise, if it was not given as Eb/N0
    # If the limit of frames cut its last chunk short: the sums before it, so that it can be run again whole.
    before_cut: Tally | None = None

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
            **self.curve.costs,
            "frames_lost": self.lost,
            "seconds": self.seconds,
            "info_bps": counts.bits / self.seconds if self.seconds else None,
            "fer_interval": counts.run_interval() if counts.coupled_frames else independent,
            "method": COUNTED,
            "varied": dict(self.curve.varied),
            "asked": dict(self.asked),
        }
