"""Blocks, records and fixed widths, irregular days, and what a file declares about itself."""

import random
from itertools import chain, islice

import numpy as np
import pandas as pd
import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.publishers import PUBLISHERS
from hrps_pyomo.series import Quantity, read_samples
from tests.readers import reports
from tests.readers.helpers import (
    AUTUMN,
    PARIS,
    SPRING,
    assert_same,
    ends,
    grid,
    lay,
    read,
    saved_again,
    series,
    text,
    write,
)
from tests.readers.reports import REPORTS, days, joined
from tests.readers.test_properties import CLOCKS

SUN, WIND, PRICE = Quantity.IRRADIANCE, Quantity.SPEED, Quantity.PRICE


def assert_holds(samples, truth):
    """In the model's unit. A file of whole days on another clock has gaps at its ends."""
    known = np.flatnonzero(~np.isnan(samples.values))
    np.testing.assert_array_equal(samples.edges[known], [each.timestamp() for each in truth.index])
    assert samples.edges[known[-1] + 1] == ends(truth)[-1].timestamp()
    np.testing.assert_allclose(samples.unit.convert(samples.values, np.diff(samples.edges))[known], truth)


@pytest.mark.parametrize("start", ["2024-01-14", SPRING, AUTUMN])
@pytest.mark.parametrize("report", REPORTS)
def test_reports_read_the_same_however_they_are_saved(tmp_path, report, start):
    truth = series(start)
    content, options = report(truth, "kW")
    for saved in (content, *saved_again(content)):
        assert_holds(read(tmp_path, saved, **options), truth)


# As a file may spell it: the quantity, what one is worth in the model's unit, and whether it is an energy.
UNITS = {
    **dict.fromkeys(("kW", "k_w", "K W", "кВт", "kilowatts"), (Quantity.POWER, 1, False)),
    **dict.fromkeys(("kWh", "kW·h", "k_wh", "кВт·ч"), (Quantity.POWER, 1, True)),
    **dict.fromkeys(("MW", "МВт", "thousands of kW", "10^3 kW"), (Quantity.POWER, 1000, False)),
    **dict.fromkeys(("0.1 m/s", "tenths of m/s"), (WIND, 0.1, False)),
    **dict.fromkeys(("EUR/MWhe", "€ per MWh", "руб/МВт·ч"), (PRICE, 0.001, False)),
    "万kW": (Quantity.POWER, 10_000, False),
    "J/cm²": (SUN, 10_000 / 3600, True),
    "km/h": (WIND, 1 / 3.6, False),
    "円/kWh": (PRICE, 1, False),
    "g CO2/kWh": (Quantity.CARBON, 0.001, False),
    "W/kWp": (Quantity.OUTPUT, 0.001, False),
}
UNREADABLE = ("kW x 10", "kWh/km", "mW", "TWh", "EUR/100 kWh")


@pytest.mark.parametrize("seed", range(300))
def test_random_reports_give_their_series_or_a_reason(tmp_path, seed):
    rng = random.Random(seed)
    zone, report, minutes = rng.choice(list(CLOCKS)), rng.choice(REPORTS), rng.choice([10, 15, 30])
    written = series(rng.choice(CLOCKS[zone]), rng.randint(2, 4), minutes, zone)
    written[:] = [rng.randint(0, 90_000) / 4 for _ in written]
    unit = rng.choice([*UNITS, *UNREADABLE])
    content, options = report(written, unit)
    # Only the chosen one of the seven ways is written, since a workbook is slow to save.
    content = next(islice(chain([content], saved_again(content)), rng.randrange(7), None))
    if unit in UNREADABLE:
        with pytest.raises(InputError, match=r"names no unit|holds a factor"):
            read(tmp_path, content, zone=zone, **options)
        return
    quantity, worth, is_energy = UNITS[unit]
    truth = written * worth * (60 / minutes if is_energy else 1)
    assert_holds(read(tmp_path, content, quantity, zone, **options), truth)


@pytest.mark.parametrize(
    ("report", "message"),
    [
        (reports.nem12, """where = { "channel" = "B1" }.*'B1', 'E1'"""),
        (reports.block_a_meter, """where = { "Meter" = "101" }.*'101', '102', '103'"""),
        (reports.series_in_rows, "set column to one of 'A"),
    ],
)
def test_several_series_are_named(tmp_path, report, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, report(series(), "kWh")[0])


def test_nem12_under_a_title_keeps_its_clock(tmp_path):
    content, options = reports.nem12(series(), "kW")
    assert_holds(read(tmp_path, f"My meter\n\n{content}", **options), series())


