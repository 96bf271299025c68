"""The answer to a scenario: its figures, its tables, and the document that they make."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import GetPydanticSchema

from hrps_pyomo.arrays import Array
from hrps_pyomo.extensions.extension import Extended
from hrps_pyomo.messages import Message, as_message
from hrps_pyomo.problem.design import FIELDS, Design, Flows, Plan
from hrps_pyomo.problem.devices.base import Device, Size
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.frozen import FrozenDict
from hrps_pyomo.results.indicators import Indicators
from hrps_pyomo.runtime.files import json_ready
from hrps_pyomo.scenario import Scenario

FORMAT = 1
RULES = 3  # of the model and its bill: see `migration`. Release 0.1.0 did not state its rules

BUS_FLOWS = ("spilled_kw", "import_kw", "export_kw")

Rows = tuple[FrozenDict[Any], ...]


class ShownYear(NamedTuple):
    """A later year of the first future, which the plots show because the equipment is bought late."""

    case_number: int
    flows: Flows
    subscribed_kw: FrozenDict[float]
    monthly_bill: Rows
    baseline_import: Array | None
    own: Array | None


def design_document(design: Design) -> dict[str, Any]:
    """A design as JSON holds it, with its years as text."""
    stated = design.to_dict()
    purchases = {
        key: {str(year): new for year, new in each.items()} for key, each in design.purchases.items()
    }
    return stated | {"purchases": purchases}


def storage_column(store: Device, flow: str) -> str:
    """The column of `dispatch` that holds one of a store's flows."""
    return f"{store.name}_{flow}" if store.block else flow


def dispatch_columns(problem: Problem, case: Case, sizes: Array, flows: Flows) -> dict[str, Array]:
    """The columns of a dispatch's table. They are not copies, and must not be changed."""
    zeros = np.broadcast_to(0.0, problem.horizon.steps)
    columns = {"load_kw": case.load, **dict.fromkeys(("pv_kw", "wind_kw", *Flows._fields), zeros)}
    columns |= {name: getattr(flows, name) for name in BUS_FLOWS}
    for plant in dict.fromkeys(each.device.name for each in case.generators):
        columns[f"{plant}_kw"] = case.generation(sizes, plant)
    for store, own in zip(case.stores, flows.stores, strict=True):
        columns |= {storage_column(store.device, flow): values for flow, values in own._asdict().items()}
    links = (each.tariff.capacities for each in problem.cases)
    linked = {column for each in links for capacity in each for column in capacity.added.columns}
    columns |= {f"{problem.equipment.purchases[k].size.device}_kw": zeros for k in sorted(linked)}
    for limit in case.tariff.limits:
        if not (added := working_links(problem, case, sizes, limit.flow)):
            continue
        # The devices that raise a limit share, by their kW, the flow that lies above the scenario's.
        above = np.maximum(getattr(flows, limit.flow) - limit.bounds(case.tariff.given_capacities), 0.0)
        columns |= {f"{name}_kw": above * (kw / (sum(added.values()) or 1.0)) for name, kw in added.items()}
    return columns


def working_links(problem: Problem, case: Case, sizes: Array, flow: str) -> dict[str, float]:
    """By device, the kW by which it raises the limit on "import_kw" or "export_kw" in a case."""
    name, working = flow.replace("_kw", "_limit_kw"), dict[str, float]()
    for added in (each.added for each in case.tariff.capacities if each.key[0] == name):
        for column, share in zip(added.columns, added.shares, strict=True):
            device = problem.equipment.purchases[column].size.device
            working[device] = working.get(device, 0.0) + share * float(sizes[column])
    return working


def history_sizes(problem: Problem) -> dict[str, tuple[Size, float]]:
    """The size in each such column of `history`, and its factor from the model's unit."""
    return {
        FIELDS.get(size.key, size.key): (size, 1.0 if size.key in FIELDS else size.rating)
        for size in problem.equipment.columns
    }


