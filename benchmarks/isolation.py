"""Run one measurement in a fresh process, and read its time and memory from the operating system."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.cases import ROOT
from benchmarks.job import Figures

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def compile_kernel() -> None:
    """Fill Numba's cache, or the compiler's memory would count as the first measurement's."""
    code = "from hrps_pyomo.kernel.dispatcher import load_kernel; load_kernel()"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False)  # a fault will show in the rows


def measure(name: str, folder: Path, days: int | None, limit: float, log: Path) -> Figures:
    """The job's figures, or the status "failed" or "limit". Whatever it prints goes to `log`."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, log.open("wb") as output:
        answer = Path(scratch, "answer.json")
        arguments = (name, folder, days or 0, limit, answer)
        command = [sys.executable, "-m", "benchmarks.job", *map(str, arguments)]
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, stdout=output, stderr=output, start_new_session=True)
        watchdog = threading.Timer(limit, _end_with_its_workers, [process])
        watchdog.start()
        try:
            _, wait_status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(wait_status)
        finally:
            watchdog.cancel()
            _end_with_its_workers(process)
        wall = time.perf_counter() - started
        if process.returncode == 0:
            figures = json.loads(answer.read_text(encoding="utf-8"))
        elif wall >= limit:
            figures = {"status": "limit", "error": f"stopped after {limit:,.0f} s"}
        else:
            lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
            killed = process.returncode < 0 or not lines
            figures = {"status": "failed", "error": f"exit {process.returncode}" if killed else lines[-1]}
    return {
        "process_seconds": wall,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_mb": usage.ru_maxrss * _MAXRSS_BYTES / 1e6,
        **figures,
    }


def _end_with_its_workers(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
