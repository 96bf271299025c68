import errno
import os
import shutil
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from hrps_pyomo.kernel import compiler
from hrps_pyomo.kernel.compiler import entry


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fresh():
    """The same function as a new process would meet it."""

    def double(x):
        return 2 * x

    return entry(double)


def came_from_disk(x=1.25):
    double = fresh()
    assert double(x) == 2 * x
    return bool(double.machine_code.compiled.stats.cache_hits)


def zero_a_stretch(content):
    start = len(content) // 4
    return content[:start] + bytes(64) + content[start + 64 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda content: content[:-40], lambda content: content[::-1], zero_a_stretch],
    ids=["empty", "truncated", "garbage", "zeroed"],
)
def test_a_damaged_cache_is_compiled_again_and_repaired(cache, files, damage):
    assert not came_from_disk()
    (path,) = cache.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [came_from_disk(), came_from_disk()] == [False, True]


def test_a_cache_that_becomes_unwritable_is_done_without(cache):
    double = fresh()
    shutil.rmtree(cache)
    cache.touch()
    assert double(4) == 8


def test_a_full_disk_leaves_no_code_for_other_types_in_use(cache, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert not came_from_disk(1)
    next(cache.rglob("*.nbi")).unlink()
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert [came_from_disk(1.25), came_from_disk(1.25)] == [False, False]


def test_an_option_that_numba_no_longer_knows_is_done_without(monkeypatch):
    monkeypatch.setitem(compiler._FOR_SPEED, "withdrawn_option", True)
    assert fresh()(4) == 8


def test_compiled_code_can_call_an_entry():
    double = fresh()
    assert numba.njit(lambda x: double(x) + 1)(4) == 9


def test_a_solve_finds_the_same_optimum_with_numbas_compiler_off():
    program = """
import hrps_pyomo as hrps
changes = {"time.days": 2, "time.step_minutes": 60, "grid.peak_charge_per_kw_month": 5}
site = hrps.example().replace(changes | {"storage.round_trip_efficiency": 0.9})
print(hrps.solve(site).total_cost, hrps.solve(site, hrps.Monolithic()).total_cost)
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, text=True, timeout=200
    )
    default, monolithic = map(float, printed.split()[-2:])
    assert default == pytest.approx(monolithic, rel=1e-6)
