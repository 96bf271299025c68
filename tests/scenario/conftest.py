import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps

SITE = """\
name = "Gare de Sète"

[time]
timezone = "Europe/Paris"

[load]
power = { file = "data.csv", column = "load", unit = "MW" }

[pv]
irradiance = { file = "data.csv", column = "sun", unit = "W/m2" }
efficiency = 0.2
cost_per_m2 = 150
max_area_m2 = 20_000

[wind]
speed = 6
power_coefficient = 0.4
rated_speed = 12
cut_off_speed = 25
cost_per_m2 = 900
max_area_m2 = 5_000

[storage]
cost_per_kwh = 250
cost_per_kw = 200

[grid]
buy_price = { file = "data.csv", column = "price", unit = "EUR/MWh", add = 40 }

[grid.subscription]
overrun = "forbidden"

[[grid.subscription.classes]]
name = "day"
power_price_per_kw_year = 30
hours = ["07:00-23:00"]

[[grid.subscription.classes]]
name = "night"
power_price_per_kw_year = 10
"""


@pytest.fixture
def frame():
    """Three synthetic days, across the autumn clock change."""
    time = pd.date_range("2024-10-26", "2024-10-29", freq="10min", tz="Europe/Paris", inclusive="left")
    random = np.random.default_rng(0)
    sun = np.maximum(0, 700 * np.cos((time.hour + time.minute / 60 - 13) * np.pi / 12) - 200)
    columns = {
        "load": random.uniform(1, 3, len(time)),
        "sun": sun,
        "price": random.uniform(20, 90, len(time)),
    }
    return pd.DataFrame(columns, time.rename("time"))


@pytest.fixture
def path(tmp_path, frame):
    folder = tmp_path / "site"
    folder.mkdir()
    frame.to_csv(folder / "data.csv")
    (folder / "site.toml").write_text(SITE, encoding="utf-8")
    return folder / "site.toml"


@pytest.fixture
def site(path):
    return hrps.load(path)


@pytest.fixture
def from_pandas(frame):
    return hrps.Scenario(
        time={"timezone": "Europe/Paris"},
        load={"power": frame["load"] * 1000},
        pv={"irradiance": frame["sun"], "efficiency": 0.2, "cost_per_m2": 150, "max_area_m2": 20_000},
        storage={"cost_per_kwh": 250, "cost_per_kw": 200},
        grid={"buy_price": frame["price"] / 1000},
    )
