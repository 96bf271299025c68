"""Functions for `extend=`, each of which strains another shortcut. `kw` is the site's scale."""

import pyomo.environ as pyo

from hrps_pyomo.models import add_cost, add_size, add_supply


def generator(model, kw=1000.0, price=0.2):
    model.diesel_kw = pyo.Var(model.steps, bounds=(0, 0.4 * kw))
    add_supply(model, "diesel", model.diesel_kw)
    add_cost(model, "fuel", sum(price * model.dt * model.diesel_kw[t] for t in model.steps))


def sized_generator(model, kw=1000.0, price=0.2, **terms):
    size = add_size(model, "diesel_kw", cost=300, **terms)
    model.burnt_kw = pyo.Var(model.steps, bounds=(0, None))
    model.rating = pyo.Constraint(model.steps, rule=lambda m, t: m.burnt_kw[t] <= size)
    add_supply(model, "diesel", model.burnt_kw)
    add_cost(model, "fuel", sum(price * model.dt * model.burnt_kw[t] for t in model.steps))


def cheap_generator(model, kw=1000.0):
    generator(model, kw, 0.08)


def quiet_nights(model, kw=1000.0):
    nights = [t for t in model.steps if model.time[t].hour < 4]
    model.quiet = pyo.Constraint(nights, rule=lambda m, t: m.import_kw[t] <= 0.3 * kw)


def no_exports(model, kw=1000.0):
    for t in model.steps:
        model.export_kw[t].fix(0)


def depot(model, kw=1000.0):
    """A further load, far above the trains', that takes a given energy on each evening."""
    evenings = [t for t in model.steps if model.time[t].hour >= 20]
    model.depot_kw = pyo.Var(evenings, bounds=(0, None))
    add_supply(model, "depot", {t: -model.depot_kw[t] for t in evenings})
    model.charged = pyo.ConstraintList()
    for day in sorted({model.time[t].date() for t in evenings}):
        taken = sum(model.dt * model.depot_kw[t] for t in evenings if model.time[t].date() == day)
        model.charged.add(taken == 30 * kw)


def gentle_store(model, kw=1000.0):
    """Rows on the sizes and the store's flows, and a cost on a size."""
    model.slow = pyo.Constraint(model.steps, rule=lambda m, t: m.charge_kw[t] <= 0.2 * m.storage_energy_kwh)
    model.noon = pyo.Constraint(
        [t for t in model.steps if model.time[t].hour == 12],
        rule=lambda m, t: m.stored_kwh[t] >= 0.6 * m.storage_energy_kwh,
    )
    model.land = pyo.Constraint(expr=model.pv_area_m2 + 2 * model.wind_area_m2 <= 8 * kw)
    spilled = sum(model.dt * model.spilled_kw[t] for t in model.steps)
    add_cost(model, "levy", 0.01 * spilled + 0.002 * model.pv_area_m2 + 3)


def buyer(model, kw=1000.0):
    """An income that only a row holds back."""
    model.sold_kw = pyo.Var(model.steps)
    model.orders = pyo.Constraint(model.steps, rule=lambda m, t: (0, m.sold_kw[t], 0.5 * kw))
    add_supply(model, "buyer", {t: -model.sold_kw[t] for t in model.steps})
    add_cost(model, "sales", -sum(0.15 * model.dt * model.sold_kw[t] for t in model.steps))


ALL = (cheap_generator, quiet_nights, no_exports, depot, gentle_store, buyer)
