"""The ways in which GTFS lets a feed give its days, times, stops and distances."""

import shutil
import zipfile

import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.traction import feed as feed_module
from hrps_pyomo.traction import simulate
from tests.traction.feeds import KINETIC_KWH, LOCAL, STOPS, line, place, tables


def run(folder, feed=None, **settings):
    return simulate(line(folder, feed, **{"step_seconds": 60, **settings}))


def departures(simulation):
    return simulation.trips.departure.dt.strftime("%d %H:%M%z").str.removesuffix("+0000").tolist()


def km(simulation):
    return {name.split()[0]: round(value, 2) for name, value in simulation.stops.items()}


def codes(simulation):
    return {each.code for each in simulation.warnings} - {"straight_distances"}


@pytest.mark.parametrize("inner", ["", "feed/"])
def test_a_zip_reads_as_its_folder_does(tmp_path, inner):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in tables().items():
            archive.writestr(f"{inner}{name}.txt", text)
            archive.writestr(f"__MACOSX/{inner}._{name}.txt", b"\0\5")
    assert run(tmp_path, gtfs=tmp_path / "feed.zip").load.equals(run(tmp_path).load)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ", ").rstrip(),
        lambda text: text.replace(",\n", "\n") + "\n\n",
        lambda text: text.replace("08:", "8:").replace(",", ";").replace(".", ","),
        lambda text: "".join('"' + row.replace(",", '","') + '"\n' for row in text.splitlines()),
        lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    ],
    ids=["Windows", "spaces", "short rows", "semicolons", "quotes", "rows in any order"],
)
def test_a_feed_reads_the_same_however_it_is_saved(tmp_path, saved, monkeypatch):
    expected = run(tmp_path).load
    monkeypatch.setattr(feed_module, "_BLOCK_BYTES", 130)
    assert run(tmp_path, {name: saved(text) for name, text in tables().items()}).load.equals(expected)


def test_weekdays_and_their_exceptions(tmp_path):
    feed = tables(calendar_dates="service_id,date,exception_type\nS,20260304,2\nS,20260308,1\n")
    feed["calendar"] = feed["calendar"].replace("1,1,1,1,1,1,1", "1,0,1,1,1,0,0")
    simulation = run(tmp_path, feed, days=7)
    assert departures(simulation) == ["02 08:00", "05 08:00", "06 08:00", "08 08:00"]
    assert codes(simulation) == {"days_without_trips"}


def test_calendar_dates_alone(tmp_path):
    feed = tables(
        calendar=None, calendar_dates="service_id,date,exception_type\nS,20260302,1\nS,20260304,1\n"
    )
    assert departures(run(tmp_path, feed, days=3)) == ["02 08:00", "04 08:00"]


def test_frequencies_replace_the_trips_own_time_and_stop_before_their_end(tmp_path):
    rows = "trip_id,start_time,end_time,headway_secs\nT,06:00:00,06:20:00,600\nT,06:20:00,07:00:00,1800\n"
    assert departures(run(tmp_path, tables(frequencies=rows))) == [
        "02 06:00",
        "02 06:10",
        "02 06:20",
        "02 06:50",
    ]


@pytest.mark.parametrize("arrival", ["24:01:00", "00:01:00"])
def test_times_past_midnight_fall_on_the_next_day(tmp_path, arrival):
    feed = tables({"T": f"A 23:59:00, B {arrival}", "U": "A 49:00:00, B 49:02:00"})
    simulation = run(tmp_path, feed)
    assert departures(simulation) == ["02 01:00", "02 23:59"]
    assert ("past_midnight" in codes(simulation)) == (arrival < "24")
    # The day opens with the braking of the train that left the evening before.
    assert simulation.load["only_kw"].iloc[[0, -1]].tolist() == pytest.approx(
        [-60 * KINETIC_KWH, 60 * KINETIC_KWH]
    )


