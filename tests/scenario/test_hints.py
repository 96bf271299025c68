import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario.validation import unknown_key


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("storage.max_kw", "storage.max_power_kw"),
        ("storage.degradation_per_year", "storage.fade_per_year"),
        ("pv.lifetime", "pv.life_years"),
        ("pv.titl", "pv.tilt"),
        ("pv.Efficiency", "pv.efficiency"),
        ("wind.cut_out_speed", "wind.cut_off_speed"),
        ("grid.import_price", "grid.buy_price"),
        ("grid.discount_rate", "economics.discount_rate"),
        ("load.file", "load.power.file"),
        ("futures.2.weight", "futures.2.probability"),
        ("wind.efficiency", "wind.power_coefficient"),
        ("battery", "storage"),
        ("tariff", "grid.tariff"),
    ],
)
def test_the_first_hint_is_the_key_that_was_meant(key, meant):
    assert f"Did you mean {meant}" in unknown_key(key, hrps.Scenario)


@pytest.mark.parametrize(
    "key",
    [
        "storage.max_soc",
        "storage.months",
        "pv.power",
        "grid.fixed_cost_of_meter",
        "time.hours",
        "load.power.start",
        "load.power.format",
    ],
)
def test_an_unrelated_key_is_never_hinted(key):
    assert f"The keys of {key.rpartition('.')[0]} are" in unknown_key(key, hrps.Scenario)
