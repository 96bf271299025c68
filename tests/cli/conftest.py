import json
from typing import NamedTuple

import pytest

from hrps_pyomo.cli import main

# One synthetic day. Storage is worth building until it carries the 12 dear hours: 1,000 kW and 12,000 kWh.
SITE = """
name = "Two prices"
[time]
start = 2025-01-01
days = 1
step_minutes = 60
[load]
power = 1000
[storage]
cost_per_kwh = 100
cost_per_kw = 50
[grid]
buy_price = { unit = "EUR/kWh", periods = [{ value = 0.2, hours = ["08:00-20:00"] }, { value = 0.1 }] }
"""


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The current folder, holding site.toml."""
    (tmp_path / "site.toml").write_text(SITE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def hrps(capfd):
    """Runs the command in this process."""
    return lambda *words: Run(main([str(word) for word in words]), *capfd.readouterr())
