"""The advice has one set of figures, the controller's, and is tried in years that it was not sized for."""

import html
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.report import page
from tests.report.cases import spiky
from tests.studies.two_prices import two_prices

REAL = "rolling horizon"
RELEASED = Path(__file__).resolve().parents[2] / "fixtures" / "release_0_2_0" / "study.zip"
HOURS = pd.date_range("2025-06-02", periods=48, freq="h", tz="UTC")


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    monkeypatch.setattr(page, "pictures", lambda *_: {})


def words(folder, first_page=False):
    text = (folder / "report.html").read_text(encoding="utf-8")
    text = text[text.index("<header>") : text.index("</header>" if first_page else "</body>")]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", text)).split())


def rows_of(found, sheet):
    rows = openpyxl.load_workbook(found.workbook)[sheet].values
    return {row[0]: [cell for cell in row[1:] if cell is not None] for row in rows if row[0]}


def flat(**changes):
    """A load of 1,000 kW at 0.1 for one year. A kWp gives 0.25 kW, so it saves 219, and costs 146."""
    site = hrps.Scenario(
        time={"start": "2025-06-02", "days": 2, "step_minutes": 60},
        load={"power": 1000},
        pv={"output": 0.25, "cost_per_kwp": 146, "max_kwp": 1000},
        grid={"buy_price": 0.1},
        economics={"years": 1},
    )
    return site.replace({key.replace("__", "."): value for key, value in changes.items()})


def test_the_page_the_workbook_the_json_and_a_replay_give_the_same_figures(tmp_path):
    found = hrps.study(spiky().replace({"grid.co2_kg_per_kwh": 0.3, "storage.min_energy_kwh": 500}), tmp_path)
    replayed = hrps.replay(hrps.read_result(tmp_path / "advised"))
    saving, dispatch = replayed.loc[REAL, "saving"], replayed.dispatch[REAL]
    peak, tonnes = dispatch["import_kw"].max(), dispatch["import_kw"].mean() * 8760 * 0.3 / 1000
    assert (
        0 < saving < found.result.indicators.npv - 1000 and peak > found.result.indicators.peak_after_kw + 100
    )

    document = found.to_dict()
    operated = document["operated"]
    stated = [
        found.saving,
        document["saving"],
        operated["indicators"]["npv"],
        operated["cash_flows"][-1]["cumulative_discounted"],
        operated["futures"][0]["saving"],
        operated["baseline_cost"] - sum(operated["costs"].values()),
        rows_of(found, "Decision")["Saving (NPV, EUR)"][0],
        rows_of(found, "Sensitivities")["None"][0],
        rows_of(found, "Alternatives")["Advised design"][-1],
        rows_of(found, "Money")["20"][-1],
    ]
    assert stated == pytest.approx([saving] * len(stated), abs=0.5)
    assert rows_of(found, "Decision")["Peak import (kW)"][0] == pytest.approx(peak)
    assert rows_of(found, "Bill")["2025-06"][1] == pytest.approx(peak)
    assert rows_of(found, "Carbon")["Each year"][0] == pytest.approx(tonnes)
    first = words(tmp_path, first_page=True)
    assert f"Net present value {saving:,.0f} EUR" in first and f"Peak import {peak:,.0f} kW" in first
    assert hrps.read_result(tmp_path / "advised").controller == found.controller

    before = words(tmp_path)
    assert main(["report", str(tmp_path)]) == 0 and words(tmp_path) == before


def test_the_alternatives_say_what_each_device_earns_and_name_the_runner_up(tmp_path):
    wind = {"output": 0.5, "cost_per_kw": 338, "max_kw": 1000}  # a kW saves 438
    found = hrps.study(flat(wind=wind), tmp_path)
    savings = found.tables["alternatives"].set_index("alternative")["saving"].to_dict()
    assert savings == pytest.approx(
        {
            "Baseline": 0,
            "PV alone": 73_000,
            "Wind alone": 100_000,
            "Advised design": 173_000,
            "Advised design without PV": 100_000,
            "Advised design without wind": 73_000,
        },
        abs=1,
    )
    assert re.search(
        "runner-up is to build wind turbines of 1,000 kW. With the bills for power counted, it costs 73,000",
        found.advice,
    )


def test_the_first_page_says_how_much_of_the_saving_is_salvage(tmp_path):
    found = hrps.study(flat(pv__life_years=2), tmp_path)
    assert found.saving == pytest.approx(146_000) and "is 73,000 EUR, or 50% of the saving" in found.advice


def test_one_year_is_named_with_the_level_and_the_spread_at_which_the_design_breaks_even(tmp_path):
    """The store costs 1,250,000, and saves 8,760,000 at the prices of the data, in proportion to both."""
    found = hrps.study(two_prices().replace({"time.days": 365}), tmp_path)
    rows = found.tables["break_even"].set_index("measure")
    assert list(rows["now"]) == pytest.approx([0.15, 0.1])
    assert list(rows["factor"]) == pytest.approx([1.25 / 8.76] * 2, abs=0.005)
    assert re.search(r"one year of data.*price falls from 0.15 to 0.021.*spread", words(tmp_path, True))


def test_a_design_that_leans_on_the_sun_to_keep_a_limit_is_said_to(tmp_path):
    found = hrps.study(flat(grid__import_limit_kw=900), tmp_path)
    rows = found.tables["stress"].set_index("test")["worst_excess_kw"]
    assert list(rows) == pytest.approx([100, 0, 200]) and found.saving is None
    assert "exceed the grid's limit with no sun (by up to 100 kW). It holds with 10% more" in words(
        tmp_path, True
    )


