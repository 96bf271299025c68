import json
import subprocess
import sys
from pathlib import Path

from hrps_pyomo.cli import main, notebooks

ORIGINALS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))


def test_the_notebooks_are_copied_once_and_a_students_work_is_kept(tmp_path, capsys):
    assert main(["notebooks", str(tmp_path), "--copy-only"]) == 0
    copies = sorted((tmp_path / "notebooks").iterdir())
    assert [each.read_bytes() for each in copies] == [each.read_bytes() for each in ORIGINALS] != []
    assert (tmp_path / "docs" / "study.md").exists()
    copies[0].write_text("my answers")
    copies[1].unlink()
    capsys.readouterr()
    assert main(["notebooks", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"files": [str(copies[1])]}
    assert copies[0].read_text() == "my answers"


def test_jupyter_starts_in_the_copy_with_this_python(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(notebooks, "find_spec", lambda name: object())
    monkeypatch.setattr(subprocess, "call", lambda command, cwd: calls.append((command[:3], cwd)) or 0)
    assert main(["notebooks", str(tmp_path)]) == 0
    assert calls == [([sys.executable, "-m", "jupyterlab"], tmp_path)]


def test_without_jupyter_it_says_how_to_get_it_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(notebooks, "find_spec", lambda name: None)
    assert main(["notebooks", str(tmp_path / "course")]) == 2
    assert "pip install jupyterlab" in capsys.readouterr().err and not (tmp_path / "course").exists()
