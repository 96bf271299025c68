"""Small synthetic sites, by hand or drawn at random."""

from functools import cache

import numpy as np
import pandas as pd

import hrps_pyomo as hrps

TURBINE = {"power_coefficient": 0.4, "rated_speed": 12, "cut_off_speed": 25}


def series(values, start="2023-06-01", step_minutes=60, timezone="UTC"):
    index = pd.date_range(start, periods=len(values), freq=f"{step_minutes}min", tz=timezone)
    return pd.Series(np.asarray(values, dtype=float), index)


def site(load=1000, days=1, step_minutes=60, start="2023-06-01", **tables):
    """A site that buys at 0.10 per kWh for one year. A list is a value per step."""

    def laid(value):
        return series(value, start, step_minutes) if isinstance(value, list) else value

    tables = {"economics": {"years": 1}, **tables, "grid": {"buy_price": 0.1, **tables.get("grid", {})}}
    return hrps.Scenario(
        time={"start": pd.Timestamp(start).date(), "days": days, "step_minutes": step_minutes},
        load={"power": laid(load)},
        **{
            name: {key: laid(v) if key != "demand_charges" else v for key, v in t.items()}
            for name, t in tables.items()
        },
    )


def fixed_storage(power, energy, **more):
    sizes = {"min_power_kw": power, "max_power_kw": power, "min_energy_kwh": energy, "max_energy_kwh": energy}
    return {"cost_per_kwh": 0, "cost_per_kw": 0, **sizes, **more}