def test_blocks_keep_their_own_units(tmp_path):
    blocks = (
        text(series(start), f"Unit: {unit}\ntime,value", lambda t, _, v: f"{t},{v}")
        for start, unit in (("2024-01-14", "kW"), ("2024-01-17", "MW"))
    )
    with pytest.raises(InputError, match=r"several units.*'kW', 'MW'"):
        read(tmp_path, "".join(blocks))


def test_the_day_on_which_a_report_was_made_is_not_its_day(tmp_path):
    content = text(series(days=1), "Exported,2025-01-05\ntime,kW", lambda t, _, v: f"{t:%H:%M},{v}")
    assert read(tmp_path, content).undated == "time_of_day"


def test_spaces_between_thousands_part_no_columns(tmp_path):
    def row(time, _, value):
        return f"{time:%d.%m.%Y %H:%M}  {value:12,.2f}".replace(",", " ")

    assert_same(read(tmp_path, text(series(), "Date       Time      Load (kW)", row)), series())
    with pytest.raises(InputError, match="separate the columns"):
        read(tmp_path, text(series() + 1000, "Date       Time      Load (kW)", row))


@pytest.mark.parametrize(
    "top", ["time;P\n;0.1 kW", "P = power in tenths of a kW\ntime;P", "Unit;0,1 kW\ntime;P"]
)
def test_a_factor_wherever_the_unit_stands(tmp_path, top):
    assert_holds(read(tmp_path, text(series(), top, lambda t, _, v: f"{t};{v * 10}")), series())


def test_a_blank_between_spaces_is_not_taken_from_its_neighbour(tmp_path):
    content = text(
        series(), "date time a b", lambda t, _, v: f"{t:%Y-%m-%d %H:%M} {'' if t.hour == 5 else v} 7"
    )
    with pytest.raises(InputError, match="line 12 has 3 fields where others have 4"):
        read(tmp_path, content, column="a", unit="kW")


