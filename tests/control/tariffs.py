"""A synthetic load with rush hours, and a grid table for each kind of ceiling."""

EVENINGS = {"hours": ["17:00-21:00"]}
_CLASSES = [
    {"name": "evening", "power_price_per_kw_year": 200, **EVENINGS},
    {"name": "other", "power_price_per_kw_year": 120},
]
TARIFFS = {
    "peak": {"peak_charge_per_kw_month": 10},
    "overlapping": {
        "demand_charges": (
            {"name": "any time", "price_per_kw": 4},
            {"name": "evenings", "price_per_kw": 8, **EVENINGS},
        ),
        "fixed_charge_per_month": 900,
    },
    "ratchet": {"demand_charges": ({"name": "any time", "price_per_kw": 10, "ratchet": 0.9},)},
    "yearly": {"demand_charges": ({"name": "yearly", "price_per_kw": 100, "per": "year"},)},
    "flexible": {"import_limit_kw": {"periods": [{"value": 1500, **EVENINGS}, {"value": float("inf")}]}},
    "ban": {"subscription": {"overrun": "forbidden", "classes": _CLASSES}},
    "overruns": {"subscription": {"overrun": "root_sum_square", "overrun_factor": 0.04, "classes": _CLASSES}},
    "curved": {
        "nonlinear": {"kind": "power_law", "coefficient": 3e-3, "exponent": 1.5},
        "co2_kg_per_kwh": 0.3,
        "co2_price_per_tonne": 80,
    },
}


def rushes(**calendar):
    return {
        "periods": [{"value": 3000, "hours": ["07:00-09:00", "18:00-19:00"], **calendar}, {"value": 1000}]
    }
