"""Results at the edges of what a plot or the report can meet."""

from functools import cache

import hrps_pyomo as hrps

HOSTILE = '$\\nocommand{$ <script>alert("x")</script> {{ 7 * 7 }} 変電所 \x1b'
CONTRACT = {"classes": [{"name": HOSTILE, "power_price_per_kw_year": 30, "energy_price_per_kwh": 0.01}]}
HOURLY = {"time.step_minutes": 60}
CHANGES = {
    "fortnight": {"time.start": "2025-03-24", "time.days": 14, "economics.discount_rate": 0.03, **HOURLY},
    "autumn clock change": {"time.start": "2025-10-26", "time.days": 1},
    "nothing to build": {"time.days": 2, "pv": None, "wind": None, "storage": None, **HOURLY},
    "no baseline": {"time.days": 3, "grid.import_limit_kw": 3000, "grid.export_limit_kw": 500, **HOURLY},
    "users' text": {
        "time.days": 2,
        "name": HOSTILE,
        "currency": "$^<b>$",
        "grid.buy_price": 0.15,
        "grid.subscription": CONTRACT,
        "grid.nonlinear": {"formula": "1e-6 * p**2"},
        **HOURLY,
    },
}
STRATEGIES = {"no lower bound": hrps.Collaborative(), "one round": hrps.Monolithic()}
NAMES = [*CHANGES, *STRATEGIES, "no rounds", "three years", "one step, no load"]


@cache
def solved(name):
    if name in CHANGES:
        return hrps.solve(hrps.example().replace(CHANGES[name]))
    short = hrps.example().replace({"time.days": 2, **HOURLY})
    if name in STRATEGIES:
        return hrps.solve(short, STRATEGIES[name])
    if name == "no rounds":
        return hrps.solve(short, hrps.Monolithic(), time_limit=0)
    days, minutes, load = (1096, 60, 900) if name == "three years" else (1, 1440, 0)
    prices = {"unit": "EUR/kWh", "periods": [{"value": 0.05, "hours": ["00:00-06:00"]}, {"value": 0.2}]}
    site = hrps.Scenario(
        time={"timezone": "America/Santiago", "start": "2023-01-01", "days": days, "step_minutes": minutes},
        load={"power": load},
        storage={"cost_per_kwh": 250, "cost_per_kw": 250, "energy_life_years": 7.5},
        grid={"buy_price": prices},
    )
    return hrps.solve(site)