@pytest.mark.parametrize("minutes", [(60, 15), (15, 60), (30, 5)])
@pytest.mark.parametrize("across", [False, True])
def test_days_with_fewer_periods_have_longer_ones(tmp_path, minutes, across):
    truth = pd.concat([series(AUTUMN, 2, minutes[0]), series("2024-10-28", 2, minutes[1])])
    content = reports.numbered(truth, "kWh")[0]
    if across:
        head = joined(["Date", *(f"P{i + 1}" for i in range(1500 // min(minutes)))])
        content = "\n".join([head, *(joined([f"{day:%Y-%m-%d}", *values]) for day, values in days(truth))])
    samples = read(tmp_path, content, unit="kWh")
    assert samples.edges[:-1].tolist() == [each.timestamp() for each in truth.index]
    assert samples.values.tolist() == truth.tolist()
    assert "the step changes" in samples.warnings[0]


def test_one_short_day_among_others_reads_two_ways(tmp_path):
    truth = series(minutes=15)
    with pytest.raises(InputError, match="2024-01-15 has 24 periods"):
        read(tmp_path, reports.numbered(truth.drop(truth.index[120:192]), "kW")[0])


@pytest.mark.parametrize("spare", ["", 0])
@pytest.mark.parametrize("place", [3, 24])
@pytest.mark.parametrize(("name", "again"), [("H{}", "H3DST"), ("HE {}", "HE 3*"), ("{:02}:00", "03:00 DST")])
def test_a_column_for_the_hour_that_occurs_twice(tmp_path, name, again, place, spare):
    truth = series(AUTUMN, minutes=60)
    rows = [[name.format(hour + 1) for hour in range(24)]]
    rows[0].insert(place, again)
    for _, values in days(truth):
        rows.append(cells := list(values))
        cells.insert(place, cells.pop(3) if len(cells) == 25 else spare)
    dates = ["Date", "2024-10-26", "2024-10-27", "2024-10-28"]
    content = "\n".join(joined([date, *row]) for date, row in zip(dates, rows, strict=True))
    assert_same(read(tmp_path, content, unit="kW"), truth)


def test_a_value_in_the_skipped_hour_is_dropped_only_on_a_sure_clock(tmp_path):
    content = reports.plain(truth := series(SPRING, minutes=60), "kW")[0]
    content = content.replace("2024-03-31 03:00", "2024-03-31 02:00,5\n2024-03-31 03:00")
    assert_same(samples := read(tmp_path, content, timezone=PARIS), truth)
    assert "dropped 1 value in the hour" in samples.warnings[0]
    with pytest.raises(InputError, match='or confirm timezone = "Europe/Paris"'):
        read(tmp_path, content)


def noted(note, cells="{}", heading="kW", zone=PARIS):
    truth = series(zone=zone)
    return truth, text(
        truth, f"{note}\ntime;{heading}", lambda t, _, v: f"{t:%Y-%m-%d %H:%M};{cells.format(v)}"
    )


@pytest.mark.parametrize(
    ("note", "zone"),
    [
        ("UTC offset: +10:00", "+10:00"),
        ("GMT offset (min);-210", "-03:30"),
        ("Hours from UTC = 5,5", "+05:30"),
        ("Site Timezone;-6;Data Timezone;0", "UTC"),
        ("Time zone (offset from UTC);-5", "-05:00"),
        ("Time zone;UTC+5.5", "+05:30"),
        ("Times are 10 hours ahead of UTC", "+10:00"),
        ("UTC offset of the data (h);0", "UTC"),
        ("Time zone: US/Eastern", "-05:00"),
        ("All times are Pacific Time", "-08:00"),
    ],
)
def test_clocks_among_the_facts(tmp_path, note, zone):
    truth, content = noted(note, zone=zone)
    assert_same(read(tmp_path, content), truth)


@pytest.mark.parametrize(
    ("note", "marker"),
    [
        ("Missing values are written as -9999.", -9999),
        ("NODATA_value;-99.9", -99.9),
        ("9999 = missing", 9999),
        ("Fehlwerte: -777", -777),
        ("Site;Fill value\nDepot;65535", 65535),
    ],
)
def test_a_declared_marker_is_a_gap(tmp_path, note, marker):
    truth, content = noted(note)
    truth.iloc[0] = np.nan
    assert_same(read(tmp_path, content.replace(";0.5\n", f";{marker}\n")), truth)


def test_an_offset_that_cannot_be_read_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="cannot tell the clock from 'UTC offset'"):
        read(tmp_path, noted("UTC offset;36000")[1])


def test_a_count_of_missing_values_is_no_marker(tmp_path):
    assert not np.isnan(read(tmp_path, noted("Missing values: 3", cells="3")[1]).values).any()


@pytest.mark.parametrize(("scale", "total"), [(1, 0.1), (0.1, 0.1), (0.11, 0.11), (2, 0.2)])
def test_a_declared_factor_is_applied_once(tmp_path, scale, total):
    truth, content = noted("Depot", heading="load (0.1 kW)")
    values, warnings = lay(write(tmp_path, content, scale=scale), grid(minutes=30))
    np.testing.assert_allclose(values, total * truth)
    assert "factor of 0.1" in warnings[0]


@pytest.mark.parametrize(("note", "heading"), [("Depot", "kW x 10"), ("Scale factor: 10", "kW")])
def test_a_factor_that_reads_two_ways_needs_scale(tmp_path, note, heading):
    truth, content = noted(note, heading=heading)
    with pytest.raises(InputError, match=r"scale = 10 to multiply.*scale = 0.1 to divide"):
        read(tmp_path, content)
    assert_same(read(tmp_path, content, scale=1), truth)


@pytest.mark.parametrize(
    ("quantity", "heading", "wrong", "warning"),
    [
        (SUN, "W/m2", 5000, "physically impossible"),
        (WIND, "m/s", 999.9, "physically impossible"),
        (Quantity.POWER, "kW", 4e9, "a thousand times"),
        (Quantity.POWER, "kW", 9999, "missing = 9999"),
    ],
)
def test_an_impossible_value_is_remarked(tmp_path, quantity, heading, wrong, warning):
    content = noted("Depot", "5", heading)[1].replace("12:00;5", f"12:00;{wrong}", 1)
    assert warning in str(read(tmp_path, content, quantity).warnings)
    assert warning not in str(read(tmp_path, content, quantity, missing=wrong).warnings)


def test_money_is_no_load(tmp_path):
    truth, content = noted("Depot", "{};kWh;$1.50", "usage;units;cost")
    assert_same(read(tmp_path, content), truth)
    with pytest.raises(InputError, match="'cost' holds money"):
        read(tmp_path, content, column="cost", unit="kWh")


def test_a_plants_power_is_divided_by_its_capacity(tmp_path):
    truth, content = noted("Nominal power of the PV system (c-Si) (kWp):\t5.0", heading="P (W)")
    assert_holds(read(tmp_path, content, Quantity.OUTPUT), truth / 5000)
    with pytest.raises(InputError, match='5 kW; write unit = "W"'):
        read(tmp_path, content, Quantity.OUTPUT, unit="W/kWp")
    with pytest.raises(InputError, match='write unit = "kW/kW", with scale'):
        read(tmp_path, noted("Depot")[1], Quantity.OUTPUT)


@pytest.mark.parametrize(
    ("top", "row", "column", "worth"),
    [
        (
            "Radiation database:\tPVGIS-SARAH3\nNominal power of the PV system (c-Si) (kWp):\t2.0\n"
            "P: PV system power (W)\ntime,P,T2m",
            "{t:%Y%m%d:%H}10,{v},3.5",
            "P",
            1 / 2000,
        ),
        (
            "# Units: time in UTC, electricity in kW\n"
            '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"lat": "48", "capacity": "500"}}\n'
            "time,electricity",
            "{t:%Y-%m-%d %H:%M},{v}",
            None,
            1 / 500,
        ),
    ],
)
def test_the_output_of_online_calculators(tmp_path, top, row, column, worth):
    truth = series(minutes=60, zone="UTC")
    content = text(truth, top, lambda t, _, v: row.format(t=t, v=v))
    assert_holds(read(tmp_path, content, Quantity.OUTPUT, column=column), truth * worth)


def test_inf_is_a_value_only_where_it_is_allowed(tmp_path):
    spec = write(tmp_path, noted("Depot", "inf")[1].replace("inf", "5", 1))
    values = read_samples(spec, Quantity.POWER, key="limit", timezone=PARIS, allow_inf=True).values
    assert values[:2].tolist() == [5, np.inf]


@pytest.mark.parametrize(("heading", "on_plane"), [("G(i)", True), ("poa_global", True), ("GHI", False)])
def test_irradiance_on_the_plane(tmp_path, heading, on_plane):
    assert read(tmp_path, noted("Depot", heading=heading)[1], SUN, unit="W/m2").on_plane is on_plane


# By publisher: the file's top, a row from start, end and value, and the clock it is on.
PUBLISHED = {
    "AEMO, market data": ("REGION,SETTLEMENTDATE,RRP", "NSW1,{e:%Y/%m/%d %H:%M:%S},{v}", "+10:00"),
    "DWD, hourly sunlight": (
        "STATIONS_ID;MESS_DATUM;X;MESS_DATUM_WOZ;eor",
        "1;{e:%Y%m%d%H:%M};{v};{t:%Y%m%d%H:%M};eor",
        "UTC",
    ),
    "DWD, ten minutes": ("STATIONS_ID;MESS_DATUM;QN;FF_10", "1;{e:%Y%m%d%H%M};;{v}", "UTC"),
    "Enedis, load curve": ("Identifiant PRM;Type\n42;Courbe\nHorodate;Valeur", "{e};{v}", PARIS),
    "KNMI, hourly": ("# STN,YYYYMMDD,HH,V", "X,{t:%Y%m%d},{hour},{v}", "UTC"),
    "NASA POWER, local solar time": (
        "NASA/POWER Hourly\nDates in LST\nLocation: Latitude 40.4 Longitude -33.7\nYEAR,MO,DY,HR,V",
        "{t:%Y,%m,%d,%H},{v}",
        "-02:00",
    ),
    "OMIE": ("OMIE - Mercado de electricidad;;\nFecha;Hora;V", "{t:%d/%m/%Y};{hour};{v}", "Europe/Madrid"),
    "Open-Meteo, mean sunlight": (
        "latitude,utc_offset_seconds\n48.8,7200\n\ntime,shortwave_radiation",
        "{e:%Y-%m-%dT%H:%M},{v}",
        "+02:00",
    ),
    "PVGIS": ("Radiation database:\tPVGIS-SARAH3\ntime,V", "{t:%Y%m%d:%H%M},{v}", "UTC"),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_publishers_conventions_hold_for_part_of_a_file(tmp_path, name):
    top, row, clock = PUBLISHED[name]
    assert name in {each.name for each in PUBLISHERS if each.source}
    truth = series("2024-07-14", minutes=60, zone=clock)[5:-7]
    content = text(truth, top, lambda t, e, v: row.format(t=t, e=e, v=v, hour=t.hour + 1))
    for saved in (content, *saved_again(content)):
        assert_same(read(tmp_path, saved, zone="America/Chicago", unit="kW"), truth)


def test_hours_of_solar_time_drift_without_leaving_gaps(tmp_path):
    stamps = pd.date_range("2024-01-14 00:16", periods=72, freq="h") + pd.to_timedelta(
        np.arange(72) // 30, "min"
    )
    content = "\n".join(["time,kW", *(f"{each},5" for each in stamps)])
    assert read(tmp_path, content, stamps="end").values.tolist() == [5] * 72
