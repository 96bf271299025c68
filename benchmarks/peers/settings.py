"""The quickest solver and settings found for each peer and case."""

from typing import Any

_PIQP = ("PIQP", {"solver": "PIQP"})
_CLARABEL = {
    "solver": "CLARABEL",
    "direct_solve_method": "qdldl",
    "iterative_refinement_enable": False,
    "tol_gap_rel": 1e-7,
    "tol_feas": 1e-7,
}

_RAIL = ("wayside", "wayside_energy", "wayside_week", "backup", "finance", "rivals", "two_stores", "stress")
CVXPY: dict[str, tuple[str, dict[str, Any]]] = {
    "paper": _PIQP,
    "nonlinear": _PIQP,
    "realistic": _PIQP,
    "subscription": ("Clarabel", _CLARABEL),  # PIQP has no cones
    "next/site": _PIQP,
    "next/us_tariff": _PIQP,
    "next/demand": ("Clarabel", _CLARABEL),  # PIQP 0.7.0 crashes on the whole year
    "next/whole_units": ("HiGHS", {"solver": "HIGHS", "mip_rel_gap": 1e-7}),
    "next/futures": _PIQP,
    "next/risk": _PIQP,
    "next/lifetime": _PIQP,
    "slow/hourly_charges": ("Clarabel", _CLARABEL),
    **dict.fromkeys((f"rail/{case}" for case in _RAIL), ("Clarabel", _CLARABEL)),
    "rail/reinforce": ("HiGHS", {"solver": "HIGHS", "mip_rel_gap": 1e-7}),
}
PYPSA = {
    "solver": "hipo",
    "run_crossover": "off",
    "hipo_system": "augmented",
    "hipo_ordering": "amd",
    "parallel": "off",
}
# The runners-up: each with its case, its module, its title and its settings.
TRIALS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "trial-clarabel": ("paper", "with_cvxpy", "CVXPY with Clarabel, as it comes", {"solver": "CLARABEL"}),
    "trial-hipo": (
        "paper",
        "with_pypsa",
        "PyPSA with HiPO, as it comes",
        {"solver": "hipo", "run_crossover": "off"},
    ),
    **{
        f"clarabel-{case.rpartition('/')[2]}": (case, "with_cvxpy", "CVXPY with Clarabel, tuned", _CLARABEL)
        for case in ("paper", "realistic", "next/site", "next/us_tariff", "next/lifetime")
    },
    **{f"piqp-{case}": (f"rail/{case}", "with_cvxpy", "CVXPY with PIQP", _PIQP[1]) for case in _RAIL},
}