@pytest.mark.parametrize(
    ("start", "hours", "expected"),
    [
        ("2026-03-29", 23, ["29 00:30+0100", "29 08:00+0200"]),
        ("2026-10-25", 25, ["25 02:30+0200", "25 08:00+0100"]),
    ],
)
def test_times_count_from_noon_less_twelve_hours_when_the_clocks_change(tmp_path, start, hours, expected):
    feed = tables({"T": LOCAL, "U": "A 01:30:00, B 01:32:00"}, zone="Europe/Paris")
    simulation = run(tmp_path, feed, start=start)
    assert (departures(simulation), len(simulation.load)) == (expected, hours * 60)


def test_a_stop_with_no_time_takes_one_by_distance(tmp_path):
    stops = {"A": 0, "B": 1, "C": 4}
    timed = run(tmp_path, tables({"T": "A 08:00:00, B 08:02:00, C 08:08:00"}, stops)).load
    blank = run(tmp_path, tables({"T": "A 08:00:00, B -, C 08:08:00"}, stops)).load
    assert blank.to_numpy() == pytest.approx(timed.to_numpy(), abs=0.01)


def test_a_train_does_not_stop_where_nobody_may_board_or_alight(tmp_path):
    rows = "T,08:00:00,08:00:00,A,1,0,1\nT,08:02:00,08:02:00,B,2,1,1\nT,08:03:40,08:03:40,C,3,1,0\n"
    header = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type\n"
    assert run(tmp_path, tables(stop_times=header + rows)).trips.drawn_kwh[0] == pytest.approx(KINETIC_KWH)


BOTH_WAYS = {"T": "A1 08:00:00, B1 08:02:30, C1 08:04:30", "U": "C2 09:00:00, B2 09:02:30, A2 09:04:30"}
PLATFORMS = {f"{name}{side}": (at, side / 100) for name, at in STOPS.items() for side in (1, 2)}


@pytest.mark.parametrize("given", ["A", "A1", "a station", "A2 Street"])
def test_platforms_belong_to_their_parent_station(tmp_path, given):
    rows = [f"{name},{name} Street,{place(at)},{name[0]}\n" for name, at in PLATFORMS.items()]
    rows += [f"{name},{name} Station,{place(at)},\n" for name, at in STOPS.items()]
    feed = tables(BOTH_WAYS) | {
        "stops": "stop_id,stop_name,stop_lat,stop_lon,parent_station\n" + "".join(rows)
    }
    simulation = run(tmp_path, feed, stops={given: 0})
    assert (km(simulation), len(simulation.trips), codes(simulation)) == (STOPS, 2, set())


def test_platforms_with_no_parent_are_placed_by_their_coordinates(tmp_path):
    simulation = run(tmp_path, tables(BOTH_WAYS, PLATFORMS), stops={"A1": 0})
    assert km(simulation) == {name: at for name, (at, _) in PLATFORMS.items()}
    assert simulation.trips.drawn_kwh.tolist() == pytest.approx([2 * KINETIC_KWH] * 2)


@pytest.mark.parametrize("metres_in_unit", [1, 1000, 1609.344, 0.3048])
def test_distances_in_any_unit(tmp_path, metres_in_unit):
    a, b, c = (each / metres_in_unit for each in (500, 3000, 5200))
    simulation = run(tmp_path, tables({"T": f"A 08:00:00 {a}, B 08:03:00 {b}, C 08:06:00 {c}"}))
    assert (km(simulation), simulation.warnings) == ({"A": 0, "B": 2.5, "C": 4.7}, ())


def test_without_distances_the_shape_gives_them(tmp_path):
    assert [each.code for each in run(tmp_path).warnings] == ["straight_distances"]
    points = "".join(f"P,{place(at)},{i}\n" for i, at in enumerate([-1, 0, (1, 0.75), 2, 5]))
    feed = tables(shapes="shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n" + points)
    feed["trips"] = "route_id,service_id,trip_id,shape_id\nR,S,T,P\n"
    assert km(run(tmp_path, feed)) == {"A": 0, "B": 2.5, "C": 4.5}


