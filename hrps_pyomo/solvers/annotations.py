"""What a builder tells the solvers about its model, as `model.units` and `model.curves`."""

from typing import Any, NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.formulas.formula import Formula


class Units(NamedTuple):
    """Orders of magnitude that bring variables and the objective near 1, whatever the site and currency."""

    variable: float
    objective: float
    by_name: dict[str, float]  # variables that are neither a power, an energy nor an area


class Curve(NamedTuple):
    """The Pyomo expression `curved_cost`, in numbers: Σ hours·cost(import) + Σ price·overrun² / (2·norm).

    That expression, `import_kw`, `overrun_kw` and `overrun_norm_kw` are named with `prefix` before them.
    """

    prefix: str
    cost: Formula | None
    hours: float
    norms: list[Any]  # for each member of `overrun_kw`, its index in `overrun_norm_kw`
    prices: Array  # likewise
