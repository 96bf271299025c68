"""Files and pandas Series become samples."""

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.series.clock import as_seconds, zone
from hrps_pyomo.series.samples import Samples, usual_step
from hrps_pyomo.series.specs import FileSeries
from hrps_pyomo.series.units import Quantity, parse_unit


def read_samples(
    spec: FileSeries | pd.Series, quantity: Quantity, *, key: str, timezone: str, currency: str = "EUR"
) -> Samples:
    """The unscaled values of a file or a pandas Series, with their intervals."""
    if isinstance(spec, FileSeries):
        source, unit = f"{spec.file.name}, column {spec.column!r}", spec.unit
        try:
            table = pd.read_csv(spec.file, float_precision="round_trip")
            index = pd.to_datetime(table.iloc[:, 0], utc="+" in table.iloc[0, 0], format="ISO8601")
            series = pd.Series(table[spec.column].to_numpy(), pd.DatetimeIndex(index))
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"{key}: cannot read {source}: {error}") from None
    else:
        source, unit, series = "the pandas Series", None, spec
    index = series.index if series.index.tz else series.index.tz_localize(zone(timezone), ambiguous="infer")
    starts = as_seconds(index)
    edges = np.r_[starts, starts[-1] + usual_step(np.diff(starts))]
    return Samples(edges, series.to_numpy(float, copy=True), parse_unit(unit, quantity, currency), source)
