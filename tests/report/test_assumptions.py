import itertools
import json

import pandas as pd

import hrps_pyomo as hrps
from hrps_pyomo.report import wording
from hrps_pyomo.report.assumptions import assumptions
from hrps_pyomo.results.summary import concerns
from tests.report.cases import solved


def lines(result):
    return [
        " ".join(filter(None, (f"{title}:", *row))) for title, rows in assumptions(result) for row in rows
    ]


def reopened(result, folder):
    return hrps.read_result(result.save(folder))


def test_every_kind_of_key_is_told_with_its_unit_also_after_saving(tmp_path):
    result = solved("datasheet")
    told = lines(result)
    assert {
        "Constraints on the sizes: 0.2*pv_area_m2 <= 4321",
        "PV: Purchase cost 500 EUR/kWp",
        "PV: Smallest size 0 kWp",
        "PV: Already there 100 kWp",
        "PV: Losses 8 %",
        "PV: Tilt 30 degrees",
        "Wind: One turbine at 12 m/s 2,000 kW",
        "Storage: One energy module 500 kWh",
        "Trains: Yearly growth of the load 1 %",
        "Grid: Fixed charge 900 EUR a month",
        "Grid: Price of carbon dioxide 80 EUR/t",
        "Grid: Import limit for all other times no limit",
        "Demand charge: evening: Price 7 EUR/kW a month",
        "Demand charge: evening: Applies to 17:00-20:00",
        "Risk: Weight of the dearest futures 25 %",
        "Future: dear: Probability 50 %",
        "Future: dear: Grid › Buying price 0.3 EUR/kWh",
        "Future: cheap: Demand charge: evening none",
    } <= set(told)
    assert not [line for line in told if "m²" in line and "W/m²" not in line]
    assert sorted(lines(reopened(result, tmp_path))) == sorted(told)


def test_files_and_a_tariff_record_are_named_without_their_folder(tmp_path):
    hours = pd.date_range("2025-06-01", periods=48, freq="h", tz="UTC", name="time")
    pd.DataFrame({"kw": [900.0, 500.0] * 24}, hours).to_csv(tmp_path / "meter.csv")
    record = {
        "utility": "Town Light",
        "name": "Large service",
        "energyratestructure": [[{"rate": 0.1}]],
        **dict.fromkeys(("energyweekdayschedule", "energyweekendschedule"), [[0] * 24] * 12),
        "flatdemandstructure": [[{"rate": 11}]],
        "flatdemandmonths": [0] * 12,
        "fixedchargefirstmeter": 250,
    }
    (tmp_path / "rate.json").write_text(json.dumps(record))
    site = hrps.Scenario(
        currency="USD",
        time={"step_minutes": 60},
        load={"power": {"file": tmp_path / "meter.csv", "column": "kw", "unit": "kW"}},
        grid={"tariff": {"file": tmp_path / "rate.json"}},
    )
    result = hrps.solve(site)
    for each in (result, reopened(result, tmp_path / "saved")):
        told = "\n".join(lines(each))
        for expected in (
            "from meter.csv, column kw",
            "Town Light",
            "11 USD/kW a month",
            "250.00 USD a month",
        ):
            assert expected in told
        assert str(tmp_path) not in told and "resolved" not in told


def test_the_verdict_counts_only_what_is_new_in_the_units_that_one_orders():
    site = solved("datasheet").scenario
    design = hrps.Design(pv_kwp=1100, turbines=2, storage_modules=4, storage_power_kw=1000)
    given = hrps.solve(site, design=design)
    assert wording.verdict(given).startswith(
        "The given design adds 1,000 kWp of PV panels, 2 wind turbines of 4,000 kW in all and storage of "
        "2,000 kWh and 1,000 kW to what exists."
    )
    assert "building nothing new" in wording.verdict(given) and "building nothing new" in given.summary()
    assert "Other sizes may cost less" in wording.proof(given)[1]
    assert wording.years_alike(given).endswith("apart from the change in traffic.")


def test_warnings_on_the_answer_lead_and_notes_on_files_end_the_summary(tmp_path):
    hours = pd.date_range("2025-06-01", periods=48, freq="h", tz="UTC", name="time")
    pd.DataFrame({"kw": 900.0, "price": 120.0}, hours).drop(hours[5]).to_csv(tmp_path / "site.csv")
    file = {"file": tmp_path / "site.csv", "fill": "previous"}
    site = hrps.Scenario(
        time={"step_minutes": 60},
        load={"power": file | {"column": "kw", "unit": "kW"}},
        grid={"buy_price": file | {"column": "price", "unit": "EUR/kWh"}, "peak_charge_per_kw_month": 5},
    )
    result = reopened(hrps.solve(site), tmp_path / "saved")
    for text in (result.summary(), result._repr_html_()):
        places = [text.index(each) for each in ("only part of", "check the unit", "Costs", "filled 1")]
        assert places == sorted(places)
    assert sorted(itertools.chain(*concerns(result.warnings))) == sorted(result.warnings)
