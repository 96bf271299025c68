"""Every record written here is synthetic."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import resolved_files

ALL_DAY, AFTERNOON = [0] * 24, [0] * 13 + [1] * 5 + [0] * 6
SUMMER = [month in (6, 7, 8) for month in range(1, 13)]
RECORD = {
    "label": "abc",
    "name": "Invented large service",
    "energyratestructure": [[{"rate": 0.08, "adj": 0.02, "unit": "kWh"}], [{"rate": 0.3}]],
    "energyweekdayschedule": [AFTERNOON] * 12,
    "energyweekendschedule": [ALL_DAY] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 9, "adj": 1}]],
    "demandweekdayschedule": [AFTERNOON if is_summer else ALL_DAY for is_summer in SUMMER],
    "demandweekendschedule": [ALL_DAY] * 12,
    "flatdemandstructure": [[{"rate": 4}], [{"rate": 6}]],
    "flatdemandmonths": list(map(int, SUMMER)),
    "fixedchargefirstmeter": 100,
    "fixedchargeunits": "$/month",
}
TIME = pd.date_range("2025-01-01", periods=8760, freq="h", tz="Etc/GMT+6")
# 100 kW, but for one hour of 500 kW in the small hours of 1 July.
LOAD = pd.Series(np.where(TIME == "2025-07-01T03:00-06:00", 500.0, 100.0), TIME)
WEEKDAYS, SUMMER_DAYS = 261, 92
ENERGY = 0.1 * (876_000 + 400) + 0.2 * 100 * 5 * WEEKDAYS
FLAT, TIME_OF_USE, FIXED = 9 * 400 + 2 * 600 + 3000, 3 * 1000, 1200
BILL = ENERGY + FLAT + TIME_OF_USE + FIXED
STORE = {"storage": {"cost_per_kwh": 1e6, "cost_per_kw": 1e6}}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "rate.json"


@pytest.fixture
def site_on(file):
    def site(fields=(), changes=(), document=None):
        file.write_text(json.dumps({"items": [RECORD | dict(fields)]} if document is None else document))
        time = {"step_minutes": 60, "timezone": "UTC-06:00"}
        tables = {"time": time, "load": {"power": LOAD}, "grid": {"buy_price": 1}}
        scenario = hrps.Scenario(currency="USD", **tables).replace(
            {"grid.tariff.file": file, **dict(changes)}
        )
        _ = scenario.data
        return scenario

    return site


def bill(scenario):
    """A year's bill with nothing built, month by month."""
    data = scenario.data
    months = data.grid.index.month - 1
    total = (data.load_kw * data.buy_price).sum() * data.grid.step_minutes / 60
    for charge in scenario.demand_charges:
        peaks = np.array([data.load_kw[charge.steps & (months == m)].max(initial=0) for m in range(12)])
        for m in range(12):
            carried = 0 if charge.ratchet is None else max(charge.ratchet[m] * peaks)
            total += charge.price_per_kw[m] * max(0, max(peaks[m], carried) - charge.above_kw)
    return total + 12 * scenario.fixed_charge_per_month


def solved_bill(scenario):
    return hrps.solve(scenario.replace({"storage": None, "economics": {"years": 1}})).total_cost


@pytest.mark.parametrize(
    ("fields", "more"),
    [
        ({}, 0),
        ({"fixedchargefirstmeter": 10, "fixedchargeunits": "$/day"}, 3650 - FIXED),
        ({"fixedchargeunits": "$/year"}, 100 - FIXED),
        ({"fixedchargefirstmeter": None, "fixedmonthlycharge": 150}, 600),
        ({"fueladjustmentsmonthly": [0, 0.01] + [0] * 10}, 28 * 24),
        # August, September and October pay on 250 kW.
        ({"lookbackpercent": 0.5, "lookbackrange": 3}, 150 * (6 + 4 + 4)),
        # It goes round the year's end, to February.
        ({"lookbackPercent": 0.5, "lookbackRange": 7, "lookbackMonths": [True] * 12}, 150 * (6 + 6 * 4)),
        ({"lookbackpercent": 0.5, "lookbackmonths": SUMMER}, 150 * (2 * 6 + 9 * 4)),
        ({"lookbackpercent": 0.5, "lookbackmonths": [1] + [0] * 11}, 0),
        ({"demandratchetpercentage": [0.5] * 12}, 150 * (2 * 6 + 9 * 4)),
        ({"flatdemandstructure": [[{"rate": 4}], [{"rate": 6, "max": 300}, {"rate": 11}]]}, 200 * 5),
        ({"demandratestructure": [[{"rate": 0}], [{"rate": 0, "max": 40}, {"rate": 10}]]}, -3 * 400),
        ({"flatdemandstructure": [[{"rate": 4, "max": 50}, {"rate": 3, "adj": 1}], [{"rate": 6}]]}, 0),
        ({"demandrateunit": "kW daily"}, 1000 * SUMMER_DAYS - TIME_OF_USE),
    ],
)
def test_the_bill_is_that_worked_by_hand(site_on, fields, more):
    scenario = site_on(fields)
    assert bill(scenario) == pytest.approx(BILL + more, abs=1e-6)
    assert solved_bill(scenario) == pytest.approx(BILL + more, abs=0.005)
    has_ratchet = any(name.lower().startswith(("lookback", "demandratchet")) for name in fields)
    assert ["look-back" in line for line in scenario.tariff_warnings] == [True] * has_ratchet


