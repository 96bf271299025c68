"""The tables of the devices that widen the grid connection: a reinforcement, and an inverter."""

import math
from typing import Any, ClassVar, Literal

from hrps_pyomo.scenario.devices.base import USUAL_LIFE, Device, Size
from hrps_pyomo.scenario.fields import Amount, Life, Limit, Positive, usual_price


class Connection(Device):
    """A device whose working kW add to the grid's limit on one flow."""

    flow: ClassVar[Literal["import", "export"]]
    USUAL: ClassVar = {
        **Device.USUAL,
        "life_years": USUAL_LIFE,
        "cost_per_kw": usual_price(0.9, 40_000, "kW"),
    }

    cost_per_kw: Amount
    """The purchase price. [per kW]"""
    min_kw: Amount = 0.0
    """The smallest total. [kW]"""
    max_kw: Limit = math.inf
    """The largest total. [kW]"""
    module_kw: Positive | None = None
    """It comes in whole modules of this size. [kW]"""
    life_years: Life | None = None
    """After this long it is bought again; by default it lasts the study. [years]"""

    def model_post_init(self, context: Any) -> None:
        self.sizes[0].require_orderable("module")

    @property
    def sizes(self) -> tuple[Size, ...]:
        keys = {"smallest": "min_kw", "largest": "max_kw", "module": "module_kw"}
        bounds = (0.0, self.min_kw, self.max_kw, self.module_kw or 0.0)
        return (Size("kw", "kW", self.cost_per_kw, *bounds, self.life_years, 0.0, keys),)

    @property
    def limit_key(self) -> str:
        return f"grid.{self.flow}_limit_kw"


class Reinforcement(Connection):
    """A stronger connection: import ≤ import_limit_kw + its kW. The baseline may buy it too."""

    flow = "import"

    kind: Literal["reinforcement"]


class Inverter(Connection):
    """An inverter that makes a diode substation reversible: export ≤ export_limit_kw + its kW."""

    flow = "export"

    kind: Literal["inverter"]
