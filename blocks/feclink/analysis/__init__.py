"""Density evolution, Shannon limits, BER sweeps, comparisons, table tuning and plots."""

from feclink.analysis._comparison.comparison import Comparison, compare, table_format as table_format
from feclink.analysis._limits import net_coding_gain, shannon_limit, threshold, trajectory, uncoded_ber
from feclink.analysis._plots.series import axis_names as axis_names, require_rate as require_rate
from feclink.analysis._results.results import SweepResults, plot
from feclink.analysis._results.text import (
    curve_name as curve_name,
    table as table,
    target_line as target_line,
)
from feclink.analysis._splitting.failures import plot_failure
from feclink.analysis._sweeps.raw_ber import ebn0_for_pre_fec_ber
from feclink.analysis._sweeps.sweep import sweep
from feclink.analysis._tuning.tune import tune
from feclink.fec import transitions

__all__ = [
    "Comparison",
    "SweepResults",
    "compare",
    "ebn0_for_pre_fec_ber",
    "net_coding_gain",
    "plot",
    "plot_failure",
    "shannon_limit",
    "sweep",
    "threshold",
    "trajectory",
    "transitions",
    "tune",
    "uncoded_ber",
]
