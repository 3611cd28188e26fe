"""What one link's histograms say at an SNR, and whether that may be believed."""

import math
from dataclasses import dataclass
from typing import Any

from feclink._base.users_code import is_users
from feclink.analysis._histogram import checks
from feclink.analysis._histogram.fit import Fit
from feclink.analysis._histogram.rates import Estimate, modelled_rates
from feclink.analysis._histogram.sample import HISTOGRAM, RATES, Sample
from feclink.analysis._histogram.sampler import Sampler
from feclink.analysis._results.curve import fer_interval
from feclink.analysis._sweeps.axis import NoFigure
from feclink.runtime import name_of

_FAILURES_TO_COUNT = 100  # so many need no model
_FEWEST_SYMBOLS = 30  # wrong ones, for a fit
_CODEWORDS_TO_CHECK = 100_000
_MORE_IF_UNKNOWN = 8  # times as many behind a user's block or frame sync, where the SNR may wander
_FEWEST_BURSTS = 300  # of a block that says how rare they are
_WIDEST_INTERVAL = 1000  # as a factor
_PILOT_STEP_DB, _PROBE_STEPS_DB = 0.3, (0.05, 6)
_PROBE_FALLS = (
    8,
    200,
)  # of the wrong symbols: to where bursts keep their shape, and to where little else is left


@dataclass
class Verdict:
    """It has no `rates` where the errors are too few, and no `fit` also where the failures can be counted."""

    ebn0_db: float
    level: int
    sample: Sample
    rates: dict[str, Estimate] | None = None
    fit: Fit | None = None
    misfit: str | None = None

    @property
    def model(self) -> str:
        if self.fit is None:
            return "counted"
        return "independent" if self.fit.is_independent else "markov"

    def counted(self, name: str) -> Estimate:
        counts = self.sample.counts
        rates: dict[str, Any] = counts.rates() | {
            "fer_interval": fer_interval(counts.frames, counts.frame_errors)
        }
        return rates[name], *rates[f"{name}_interval"]

    def require_fit(self) -> None:
        if self.misfit:
            raise NoFigure(f"no model fits at Eb/N0 {self.ebn0_db:.3f} dB: {self.misfit}")

    def described(self) -> dict[str, Any]:
        """The counts are as counted, and the rates after decoding as modelled."""
        point = self.sample.counts.rates() | {"frames_lost": 0, "method": HISTOGRAM, "model": self.model}
        for name, (rate, *interval) in (self.rates or {}).items():
            point |= {name: rate, f"{name}_interval": tuple(interval)}
        if self.fit:
            _, second, later = self.fit.chain
            point |= {"burst_second": float(second), "burst_later": float(later)}
        return point


