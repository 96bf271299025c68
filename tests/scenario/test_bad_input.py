import contextlib
import datetime as dt
import math
import re

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hrps_pyomo as hrps
from hrps_pyomo.scenario.schema import ITEM, known_keys

CLASSES = "grid.subscription.classes"


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("storage.cost_kwh", 1, "Did you mean storage.cost_per_kwh?"),
        ("storage.cost_kwh", None, "Did you mean storage.cost_per_kwh?"),
        ("pv.min_soc", 0.1, "Did you mean storage.min_soc?"),
        ("discount_rate", 0.04, "Did you mean economics.discount_rate?"),
        ("grid.currency", "USD", "above the first table"),
        ("load.power.colum", "x", "Did you mean load.power.column?"),
        (f"{CLASSES}.1.month", [1], f"Did you mean {CLASSES}.1.months?"),
        ("grid.nonlinear.coef", None, "Did you mean grid.nonlinear.coefficient?"),
        ("time.end", "2025-01-01", "timezone, step_minutes, step_seconds, start, days"),
        ("storage.charge_efficiency", 95, "for 95% write 0.95"),
        ("storage.discharge_efficiency", 0, "above 0"),
        ("economics.discount_rate", 4, "for 4% write 0.04"),
        ("economics.years", 2.5, "whole number"),
        ("pv.life_years", -5, "positive number of years"),
        ("storage.energy_life_years", 0, "positive number of years"),
        ("pv.min_area_m2", 30_000, "above pv.max_area_m2 (20,000)"),
        ("wind.rated_speed", 30, "above wind.cut_off_speed"),
        ("pv.cost_per_m2", math.nan, "not NaN"),
        ("pv.cost_per_m2", math.inf, "finite"),
        ("pv.cost_per_m2", True, "not true"),
        ("pv.cost_per_m2", "1,5", "decimal point"),
        ("pv.cost_per_m2", None, "is missing"),
        ("pv.tilt", 30, "pv.latitude and pv.longitude"),
        ("pv.azimuth", 170, "without pv.tilt"),
        ("grid.curtailment", 1, "true or false"),
        ("grid.buy_price", True, "not true"),
        ("grid.buy_price", "prices.csv", "file ="),
        ("grid.buy_price", pd.DataFrame(), "Pick its column"),
        ("grid.buy_price", pd.Series([0.1, 0.2]), "time stamps"),
        ("grid.buy_price", pd.Series([[1], [2]], pd.date_range("2024-10-26", periods=2)), "number"),
        ("grid.buy_price.scale", True, "not true"),
        ("wind.speed.scale", 2, "Set wind.speed itself"),
        ("format", 2, "Upgrade"),
        ("time.timezone", "Europe/Pariss", "Europe/Paris"),
        ("time.step_minutes", 7, "divide a day"),
        ("time.start", "26/10/2024", "year-month-day"),
        ("time.start", dt.datetime(2024, 10, 26, 6), "Write 2024-10-26"),
        ("time.start", dt.date(2024, 11, 1), "3 days from 2024-10-26"),
        ("time.days", 10**9, "size limit"),
        (f"{CLASSES}.1.power_price_per_kw_year", 31, "from the dearest to the cheapest"),
        (f"{CLASSES}.1.name", "day", "its own name"),
        (f"{CLASSES}.5.name", "x", "a list of 2"),
        (CLASSES, [], "is empty"),
        ("grid.nonlinear", {"coefficient": 1, "exponent": 0.5}, "convex"),
        ("grid.nonlinear", {"coefficient": -1, "exponent": 2}, "zero or more"),
        ("grid.nonlinear", {"coefficient": 1}, "exponent is missing"),
        ("grid.nonlinear", {"formula": "p ** 2", "exponent": 2}, "has no effect"),
        ("grid.nonlinear", {"formula": "q ** 2"}, "'q' is not allowed"),
        ("grid.nonlinear", {"kind": "quadratic"}, "'power_law' or 'formula'"),
    ],
)
def test_one_message_names_the_key_and_the_remedy(site, key, value, remedy):
    with pytest.raises(hrps.InputError) as caught:
        _ = site.replace({key: value}).data
    message = str(caught.value)
    assert message.startswith(key)
    assert remedy in message
    assert "\n" not in message


def test_a_step_without_a_class_is_named(site):
    with pytest.raises(hrps.InputError, match=r"150 of 438 steps, first at 2024-10-26T00:00:00\+02:00"):
        _ = site.replace({f"{CLASSES}.1": None}).data


def test_every_fault_is_listed_and_a_misspelling_counts_once(site):
    with pytest.raises(hrps.InputError) as caught:
        site.replace({"storage": {"cost_kwh": 1, "cost_per_kw": 1}, "pv.efficiency": 20})
    assert [line.split()[0] for line in str(caught.value).splitlines()] == [
        "storage.cost_kwh",
        "pv.efficiency",
    ]


def test_a_load_without_dates_needs_a_horizon():
    with pytest.raises(hrps.InputError, match=r"time\.start and time\.days"):
        _ = hrps.Scenario(load={"power": 1000}, grid={"buy_price": 0.1}).data


@pytest.mark.parametrize(("days", "step_minutes"), [(30 * 366, 10), (366, 1)])
def test_the_size_limit_leaves_room(site, days, step_minutes):
    assert site.replace({"time.days": days, "time.step_minutes": step_minutes}).time.days == days


def test_the_size_limit_holds_for_a_horizon_taken_from_the_load():
    power = pd.Series(1.0, pd.date_range("2020-01-01", periods=1500, freq="D", tz="UTC"))
    scenario = hrps.Scenario(time={"step_seconds": 15}, load={"power": power}, grid={"buy_price": 0.1})
    with pytest.raises(hrps.InputError, match=r"8,640,000 steps.*size limit"):
        _ = scenario.data


def test_the_constructor_raises_input_errors():
    with pytest.raises(hrps.InputError, match=r"load\.power is missing"):
        hrps.Scenario(grid={"buy_price": 0.1})
    with pytest.raises(hrps.InputError, match=r"hrps\.load"):
        hrps.Scenario("site.toml")
    with pytest.raises(hrps.InputError, match="must be a table"):
        hrps.Scenario.model_validate([])


KEYS = st.sampled_from([re.sub(rf"\b{ITEM}\b", "0", key) for key in known_keys(hrps.Scenario)])
ODDITIES = [
    None,
    True,
    False,
    0,
    -1,
    2,
    0.5,
    10**400,
    1e300,
    math.nan,
    math.inf,
    "",
    "x",
    "\0",
    dt.time(1),
    b"x",
]
VALUES = st.recursive(
    st.sampled_from(ODDITIES),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["file", "kind", "x"]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=400, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(changes=st.dictionaries(KEYS, VALUES, min_size=1, max_size=2))
def test_any_value_at_any_key_is_taken_or_refused_as_input(site, changes):
    before = site.settings()
    with contextlib.suppress(hrps.InputError):
        variant = site.replace(changes)
        assert len(variant.data.load_kw) == len(variant.data.grid)
        assert len(variant.fingerprint) == 64
    assert site.settings() == before
