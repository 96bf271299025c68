"""Runs of one train, against figures worked by hand."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hrps_pyomo.errors import InputError
from hrps_pyomo.traction import simulate, traction_load
from tests.traction.feeds import KINETIC_KWH, line, tables

ONE_LEG = tables({"T": "A 08:00:00, B 08:02:00"})
EIGHT = 8 * 3600


def trip(settings):
    return simulate(settings).trips.iloc[0]


def test_the_power_in_each_second(tmp_path):
    kw = simulate(line(tmp_path)).load["only_kw"].to_numpy()
    # The force is 100 kN, and the speed is t m/s. The train stands at B for the 30 s before it leaves.
    up = 100 * (np.arange(20) + 0.5)
    leg = [*up, *[0] * 80, *-up[::-1]]
    np.testing.assert_allclose(kw[EIGHT : EIGHT + 270], [*leg, *[0] * 30, *leg], atol=0.01)
    assert not kw[:EIGHT].any() and not kw[EIGHT + 270 :].any()


@pytest.mark.parametrize("step", [5, 60, 900])
def test_a_step_holds_the_mean_of_its_seconds(tmp_path, step):
    settings = line(tmp_path, delay_seconds=77, train={"auxiliary_kw": 50})
    by_second = simulate(settings).load["only_kw"].to_numpy()
    by_step = simulate(settings | {"step_seconds": step}).load["only_kw"]
    np.testing.assert_allclose(by_step, by_second.reshape(-1, step).mean(axis=1), atol=1e-9)


@pytest.mark.parametrize(
    ("train", "drawn", "returned"),
    [
        ({"efficiency": 0.8}, KINETIC_KWH / 0.8, KINETIC_KWH * 0.8),
        ({"rotating_mass_share": 0.1}, KINETIC_KWH * 1.1, KINETIC_KWH * 1.1),
        ({"regenerative": False, "auxiliary_kw": 90}, KINETIC_KWH + 3, 0),
        ({"resistance": [3600, 0, 0]}, KINETIC_KWH + 1.8, KINETIC_KWH - 0.2),
        # ∫v dx over a ramp is v³/3a, and ∫v² dx is v⁴/4a.
        ({"resistance": [0, 360, 0]}, KINETIC_KWH + (8000 / 3 + 32_000) / 1e4, KINETIC_KWH - 8000 / 3e4),
        ({"resistance": [0, 0, 36]}, KINETIC_KWH + (40_000 + 640_000) / 1e5, KINETIC_KWH - 0.4),
    ],
)
def test_the_energy_of_a_run(tmp_path, train, drawn, returned):
    found = trip(line(tmp_path, ONE_LEG, train))
    assert (found.drawn_kwh, found.returned_kwh) == pytest.approx((drawn, returned), rel=1e-4)
    assert found.late_seconds == 0


def test_the_power_limit_holds_in_traction_and_in_braking(tmp_path):
    # 1,000 kW are reached at 10 m/s, after 10 s and 50 m. Then v² grows by 20 a second: 20 m/s takes 15 s
    # and (20³ − 10³) / 30 m more. Braking takes 20 s and 200 m, and the first 10 s are at the limit.
    settings = line(
        tmp_path, tables({"T": "A 08:00:00, B 08:01:00"}), {"max_power_kw": 1000, "max_speed_kmh": 72}
    )
    simulation = simulate(settings)
    found, kw = simulation.trips.iloc[0], simulation.load["only_kw"]
    assert found.late_seconds == pytest.approx(45 + (2000 - 250 - 7000 / 30) / 20 - 60, abs=0.06)
    assert (found.drawn_kwh, found.returned_kwh) == pytest.approx((KINETIC_KWH, 15_000 / 3600), rel=1e-3)
    assert (kw.max(), kw.min()) == pytest.approx((1000, -1000), rel=1e-3)


def test_a_late_train_runs_flat_out_and_shortens_its_stop(tmp_path):
    # Flat out, 2 km take 90 s: 40 s up to 40 m/s, 10 s at it, and 40 s down.
    settings = line(
        tmp_path, tables({"T": "A 08:00:00, B 08:01:40, C 08:03:40", "U": "A 09:00:00, B 09:02:00"})
    )
    simulation = simulate(settings)
    assert simulation.trips.late_seconds.tolist() == [20, 0]
    assert simulation.trips.arrival[0].strftime("%X") == "08:03:40"
    assert simulation.trips.drawn_kwh[0] == pytest.approx(5 * KINETIC_KWH)
    with pytest.warns(UserWarning) as caught:
        traction_load(settings)
    assert str(caught[0].message).startswith("1 of 2 trips cannot keep the timetable")


def test_a_short_leg_never_reaches_full_speed(tmp_path):
    simulation = simulate(line(tmp_path, tables({"T": "A 08:00:00, B 08:00:00"}, {"A": 0, "B": 0.4})))
    assert simulation.trips.late_seconds[0] == 40
    assert simulation.trips.drawn_kwh[0] == pytest.approx(KINETIC_KWH)


def test_the_feeds_own_stop_is_kept(tmp_path):
    run = simulate(line(tmp_path, tables({"T": "A 08:00:00, B 08:02:00/08:05:00, C 08:07:00"}))).trajectory(
        "T"
    )
    assert (run.speed_kmh.max(), len(run), (run.speed_kmh < 0.01).sum()) == (pytest.approx(72), 420, 180)


def test_a_slope_costs_its_height_uphill_and_returns_it_downhill(tmp_path):
    feed = tables({"up": "A 08:00:00, B 08:02:00", "down": "B 09:00:00, A 09:02:00"})
    trips = simulate(line(tmp_path, feed, heights={"km": [0.5, 1.5], "m": [100, 120]})).trips
    potential = 100_000 * 9.81 * 20 / 3.6e6
    assert trips.drawn_kwh.tolist() == pytest.approx([KINETIC_KWH + potential, KINETIC_KWH])
    assert trips.returned_kwh.tolist() == pytest.approx([KINETIC_KWH, KINETIC_KWH + potential])


def test_a_train_slows_on_a_climb_as_its_equation_says(tmp_path):
    train = {"max_power_kw": 800, "max_speed_kmh": 90, "resistance": [2000, 30, 6]}
    feed = tables({"T": "A 08:00:00, B 08:00:01"}, {"A": 0, "B": 9})
    run = simulate(line(tmp_path, feed, train, heights={"km": [3, 7], "m": [0, 160]})).trajectory("T")

    def motion(_, state):
        x, v = state
        resistance = 2000 + 30 * v + 6 * v**2 + 981_000 * 0.04 * (3000 < x < 7000)
        return v, min(1, (800_000 / max(v, 1e-9) - resistance) / 100_000, 50 * (25 - v))

    seconds = np.arange(380) + 0.5
    exact = solve_ivp(motion, (0, 380), (0, 0), t_eval=seconds, max_step=0.05).y[1]
    np.testing.assert_allclose(run.speed_kmh[:380] / 3.6, exact, atol=0.02)
    assert exact[150:].min() < 19


def test_a_train_that_cannot_climb_is_refused(tmp_path):
    with pytest.raises(InputError, match="can hardly move"):
        simulate(line(tmp_path, train={"max_power_kw": 3}, heights={"km": [0, 4], "m": [0, 40]}))


def test_power_is_shared_by_distance(tmp_path):
    # Energy is drawn evenly over the first 200 m, whose middle is at 0.1 km, and returned around 1.9 km.
    energy = simulate(line(tmp_path, ONE_LEG, substations={"far": 9, "south": -1, "north": 1.5})).energy
    assert (energy.drawn_kwh / KINETIC_KWH).tolist() == pytest.approx([0, 1.4 / 2.5, 1.1 / 2.5], abs=1e-3)
    assert (energy.returned_kwh / KINETIC_KWH).tolist() == pytest.approx([0.4 / 7.5, 0, 7.1 / 7.5], abs=1e-3)
    beyond = simulate(line(tmp_path, ONE_LEG, substations={"a": 0.5, "b": 1.5})).energy
    assert beyond[["drawn_kwh", "returned_kwh"]].to_numpy() == pytest.approx(
        KINETIC_KWH * np.eye(2), abs=1e-5
    )


def test_a_route_may_have_its_own_train(tmp_path):
    feed = tables(
        {"T": "A 08:00:00, B 08:02:00", "U": "A 09:00:00, B 09:02:00"},
        routes="route_id,route_short_name,route_type\nR,Local,2\nF,Freight,2\n",
    ) | {"trips": "route_id,service_id,trip_id\nR,S,T\nF,S,U\n"}
    trips = simulate(line(tmp_path, feed, trains={"freight": {"mass_t": 300}})).trips
    assert trips.drawn_kwh.tolist() == pytest.approx([KINETIC_KWH, 3 * KINETIC_KWH])


def test_delays_are_drawn_from_the_seed_and_keep_the_energy(tmp_path):
    settings = line(tmp_path, days=20, step_seconds=60, delay_seconds=90)
    trips = simulate(settings).trips
    delays = (trips.departure - trips.departure.dt.normalize()).dt.total_seconds() - EIGHT
    assert 0 <= delays.min() < 30 and 60 < delays.max() <= 90
    assert trips.drawn_kwh.tolist() == pytest.approx([2 * KINETIC_KWH] * 20)
    assert simulate(settings | {"start": "2026-03-05", "days": 1}).trips.departure[0] == trips.departure[3]
    assert not simulate(settings | {"seed": 1}).trips.departure.equals(trips.departure)


def test_a_weekday_of_the_reference_line(shared):
    load = simulate(shared / "cases/rail/line.toml").load.loc["2026-03-03"] * 5 / 3600
    for name, drawn, returned in (("north_kw", 5885, 1867), ("south_kw", 4400, 1185)):
        assert math.isclose(load[name].sum(), drawn - returned, rel_tol=0.05)
        assert math.isclose(load[name].clip(lower=0).sum(), drawn, rel_tol=0.05)
