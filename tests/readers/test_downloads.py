"""Synthetic downloads of markets and weather services: short days, parts of light, plants' notes."""

import re
import tomllib

import numpy as np
import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.series import FileSeries, Quantity
from hrps_pyomo.series.inspection import inspect_file
from tests.readers.helpers import assert_same, grid, lay, read, saved_again, series, text, tidy, write

SUN = Quantity.IRRADIANCE
SHORT_DAY = series("2024-03-31", days=1, minutes=60)


def line_of(folder, content, key):
    document, _ = inspect_file(write(folder, content), "UTC")
    (line,) = [each["line"] for each in document["series"] if (each.get("line") or "").startswith(key)]
    return tomllib.loads(line)[key]


def across(values):
    return f"Prices for 31/03/2024\n;{';'.join(map(str, range(1, 24)))}\nSpain (kW);{';'.join(values)}\n"


@pytest.mark.parametrize(
    "content",
    [
        across(map(str, SHORT_DAY)),
        "date,hour,kW\n" + "".join(f"2024-03-31,{i},{v}\n" for i, v in enumerate(SHORT_DAY, 1)),
        "date,period,kW\n" + "".join(f"2024-03-31,{i},{v}\n" for i, v in enumerate(SHORT_DAY)),
        f"date,{','.join(f'H{i}' for i in range(1, 24))}\n2024-03-31,{','.join(map(str, SHORT_DAY))}\n",
    ],
    ids=["across", "from 1", "from 0", "a day in a row"],
)
def test_a_day_of_23_periods(tmp_path, content):
    assert_same(read(tmp_path, content, unit="kW"), SHORT_DAY)


def test_clock_hours_of_a_short_day_stay_clock_hours(tmp_path):
    assert_same(
        read(tmp_path, text(SHORT_DAY, "date,hour,kW", lambda t, _, v: f"{t:%F},{t.hour},{v}")), SHORT_DAY
    )


def test_a_fault_in_the_last_block_cites_a_line_of_the_file(tmp_path):
    with pytest.raises(InputError, match=r"'oops' at line [23] "):
        read(tmp_path, across(["oops", *["1"] * 22]).rstrip(), column="Spain")


@pytest.mark.parametrize("form", ["%d%m%Y;%H:%M", "%m%d%Y;%H:%M", "%d%m%Y %H:%M", "%d%m%Y%H%M"])
@pytest.mark.parametrize("start", ["2024-01-08", "2019-12-18"])
def test_eight_digits_with_the_year_last(tmp_path, form, start):
    truth = series(start, days=6, minutes=60)
    content = text(truth, "Datum;" + "Zeit;" * (";" in form) + "kW", lambda t, _, v: f"{t:{form}};{v}")
    assert_same(read(tmp_path, content), truth)
    if ";" in form:
        assert_same(read(tmp_path, re.sub("(?m)^0", "", content)), truth)


def test_seconds_since_1970_are_not_a_date_with_the_year_last(tmp_path):
    truth = series("2024-01-14", days=1, minutes=10)["2024-01-14 01:00":"2024-01-14 06:00"]
    assert str(truth.index[-1].timestamp()).startswith("170520")
    assert_same(read(tmp_path, text(truth, "time,kW", lambda t, _, v: f"{t.timestamp():.0f},{v}")), truth)


@pytest.mark.parametrize("marker", ["<begin data>", "[Data]", "BEGIN_DATA", "# data", "-END HEADER-"])
@pytest.mark.parametrize("between", [",", ";", "\t", "   "])
def test_a_marker_under_the_headings(tmp_path, marker, between):
    truth = series(minutes=60)
    headings = between.join(["Date", "Time", "load_kW", "Temp"])
    content = text(
        truth, f"{headings}\n{marker}", lambda t, _, v: between.join([f"{t:%F}", f"{t:%R}", str(v), "3"])
    )
    assert_same(read(tmp_path, content, column="load_kW"), truth)


def test_a_price_headed_mw(tmp_path):
    truth = series()
    caiso = text(truth, "INTERVALSTARTTIME_GMT,NODE_ID,MW", lambda t, _, v: f"{t.isoformat()},A,{v}")
    assert line_of(tmp_path, caiso, "buy_price")["unit"] == "USD/MWh"
    samples = read(tmp_path, tidy(truth, "MW"), Quantity.PRICE, column="MW", unit="EUR/MWh")
    assert samples.unit.name == "EUR/MWh"
    assert "says MW, but" in samples.warnings[0]
    with pytest.raises(InputError, match="not a unit of price"):
        read(tmp_path, tidy(truth, "load (MW)"), Quantity.PRICE, column="load", unit="EUR/MWh")


