"""Words and units for the columns and keys that plots and the report show."""

import re

# Each name's words and unit; ¤ stands for the currency.
COLUMNS = {
    "pv_area_m2": ("PV area", "m²"),
    "wind_area_m2": ("Wind swept area", "m²"),
    "storage_power_kw": ("Storage power", "kW"),
    "storage_energy_kwh": ("Storage energy", "kWh"),
    "pv_kwp": ("PV", "kWp"),
    "turbines": ("New turbines", ""),
    "storage_modules": ("New energy modules", ""),
    "power_modules": ("New power modules", ""),
    "load_kw": ("Train load", "kW"),
    "pv_kw": ("PV", "kW"),
    "wind_kw": ("Wind", "kW"),
    "spilled_kw": ("Spilled", "kW"),
    "charge_kw": ("Charge", "kW"),
    "discharge_kw": ("Discharge", "kW"),
    "stored_kwh": ("Stored", "kWh"),
    "import_kw": ("Import", "kW"),
    "export_kw": ("Export", "kW"),
    "grid_kw": ("Import − export", "kW"),
    "storage_kw": ("Discharge − charge", "kW"),
    "buy_price": ("Buying price", "¤/kWh"),
    "delivery_price": ("Delivery price", "¤/kWh"),
    "sell_price": ("Selling price", "¤/kWh"),
    "total_cost": ("Total cost", "¤"),
    "lower_bound": ("Lower bound", "¤"),
    "baseline_cost": ("Cost with nothing built", "¤"),
    "gap": ("Gap", "¤"),
    "npv": ("Net present value", "¤"),
    "expected_npv": ("Expected net present value", "¤"),
    "investment": ("Investment", "¤"),
    "kept_cost": ("Total cost under the controller", "¤"),
    "kept_saving": ("Saving under the controller", "¤"),
    "steps_over_limit": ("Steps over a grid limit", ""),
    "chance_of_loss": ("Chance of a loss", ""),
    "relative_cost": ("Total cost over the cheapest run's", ""),
    "rounds": ("Rounds", ""),
    "seconds": ("Time", "s"),
}
# The unit that the end of a scenario key gives away; the first match wins.
_ENDINGS = {
    "_per_kw_month": "¤/kW a month",
    "_per_kw_year": "¤/kW a year",
    "_per_month": "¤ a month",
    "_per_tonne": "¤/t",
    "_kg_per_kwh": "kg/kWh",
    "_per_kwp": "¤/kWp",
    "fixed_cost": "¤",
    "_per_kwh": "¤/kWh",
    "_per_kw": "¤/kW",
    "_per_m2": "¤/m²",
    "_price": "¤/kWh",
    "_kwp": "kWp",
    "_kwh": "kWh",
    "_kw": "kW",
    "_m2": "m²",
    "_m": "m",
    "_speed": "m/s",
    "_minutes": "min",
    "_seconds": "s",
    "_hours": "h",
    "years": "years",
    "days": "days",
    "air_density": "kg/m³",
    "tilt": "degrees",
    "azimuth": "degrees",
}


def unit_of(name: str, currency: str) -> str:
    """The unit of a column or scenario key; empty for a pure number."""
    # A named device's size is such as "feeder.kw", and a purchase such as "storage.power_kw.year_8".
    last = "_" + re.sub(r"\.year_\d+$", "", name).rpartition(".")[2]
    by_ending = next((unit for ending, unit in _ENDINGS.items() if last.endswith(ending)), "")
    return (COLUMNS[name][1] if name in COLUMNS else by_ending).replace("¤", currency)


def label_of(name: object, currency: str = "currency") -> str:
    """Such as "Total cost (EUR)". A scenario key stays as it is written."""
    name = str(name)
    words, unit = COLUMNS[name][0] if name in COLUMNS else name, unit_of(name, currency)
    return f"{words} ({unit})" if unit else words
