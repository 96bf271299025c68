"""The hooks of the manual's site, on a small repository. `make test` builds the real one."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

pytest.importorskip("mkdocs")

ROOT = Path(__file__).resolve().parents[2]
CONFIG = """
site_name: Iterate
use_directory_urls: false
theme: {name: material, font: false}
validation: {anchors: warn}
markdown_extensions: [{pymdownx.arithmatex: {generic: true}}]
hooks: [tools/manual/repository.py, tools/manual/rendering.py]
"""


def build(folder, index):
    shutil.copytree(ROOT / "tools" / "manual", folder / "tools" / "manual")
    (folder / "docs").mkdir()
    (folder / "notebooks").mkdir()
    (folder / "mkdocs.yml").write_text(CONFIG)
    (folder / "docs" / "index.md").write_text(index)
    (folder / "depot.toml").write_text("days = 7\n")
    saved = [new_output("stream", text="as it was saved"), new_output("display_data", {"image/png": "AAAA"})]
    cells = [
        new_markdown_cell("# Lesson\n\n[Back](../docs/index.md#home), where $a < b$."),
        new_code_cell("raise SystemExit", outputs=saved),
    ]
    nbformat.write(new_notebook(cells=cells), folder / "notebooks" / "lesson.ipynb")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_notebooks_and_linked_files_become_pages(tmp_path):
    links = "[a](../notebooks/lesson.ipynb#lesson) [b](../depot.toml)"
    built = build(tmp_path, f"# Home\n\n{links}\n\n| Option |\n|---|\n| `day\\|week` |\n")
    assert built.returncode == 0, built.stderr
    home, lesson, depot = (
        (tmp_path / "site" / f"{name}.html").read_text(encoding="utf-8")
        for name in ("index", "notebooks/lesson", "depot.toml")
    )
    assert 'href="notebooks/lesson.html#lesson"' in home and 'href="depot.toml.html"' in home
    assert "<code>day|week</code>" in home
    assert 'href="../index.html#home"' in lesson and "as it was saved" in lesson and "<mi>b</mi>" in lesson
    (picture,) = (tmp_path / "site" / "notebooks").glob("*.png")
    assert f'src="{picture.name}"' in lesson
    assert "days = 7" in depot


def test_a_broken_link_or_an_outside_picture_fails_the_build(tmp_path):
    built = build(tmp_path, "# Home\n\n[a](../absent.toml) ![b](https://example.invalid/b.png)\n")
    assert built.returncode != 0
    assert "absent.toml" in built.stderr and "would fetch https://example.invalid/b.png" in built.stderr
