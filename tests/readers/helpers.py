"""Small synthetic series, and reading them back."""

import csv
import datetime as dt
import io
import re

import numpy as np
import openpyxl
import pandas as pd

from hrps_pyomo.series import FileSeries, Quantity, TimeGrid, lay_on_grid, read_samples

PARIS = "Europe/Paris"
SPRING, AUTUMN = "2024-03-30", "2024-10-26"


def series(start="2024-01-14", days=3, minutes=30, zone=PARIS):
    """Whole local days of values that all differ, so that any shift shows."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    index = pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series((np.arange(len(index)) * 37 % 1009) * 2.25 + 0.5, index)


def ends(truth):
    return truth.index + (truth.index[1] - truth.index[0])


def comma(value):
    return str(value).replace(".", ",")


def text(truth, header, row):
    """`row(start, end, value)` writes one line."""
    lines = [row(*each) for each in zip(truth.index, ends(truth), truth, strict=True)]
    return "\n".join([header, *lines] if header else lines) + "\n"


def tidy(truth, name="load_kw"):
    return text(truth, f"time,{name}", lambda t, _, v: f"{t.isoformat()},{v}")


def by_day(truth):
    return [(day, list(values)) for day, values in truth.groupby(truth.index.date)]


def read(folder, content, quantity=Quantity.POWER, zone=PARIS, **options):
    return read_samples(write(folder, content, **options), quantity, key="key", timezone=zone)


def write(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return FileSeries(file=path, **options)


def saved_again(content):
    """The same file after Windows, or a spreadsheet in one locale or another, has saved it."""
    yield content.replace("\n", "\r\n").encode("utf-8-sig")
    yield content.encode("utf-16")
    separator = max(",;", key=content.count) if content.count(",") + content.count(";") > 20 else "\0"
    rows = list(csv.reader(content.splitlines(), delimiter=separator))
    width = max(map(len, rows))
    for between, mark in (",.", ";,", "\t."):
        out = io.StringIO()
        csv.writer(out, delimiter=between).writerows(
            [re.sub(r"^\s*(-?\d+)[.,](\d+)$", rf"\1{mark}\2", cell) for cell in row]
            + [""] * (width - len(row))
            for row in rows
        )
        yield out.getvalue().encode()
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([_typed(cell) for cell in row])
    book.save(packed := io.BytesIO())
    yield packed.getvalue()


def _typed(cell):
    if re.fullmatch(r"\s*-?\d+([.,]\d+)?", cell):
        return float(cell.replace(",", "."))
    if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d)?", cell):
        return dt.datetime.fromisoformat(cell)
    return cell or None


def grid(start="2024-01-14", days=3, minutes=10, zone=PARIS):
    return TimeGrid(zone, dt.date.fromisoformat(start), days, round(60 * minutes))


def lay(spec, on, quantity=Quantity.POWER, currency="EUR"):
    common = {"key": "key", "currency": currency}
    has_samples = isinstance(spec, FileSeries | pd.Series)
    samples = read_samples(spec, quantity, timezone=on.timezone, **common) if has_samples else None
    return lay_on_grid(spec, samples, quantity, on, **common)[:2]


def assert_same(samples, truth):
    expected = [each.timestamp() for each in (*truth.index, ends(truth)[-1])]
    np.testing.assert_array_equal(samples.edges, expected)
    np.testing.assert_array_equal(samples.values, truth.to_numpy())
