"""Measure this package and its peers, one fresh process at a time. Runs on Linux and macOS.

Each result is added to OUT/results.json as it comes, and OUT/results.md shows the latest of each.
The exit status is 1 if a measurement of this run failed, hit the limit or found another cost.
"""

import argparse
import signal
import sys
from pathlib import Path

from benchmarks import records
from benchmarks.cases import ROOT, default_folder
from benchmarks.checks import check
from benchmarks.isolation import compile_kernel, measure
from benchmarks.plan import BY_NAME, GROUPS, PLAN, select
from benchmarks.tables import number, report


def main(words: list[str] | None = None) -> int:
    options = _parse(words)
    folder, file = options.cases.resolve(), options.out / "results.json"
    setting = {"cases": folder.name, "shortened_to": options.days}
    latest = {each["name"]: each for each in records.read(file) if setting.items() <= each.items()}
    chosen = [] if options.table else [each.name for each in select(options.groups)]
    due = [name for name in chosen if not (options.resume and name in latest and check(name, latest).counts)]
    if due:
        compile_kernel()
    for name in due:
        print(f"{name:<22}", end="", file=sys.stderr, flush=True)
        record = {"name": name, **setting, **records.circumstances()}
        record |= measure(name, folder, options.days, options.limit, options.out / "logs" / f"{name}.log")
        records.append(file, record)
        latest[name] = record
        (options.out / "results.md").write_text(report(latest, options.days is None), encoding="utf-8")
        print(f"{number(record.get('seconds'), ' s'):>10}  {check(name, latest).text}", file=sys.stderr)
    print(report(latest, options.days is None))
    return 0 if all(check(name, latest).counts for name in chosen) else 1


def _parse(words: list[str] | None) -> argparse.Namespace:
    members = {group: ", ".join(each.name for each in PLAN if each.group == group) for group in GROUPS}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="groups:\n" + "\n".join(f"  {group:<12}{names}" for group, names in members.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help="groups or single measurements (default: all)")
    add("--cases", type=Path, default=default_folder(), metavar="DIR", help="the folder of scenarios")
    add("--days", type=int, metavar="N", help="shorten every case, to try things out")
    add("--out", type=Path, default=ROOT / "benchmarks" / "results", metavar="DIR")
    add("--limit", type=float, default=900, metavar="S", help="seconds per measurement (default: 900)")
    add("--resume", action="store_true", help="skip measurements saved as finished with the right cost")
    add("--table", action="store_true", help="measure nothing, and print the saved results")
    options = parser.parse_args(words)
    if unknown := [word for word in options.groups if word not in GROUPS and word not in BY_NAME]:
        parser.error(f"there is no group {unknown[0]!r}; choose from {', '.join(GROUPS)}")
    if not options.cases.is_dir():
        parser.error(f"--cases: {options.cases} is not a folder")
    if options.limit <= 0 or (options.days is not None and options.days < 1):
        parser.error("--days and --limit must be above zero")
    return options


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a kill ends the measuring process too
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("\nStopped. Finished measurements are saved.")
