"""The published model as a PyPSA network, solved by HiGHS."""

from typing import Any

import numpy as np
import pypsa

import hrps_pyomo as hrps
from benchmarks.job import Case, Figures, timed
from benchmarks.peers import terms


def solve(case: Case, **settings: Any) -> Figures:
    """It knows the published model only. On any other, its cost fails the harness's check."""

    def build_and_solve() -> tuple[pypsa.Network, str]:
        network = _network(case.scenario)
        _, condition = network.optimize(
            solver_name="highs",
            solver_options=settings,
            io_api="direct",
            include_objective_constant=False,
            log_to_console=False,
        )
        return network, condition

    (network, condition), times = timed(build_and_solve)
    solved = condition == "optimal"
    return {
        **times,
        "status": "optimal" if solved else "failed",
        "error": None if solved else condition,
        "cost": 1000 * float(network.objective) if solved else None,
    }


def _network(scenario: hrps.Scenario) -> pypsa.Network:
    def sized(rating: str, size: terms.Size) -> dict[str, float]:
        return {
            f"{rating}_extendable": True,
            f"{rating}_min": size.smallest,
            f"{rating}_max": size.largest,
            "capital_cost": size.life_costs[0],
        }

    data, (years,) = scenario.data, terms.years(scenario)
    (pv,), (wind,), (power, energy) = terms.sizes(scenario).values()
    load, dt = data.load_kw / 1000, data.grid.step_minutes / 60
    network = pypsa.Network()
    network.set_snapshots(range(len(load)))
    network.snapshot_weightings["stores"] = dt
    network.snapshot_weightings["objective"] = dt * years.bill_weight
    network.add("Bus", ["site", "battery"])
    network.add("Load", "trains", bus="site", p_set=load)
    for name, size, made in (("pv", pv, data.pv_yield), ("wind", wind, data.wind_yield)):
        least = 0.0 if scenario.grid.curtailment else made
        network.add("Generator", name, bus="site", p_min_pu=least, p_max_pu=made, **sized("p_nom", size))
    # More than the site could ever exchange, as a generator needs a rating.
    ample = np.abs(load).max() + 2 * sum(min(size.largest, 1e4) for size in (pv, wind, power))
    network.add("Generator", "import", bus="site", p_nom=ample, marginal_cost=data.buy_price)
    network.add(
        "Generator", "export", bus="site", p_nom=ample, p_min_pu=-1, p_max_pu=0, marginal_cost=data.sell_price
    )
    network.add("Link", "converter", bus0="site", bus1="battery", p_min_pu=-1, **sized("p_nom", power))
    network.add("Store", "cells", bus="battery", e_cyclic=True, **sized("e_nom", energy))
    return network
