"""A horizon of several years is billed year by year. The answers are worked by hand."""

import json

import pandas as pd
import pytest
from pytest import approx

import hrps_pyomo as hrps
from tests.sites import site


def spiky(start, days, peaks, grid, **tables):
    """100 kW, but for six hours on each of the given days."""
    time = pd.date_range(start, periods=4 * days, freq="6h", tz="UTC")
    load = pd.Series(100.0, time)
    for day, kw in peaks.items():
        load[f"{day} 12:00"] = kw
    return site(load, days, 360, start, grid=grid, **tables)


def charge(**keys):
    return {"buy_price": 0, "demand_charges": [{"name": "all", **keys}]}


@pytest.mark.parametrize(
    ("start", "days", "peak_day", "mean_peak"),
    [
        ("2025-01-01", 730, "2025-03-15", (1000 + 100) / 2),
        ("2025-01-01", 365 + 73, "2026-01-15", (365 * 100 + 73 * 1000) / (365 + 73)),
        ("2025-03-15", 730, "2026-03-14", (1000 + 100) / 2),
        ("2025-03-15", 365, "2026-03-14", 1000),
        ("2025-01-01", 366, "2026-01-01", 1000),
    ],
)
def test_each_year_pays_on_its_own_peak_by_its_length(start, days, peak_day, mean_peak):
    result = hrps.solve(spiky(start, days, {peak_day: 1000}, charge(price_per_kw=120, per="year")))
    assert result.total_cost == approx(120 * mean_peak)


def test_a_years_charge_is_invoiced_in_its_own_months():
    result = hrps.solve(spiky("2025-01-01", 730, {"2025-03-15": 1000}, charge(price_per_kw=120, per="year")))
    invoiced = result.monthly_bill["demand_charges"]
    assert (invoiced.iloc[:12].sum(), invoiced.iloc[12:].sum()) == approx((120_000, 12_000))


def test_a_ratchet_sees_one_year():
    result = hrps.solve(spiky("2025-01-01", 730, {"2026-03-15": 1000}, charge(price_per_kw=10, ratchet=0.8)))
    assert result.total_cost == approx(10 * (12 * 100 + 1000 + 11 * 800) / 2)


@pytest.mark.parametrize("month", [3, 11])
def test_a_look_back_reaches_only_its_own_months(tmp_path, month):
    hours = [[0] * 24] * 12
    record = {"energyratestructure": [[{"rate": 0}]], "energyweekdayschedule": hours}
    record |= {"energyweekendschedule": hours, "lookbackpercent": 0.8, "lookbackrange": 3}
    record |= {"flatdemandstructure": [[{"rate": 10}]], "flatdemandmonths": [0] * 12}
    (path := tmp_path / "rate.json").write_text(json.dumps(record))
    scenario = spiky("2025-01-01", 730, {f"2025-{month:02}-15": 1000}, {}).replace(
        {"currency": "USD", "grid": {"tariff": {"file": str(path)}}}
    )
    invoiced = hrps.solve(scenario).monthly_bill["demand_charges"].tolist()
    assert invoiced == approx([1000] * (month - 1) + [10_000] + [8000] * 3 + [1000] * (21 - month))


def test_the_strategies_agree_on_a_store_that_shaves_each_years_peak():
    storage = {"cost_per_kwh": 5, "cost_per_kw": 5}
    peaks = {"2025-03-15": 1000, "2026-01-20": 600}
    scenario = spiky("2025-01-01", 400, peaks, charge(price_per_kw=120, per="year"), storage=storage)
    default, whole = hrps.solve(scenario), hrps.solve(scenario, hrps.Monolithic())
    assert default.design.storage_power_kw > 0
    assert default.total_cost == approx(whole.total_cost, abs=1)