def test_the_scenarios_own_charges_add(site_on):
    charge = {"name": "own", "price_per_kw": 1}
    scenario = site_on(changes={"grid.fixed_charge_per_month": 10, "grid.demand_charges": [charge]})
    assert bill(scenario) == pytest.approx(BILL + 120 + 11 * 100 + 500)


def test_every_spelling_gives_the_same_bill(site_on):
    bulk = {name.replace("structure", "Strux").replace("schedule", "Sched"): v for name, v in RECORD.items()}
    bulk["energyrateStrux"] = [{"energyRateTiers": tiers} for tiers in bulk["energyrateStrux"]]
    for document in (RECORD, [RECORD], bulk):
        assert bill(site_on(document=document)) == pytest.approx(BILL)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_editors_file_is_read(site_on, file, encoding):
    scenario, copy = site_on(), file.with_name("copy.json")
    copy.write_text(json.dumps(RECORD | {"name": "Électrique"}, ensure_ascii=False), encoding=encoding)
    assert bill(scenario.replace({"grid.tariff.file": copy})) == pytest.approx(BILL)


def test_a_label_chooses_among_several(site_on):
    document = {"items": [RECORD | {"label": "dear", "fixedchargefirstmeter": 200}, RECORD]}
    assert site_on(document=document, changes={"grid.tariff.label": "dear"}).fixed_charge_per_month == 200
    with pytest.raises(hrps.InputError, match=r"2 records.*dear \(Invented"):
        site_on(document=document)


def test_hours_are_those_of_the_local_clock(site_on):
    changes = {"time.timezone": "America/Denver", "time.start": "2025-03-07", "time.days": 4}
    data = site_on(changes=changes).data
    dear = data.grid.index[data.buy_price > 0.2]
    assert list(zip(dear.day, dear.hour, strict=True)) == [(d, h) for d in (7, 10) for h in range(13, 18)]


def test_a_step_that_spans_two_periods_has_their_mean_price(site_on):
    scenario = site_on(changes={"time.step_minutes": 120})
    assert scenario.data.buy_price[5:10] == pytest.approx([0.1, 0.2, 0.3, 0.3, 0.1])
    assert "time.step_minutes = 60" in scenario.tariff_warnings[0]


def test_sell_rates_hold_unless_the_scenario_has_its_own(site_on):
    fields = {"energyratestructure": [[{"rate": 0.1, "sell": 0.03}], [{"rate": 0.3, "sell": 0.05}]]}
    assert set(site_on(fields).data.sell_price) == {0.03, 0.05}
    own = site_on(fields, {"grid.sell_price": 0})
    assert not own.data.sell_price.any()
    assert "`sell` rates are left out" in own.tariff_warnings[0]


FALLING = {"flatdemandstructure": [[{"rate": 4}], [{"rate": 6, "max": 600}, {"rate": 5}]]}
TIERED = {"energyratestructure": [[{"rate": 0.1, "max": 1e6}, {"rate": 0.2}], [{"rate": 0.3}]]}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (FALLING, r"flatdemandstructure\[1\] has falling tiers"),
        (TIERED, r"energyratestructure\[0\] has tiers"),
        ({"flatdemandstructure": [[{"rate": -1}], [{"rate": 6}]]}, "a credit"),
        ({"flatdemandstructure": [[{"rate": 1}, {"rate": 2}], [{"rate": 6}]]}, "`max` is missing"),
        ({"flatdemandunit": "kVA"}, "flatdemandunit.*kVA"),
        ({"demandRateUnits": "hp"}, "demandrateunit.*hp"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"mincharge": 20_000}, "mincharge, a minimum charge of 20,000.00 a month"),
        ({"annualmincharge": 1e6}, "annualmincharge"),
        ({"fixedchargeunits": "$/week"}, "fixedchargeunits"),
        ({"energyweekendschedule": None}, "energyweekendschedule is missing"),
        ({"energyweekendschedule": [[2] * 24] * 12}, "names period 2"),
        ({"energyweekendschedule": [[0] * 23] * 12}, r"energyweekendschedule\[0\]"),
        ({"energyratestructure": [[{"rate": "cheap"}], [{}]]}, r"energyratestructure\[0\]\[0\].rate"),
        ({"fixedchargefirstmeter": float("nan")}, "finite"),
        ({"fixedChargeFirstMeter": 5}, "fixedchargefirstmeter twice"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(site_on, fields, words):
    with pytest.raises(hrps.InputError, match=f"^grid.tariff: .*{words}"):
        site_on(fields, STORE)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (FALLING, "out of this site's reach"),
        (TIERED, "out of this site's reach"),
        ({"mincharge": 500, "minchargeunits": "$/month"}, "mincharge, a minimum charge of 500.00 a month"),
        ({"demandreactivepowercharge": 0.5}, "demandreactivepowercharge"),
        ({"demandwindow": 15}, "time.step_minutes = 15"),
        ({"dgrules": "Net Metering"}, "exports nothing"),
        ({"peakkwcapacitymax": 400}, "peak is 500 kW"),
        ({"peakkwhusagemin": 1e5}, "highest month is 74,800 kWh"),
        ({"servicetype": "Delivery"}, "lacks the price of the energy"),
        ({"fixedchargeeaaddl": 5}, "fixedchargeeaaddl"),
        ({"demandattrs": [{"Standby": "2 $/kW"}]}, "Standby"),
        ({"flatdemandstructure": [[{"rate": None, "adj": 4}], [{"rate": 6}]]}, "no `rate`"),
        ({"surcharge": 3}, "not known, and are left out: surcharge"),
        ({"flatdemandstructure": [[{"rate": 4, "tax": 1}], [{"rate": 6}]]}, "tax (in flatdemandstructure)"),
    ],
)
def test_what_is_left_out_is_warned_of(site_on, fields, words):
    scenario = site_on(fields)
    (warning,) = scenario.tariff_warnings
    assert words in warning
    assert bill(scenario) == pytest.approx(BILL)