def test_a_future_is_left_out_of_the_sizing_and_then_run_unseen(tmp_path):
    prices = {"a": 0.1, "b": 0.12, "c": 0.02}
    futures = [{"name": name, "set": {"grid.buy_price": price}} for name, price in prices.items()]
    found = hrps.study(flat(futures=futures), tmp_path)
    assert found.tables["unseen"].set_index("future")["saving"].to_dict() == pytest.approx({"c": -102_200})
    assert "left out, that trial design loses 102,200 EUR" in found.advice
    assert "loses money in 1 of the 3 futures" in found.advice and "break_even" in found.not_applicable


def test_with_a_weight_on_risk_the_saving_is_still_the_expected_one(tmp_path):
    futures = [{"name": "cheap"}, {"name": "dear", "set": {"grid.buy_price": 0.3}}]
    found = hrps.study(flat(futures=futures, risk={"weight": 0.5, "worst_share": 0.5}), tmp_path)
    glance = rows_of(found, "Decision")
    assert found.saving == glance["Expected saving (NPV, EUR)"][0] == pytest.approx(2 * 219_000 - 146_000)
    assert glance["Risk-weighted saving (EUR)"][0] == pytest.approx(2.5 * 219_000 - 146_000)


def test_the_baseline_runs_an_existing_store_under_the_same_controller(tmp_path):
    store = {
        "existing_energy_kwh": 2000,
        "max_energy_kwh": 2000,
        "existing_power_kw": 2000,
        "max_power_kw": 2000,
    }
    found = hrps.study(spiky().replace({f"storage.{key}": value for key, value in store.items()}), tmp_path)
    assert found.design.pv_kwp == pytest.approx(500) and found.saving > 0
    assert found.operated.baseline_cost > found.result.baseline_cost + 100_000


def test_a_reinforcement_that_is_needed_anyway_is_the_advice_with_its_year(tmp_path):
    feeder = {"kind": "reinforcement", "cost_per_kw": 100, "build_years": [0, 2]}
    changes = {"economics.years": 4, "economics.discount_rate": 0.05, "load.growth_per_year": 0.1}
    site = flat(pv=None, devices={"feeder": feeder}, grid__import_limit_kw=1100, **changes)
    found = hrps.study(site, tmp_path)
    assert found.advice.startswith("Build only 231 kW more grid connection (“feeder”) in year 2.")
    assert found.saving == 0 and found.design.purchases["feeder.kw"][2] == pytest.approx(231)
    assert "What to buy, and when" in words(tmp_path) and not found.missing


def test_a_backup_is_advised_at_its_cost(tmp_path):
    store = {"cost_per_kwh": 100, "cost_per_kw": 50, "backup_minutes": 60}
    found = hrps.study(flat(pv=None, storage=store), tmp_path)
    assert list(found.tables["backup"]["backup_cost"]) == pytest.approx([150_000] * 2)
    assert (
        found.advice.startswith("Build storage of 1,000 kWh") and "backup costs 150,000 EUR" in found.advice
    )


def test_two_stores_that_no_controller_runs_are_advised_only_with_foresight(tmp_path):
    other = {"kind": "storage", "cost_per_kwh": 50, "cost_per_kw": 50, "max_energy_kwh": 2000}
    found = hrps.study(two_prices().replace({"devices": {"=<b>other": other}}), tmp_path)
    assert found.advice.startswith("With perfect foresight, build") and "No controller could" in found.advice
    assert found.controller is None and not found.missing and "<b>other" in words(tmp_path)
    assert found.saving == pytest.approx(found.result.indicators.npv)


def test_a_solve_that_was_stopped_gives_no_advice(tmp_path):
    stopped = hrps.solve(two_prices(), callback=lambda _: signal.raise_signal(signal.SIGINT))
    found = hrps.study(stopped, tmp_path)
    assert (
        found.advice.startswith("No advice") and found.saving is None and not (tmp_path / "advised").exists()
    )


def test_a_step_that_hides_the_braking_is_on_the_first_page(tmp_path):
    minutes = pd.date_range(HOURS[0], periods=2880, freq="min")
    load = pd.Series(np.resize([3000.0, -1000.0], len(minutes)), minutes)
    hrps.study(flat(load__power=load), tmp_path)
    assert "hide much of the trains' peaks or braking energy" in words(tmp_path, first_page=True)


def test_a_negative_range_has_no_apostrophe_in_the_workbook(tmp_path):
    prices = pd.Series(np.resize([-0.05, 0.3], len(HOURS)), HOURS)
    found = hrps.study(
        flat(grid__buy_price=prices, grid__sell_price=-0.05, grid__export_limit_kw=0), tmp_path
    )
    assert rows_of(found, "Assumptions")["Buying price, range"][0] == "−0.05\xa0to\xa00.3"


def test_a_study_of_the_last_release_reports_its_saved_figures_with_a_note(tmp_path):
    shutil.unpack_archive(RELEASED, tmp_path)
    saved = re.search(r"Net present value [\d,.]+ \S+", words(tmp_path))[0]
    assert main(["report", str(tmp_path)]) == 0
    first = words(tmp_path, first_page=True)
    assert saved in first and "Release 0.2.0 saved this study" in first and "Missing" not in first


def test_a_loss_in_a_stress_future_stands_on_the_first_page(tmp_path):
    futures = [
        {"name": "usual", "probability": 1},
        {"name": "cheap power", "probability": 0, "set": {"grid.buy_price": 0.02}},
    ]
    hrps.study(flat(futures=futures), tmp_path)
    assert "“cheap power”, which is given no weight, it loses 102,200 EUR" in words(tmp_path, True)
