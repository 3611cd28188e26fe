"""What a decoder's work comes to at each threshold. An estimate decodes no ordinary frames there."""

from feclink._base.costs import COUNTED_COSTS
from feclink.analysis._results.results import SweepResults
from feclink.analysis._sweeps.plan import Plan
from feclink.analysis._sweeps.workers import simulate

_FRAMES = 100  # the same for all, so that their worst frames compare


def count_threshold_costs(results: SweepResults, links: Plan) -> None:
    """Store them with each target of these curves that has none yet."""
    for curve, link in links.items():
        for target in filter(curve.has_target, results.targets):
            if target.get("ebn0_db") is None or "costs" in target:
                continue
            counts, _ = simulate(link, target["ebn0_db"], 0, _FRAMES)
            rates = counts.rates()
            if costs := {name: rates[name] for name in COUNTED_COSTS if rates.get(name) is not None}:
                target["costs"] = {"frames": counts.frames} | costs