def test_a_minimum_charge_is_not_judged_on_part_of_a_month(site_on):
    summer, warning = site_on({"mincharge": 20_000}, {"time.days": 20}).tariff_warnings
    assert "at no time of the horizon" in summer
    assert "no whole month" in warning


def test_a_refused_record_fails_only_its_own_point_of_a_sweep(site_on, file):
    scenario, other = site_on(changes={"time.days": 2}), file.with_name("other.json")
    other.write_text(json.dumps(RECORD | {"flatdemandunit": "kVA"}))
    table = hrps.sweep(scenario, {"grid.tariff.file": [str(other), str(file)]})
    assert list(table["status"] == "optimal") == [False, True]


def test_rules_for_generation_matter_where_there_is_some(site_on):
    pv = {"pv": {"output": 0.1, "cost_per_kwp": 1000}}
    assert "is not modelled" in site_on({"dgrules": "Net Metering"}, pv).tariff_warnings[0]
    with pytest.raises(hrps.InputError, match="Buy All Sell All"):
        site_on({"dgrules": "Buy All Sell All"}, pv)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"items": []}, "no tariff record"),
        ({"error": {"code": "API_KEY_MISSING"}}, "API_KEY_MISSING"),
        ({"items": [{"label": "abc"}]}, "detail=full"),
        (7, "no tariff record"),
    ],
)
def test_a_file_without_a_record_is_refused(site_on, document, words):
    with pytest.raises(hrps.InputError, match=f"rate.json: .*{words}"):
        site_on(document=document)


def test_dollars_are_not_taken_for_euros(site_on):
    with pytest.raises(hrps.InputError, match='Set currency = "USD"'):
        site_on(changes={"currency": "EUR"})


def test_the_record_travels_with_the_scenario_and_its_result(site_on, file, tmp_path):
    scenario, other = site_on(), file.with_name("other.json")
    other.write_text(json.dumps(RECORD | {"fixedchargefirstmeter": 200}))
    assert scenario.replace({"grid.tariff.file": other}) != scenario
    futures = [{"name": "same"}, {"name": "dear", "set": {"grid.tariff.file": other}}]
    scenario = scenario.replace({"futures": futures})
    file.unlink()
    other.unlink()
    for name, content in resolved_files(scenario).items():
        (tmp_path / name).write_bytes(content)
    for copy in (pickle.loads(pickle.dumps(scenario)), hrps.load(tmp_path / "resolved_scenario.toml")):
        bills = [bill(each.scenario) for each in copy.replace({"name": "x"}).future_scenarios]
        assert bills == pytest.approx([BILL, BILL + 1200])


# By NREL's System Advisor Model.
PUBLISHED = {
    "dominion_gs3": 2_490_034.46,
    "fpl_gsld1": 2_222_709.93,
    "ladwp_a3": 3_977_332.62,
    "sce_tou8": 5_259_891.08,
}


@pytest.mark.parametrize("name", [*PUBLISHED, "coned_sc9", "sdge_altou", "smud_tod4"])
def test_published_records(shared, name):
    changes = {"grid.tariff.file": shared / "data" / "urdb" / f"{name}.json"}
    scenario = hrps.load(shared / "cases" / "next" / "us_tariff.toml", changes)
    assert not any("not known" in line for line in scenario.tariff_warnings)
    assert solved_bill(scenario) == pytest.approx(bill(scenario), abs=0.005)
    if name in PUBLISHED:
        assert bill(scenario) == pytest.approx(PUBLISHED[name], abs=0.005)