def random_site(seed, *, nonlinear=False, limits=True, days=None, step_minutes=None, start=None):
    """Every feature is drawn at random, with the awkward values among the choices."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    days, step = days or pick(1, 2, 3, 3, 9), step_minutes or pick(60, 60, 30)
    start = pd.Timestamp(start or pick("2024-03-30", "2024-10-26", "2024-05-30", "2024-01-08"))
    edges = [(start + pd.Timedelta(days=d)).tz_localize("Europe/Paris") for d in (0, days)]
    index = pd.date_range(*edges, freq=f"{round(60 * step)}s", inclusive="left")
    n, scale, hour = len(index), pick(1.0, 1e3, 1e3, 5e4), index.hour.to_numpy()

    load = scale * rng.random(n) * (1 + 2 * (rng.random(n) < 0.1))
    load = pick(load, load, load, load - 0.3 * scale, load * (hour > 5), np.full(n, scale), np.zeros(n))
    buy = 0.1 + 0.06 * np.sin(hour / 3) + 0.04 * rng.standard_normal(n)
    buy = pick(np.abs(buy), buy, buy - 0.07, np.where(hour < 7, 0.05, 0.2), np.round(buy, 1))
    sell = np.minimum(buy, pick(np.zeros(n), buy, buy - 0.04, np.full(n, 0.03), np.full(n, -0.02)))
    grid = {
        "buy_price": pd.Series(buy, index),
        "sell_price": pd.Series(sell, index),
        "curtailment": pick(True, False),
    }
    grid["peak_charge_per_kw_month"] = pick(0, 0, 0.05, 1.0)
    if limits:
        grid["import_limit_kw"] = pick(np.inf, np.inf, 2.0 * scale, 1.1 * scale)
        grid["export_limit_kw"] = pick(np.inf, np.inf, 0.0, 0.4 * scale)
    overrun = pick(None, None, "forbidden", "root_sum_square" if nonlinear else None)
    if overrun:
        classes = [
            {
                "name": "evening",
                "power_price_per_kw_year": 40,
                "energy_price_per_kwh": 0.01,
                "hours": ["17:00-21:00"],
            },
            {"name": "december", "power_price_per_kw_year": pick(40, 30), "months": [12]},
            {"name": "other", "power_price_per_kw_year": pick(15, 0)},
        ]
        factor = {"overrun_factor": pick(0.002, 0.04)} if overrun != "forbidden" else {}
        grid["subscription"] = {"overrun": overrun, "classes": classes, **factor}
    if nonlinear and (overrun != "root_sum_square" or pick(True, False)):
        exponent = pick(2, 2, 1.5, 3, 1)
        coefficient = 0.03 * scale ** (1 - exponent)
        grid["nonlinear"] = {"kind": "power_law", "coefficient": coefficient, "exponent": exponent}

    def bounds(unit, cap):
        low, high = pick((0, cap), (0, cap), (0, cap), (0, cap), (cap / 10, cap), (cap / 8, cap / 8), (0, 0))
        return {f"min_{unit}": low * scale, f"max_{unit}": high * scale}

    sun = np.maximum(0, np.sin((hour - 6) * np.pi / 12)) * rng.uniform(300, 1000, n)
    pv = {"irradiance": pd.Series(sun, index), "efficiency": 0.2, "cost_per_m2": pick(150, 400, 700)}
    wind = {"speed": pd.Series(rng.uniform(0, 12, n), index), "cost_per_m2": pick(600, 1500), **TURBINE}
    storage = {"cost_per_kwh": pick(5, 100, 300), "cost_per_kw": pick(30, 300)}
    storage |= bounds("energy_kwh", 10) | bounds("power_kw", pick(4, 4, 4, 0.1))
    if pick(True, True, False):
        storage |= {
            "charge_efficiency": pick(1, 0.95, 0.7),
            "discharge_efficiency": pick(1, 0.9),
            "self_discharge_per_day": pick(0, 0.002, 0.3),
            "min_soc": pick(0, 0.2),
            "wear_cost_per_kwh": pick(0, 0, 0.01),
            "power_life_years": pick(20, 7.5),
        }
    devices = {"pv": pv | bounds("area_m2", 20), "wind": wind | bounds("area_m2", 8), "storage": storage}
    return hrps.Scenario(
        time={"timezone": "Europe/Paris"}
        | ({"step_seconds": round(60 * step)} if step % 1 else {"step_minutes": step}),
        load={"power": pd.Series(load, index)},
        grid=grid,
        economics={"discount_rate": pick(0, 0.05)},
        **{name: table for name, table in devices.items() if rng.random() < 0.85},
    )


def random_study(seed, *, nonlinear=False, whole=True, several=True):
    """A random site with random datasheet units, whole units, tariffs, years and futures on top."""
    rng = np.random.default_rng([seed, 1])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(chance, **keys):
        return {key: value for key, value in keys.items() if rng.random() < chance}

    base = random_site(seed, nonlinear=nonlinear, days=pick(1, 2, 3), step_minutes=60)
    index, scale = base.data.grid.index, np.abs(base.data.load_kw).max() or 1.0
    ageing, lumpy = several and pick(True, False), whole and pick(True, True, False)

    def drawn(low, high):
        return pd.Series(rng.uniform(low, high, len(index)), index)

    def bought(cap_key):
        keys = some(0.4, replacement_share=0.6) | some(0.5 * lumpy, fixed_cost=pick(20, 300) * scale)
        return keys | some(0.2 * ("fixed_cost" in keys), **{cap_key: np.inf})

    pv = {"cost_per_kwp": pick(200, 600), "max_kwp": 4 * scale, "life_years": pick(2, 30), "dc_ac_ratio": 1.3}
    pv |= pick({"output": drawn(0, 1)}, {"irradiance": drawn(0, 1000)}) | bought("max_kwp")
    pv |= some(0.3, min_kwp=0.3 * scale, existing_kwp=0.2 * scale, losses=0.1) | some(
        ageing, degradation_per_year=0.1
    )
    diameter = np.sqrt(scale)
    curve = {"speed": [3, 8, 12, 25], "kw": [0, 0.1 * scale, 0.3 * scale, 0.3 * scale]}
    wind = {"cost_per_kw": pick(300, 900), "max_kw": 3 * scale, "rotor_diameter_m": diameter} | bought(
        "max_kw"
    )
    wind |= pick({"output": drawn(0, 1)}, {"speed": drawn(0, 14), "power_curve": curve})
    wind |= some(0.3, min_kw=0.1 * scale, existing_kw=0.05 * scale, losses=0.05)
    wind |= some(0.7 * lumpy, whole_turbines=True) | some(0.5 * ageing, degradation_per_year=0.05)
    storage = {
        "cost_per_kwh": pick(5, 30),
        "cost_per_kw": pick(10, 60),
        "energy_life_years": pick(2, 1.5, 20),
    }
    storage |= {"max_energy_kwh": 10 * scale, "max_power_kw": 4 * scale} | bought("max_energy_kwh")
    storage |= some(
        0.4, round_trip_efficiency=0.85, min_soc=0.1, wear_cost_per_kwh=0.01, min_hours=1, max_hours=3
    )
    storage |= some(0.25, reserve_kwh=0.3 * scale, self_discharge_per_day=0.05)
    storage |= some(0.25, existing_energy_kwh=0.4 * scale, existing_power_kw=0.2 * scale)
    storage |= some(0.6 * lumpy, module_kwh=pick(0.9, 0.02) * scale, module_kw=0.3 * scale)
    storage |= some(0.7 * ageing, fade_per_year=0.1)
    charges = [
        {"name": "any time", "price_per_kw": pick(1, 8), **some(0.6, ratchet=pick(0.7, 1.0))},
        {"name": "evening", "price_per_kw": 5, "hours": ["16:00-21:00"]},
        {"name": "year", "price_per_kw": 30, "per": "year", "hours": ["05:00-19:00"]},
    ]
    evening = {
        "periods": [{"value": 0.6 * scale, "hours": ["17:00-20:00"]}, {"value": pick(np.inf, 2 * scale)}]
    }
    grid = some(0.6, demand_charges=[each for each in charges if rng.random() < 0.7] or charges)
    grid |= some(0.3, import_limit_kw=evening, export_limit_kw=drawn(0, scale), fixed_charge_per_month=scale)
    grid |= pick({}, {"co2_kg_per_kwh": drawn(0, 0.5), "co2_price_per_tonne": 80}) | some(
        0.3, metering_minutes=15
    )
    changes = {f"grid.{key}": value for key, value in grid.items()}
    changes |= {
        name: table
        for name, table in (("pv", pv), ("wind", wind), ("storage", storage))
        if rng.random() < 0.85
    }
    changes |= {"economics.years": 3, "economics.salvage": pick(True, False)}
    changes |= some(0.5, **{"economics.price_growth_per_year": 0.1}) | some(
        0.6 * ageing, **{"load.growth_per_year": 0.1}
    )
    if several and pick(True, False):
        dearer = {"grid.buy_price": drawn(0.4, 0.5), "grid.peak_charge_per_kw_month": 2}
        changes["futures"] = [
            {"name": "as now", "probability": 0.5},
            {"name": "busy", "probability": 0.3, "set": {"load.power": drawn(0, 1.2 * scale)}},
            {
                "name": "dear",
                "probability": 0.2,
                "set": dearer | some(0.5, **{"economics.price_growth_per_year": 0.3}),
            },
        ]
        changes |= some(0.6, risk={"weight": pick(0.4, 1), "worst_share": pick(0.1, 0.35)})
    return base.replace(changes)


def random_metered(seed, *, nonlinear=False):
    """A random site at steps that are not whole minutes, whose meter averages several of them."""
    rng = np.random.default_rng([seed, 2])
    step_seconds, meter = [(450, 15), (450, 60), (225, 15), (200, 10), (450, 90)][rng.integers(5)]
    base = random_site(seed, nonlinear=nonlinear, days=1 + seed % 2, step_minutes=step_seconds / 60)
    changes = {
        "grid.metering_minutes": meter,
        "grid.peak_charge_per_kw_month": rng.choice([0.05, 1.0, 8.0]).item(),
    }
    if rng.random() < 0.5:  # prices that hold for many steps, so that runs of steps can be merged
        changes |= {
            "grid.buy_price": {"periods": [{"value": 0.05, "hours": ["22:00-06:00"]}, {"value": 0.15}]}
        }
        changes |= {"grid.sell_price": rng.choice([0, 0.03]).item()}
    if rng.random() < 0.4:
        changes["grid.demand_charges"] = [
            {"name": "odd", "price_per_kw": 4, "hours": ["16:07-21:00"], "ratchet": 0.8}
        ]
    return base.replace(changes)


def random_railway(seed, *, stores=2, metered=False):
    """A random site with named devices, build years, backup, grants, tax and a stress future on top."""
    rng = np.random.default_rng([seed, 3])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(chance, **keys):
        return {key: value for key, value in keys.items() if rng.random() < chance}

    base = random_metered(seed) if metered else random_site(seed, days=pick(1, 2), step_minutes=60)
    index, scale = base.data.grid.index, np.abs(base.data.load_kw).max() or 1.0
    lumpy = pick(True, False, False)

    def terms(later=([0, 2], [1], [0, 1, 3])):
        keys = some(0.5, build_years=pick(*later), cost_change_per_year=pick(-0.2, 0.1))
        keys |= some(0.3, grant_share=0.3, om_fraction_per_year=0.05, replacement_share=0.6)
        return keys | some(0.5 * lumpy, fixed_cost=pick(5, 100) * scale)

    def store(duties):
        keys = {
            "cost_per_kwh": pick(3, 30),
            "cost_per_kw": pick(5, 40),
            "energy_life_years": pick(1.5, 3, 20),
        }
        keys |= {"max_energy_kwh": 12 * scale, "max_power_kw": 3 * scale}
        keys |= some(0.4, round_trip_efficiency=pick(0.9, 0.5), min_soc=0.1, wear_cost_per_kwh=0.01)
        keys |= some(0.25, min_hours=0.5, max_hours=6, self_discharge_per_day=0.1, fade_per_year=0.1)
        keys |= some(0.2, existing_energy_kwh=0.4 * scale, existing_power_kw=0.2 * scale)
        keys |= some(0.4 * lumpy, module_kwh=0.7 * scale)
        if duties:
            backup = {"backup_minutes": pick(20, 60, 150), "backup_share": pick(1, 0.4)}
            backup |= {"self_discharge_per_day": 0.1} if backup["backup_minutes"] == 60 else {}
            return keys | backup | some(0.3, reserve_kwh=0.2 * scale) | terms(later=([0, 2],))
        return keys | terms()

    def link(kind):
        keys = {"kind": kind, "cost_per_kw": pick(2, 30, 300), "max_kw": 4 * scale, "life_years": pick(2, 40)}
        return keys | some(0.5 * lumpy, module_kw=0.25 * scale) | some(0.15, min_kw=0.1 * scale) | terms()

    canopy = {
        "kind": "pv",
        "output": pd.Series(rng.random(len(index)), index),
        "cost_per_kwp": pick(100, 1500),
    }
    canopy |= {"max_kwp": 2 * scale} | some(0.4, dc_ac_ratio=1.4, degradation_per_year=0.1, life_years=2)
    mast = {
        "kind": "wind",
        "output": pd.Series(rng.random(len(index)), index),
        "cost_per_kw": 900,
        "max_kw": scale,
    }
    devices = some(0.5, canopy=canopy | some(0.3, existing_kwp=0.2 * scale) | terms())
    devices |= some(0.2, **{"north mast": mast | terms()})
    devices |= some(0.5, feeder=link("reinforcement"), inverter=link("inverter"))
    changes = {"storage": pick(None, store(False), store(False), store(True)) if stores else None}
    if stores > (changes["storage"] is not None) and pick(True, False):
        devices["<b>long</b> store"] = {"kind": "storage"} | store(pick(True, False, False))
    changes |= {"grid.import_limit_kw": pick(0.4, 0.8) * scale} if "feeder" in devices else {}
    changes |= {"grid.export_limit_kw": pick(0, 0.1) * scale} if "inverter" in devices else {}
    changes |= {f"devices.{name}": table for name, table in devices.items()}
    economics = some(0.4, tax_rate=0.3, depreciation_years=pick(2, 10), price_index=[1.0, 0.7, 1.4])
    changes |= {f"economics.{key}": value for key, value in (economics | {"years": 4}).items()}
    changes |= some(0.3, **{"load.growth_per_year": 0.1})
    stress = {"load.power": 1.1 * pd.Series(base.data.load_kw, index)}
    stress |= {"devices.canopy.output": 0} if "canopy" in devices else {}
    futures = [{"name": "usual", "probability": 1}, {"name": "stress", "probability": 0, "set": stress}]
    return base.replace(changes | some(0.3, futures=futures))


@cache
def full_site(kind):
    """Two days across a month's end, on which all four sizes pay: "published", "real" or "nonlinear"."""
    rng, hour = np.random.default_rng(5), np.arange(48) % 24
    load = 600 + 1500 * np.isin(hour, (7, 8, 17, 18)) + 300 * rng.random(48)
    sun = 800 * np.maximum(0, np.sin((hour - 6) * np.pi / 12)) * rng.uniform(0.5, 1, 48)
    grid = {"buy_price": np.where(hour < 6, 0.06, 0.18).tolist(), "sell_price": 0.01, "curtailment": False}
    pv = {"irradiance": sun.tolist(), "efficiency": 0.2, "cost_per_m2": 450}
    wind = {"speed": rng.uniform(2, 10, 48).tolist(), "cost_per_m2": 650, **TURBINE}
    storage = {"cost_per_kwh": 200, "cost_per_kw": 200}
    economics = {"years": 20}
    if kind != "published":
        load[[3, 27]] = -400
        storage |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.9, "wear_cost_per_kwh": 0.005}
        storage |= {"min_soc": 0.2, "self_discharge_per_day": 0.02, "energy_life_years": 15}
        classes = [
            {"name": "evening", "power_price_per_kw_year": 10, "hours": ["17:00-21:00"]},
            {"name": "other", "power_price_per_kw_year": 5, "energy_price_per_kwh": 0.01},
        ]
        grid |= {"curtailment": True, "import_limit_kw": 150, "export_limit_kw": 100}
        grid |= {
            "peak_charge_per_kw_month": 0.05,
            "subscription": {"overrun": "forbidden", "classes": classes},
        }
        economics["discount_rate"] = 0.03
    if kind == "nonlinear":
        grid["subscription"] = {"overrun": "root_sum_square", "overrun_factor": 0.004, "classes": classes}
        grid["nonlinear"] = {"kind": "power_law", "coefficient": 3e-4, "exponent": 1.5}
    tables = {"grid": grid, "pv": pv, "wind": wind, "storage": storage, "economics": economics}
    return site(load.tolist(), days=2, start="2023-05-31", **tables)
