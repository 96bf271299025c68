import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime import folders
from hrps_pyomo.runtime.folders import RECORD, Writer, locked

SWEEP = Writer("sweep")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(folders, "PATIENCE_SECONDS", 0.05)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_writer_replaces_its_own_files_in_a_copied_folder_too(tmp_path):
    SWEEP.write([(tmp_path / "a" / "table", "old")])
    copy = shutil.copytree(tmp_path / "a", tmp_path / "b")
    SWEEP.write([(copy / "table", "new")])
    assert contents(tmp_path) == {"a/table": "old", "b/table": "new"}


@pytest.mark.parametrize("kind", ["edited", "unrecorded", "another writer's"])
def test_any_other_file_is_neither_replaced_nor_removed(tmp_path, kind):
    path = tmp_path / "table"
    if kind == "edited":
        SWEEP.write([(path, "ours")])
    Writer("study").write([(path, "mine")]) if kind == "another writer's" else path.write_text("mine")
    with pytest.raises(InputError, match=r"would overwrite .*table"):
        SWEEP.write([(tmp_path / "first", "new"), (path, "new")])
    assert contents(tmp_path) == {"table": "mine"}
    SWEEP.write([(tmp_path / "other", "new")], remove=[path])
    assert contents(tmp_path) == {"table": "mine", "other": "new"}


def test_old_files_go_only_after_all_the_new_are_written(tmp_path, monkeypatch):
    old = [tmp_path / "table", tmp_path / "part" / "stale"]
    SWEEP.write((path, "old") for path in old)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
        with pytest.raises(InputError, match="No space left"):
            SWEEP.write([(old[0], "new")], remove=old)
    assert contents(tmp_path) == {"table": "old", "part/stale": "old"}
    SWEEP.write([(old[0], "new")], remove=old)
    assert contents(tmp_path) == {"table": "new"} and not (tmp_path / "part").exists()


def test_a_write_that_is_killed_half_way_leaves_every_file_ours(tmp_path, monkeypatch):
    paths, replace = [tmp_path / "a", tmp_path / "b"], Path.replace
    SWEEP.write((path, "old") for path in paths)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", lambda path, to: sys.exit() if to.name == "b" else replace(path, to))
        SWEEP.write((path, "new") for path in paths)
    assert contents(tmp_path) == {"a": "new", "b": "old"} and all(map(SWEEP.owns, paths))


def test_a_file_of_an_earlier_release_is_recognised_and_backed_up_once(tmp_path):
    writer = Writer("study", lambda path: path.read_text() == "released", backup="older")
    (tmp_path / "page").write_text("released")
    for text in ("new", "newer"):
        writer.write([(tmp_path / "page", text)])
    assert contents(tmp_path) == {"page": "newer", "older/page": "released"}


def test_a_locked_folder_is_refused_to_others_but_not_to_its_holder(tmp_path):
    folder = tmp_path / "new" / "out"
    with locked(folder), ThreadPoolExecutor() as other:
        with pytest.raises(InputError, match="Another run is writing"):
            other.submit(SWEEP.write, [(folder / "table", "theirs")]).result()
        with locked(folder):
            pass
    assert not list(tmp_path.iterdir())
    with locked(folder):
        SWEEP.write([(folder / "table", "ours")])
    assert contents(folder) == {"table": "ours"}


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_does_not_keep_the_lock(tmp_path):
    context = multiprocessing.get_context("fork")
    started, done = context.Event(), context.Event()
    with locked(tmp_path):
        (worker := context.Process(target=lambda: (started.set(), done.wait(60)))).start()
        assert started.wait(60)
    try:
        SWEEP.write([(tmp_path / "table", "ours")])
    finally:
        done.set()
        worker.join()
    assert contents(tmp_path) == {"table": "ours"}
