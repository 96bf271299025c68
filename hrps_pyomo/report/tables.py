"""What the plots of studies ask of the tables that they are given."""

from typing import Any

import pandas as pd

from hrps_pyomo.errors import InputError


def require_columns(table: Any, *names: object, source: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected the table that {source} returns, not {type(table).__name__}.")
    for name in names:
        if name not in list(table.columns):
            raise InputError(
                f"The table has no column {name!r}. It has {', '.join(map(str, table.columns))}."
            )
    if table.empty:
        raise InputError(f"The table has no rows. Give one that {source} returns.")


def numbers(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as floats; NaN where a run gave none."""
    try:
        return table[name].astype("Float64").astype(float)
    except (TypeError, ValueError):
        raise InputError(f"The column {name!r} does not hold numbers. Choose one that does.") from None


def currency_of(table: pd.DataFrame | pd.Series, given: str | None) -> str:
    return given or table.attrs.get("currency", "currency")


def as_curve(curve: Any) -> pd.Series:
    """Costs by rising size, from `hrps.cost_curve` or from a Series."""
    if isinstance(curve, pd.Series):
        return curve.astype(float).sort_index()
    require_columns(curve, "total_cost", source="hrps.cost_curve")
    if curve.attrs.get("size") not in list(curve.columns):
        raise InputError(
            "The table does not say which size was held, as that of hrps.cost_curve does. "
            'Give the costs by size, as in table.set_index("storage_energy_kwh")["total_cost"].'
        )
    return numbers(curve.set_index(curve.attrs["size"]), "total_cost").sort_index()
