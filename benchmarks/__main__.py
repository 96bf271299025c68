"""Measure this package and its peers, one fresh process at a time. Runs on Linux and macOS.

Each result is added to OUT/results.json as it comes, and OUT/results.md shows the latest of each.
The exit status is 1 if a measurement of this run failed, hit the limit or found another cost.
"""

import argparse
import signal
import sys
from pathlib import Path

from benchmarks import records
from benchmarks.cases import ROOT, default_folder, find_case
from benchmarks.checks import check
from benchmarks.isolation import Code, compile_kernel, measure, release
from benchmarks.plan import BY_NAME, GROUPS, PLAN, Measurement, select
from benchmarks.tables import number, report


def main(words: list[str] | None = None) -> int:
    options = _parse(words)
    setting = {"cases": options.cases.name, "shortened_to": options.days}
    codes = {"results": Code()}
    if options.release:
        codes["release"] = release(options.release, options.release_libraries, options.out / "release")
    saved = {side: records.read(options.out / f"{side}.json") for side in codes}
    latest = {
        side: {each["name"]: each for each in saved[side] if setting.items() <= each.items()}
        for side in codes
    }

    def counts(name: str, side: str) -> bool:
        return name in latest[side] and check(name, latest[side]).counts

    def tables() -> str:
        return report(latest["results"], latest.get("release"))

    chosen = [] if options.table else _chosen(options)
    due = [
        (each.name, side)
        for each in chosen
        for side in codes
        if (side == "results" or not each.is_peer) and not (options.resume and counts(each.name, side))
    ]
    for side in {side for _, side in due}:
        compile_kernel(codes[side])
    turns: dict[tuple[str, str], list[records.Record]] = {each: [] for each in due}
    for name, side in due * options.turns:
        label = name if side == "results" else f"{name}-{side}"
        print(f"{label:<38}", end="", file=sys.stderr, flush=True)
        record = {"name": name, **setting, **records.circumstances()}
        log = options.out / "logs" / f"{label}.log"
        record |= measure(codes[side], name, options.cases, options.days, options.limit, log)
        turns[name, side].append(record)
        latest[side][name] = records.median(turns[name, side])
        records.append(options.out / f"{side}.json", latest[side][name])
        (options.out / "results.md").write_text(tables(), encoding="utf-8")
        print(f"{number(record.get('seconds'), ' s'):>10}  {check(name, latest[side]).text}", file=sys.stderr)
    print(tables())
    return 0 if all(counts(each.name, "results") for each in chosen) else 1


def _chosen(options: argparse.Namespace) -> list[Measurement]:
    """A run of everything leaves out the cases that the folder lacks."""
    chosen = select(options.groups)
    lacking = {each.case for each in chosen if each.case and not find_case(options.cases, each.case)}
    if options.groups or not lacking:
        return chosen
    print(f"Left out, as {options.cases} lacks them: {', '.join(sorted(lacking))}.", file=sys.stderr)
    return [each for each in chosen if each.case not in lacking]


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
    add(
        "--turns", type=int, default=1, metavar="N", help="go round the measurements N times; keep the median"
    )
    add("--resume", action="store_true", help="skip measurements saved as finished with the right cost")
    add("--table", action="store_true", help="measure nothing, and print the saved results")
    add("--release", type=Path, metavar="DIR", help="a checkout of another release, measured in turn")
    add("--release-libraries", type=Path, metavar="DIR", help="put first on that release's path: its Ipopt")
    options = parser.parse_args(words)
    options.cases = options.cases.resolve()
    if options.release and not (options.release / "hrps_pyomo").is_dir():
        parser.error(f"--release: {options.release} has no folder hrps_pyomo")
    if options.release_libraries and not (options.release and options.release_libraries.is_dir()):
        parser.error("--release-libraries takes a folder, and goes with --release")
    if unknown := [word for word in options.groups if word not in GROUPS and word not in BY_NAME]:
        parser.error(f"there is no group {unknown[0]!r}; choose from {', '.join(GROUPS)}")
    if not options.cases.is_dir():
        parser.error(f"--cases: {options.cases} is not a folder")
    if options.limit <= 0 or options.turns < 1 or (options.days is not None and options.days < 1):
        parser.error("--days, --limit and --turns must be above zero")
    return options


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a kill ends the measuring process too
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("\nStopped. Finished measurements are saved.")