def test_stops_with_no_coordinates_need_their_km(tmp_path):
    feed = tables(stops=dict.fromkeys(STOPS, 0))
    assert run(tmp_path, feed, stops=STOPS).trips.drawn_kwh[0] == pytest.approx(2 * KINETIC_KWH)
    with pytest.raises(InputError, match="to place 'B Street', 'C Street'"):
        run(tmp_path, feed)


@pytest.mark.parametrize(
    ("given", "substation", "expected", "warned"),
    [
        ({"C": 0}, 2, [4, 2, 0], set()),
        ({"A": 30}, 28, [30, 28, 26], set()),
        ({"A": 10, "B": 12.2}, 11, [10, 12.2, 14.2], set()),
        ({"A": 4.4, "C": 0}, 2, [4.4, 2.2, 0], set()),
        ({"A": 0, "C": 8}, 2, [0, 4, 8], {"distances_differ"}),
        ({"B": 2}, 2, [0, 2, 4], {"direction_guessed"}),
    ],
)
def test_the_given_stops_place_the_others(tmp_path, given, substation, expected, warned):
    simulation = run(tmp_path, stops=given, substations={"only": substation})
    assert [km(simulation)[name] for name in "ABC"] == expected
    assert codes(simulation) - {"late_trips"} == warned


def test_other_trips_fill_the_line_and_lengthen_it(tmp_path):
    trips = {
        "fast": "A 08:00:00, D 08:09:00",
        "slow": "D 09:00:00, C 09:03:00, B 09:06:00",
        "on": "E 10:00:00, D 10:03:00",
    }
    simulation = run(tmp_path, tables(trips, STOPS | {"D": 6, "E": 8}))
    assert (km(simulation), codes(simulation)) == ({"A": 0, "B": 2, "C": 4, "D": 6, "E": 8}, set())


def test_a_trip_counts_only_while_it_is_on_the_line(tmp_path):
    trips = {
        "main": LOCAL,
        "branch": "A 09:00:00, B 09:02:30, X 09:04:30",
        "nonstop": "X 10:00:00, A 10:03:40",
        "elsewhere": "X 11:00:00, Y 11:02:00",
    }
    feed = tables(trips, STOPS | {"X": (2, 2), "Y": (2, 4)})
    simulation = run(tmp_path, feed, stops={"A": 0, "C": 4})
    assert (km(simulation), codes(simulation)) == (STOPS, {"trips_leave_line", "trips_elsewhere"})
    energy = simulation.trips[["drawn_kwh", "returned_kwh"]].to_numpy() / KINETIC_KWH
    assert energy.round(3).tolist() == [[2, 2], [1, 1], [0, 1]]
    assert km(run(tmp_path, feed, stops={"A": 0, "X": 4})) == {"A": 0, "B": 2, "X": 4, "Y": 6}


def national():
    """Two routes are called S1, of which one is a bus, and a third railway runs far away."""
    feed = tables({"T": LOCAL, "bus": LOCAL, "far": "X 08:00:00, Y 08:02:00"}, STOPS | {"X": 300, "Y": 302})
    return feed | {
        "routes": "route_id,route_short_name,route_long_name,route_type\n"
        "7,S1,Harbour,109\n8,S1,,3\n9,S2,,2\n",
        "trips": "route_id,service_id,trip_id\n7,S,T\n8,S,bus\n9,S,far\n",
    }


@pytest.mark.parametrize("routes", [["S1"], [7], "harbour", None])
def test_one_route_of_a_national_feed(tmp_path, routes):
    simulation = run(tmp_path, national(), routes=routes)
    assert simulation.trips.trip_id.tolist() == ["T"]
    assert codes(simulation) == (set() if routes else {"trips_elsewhere"})


