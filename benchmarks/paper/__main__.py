"""Redo the paper's Table 2 and Figures 2, 3, 6 and 8. Runs on Linux and macOS.

Each row is added to OUT/runs.json or OUT/sizes.json as it comes; the figures, tables.md and runs.csv are
made from them. A part that is run again replaces its own rows and keeps the others.
"""

import argparse
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # Before NumPy loads. On a busy machine, threads slow SLSQP's small matrices many times over.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

import hrps_pyomo as hrps
from benchmarks import cases, records
from benchmarks.paper import figures, runs
from benchmarks.paper.sizes import table_2

_TABLE = "table-2"
_RESULTS = cases.ROOT / "benchmarks" / "results"


def main(words: list[str] | None = None) -> None:
    options, scenario = _parse(words)
    wanted = [] if options.plot else options.parts or _parts()
    if _TABLE in wanted:
        records.write(options.out / "sizes.json", table_2(scenario, options.days))
    for method in runs.METHODS:
        if any(part in wanted for part in (method.name, *(f"figure-{which}" for which in method.figures))):
            _run(method._replace(limit=options.limit or method.limit), scenario, options)
    _draw(scenario, options.out)


def _parts() -> list[str]:
    return [_TABLE, *(f"figure-{which}" for which in runs.LAST_DAY), *(each.name for each in runs.METHODS)]


def _parse(words: list[str] | None) -> tuple[argparse.Namespace, hrps.Scenario]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_parts())} (default: all)")
    add("--days", type=int, default=runs.HORIZONS[-1], metavar="N", help="the longest horizon")
    add("--limit", type=float, metavar="S", help="CPU seconds per run (default: 10 to 60, by method)")
    add("--plot", action="store_true", help="run nothing, and draw from the rows saved in OUT")
    add("--cases", type=Path, default=cases.default_folder(), metavar="DIR", help="the folder of scenarios")
    add("--out", type=Path, default=_RESULTS / "paper", metavar="DIR")
    options = parser.parse_args(words)
    if unknown := [word for word in options.parts if word not in _parts()]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(_parts())}")
    if options.days < 1 or (options.limit is not None and options.limit <= 0):
        parser.error("--days and --limit must be above zero")
    if options.plot and not (options.out / "runs.json").is_file():
        parser.error(f"{options.out} has no runs.json; run once without --plot")
    try:
        return options, hrps.load(cases.case_file(options.cases, "paper"))
    except hrps.InputError as error:
        parser.error(str(error))


def _run(method: runs.Method, scenario: hrps.Scenario, options: argparse.Namespace) -> None:
    file, same_case = options.out / "runs.json", {"fingerprint": scenario.fingerprint}
    kept = [row for row in _rows_of(scenario, file) if row["strategy"] != method.label]
    for row in runs.experiment(method, scenario, options.days):
        kept.append(records.circumstances() | row | same_case)
        records.write(file, kept)
        print("{strategy:<34}{days:>3} days{seconds:8.2f} s  {status}".format(**row), file=sys.stderr)


def _rows_of(scenario: hrps.Scenario, file: Path) -> list[records.Record]:
    fingerprint = scenario.fingerprint
    return [row for row in records.read(file) if row.get("fingerprint") == fingerprint]


def _draw(scenario: hrps.Scenario, out: Path) -> None:
    rows, sizes = _rows_of(scenario, out / "runs.json"), records.read(out / "sizes.json")
    out.mkdir(parents=True, exist_ok=True)
    parts = ["## Table 2", figures.sizes_table(sizes)] if sizes else []
    figures.draw_sparsity(scenario, out / "paper-figure-2.png")
    for which in runs.LAST_DAY:
        if shown := figures.rows_in(which, rows):
            parts += [f"## Figure {which}", figures.runs_table(shown)]
        if len({row["days"] for row in shown}) > 1:
            figures.draw_comparison(shown, out / f"paper-figure-{which}.png")
    if rows:
        figures.write_rows(rows, out / "runs.csv")
    text = "\n\n".join([*parts, records.describe(rows)]).strip() + "\n"
    (out / "tables.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("\nStopped. Finished runs are saved; --plot draws them.")
