"""The results as Markdown."""

from collections.abc import Iterable, Sequence

from benchmarks.checks import check, ratio
from benchmarks.plan import BY_NAME, PLAN
from benchmarks.records import Record, describe

_METHOD = """\
Each row ran in a fresh process, one at a time. Seconds are wall time from series in memory to the answer,
with the kernel already compiled; `hrps solve` is timed from outside. Repeated runs show their median and
range. Peak memory is resident and includes imports. It is that of the largest single process, except for a
sweep and for Dask, where it is the sum of the parent's and the workers'."""


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "/") for cell in line) + " |" for line in lines)


def number(value: float | None, unit: str = "") -> str:
    """Three significant digits, or all those before the point."""
    if value is None:
        return ""
    return f"{value:,.0f}{unit}" if abs(value) >= 100 else f"{value:.3g}{unit}"


def report(latest: dict[str, Record], release: dict[str, Record] | None = None) -> str:
    names = [each.name for each in PLAN if each.name in latest]
    columns = (
        "Measurement",
        "Case",
        "Days",
        "Seconds",
        "Times the default's",
        "CPU seconds",
        "Iterations",
        "Peak MB",
        "Cost",
        "Check",
    )
    parts = [
        "## Measurements",
        markdown_table(columns, (row for name in names for row in _measurement_rows(name, latest))),
        *(["## Against the release", _release_table(latest, release)] if release else []),
        _METHOD,
        describe([latest[name] for name in names]),
    ]
    return "\n\n".join(parts) + "\n"


def _release_table(latest: dict[str, Record], release: dict[str, Record]) -> str:
    def row(name: str) -> list[str]:
        then, now = release[name], latest[name]
        counts = check(name, release).counts and check(name, latest).counts
        cells = [name]
        for key in ("seconds", "cpu_seconds", "peak_mb"):
            gain = then[key] / now[key] if counts and then.get(key) and now.get(key) else None
            cells += [number(then.get(key)), number(now.get(key)), number(gain, "×")]
        if counts and "cost" in now:
            return [*cells, f"{now['cost'] / then['cost'] - 1:+.1e}"]
        return [*cells, check(name, release).text]

    sides = [
        text for unit in ("Seconds", "CPU seconds", "Peak MB") for text in (f"{unit}, then", "now", "ratio")
    ]
    names = [each.name for each in PLAN if each.name in release and each.name in latest]
    return markdown_table(("Measurement", *sides, "Cost, now against then"), map(row, names))


def _measurement_rows(name: str, latest: dict[str, Record]) -> list[tuple[object, ...]]:
    record, title = latest[name], BY_NAME[name].title
    if "figures" in record:
        return [
            (f"{title}: {key.removesuffix('_seconds').replace('_', ' ')}", "", "", number(seconds), *[""] * 6)
            for key, seconds in record["figures"].items()
        ]
    seconds, each = number(record.get("seconds")), record.get("each_seconds", [])
    if len(each) > 1:
        seconds += f" ({number(min(each))} to {number(max(each))})"
    if "median_ratio" in record:
        title += f" (peer over ours: median {record['median_ratio']:.2g}, worst {record['worst_ratio']:.2g})"
    case, cost = record.get("case", BY_NAME[name].case), record.get("cost")
    return [
        (
            title,
            f"`{case}`" if case else "",
            number(record.get("days")),
            seconds,
            number(ratio(name, latest), "×"),
            number(record.get("cpu_seconds")),
            number(record.get("rounds")),
            number(record["peak_mb"]),
            "" if cost is None else f"{cost:,.2f}",
            check(name, latest).text,
        )
    ]