@pytest.mark.parametrize(
    "note",
    [
        '"DC System Size (kW)","250"',
        "DC System Size (kW):,250",
        "Installed capacity: 0.25 MW,",
        "Peak power [kWp],250",
    ],
)
def test_a_plants_size_and_losses_in_the_notes(tmp_path, note):
    truth = series()
    content = f"{note}\nSystem Losses (%),14.08\n\n" + tidy(truth, "AC System Output (W)")
    for saved in saved_again(content):
        samples = read(tmp_path, saved, Quantity.OUTPUT)
        assert samples.unit.convert(samples.values, 1800) == pytest.approx(truth.to_numpy() / 250_000)
        assert samples.losses == pytest.approx(0.1408)
    assert line_of(tmp_path, content, "output")
    by_hand = write(tmp_path, content, unit="W/kW", scale=1 / 250)
    assert lay(by_hand, grid(minutes=30), Quantity.OUTPUT)[0] == pytest.approx(truth.to_numpy() / 250_000)


@pytest.mark.parametrize(
    ("heading", "height"),
    [
        ("WS10m (m/s)", 10),
        ("WS50M (m/s)", 50),
        ("wind_speed_100m (km/h)", 100),
        ("wind at 80 m [m/s]", 80),
        ("wind (0.1 m/s)", None),
        ("10 min wind (m/s)", None),
    ],
)
def test_the_height_of_the_wind(tmp_path, heading, height):
    assert read(tmp_path, tidy(series() / 500, heading), Quantity.SPEED).height_m == height


def sunlight(*names):
    headings = ",".join(f"{name} [W/m2]" for name in names)
    return text(series() / 10, f"time,{headings}", lambda t, _, v: t.isoformat() + f",{v}" * len(names))


@pytest.mark.parametrize(
    "names",
    [
        ("Gb(i)", "Gd(i)", "Gr(i)"),
        ("BHI", "DHI"),
        ("direct_radiation", "diffuse_radiation"),
        ("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"),
    ],
)
def test_parts_of_the_light_are_added_up(tmp_path, names):
    whole = series().to_numpy() / 10 * len(names)
    assert read(tmp_path, sunlight(*names), SUN).values == pytest.approx(whole)
    assert read(tmp_path, sunlight(*names, "GHI"), SUN, column=list(names)).values == pytest.approx(whole)
    assert len(line_of(tmp_path, sunlight(*names), "irradiance")["column"]) == len(names)
    assert "only a part" in read(tmp_path, sunlight(*names), SUN, column=names[0]).warnings[0]
    assert read(tmp_path, sunlight(*names, "GHI"), SUN).values == pytest.approx(whole / len(names))


@pytest.mark.parametrize(
    "names", [("DNI", "DHI"), ("Beam Irradiance", "Diffuse Irradiance"), ("Gb(i)", "DHI")]
)
def test_light_on_different_planes_is_not_added_up(tmp_path, names):
    with pytest.raises(InputError, match="set column"):
        read(tmp_path, sunlight(*names), SUN)


def test_columns_to_add_up_share_a_unit(tmp_path):
    content = text(series(), "time,a (kW),b (MW)", lambda t, _, v: f"{t.isoformat()},{v},{v}")
    with pytest.raises(InputError, match="different units"):
        read(tmp_path, content, column=["a", "b"])


@pytest.mark.parametrize(
    ("days", "absent", "repairs"),
    [
        (6, "2024-02-29", {"align": "calendar"}),
        (6, "2024-02-27", {}),
        (20, "2024-03-06", {"fill": "previous_week"}),
        (6, "2024-02-27 10", {"fill": "interpolate"}),
    ],
)
def test_inspect_interpolates_only_short_gaps(tmp_path, days, absent, repairs):
    whole = series("2024-02-26", days, zone="UTC")
    line = line_of(tmp_path, tidy(whole.drop(whole[absent].index)), "power")
    assert {key: line[key] for key in ("fill", "align") if key in line} == repairs
    on = grid("2024-02-26", days, zone="UTC")
    if repairs:
        assert np.isfinite(lay(FileSeries(**line), on)[0]).all()
    with pytest.raises(InputError) as refusal:
        lay(FileSeries(file=line["file"]), on)
    assert ("interpolate" in str(refusal.value)) == ("interpolate" in repairs.values())
    assert ("align" in str(refusal.value)) == ("align" in repairs)


def test_a_bad_date_in_the_first_row_is_not_taken_for_a_note(tmp_path):
    content = text(series(), "Datum;Zeit;kW", lambda t, _, v: f"{t:%d%m%Y;%H:%M};{v}")
    with pytest.raises(InputError, match="cannot read the date 'n/a' at line 2"):
        read(tmp_path, content.replace("14012024", "n/a", 1))
