"""The manual's recipes, on sites whose answers are worked by hand. The load is 1,000 kW, for one year."""

import ast
import re
from pathlib import Path

import pytest

import hrps_pyomo as hrps
from tests.sites import fixed_storage, site

TWO_PRICES = {"buy_price": [0.1] * 12 + [0.3] * 12}


@pytest.fixture(scope="module")
def recipes():
    page = (Path(__file__).parents[2] / "docs/recipes.md").read_text(encoding="utf-8")
    blocks, names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    assert max(block.count("\n") for block in blocks) < 25
    definitions = [
        node for node in ast.parse("".join(blocks)).body if not isinstance(node, ast.Expr | ast.Assign)
    ]
    exec(compile(ast.Module(definitions, []), "recipes.md", "exec"), names)
    return names


def test_the_generator(recipes):
    """A kW saves 438 in the dear hours. It costs 400 and 8 of upkeep, and 380 comes back as salvage."""
    result = hrps.solve(site(grid=TWO_PRICES), extend=recipes["generator"])
    assert result.baseline_cost - result.total_cost == pytest.approx(1000 * (438 - 28))
    assert result.indicators.co2_tonnes_per_year == pytest.approx(0.7 * 4380)


@pytest.mark.parametrize(("kw", "kwh", "reserve"), [(500, 2000, 500), (500, 300, 300), (4000, 4000, 1000)])
def test_frequency_reserve(recipes, kw, kwh, reserve):
    result = hrps.solve(site(storage=fixed_storage(kw, kwh)), extend=recipes["frequency_reserve"])
    assert result.costs["reserve"] == pytest.approx(-87.6 * reserve)


def test_the_warranty(recipes):
    scenario = site(grid=TWO_PRICES, storage=fixed_storage(1000, 2000))
    limited = hrps.solve(scenario, extend=recipes["warranty"])
    assert limited.total_cost - hrps.solve(scenario).total_cost == pytest.approx((365 - 200) * 2000 * 0.2)


def test_lost_load(recipes):
    result = hrps.solve(site(grid={"import_limit_kw": 900}), extend=recipes["lost_load"])
    assert result.total_cost == pytest.approx(8760 * (90 + 500))
    assert result.indicators.self_supply_share == 0


def test_the_purchase_agreement(recipes):
    """A kW gives 6 kWh a day, for 0.36. Beyond 1,200 kW the site uses only 10/3 of them, worth 0.33."""
    result = hrps.solve(site(), extend=recipes["purchase_agreement"])
    assert result.design.sizes["contract_kw"] == pytest.approx(1200)
    assert result.baseline_cost - result.total_cost == pytest.approx(365 * (700 - 432))
