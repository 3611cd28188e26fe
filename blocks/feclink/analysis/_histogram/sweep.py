"""A sweep by the histogram method: points at given SNRs, and searches for a target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from feclink._link import Link
from feclink.analysis._histogram.sample import HISTOGRAM
from feclink.analysis._histogram.sampler import Sampler
from feclink.analysis._histogram.verdict import Judge, Verdict
from feclink.analysis._limits import net_coding_gain
from feclink.analysis._results.curve import Curve
from feclink.analysis._sweeps.approach import Approach
from feclink.analysis._sweeps.axis import Axis, Crossing, NoFigure, Reading
from feclink.analysis._sweeps.bench import Bench, Line, Noise
from feclink.analysis._sweeps.plan import Plan
from feclink.analysis._sweeps.raw_ber import ebn0_over_noise_alone

_WIDEST_RATE_INTERVAL = 2.5  # as a factor, at which a point ends
_WIDEST_DB_INTERVAL = 0.06  # at which a search ends
_FIRST_SHARE_OF_T = 0.2  # a search begins where a codeword has about this share of t wrong bits


class Target(NamedTuple):
    rate: str  # "ber" or "frame_loss_ratio"
    value: float

    def described(self) -> dict[str, Any]:
        return {"target_ber": None, f"target_{self.rate}": self.value, "method": HISTOGRAM}


class HistogramSweep:
    def __init__(self, bench: Bench, effort: float, max_frames: int) -> None:
        self._bench, self._effort, self._max_frames = bench, effort, max_frames
        self._judges: dict[Curve, Judge] = {}

    def run(self, links: Plan, noises: list[Noise], lines: list[Line], target: Target | None) -> None:
        """If there are `lines`, the noises are theirs."""
        if target and lines:
            for line in lines:
                self._search_along(line, target)
            return
        for curve, link in links.items():
            for noise in noises:
                self._point(curve, link, noise)
            if target:
                self._search_snr(curve, link, target)

    def _judge(self, curve: Curve, link: Link) -> Judge:
        if curve not in self._judges:
            self._judges[curve] = Judge(Sampler(self._bench, curve, link, self._max_frames), self._effort)
        return self._judges[curve]

    def _is_narrow(self, low: float, high: float) -> bool:
        return high <= low * _WIDEST_RATE_INTERVAL ** (1 / math.sqrt(self._effort))

    def _keep(self, judge: Judge, verdict: Verdict, asked: dict[str, float]) -> None:
        modelling, ebn0_db = judge.sampler.curve.modelling, verdict.ebn0_db
        modelling.points.pop(ebn0_db, None)
        judge.vouch_for(verdict)
        modelling.points[ebn0_db] = verdict.described() | {"asked": asked}
        modelling.refusals.pop(ebn0_db, None)

    def _settled(self, judge: Judge, ebn0_db: float) -> Verdict:
        for level in range(judge.sampler.top_level + 1):
            verdict = judge.verdict(ebn0_db, level)
            if verdict.rates is None:
                continue
            if verdict.fit is None:
                break
            # A misfit goes on to the usual size too, where its failures may be enough to count.
            is_narrow = self._is_narrow(*verdict.rates["codeword_error_ratio"][1:])
            if level >= judge.least_level and (is_narrow or verdict.misfit):
                break
        return verdict

    def _point(self, curve: Curve, link: Link, noise: Noise) -> None:
        judge, ebn0_db = self._judge(curve, link), noise.ebn0_db(curve, link)
        try:
            self._keep(judge, self._settled(judge, ebn0_db), noise.asked)
        except NoFigure as fault:
            curve.modelling.refusals[ebn0_db] = str(fault)
            self._bench.results._lacks_figures = True

    def _reading(self, verdict: Verdict, at: float, target: Target) -> Reading:
        if verdict.rates is None:
            return Reading(at, 0, 0, 0, verdict.level)
        rates = verdict.counted(target.rate) if verdict.misfit else verdict.rates[target.rate]
        if rates[1] <= target.value:  # a false model does no harm where the count shows the way
            verdict.require_fit()
        return Reading(at, *rates, verdict.level)

    def _cross(
        self,
        axis: Axis,
        target: Target,
        place: Callable[[float], tuple[Judge, float]],
        asked: dict[str, float],
    ) -> tuple[Crossing, Verdict]:
        def verdict_at(at: float, level: int) -> Verdict:
            judge, ebn0_db = place(at)
            return judge.verdict(ebn0_db, level)

        def read(at: float, level: int) -> Reading:
            return self._reading(verdict_at(at, level), at, target)

        def is_precise(crossing: Crossing) -> bool:
            anchor, (low, high) = crossing.anchor, crossing.interval
            if anchor.level < place(anchor.at)[0].least_level:
                return False
            if axis.is_snr and low is not None and high is not None:
                return high - low <= _WIDEST_DB_INTERVAL / math.sqrt(self._effort)
            return self._is_narrow(anchor.low, anchor.high)

        top_level = max(place(at)[0].sampler.top_level for at in axis.starts)
        crossing = Approach(axis, target.value, read, top_level, is_precise).crossing()
        judge, ebn0_db = place(crossing.anchor.at)
        if axis.is_whole:  # its side of the target was clear before the model had been put to the test
            verdict = self._settled(judge, ebn0_db)
            if self._reading(verdict, crossing.at, target).rate > target.value:
                raise NoFigure(f"{axis.text(crossing.at)} misses it after all; start the range there")
        else:
            verdict = judge.verdict(ebn0_db, crossing.anchor.level)
        self._keep(judge, verdict, asked)
        return crossing, verdict

    def _search_snr(self, curve: Curve, link: Link, target: Target) -> None:
        judge = self._judge(curve, link)
        notes = judge.sampler.notes
        raw_ber = _FIRST_SHARE_OF_T * notes["correctable_symbols"] / notes["codeword_symbols"]
        axis = Axis("ebn0_db", (round(ebn0_over_noise_alone(link, raw_ber / notes["symbol_bits"]), 1),), True)
        found = {"decoder": curve.decoder, "varied": dict(curve.varied)} | target.described()
        try:
            crossing, verdict = self._cross(axis, target, lambda ebn0_db: (judge, ebn0_db), {})
            found |= _basis(verdict) | _figures(judge, crossing, verdict, target)
        except NoFigure as fault:
            found |= {"ebn0_db": None, "ebn0_interval_db": (None, None), "fault": str(fault)}
            self._bench.results._lacks_figures = True
        self._bench.results._replace_target({"net_coding_gain_db": None} | found)

    def _search_along(self, line: Line, target: Target) -> None:
        ebn0s: dict[float, float] = {}

        def place(value: float) -> tuple[Judge, float]:
            if value not in ebn0s:
                ebn0s[value] = line.noise.ebn0_db(*line.at(value))
            return self._judge(*line.at(value)), ebn0s[value]

        try:
            crossing, verdict = self._cross(line.axis, target, place, line.noise.asked)
            found = line.described(crossing) | _basis(verdict)
        except NoFigure as fault:
            found = line.described(None) | {"fault": str(fault)}
            self._bench.results._lacks_figures = True
        self._bench.results._replace_target(found | target.described())


def _basis(verdict: Verdict) -> dict[str, Any]:
    return {"model": verdict.model, "codewords": verdict.sample.counts.codewords}


def _figures(judge: Judge, crossing: Crossing, verdict: Verdict, target: Target) -> dict[str, Any]:
    anchor, flank, link = crossing.anchor, crossing.flank, judge.sampler.link
    near = verdict.counted("pre_fec_ber")[0]
    flank_counts = judge.sampler.sample(flank.at, flank.level).counts
    far = flank_counts.pre_fec_errors / flank_counts.pre_fec_bits

    def raw_ber(ebn0_db: float) -> float:
        if not (link.channel or link.is_framed):
            return link.constellation.uncoded_ber(ebn0_db + judge.sampler.curve.esn0_offset_db)
        return near * (far / near) ** ((ebn0_db - anchor.at) / (flank.at - anchor.at))

    at, low, high = (round(value or 0.0, 4) for value in (crossing.at, *crossing.interval))
    figures = {
        "ebn0_db": at,
        "ebn0_interval_db": (low, high),
        "esn0_db": round(at + judge.sampler.curve.esn0_offset_db, 4),
        "pre_fec_ber": raw_ber(at),
        "pre_fec_ber_interval": (raw_ber(high), raw_ber(low)),
    }
    if target.rate == "ber" and not link.channel:  # the uncoded reference has noise alone
        gain, *interval = (
            round(net_coding_gain(x, target.value, link.modulation), 4) for x in (at, high, low)
        )
        figures |= {"net_coding_gain_db": gain, "net_coding_gain_interval_db": tuple(interval)}
    return figures
