"""A synthetic site whose optimum is known by hand: a store of 1,000 kW carries the 12 dear hours."""

import tomllib

import hrps_pyomo as hrps

SITE = """
time = { start = 2025-01-01, days = 2, step_minutes = 60 }
load = { power = 1000 }
storage = { cost_per_kwh = 100, cost_per_kw = 50 }

[grid.buy_price]
unit = "EUR/kWh"
periods = [{ value = 0.2, hours = ["08:00-20:00"] }, { value = 0.1 }]
"""


def cost_at(cost_per_kwh):
    """Over 20 years. A kWh of storage saves 730, so a dearer one is not built."""
    return 20 * 365 * 24_000 * 0.1 + min(12_000 * cost_per_kwh + 1000 * 50, 12_000 * 730)


COST = cost_at(100)


def two_prices():
    return hrps.Scenario(**tomllib.loads(SITE))


def write_load(path, kilowatts):
    """Write a steady load over the two days, and return the series that names it."""
    rows = (f"2025-01-0{day}T{hour:02}:00Z,{kilowatts}\n" for day in (1, 2) for hour in range(24))
    path.write_text("time,load\n" + "".join(rows))
    return {"file": str(path), "column": "load", "unit": "kW"}
