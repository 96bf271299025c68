import errno
import shutil

import pytest
from numba.core import caching, config

from hrps_pyomo.kernel.compiler import entry


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fresh():
    """The same function as a new process would meet it."""

    def double(x):
        return 2 * x

    return entry(double)


def came_from_disk(x=1.25):
    double = fresh()
    assert double(x) == 2 * x
    return bool(double.stats.cache_hits)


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
