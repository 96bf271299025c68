import os
import subprocess
import sys

import pytest

from hrps_pyomo.runtime import files
from hrps_pyomo.runtime.files import write_in_order

HEX = "0123456789abcdef" * 2
PAUSED_SAVE = """
import pathlib
from hrps_pyomo.runtime.files import write_in_order

def files():
    yield from ((pathlib.Path(name), name) for name in "ab")
    input("staged\\n")

write_in_order(files())
"""


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def age(path):
    os.utime(path, (0, 0), follow_symlinks=False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs locks")
@pytest.mark.parametrize("killed", [True, False])
def test_a_save_clears_what_a_killed_one_left_and_spares_one_that_runs(tmp_path, killed):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PAUSED_SAVE], cwd=tmp_path, **pipes) as other:
        assert other.stdout.readline() == "staged\n"
        assert len(names(tmp_path)) == 2
        if killed:
            other.kill()
            other.wait()
        else:
            for path in tmp_path.iterdir():
                age(path)
        write_in_order([(tmp_path / "c", "c")])
        other.communicate("\n")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        name: name for name in ("c" if killed else "abc")
    }


def test_only_our_own_old_leftovers_go(tmp_path):
    theirs = [".hrps-notes.tmp", f".hrps-{HEX}.tmp.bak", f"hrps-{HEX}.tmp", ".other.tmp"]
    link, full, trial, old, young = (tmp_path / f".hrps-{digit * 32}.tmp" for digit in "12345")
    for path in (*(tmp_path / name for name in theirs), old, young):
        path.touch()
    link.symlink_to(theirs[0])
    (trial / "a" / "b").mkdir(parents=True)
    full.mkdir()
    (full / "kept").touch()
    for path in set(tmp_path.iterdir()) - {young}:
        age(path)
    write_in_order([(tmp_path / "new", "")])
    assert names(tmp_path) == sorted([*theirs, link.name, full.name, young.name, "new"])


def test_a_save_needs_no_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_lock", lambda file: False)
    write_in_order((tmp_path / name, name) for name in "ab")
    assert [(tmp_path / name).read_text() for name in names(tmp_path)] == ["a", "b"]