def test_faults_in_other_routes_do_not_matter(tmp_path):
    feed = national()
    feed["stop_times"] += "bus,noon,noon,nowhere,last,\n"
    assert len(run(tmp_path, feed, routes=["S1"]).trips) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"routes": ["Locl"]}, "no route 'Locl'. The nearest are 'Local'"),
        ({"trains": {"Locl": {}}}, "trains: there is no route 'Locl'"),
        ({"stops": {"B Stret": 0}}, "no stop 'B Stret'. The nearest on these routes are 'B Street'"),
        ({"stops": {"A": 0, "B": 5, "C": 4}}, "'B Street' and 'C Street' are not in the order"),
        (
            {"start": "2029-01-10"},
            "on 2029-01-10. The nearest days with trips are 2026-12-29, 2026-12-30, 2026-12-31",
        ),
        ({"start": "2026-12-30", "days": 3}, "no trip of these routes on 2027-01-01"),
        ({"dwel_seconds": 1}, "dwel_seconds is not a key; the nearest are 'dwell_seconds'"),
        ({"train": {"mass_t": 220_000}}, "train.mass_t should be less than or equal to 30000, not 220000"),
        ({"train": {"days": 2}}, "move it above the first table"),
        ({"train": {"resistance": [1, 2]}}, "three numbers"),
        ({"step_seconds": 7}, "does not divide an hour"),
        ({"step_seconds": 1, "days": 3000}, "past the limit"),
        ({"substations": {}}, "substations is empty"),
        ({"substations": {"a": 1, "b": 1}}, "the same km"),
        ({"heights": {"km": [0, 1], "m": [0, 900]}}, "heights: the slope after km 0 is 90%"),
        ({"timezone": "Paris"}, 'did you mean "Europe/Paris"'),
        ({"gtfs": "absent.zip"}, "there is no absent.zip"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(tmp_path, settings, message):
    with pytest.raises(InputError) as refusal:
        run(tmp_path, **settings)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        (tables(routes=None), "has no routes.txt"),
        (tables(calendar=None), "neither calendar.txt nor calendar_dates.txt"),
        (tables(calendar=tables()["calendar"].replace("S,1", "S,yes")), "monday is 'yes'"),
        (tables(agency=None), "Set timezone"),
        (tables() | {"trips": "route_id,trip_id\nR,T\n"}, "trips.txt has no column service_id"),
        (tables({"T": "A 8h00, B 08:02:00"}), "arrival_time is '8h00' where trip_id is 'T'"),
        (tables({"T": "A -, B 08:02:00"}), "no time at its first or last stop"),
        (tables({"T": "A -, B -"}), "no time at its first or last stop"),
        (tables({"T": "A 08:09:00, B 08:02:00"}), "go backwards"),
        (tables({"T": "A 08:00:00, Z 08:02:00"}), "calls at 'Z'"),
        (
            tables(frequencies="trip_id,start_time,end_time,headway_secs\nT,06:00:00,07:00:00,0\n"),
            "a headway",
        ),
    ],
)
def test_a_bad_feed_is_refused_with_its_fault(tmp_path, feed, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, feed)


def test_a_feed_that_is_too_large_or_damaged(tmp_path, monkeypatch):
    packed = shutil.make_archive(tmp_path / "feed", "zip", line(tmp_path)["gtfs"])
    (cut := tmp_path / "cut.zip").write_bytes((tmp_path / "feed.zip").read_bytes()[:300])
    with pytest.raises(InputError, match="Download the feed again"):
        run(tmp_path, gtfs=cut)
    monkeypatch.setattr(feed_module, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="past the limit"):
        run(tmp_path, gtfs=packed)


def test_a_circle_is_cut_open_after_its_last_stop(tmp_path):
    square = {"A": 0, "B": 2, "C": (2, 2), "D": (0, 2)}
    simulation = run(tmp_path, tables({"T": f"{LOCAL}, D 08:07:30, A 08:09:30"}, square))
    assert (km(simulation), codes(simulation)) == ({"A": 0, "B": 2, "C": 4, "D": 6}, {"trips_leave_line"})
