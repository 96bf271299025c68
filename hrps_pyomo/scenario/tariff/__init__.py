"""The grid connection and its bill: the `grid` table, and the tariff records that it may name."""

from hrps_pyomo.scenario.tariff.grid import Grid, Subscription

__all__ = ["Grid", "Subscription"]
