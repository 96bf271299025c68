"""What reads two ways, or is wrong, is refused with its place and its remedy; repairs are counted."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.files import formats
from hrps_pyomo.series import FileSeries, Quantity, read_samples
from tests.readers.helpers import AUTUMN, SPRING, assert_same, read, series, text, tidy


def local(truth, form="%Y-%m-%d %H:%M", header="time,load_kw"):
    return text(truth, header, lambda t, _, v: f"{t:{form}},{v}")


def with_cells(cells, separator=";", header="kW"):
    rows = [f"2024-01-14 {hour:02}:00{separator}{cell}" for hour, cell in enumerate(cells)]
    return "\n".join([f"time{separator}{header}", *rows])


def test_a_date_that_reads_both_ways_names_the_option(tmp_path):
    truth = series("2024-02-01", days=1)
    with pytest.raises(InputError, match=r'1 February 2024 or 2 January 2024; set date_order = "dmy"'):
        read(tmp_path, local(truth, "%d/%m/%Y %H:%M"))
    assert_same(read(tmp_path, local(truth, "%d/%m/%Y %H:%M"), date_order="dmy"), truth)
    assert_same(read(tmp_path, local(truth, "%m/%d/%Y %H:%M", "Date (MM/DD/YYYY),kW")), truth)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_days_that_follow_each_other_settle_the_order_with_a_warning(tmp_path, form):
    samples = read(tmp_path, local(series("2024-02-01"), form))
    assert_same(samples, series("2024-02-01"))
    assert "date_order" in samples.warnings[0]


def test_the_first_of_each_month_is_not_taken_for_twelve_days(tmp_path):
    content = "month,kW\n" + "".join(f"01/{month:02}/2024,{month}\n" for month in range(1, 13))
    with pytest.raises(InputError, match="date_order"):
        read(tmp_path, content)
    samples = read(tmp_path, content, date_order="dmy")
    assert (np.diff(samples.edges)[:3] / 3600).tolist() == [31 * 24, 29 * 24, 31 * 24 - 1]
    assert samples.whole_days("Europe/Paris")[1] == 366


def test_dates_that_a_spreadsheet_half_swapped_are_refused(tmp_path):
    content = local(series(), "%d/%m/%Y %H:%M").replace("16/01/2024", "01/16/2024")
    with pytest.raises(InputError, match="'01/16/2024 00:00' at line 98"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["1,234", "0,345"], ";", [1.234, 0.345]),
        (["1.234", "0.345"], ";", [1.234, 0.345]),
        (["1.234", "2,5"], ";", [1234, 2.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1.200", "950"], ";", [1200, 950]),
        (['"1,200"', "950"], ",", [1200, 950]),
        (['"1,234"', '"2,345.5"'], ",", [1234, 2345.5]),
        (["1 234,5", "−2,5", "(3,5)", "4,5-", "+5", ",5"], ";", [1234.5, -2.5, -3.5, -4.5, 5, 0.5]),
        (["1", "n/a", "-", "NaN", "#N/A", "#DIV/0!", "", "2"], ",", [1, *[np.nan] * 6, 2]),
    ],
)
def test_marks_in_numbers(tmp_path, cells, separator, expected):
    np.testing.assert_array_equal(read(tmp_path, with_cells(cells, separator)).values, expected)


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1.234", "2.345"], ";"),
        (['"1,234"', '"2,345"'], ","),
        (["1,234", "950"], "\t"),
        (["1.234", "950"], ";"),
    ],
)
def test_a_mark_that_reads_both_ways_names_the_option(tmp_path, cells, separator):
    with pytest.raises(InputError, match=r"line 2 .* decimals or thousands.*decimal ="):
        read(tmp_path, with_cells(cells, separator))
    first = [read(tmp_path, with_cells(cells, separator), decimal=mark).values[0] for mark in ".,"]
    assert sorted(first) == [1.234, 1234]


def test_another_column_shows_the_decimal_mark(tmp_path):
    content = with_cells(["1.234;0,5", "2.345;1,5"], header="kW;other")
    assert read(tmp_path, content, column="kW").values.tolist() == [1234, 2345]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (pd.DataFrame(1, ["2024-01-14"], range(1, 48)).to_csv(), {}, "not the periods of a whole day"),
        ("time,kW\n", {}, "no rows with a date"),
        ("kW\n1\n2\n3\n", {}, "no rows with a date"),
        ("time,kW\n2024-01-14 00:00,1\n", {}, "at least two rows"),
        (b"\x1f\x8b\x08rest", {}, "unpack it"),
        (b"\xd0\xcf\x11\xe0rest", {}, "save it as plain xlsx"),
        ("<!DOCTYPE html><p>Sign in", {}, "web page"),
        (b"PK\x03\x04broken", {}, "damaged"),
        (b"PAR1broken", {}, "damaged"),
        (with_cells([1, "abc", 3]), {}, "'abc' at line 3 .* not a number"),
        (with_cells([1, "inf", 3]), {}, "'inf' at line 3"),
        (with_cells([1, "1e999", 3]), {}, "too large"),
        (with_cells(["1,5", "2.5", "3,5"]), {}, "'2.5' at line 3 .* decimal mark"),
        (with_cells(["1,5", "2,5"], ","), {}, "more values than there are headings"),
        ("2024-01-14 00:00,1,5\n2024-01-14 01:00,2\n", {"column": 2}, "line 2 has 2 fields"),
        (with_cells([1, 2]), {"column": "kww"}, "no column 'kww'; did you mean 'kW'"),
        (with_cells(["1 2", "2 3"], " ", "Load (kW) T Wind"), {"column": "T"}, "4 values under 5 words"),
        (with_cells([1, 2]), {"column": "time"}, "tells the time"),
        (with_cells([1, 2]), {"sheet": "Data"}, "no sheets"),
        (with_cells([1, 2]), {"unit": "MW"}, "contradicts the heading 'kW'"),
        (with_cells([1, 2]), {"unit": "kWh"}, "contradicts"),
        (with_cells([1, 2]), {"unit": "m/s"}, "not a unit of power"),
        (with_cells([1, 2], header="value"), {}, "names no unit"),
        (with_cells([1, 2], header="price [€/MWh]"), {}, "not a unit of power"),
        (with_cells(["1 kW", "2 MW"], header="value"), {}, "several units"),
        (with_cells(["1;2", "2;3"], header="a;b"), {}, "set column to one of 'a', 'b'"),
        (with_cells(["1;2", "2;3"], header="a;a"), {"column": "a"}, "give one by its number: 2"),
        (with_cells(["1;A", "2;B"], header="kW;site"), {"where": {"site": "C"}}, "it holds 'A', 'B'"),
        (with_cells([1, 2, 3]).replace("01:00", "00:00"), {}, "different values at line 2 and line 3"),
        (with_cells([1, 2, 3]).replace("01:00", "25:00"), {}, "at line 3"),
        (with_cells([1, 2, 3]).replace("14 00", "1x 00"), {}, "at line 2"),
        (with_cells([1, 2, 3]).replace("14 01", "1x 01"), {}, "at line 3"),
        (with_cells([1, 2, 3]).replace("14 02", "1x 02"), {}, "at line 4"),
        (with_cells([1, 2, 3]).replace("01-14 01", "02-30 01"), {}, "at line 3"),
        (with_cells([1, 2, 3]).replace("2024-01-14 01:00", ""), {}, "line 3 has values but no date"),
        (with_cells([1, 2, 3]).replace(":00", ":00 IST"), {}, "names several zones"),
        (tidy(series()) + tidy(series("2024-01-17"), "load_mw"), {}, "other headings begin at line 146"),
        (local(series(SPRING, zone="UTC")), {}, r'02:00 at line 54 does not exist.*timezone = "UTC"'),
        (local(series(AUTUMN, zone="UTC")), {}, r'occurs twice.*timezone = "UTC"'),
        (local(series(AUTUMN)), {"timezone": "UTC"}, "if the clocks go back then, set timezone"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_bad_files(tmp_path, content, options, message):
    with pytest.raises(InputError, match=f"^key: data.csv: .*{message}"):
        read(tmp_path, content, **options)


def test_a_missing_file_and_a_folder(tmp_path):
    (tmp_path / "meter.csv").touch()
    for path, message in ((tmp_path / "metre.csv", "no such file.*'meter.csv'"), (tmp_path, "a folder")):
        with pytest.raises(InputError, match=message):
            read_samples(FileSeries(file=path), Quantity.POWER, key="key", timezone="UTC")


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(formats.MAX_BYTES + 1)
    with pytest.raises(InputError, match="past the limit of 256 MB"):
        read_samples(FileSeries(file=tmp_path / "huge.csv"), Quantity.POWER, key="key", timezone="UTC")
    monkeypatch.setattr(formats, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    for content in (packed.getvalue(), pd.DataFrame({"a": np.arange(2000)}).to_parquet(compression="brotli")):
        with pytest.raises(InputError, match="unpacks to"):
            read(tmp_path, content)


def test_repairs_are_counted(tmp_path):
    lines = local(truth := series()).splitlines()
    lines[5] = lines[5].replace("02:00", "02:00:03")
    samples = read(tmp_path, "\n".join([*lines[:49], "Subtotal,5", lines[0], *lines[47:]]))
    assert_same(samples, truth)
    assert [each.split(",")[0] for each in samples.warnings] == [
        "skipped 1 line with no date",
        "dropped 2 repeated values",
        "moved 1 stamp by a minute or less onto steps of 30 minutes",
    ]


@pytest.mark.parametrize("cell", ["", "0"])
def test_a_placeholder_in_the_skipped_hour(tmp_path, cell):
    content = local(truth := series(SPRING, days=215, minutes=60))
    content = content.replace("2024-03-31 03:00", f"2024-03-31 02:00,{cell}\n2024-03-31 03:00")
    assert_same(read(tmp_path, content), truth)


def test_zeros_at_night_do_not_hide_a_wrong_clock(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path, local(series(SPRING, zone="UTC") * 0))


def test_a_file_sorted_by_its_local_stamps(tmp_path):
    header, *rows = local(truth := series(AUTUMN)).splitlines()
    assert_same(read(tmp_path, "\n".join([header, *sorted(rows, key=lambda row: row[:16])])), truth)


def test_cet_may_or_may_not_keep_summer_time(tmp_path):
    for truth in (series(SPRING), series(SPRING, zone="Etc/GMT-1"), series(AUTUMN, zone="Etc/GMT-1")):
        assert_same(read(tmp_path, local(truth, header="time (CET),kW"), zone="UTC"), truth)
    summer = read(tmp_path, local(series("2024-07-14"), header="time (CET),kW"))
    assert 'timezone = "UTC+01:00"' in summer.warnings[0]


def test_a_stated_zone_overrides_the_heading_with_a_warning(tmp_path):
    samples = read(tmp_path, local(series(), header="time (UTC),kW"), timezone="Europe/Paris")
    assert_same(samples, series())
    assert "says that its clock is UTC" in samples.warnings[0]


def test_two_columns_of_stamps_are_reported(tmp_path):
    content = text(series(), "read at,measured at,kW", lambda t, e, v: f"{e},{t},{v}")
    assert "not from column 'measured at'; set time_column" in str(read(tmp_path, content).warnings)


def test_a_step_that_changes_is_not_a_gap(tmp_path):
    truth = pd.concat([series(days=2, minutes=60), series("2024-01-16", days=1, minutes=15)])
    starts = read(tmp_path, tidy(truth))
    truth.index = pd.to_datetime(starts.edges[1:], unit="s", utc=True)
    for samples in (starts, read(tmp_path, tidy(truth), stamps="end")):
        assert np.diff(samples.edges).tolist() == [3600] * 48 + [900] * 96
        assert "step changes" in samples.warnings[0]


@pytest.mark.parametrize(
    ("cells", "header", "warning"),
    [
        (range(24), "kWh", "running total"),
        ([1, -999, 2], "kW", "missing = -999"),
        ([1, 2], "S (kVA)", "apparent"),
    ],
)
def test_doubtful_values(tmp_path, cells, header, warning):
    unit = "kWh" if header == "kWh" else "kW"
    assert warning in read(tmp_path, with_cells(cells, header=header), unit=unit).warnings[0]


@pytest.mark.parametrize("marker", [-999, "Bad"])
def test_a_marker_of_missing_values(tmp_path, marker):
    np.testing.assert_array_equal(
        read(tmp_path, with_cells([1, marker, 2]), missing=marker).values, [1, np.nan, 2]
    )


def test_a_file_is_parsed_once_and_again_when_it_changes(tmp_path):
    formats.parse.cache_clear()
    content = with_cells(["1;2", "3;4"], header="a_kw;b_kw")
    first, second = (read(tmp_path, content, column=name) for name in ("a_kw", "b_kw"))
    assert (formats.parse.cache_info().misses, second.values.tolist()) == (1, [2, 4])
    changed = read(tmp_path, content.replace(";3;", ";5;"), column="a_kw")
    assert changed.values.tolist() == [1, 5]
    assert changed.digest != first.digest == read(tmp_path, content + "\n\n", column=2).digest
