"""Redo the paper's Table 2 and Figures 2, 3, 6 and 8. Runs on Linux and macOS.

The raw rows go to OUT/runs.json and OUT/sizes.json; the figures and tables.md are then made from them.
"""

import argparse
import os
import sys
from pathlib import Path

import hrps_pyomo as hrps
from benchmarks import cases, records


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="up to three days and one second a run, to try things out")
    add("--plot", action="store_true", help="run nothing, and draw from the rows saved in OUT")
    add("--cases", type=Path, default=cases.default_folder(), metavar="DIR", help="the folder of scenarios")
    add("--out", type=Path, default=cases.ROOT / "benchmarks" / "results" / "paper", metavar="DIR")
    options = parser.parse_args(words)
    if options.plot and not (options.out / "runs.json").is_file():
        parser.error(f"{options.out} has no runs.json; run once without --plot")
    try:
        scenario = hrps.load(cases.case_file(options.cases, "paper"))
    except hrps.InputError as error:
        parser.error(str(error))
    if not options.plot:
        _run(scenario, options.quick, options.out)
    _draw(scenario, options.out)


def _run(scenario: "hrps.Scenario", quick: bool, out: Path) -> None:
    from benchmarks.paper.runs import experiments
    from benchmarks.paper.sizes import table_2

    for name in ("sizes.json", "runs.json"):
        if (out / name).is_file():
            (out / name).replace(out / f"previous-{name}")
    for row in table_2(scenario, quick):
        records.append(out / "sizes.json", row)
    for row in experiments(scenario, quick):
        records.append(out / "runs.json", row | records.circumstances())
        print("{days:>3} days  {strategy:<30}{cpu_seconds:7.2f} s  {status}".format(**row), file=sys.stderr)


def _draw(scenario: "hrps.Scenario", out: Path) -> None:
    from benchmarks.paper import figures

    rows = records.read(out / "runs.json")
    parts = ["## Table 2", figures.sizes_table(records.read(out / "sizes.json"))]
    figures.draw_sparsity(scenario, out / "paper-figure-2.png")
    for which in figures.LAST_DAY:
        figures.draw_comparison(rows, which, out / f"paper-figure-{which}.png")
        parts += [f"## Figure {which}", figures.runs_table(rows, which)]
    text = "\n\n".join([*parts, records.describe(rows)]) + "\n"
    (out / "tables.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    # Before NumPy loads: idle threads of its linear algebra would count as CPU time.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("\nStopped. Finished runs are saved; --plot draws them.")
