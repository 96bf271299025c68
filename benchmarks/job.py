"""The inside of a measuring process: `python -m benchmarks.job NAME CASES DAYS LIMIT ANSWER_FILE`."""

import json
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import hrps_pyomo as hrps
from benchmarks import cases
from benchmarks.plan import BY_NAME

T = TypeVar("T")
Figures = dict[str, Any]


@dataclass(frozen=True)
class Case:
    file: Path
    days: int | None
    limit: float = math.inf  # seconds until the process is killed

    @cached_property
    def scenario(self) -> "hrps.Scenario":
        return cases.shortened(hrps.load(self.file), self.days)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    answer = work()
    return answer, time.perf_counter() - started


def run(name: str, folder: Path, days: int | None, limit: float) -> Figures:
    measurement = BY_NAME[name]
    module, function = measurement.job.split(":")
    job = getattr(import_module(f"benchmarks.{module}"), function)
    if measurement.case is None:
        return job(**measurement.options)
    days = min(filter(None, (days, measurement.days)), default=None)
    case = Case(cases.case_file(folder, measurement.case), days, limit)
    return {
        "case": case.file.stem,
        "days": len(case.scenario.data.grid.day_starts) - 1,
        "fingerprint": case.scenario.fingerprint,
        "expected_cost": None if days else cases.expected_cost(folder, measurement.case),
        **job(case, **measurement.options),
    }


if __name__ == "__main__":
    name, folder, days, limit, answer_file = sys.argv[1:]
    figures = run(name, Path(folder), int(days) or None, float(limit))
    Path(answer_file).write_text(json.dumps(figures), encoding="utf-8")
