"""Plots and the HTML report. Every plot draws on `ax`, or on a new figure, and returns the axes."""

from hrps_pyomo.report.methods import plot_comparison, plot_cuts, plot_sparsity
from hrps_pyomo.report.page import write_report
from hrps_pyomo.report.table_plots import plot_cost_curve, plot_ranges, plot_sweep, plot_sweep_map

__all__ = [
    "plot_comparison",
    "plot_cost_curve",
    "plot_cuts",
    "plot_ranges",
    "plot_sparsity",
    "plot_sweep",
    "plot_sweep_map",
    "write_report",
]