class Judge:
    def __init__(self, sampler: Sampler, effort: float) -> None:
        self.sampler, link = sampler, sampler.link
        self._symbols_in_a_frame = link.symbols.size
        # A block may tell of its bursts: their mean length, and the symbols from one to the next.
        told = {name_of(block): getattr(block, "burst_times", lambda: None)() for block in link.channel}
        self._bursts = {name: times for name, times in told.items() if times}
        is_unknown = link.is_framed or any(map(is_users, link.channel))
        codewords = effort * _CODEWORDS_TO_CHECK * (_MORE_IF_UNKNOWN if is_unknown else 1)
        self._probe_level = sampler.level_for(codewords / sampler.codewords_in_a_frame)
        self.least_level = max(self._probe_level, sampler.level_for(self._frames_for_bursts))

    @property
    def _frames_for_bursts(self) -> float:
        rarest = max((period for _, period in self._bursts.values()), default=1)
        return _FEWEST_BURSTS * rarest / self._symbols_in_a_frame

    def _fit(self, sample: Sample) -> Fit:
        return Fit(
            sample.histogram, self.sampler.notes["codeword_symbols"], sample.overlap, bool(self._bursts)
        )

    def verdict(self, ebn0_db: float, level: int) -> Verdict:
        sample = self.sampler.sample(ebn0_db, level)
        verdict = Verdict(ebn0_db, level, sample)
        if (
            sample.counts.frame_errors >= _FAILURES_TO_COUNT
            or 2 * sample.histogram[-1] > sample.histogram.sum()
        ):
            verdict.rates = {name: verdict.counted(name) for name in RATES}
        elif sample.wrong_symbols >= _FEWEST_SYMBOLS:
            verdict.fit = fit = self._fit(sample)
            verdict.rates, verdict.misfit = (
                modelled_rates(sample, fit, self.sampler.notes),
                checks.misfit(fit),
            )
        return verdict

    def vouch_for(self, verdict: Verdict) -> None:
        """Raises NoFigure unless all that can be checked holds."""
        place = f"at Eb/N0 {verdict.ebn0_db:.3f} dB"
        if verdict.rates is None:
            raise NoFigure(f"too few symbols are wrong {place} to fit a model; raise --max-frames")
        if verdict.fit is None:
            return
        verdict.require_fit()
        self._require_short_frequent_bursts(verdict)
        _, low, high = verdict.rates["codeword_error_ratio"]
        if high > _WIDEST_INTERVAL * low:
            raise NoFigure(
                f"the histogram {place} leaves its tail open, with a codeword error ratio from {low:.1g} to "
                f"{high:.1g}; raise --max-frames"
            )
        if self.sampler.link.channel or self.sampler.link.is_framed:  # plain noise has nothing to hide
            self._probe(verdict, verdict.fit, high)

    def _require_short_frequent_bursts(self, verdict: Verdict) -> None:
        notes, counts = self.sampler.notes, verdict.sample.counts
        span = self._symbols_in_a_frame * notes["interleaved_codewords"] / self.sampler.codewords_in_a_frame
        # A failure takes a burst of up to t + 1 mean lengths, which must lie well within a codeword.
        longest = span / (2 * (notes["correctable_symbols"] + 1))
        for name, (length, _) in self._bursts.items():
            if length > longest:
                raise NoFigure(
                    f"the models hold for bursts of up to {longest:.0f} symbols, and those of {name} have "
                    f"{length:g}; count with monte-carlo"
                )
        if counts.frames < self._frames_for_bursts:
            raise NoFigure(
                f"the bursts are too rare for {counts.frames:,} frames; "
                f"raise --max-frames to {math.ceil(self._frames_for_bursts)}"
            )

    def _probe(self, verdict: Verdict, fit: Fit, highest_ratio: float) -> None:
        """Look at less noise, where what the common errors hide stands alone."""
        for fall, step_db in zip(_PROBE_FALLS, self._probe_steps(verdict), strict=True):
            ebn0_db = round(verdict.ebn0_db + step_db, 2)
            sample = self.sampler.sample(ebn0_db, self._probe_level)
            if not sample.wrong_symbols:
                continue
            quieter = self._fit(sample)
            reason = checks.misfit(quieter)
            if not reason and fall == _PROBE_FALLS[0] and not self._bursts:
                reason = checks.changed_bursts(fit, quieter)
            if not reason and checks.lowest_ratio(quieter) > highest_ratio:
                reason = "its bursts alone would spoil more codewords than the model gives with more noise"
            if reason:
                raise NoFigure(
                    f"the model at Eb/N0 {verdict.ebn0_db:.3f} dB fails its check at {ebn0_db:g} dB: {reason}"
                )

    def _probe_steps(self, verdict: Verdict) -> list[float]:
        here, there = (
            self.sampler.sample(ebn0_db, 0).wrong_symbols + 1
            for ebn0_db in (verdict.ebn0_db, round(verdict.ebn0_db + _PILOT_STEP_DB, 3))
        )
        fall_per_db = max(math.log(here / there), 1e-3) / _PILOT_STEP_DB
        least, most = _PROBE_STEPS_DB
        return [min(max(math.log(fall) / fall_per_db, least), most) for fall in _PROBE_FALLS]