def history_columns(problem: Problem) -> list[str]:
    return ["round", "lower_bound", "upper_bound", *history_sizes(problem), "seconds"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The part of a result that `result.json` holds under the same names."""

    status: Literal["optimal", "converged", "limit"]
    strategy: str
    settings: FrozenDict[Any]
    total_cost: float
    lower_bound: float | None
    design: Design
    subscribed_kw: FrozenDict[float]
    costs: FrozenDict[float]
    baseline_cost: float | None
    baseline_costs: FrozenDict[float] | None
    baseline_subscribed_kw: FrozenDict[float] | None
    indicators: Indicators
    marginal_values: FrozenDict[float | None] | None
    iterations: int
    seconds: float
    warnings: tuple[Annotated[Message, GetPydanticSchema(lambda _, schema_of: schema_of(str))], ...]
    versions: FrozenDict[str]
    constraints: tuple[str, ...] = ()
    design_given: bool = False
    extended: bool = False  # whether it was solved with `extend=`
    rules: int = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Figures(Record):
    """A record with its scenario and its tables."""

    scenario: Scenario
    problem: Problem
    sizes: Array  # the design, as the columns of `problem.equipment`
    flows: Flows
    _history: Array  # the columns of `history` but the gap
    _cash_flows: Rows
    _monthly_bill: Rows
    _futures: Rows
    plans: tuple[Plan, ...]  # one per case; none where the cases have since been corrected
    size_rows: SizeRows | None = None  # `constraints`, as numbers
    _baseline_import: Array | None = None  # where it is not simply the load
    _own: Array | None = None  # the values of an extension's own variables
    controller: Controller | None = None  # the one that the design was tuned for, which `replay` then uses
    baseline_sizes: Array | None = None  # None without a baseline
    _shown: ShownYear | None = None
    _case_number: int = 0

    @property
    def case(self) -> Case:
        """The future and the years that `dispatch`, `prices` and `monthly_bill` are of."""
        return self.problem.cases[self._case_number]

    @property
    def year(self) -> int:
        """The year of the study that `dispatch` is of, counted from 1."""
        return self.case.years[0]

    @property
    def shown(self) -> Self:
        """The result as the plots show it: with the tables of a year in which all of it works."""
        if (later := self._shown) is None:
            return self
        return replace(
            self,
            flows=later.flows,
            subscribed_kw=later.subscribed_kw,
            _monthly_bill=later.monthly_bill,
            _baseline_import=later.baseline_import,
            _own=later.own,
            _case_number=later.case_number,
            _shown=None,
        )

    @property
    def baseline_design(self) -> Design | None:
        """What exists, and any reinforcement that the baseline buys. None without a baseline."""
        return None if self.baseline_sizes is None else self.problem.equipment.design(self.baseline_sizes)

    @property
    def format(self) -> int:
        """The version of the layout of `to_dict()` and of a saved folder."""
        return FORMAT

    @property
    def gap(self) -> float | None:
        """The most that any other design could save, in currency; None without a lower bound."""
        return None if self.lower_bound is None else self.total_cost - self.lower_bound

    @property
    def dispatch(self) -> pd.DataFrame:
        """Every step's flows, by its start. Plants are before spilling, and stores at the step's end."""
        return self._by_step(self.dispatch_columns())

    def dispatch_columns(self) -> dict[str, Array]:
        """The columns of `dispatch` as arrays, which are not copies and must not be changed."""
        supplies = {} if self._extension is None else self._extension.supplies
        return dispatch_columns(self.problem, self.case, self.sizes, self.flows) | {
            f"{name}_kw": kw for name, kw in supplies.items()
        }

    @property
    def supplies(self) -> tuple[str, ...]:
        """The names that an extension gave to `add_supply`. `dispatch` has each as `<name>_kw`."""
        return tuple(self.problem.extension.supplies if self.problem.extension else ())

    @property
    def variables(self) -> dict[str, Any]:
        """An extension's own variables by name: a number, or a Series by index, which for steps is time."""
        if self._extension is None:
            return {}
        found: dict[str, Any] = {}
        for (name, keys, by_step), values in self._extension.extension.by_variable(self._extension.own):
            index = self.problem.horizon.time.rename("time")[keys] if by_step else pd.Index(keys)
            found[name] = values.item() if keys == [None] else pd.Series(values, index, name=name, copy=True)
        return found

    @property
    def prices(self) -> pd.DataFrame:
        """Every step's prices per kWh; `delivery_price` is that of its subscription class."""
        return self._by_step(self.price_columns())

    def price_columns(self) -> dict[str, Array]:
        """The columns of `prices` as arrays, which are not copies and must not be changed."""
        case = self.case
        bought, delivery = (
            case.energy_prices["energy_bought"],
            case.energy_prices.get("delivery", np.broadcast_to(0.0, len(case.load))),
        )
        carbon = {"carbon_price": case.energy_prices["carbon"]} if "carbon" in case.energy_prices else {}
        return {"buy_price": bought, "delivery_price": delivery, "sell_price": case.sell, **carbon}

    @property
    def baseline_import_kw(self) -> pd.Series:
        """What the grid would have to supply at every step with nothing new built."""
        drawn = np.maximum(self.case.load, 0.0) if self._baseline_import is None else self._baseline_import
        return self._by_step({"baseline_import_kw": drawn})["baseline_import_kw"]

    @property
    def futures(self) -> pd.DataFrame:
        """A row per future: `name`, `probability`, and this design's `total_cost`, `saving`, `peak_kw`."""
        table = pd.DataFrame(self._futures, index=[row["name"] for row in self._futures])
        return table.astype(dict.fromkeys(table.columns.drop("name"), float))

    @property
    def history(self) -> pd.DataFrame:
        """One row per iteration of the strategy. A bound not yet known is NaN."""
        table = pd.DataFrame(self._history, columns=history_columns(self.problem), copy=True)
        table.insert(3, "gap", (table["upper_bound"] - table["lower_bound"]).clip(lower=0.0))
        return table.astype({"round": int})

    @property
    def cash_flows(self) -> pd.DataFrame:
        """The investment year by year against building nothing; money coming in is positive."""
        table = pd.DataFrame(self._cash_flows).set_index("year").astype(float)
        # Earlier releases had none of these payments.
        own, avoided = 0.0, 0.0 * table["avoided_bill"] + 0.0
        lacking = {"grants": own, "tax": own, "avoided_equipment": avoided, "avoided_tax": avoided}
        return table.assign(**{name: zeros for name, zeros in lacking.items() if name not in table})

    @property
    def monthly_bill(self) -> pd.DataFrame:
        """What each calendar month of the horizon pays, neither discounted nor scaled to a year."""
        return pd.DataFrame(self._monthly_bill).set_index("month").astype(float)

    def to_dict(self) -> dict[str, Any]:
        """The document of `result.json` and `--json`, as plain dicts, lists, text, numbers and None."""
        horizon = self.problem.horizon
        document: dict[str, Any] = {
            "format": FORMAT,
            "name": self.scenario.name,
            "currency": self.scenario.currency,
        }
        document |= {field.name: getattr(self, field.name) for field in fields(Record)}
        document |= {
            "design": design_document(self.design),
            "indicators": asdict(self.indicators),
            "warnings": [str(each) for each in self.warnings],
            "warning_kinds": [
                {"code": each.code, "severity": each.severity} for each in map(as_message, self.warnings)
            ],
            "gap": self.gap,
            "horizon": {"start": horizon.time[0].isoformat(), "days": horizon.days, "steps": horizon.steps},
            "cash_flows": self._cash_flows,
            "monthly_bill": self._monthly_bill,
            "futures": self._futures,
        }
        if self.controller is not None:
            document["controller"] = self.controller.to_dict()
        if len(self.plans) > 1:
            document["plans"] = [plan._asdict() for plan in self.plans]
        if self.problem.equipment.width > len(FIELDS):
            baseline = self.baseline_design
            document["baseline_design"] = baseline and design_document(baseline)
            document |= {"size_columns": self.sizes, "baseline_size_columns": self.baseline_sizes}
        if (later := self._shown) is not None:
            document["shown"] = {"year": self.shown.year, "subscribed_kw": later.subscribed_kw}
            document["shown"] |= {"monthly_bill": later.monthly_bill, "extension_values": later.own}
        if (rows := self.size_rows) is not None:
            lower, upper = (
                [x if np.isfinite(x) else None for x in side] for side in (rows.lower, rows.upper)
            )
            document["constraint_rows"] = {"weights": rows.weights.tolist(), "lower": lower, "upper": upper}
        return json_ready(document)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Figures):
            return NotImplemented
        tables = ("dispatch", "prices", "history")
        return self.to_dict() == other.to_dict() and all(
            np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True) for name in tables
        )

    def __repr__(self) -> str:
        others = {key: total for key, total in self.design.sizes.items() if key not in FIELDS}
        sizes = ", ".join(f"{name}={size:.1f}" for name, size in (vars(self.design) | others).items())
        return f"<Result {self.status}: {self.total_cost:,.2f} {self.scenario.currency}, {sizes}>"

    @property
    def _extension(self) -> Extended | None:
        if self._own is None:
            return None
        subscribed = [self.subscribed_kw[name] for name in self.case.tariff.class_names]
        return Extended(self.problem, self.case, self.sizes, self.flows, subscribed, self._own)

    def _dispatch(
        self, case: Case, flows: Flows, subscribed_kw: tuple[float, ...] = (), own: Array | None = None
    ) -> pd.DataFrame:
        columns = dispatch_columns(self.problem, case, self.sizes, flows)
        if own is not None:
            supplies = Extended(self.problem, case, self.sizes, flows, subscribed_kw, own).supplies
            columns |= {f"{name}_kw": kw for name, kw in supplies.items()}
        return self._by_step(columns)

    def _by_step(self, columns: dict[str, Array]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.problem.horizon.time.rename("time"), copy=True)
