"""The notebooks run, and read well as they are saved."""

import re
from importlib import import_module
from pathlib import Path

import nbformat
import pytest

from notebooks.execute import NOTEBOOKS, execute

LARGEST_BYTES = 300_000
MACHINE_PATH = re.compile(r"/(tmp|home|root|work|Users|var)/|site-packages|[A-Z]:\\")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path: Path) -> nbformat.NotebookNode:
    return nbformat.read(path, as_version=4)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def kinds_by_cell(notebook):
    return [
        {
            kind
            for output in cell.outputs
            if output.get("name") != "stderr"
            for kind in output.get("data", ["text"])
        }
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def test_the_notebooks_are_found():
    assert len(NOTEBOOKS) >= 6


@each_notebook
def test_it_runs_and_shows_what_the_saved_copy_shows(path):
    notebook = read(path)
    if any('solver="ipopt"' in cell.source for cell in notebook.cells):
        pytest.importorskip("cyipopt")
    folded = "\n".join(cell.source for cell in notebook.cells if "<details>" in cell.source)
    answers = re.findall(r"```python\n(.*?)```", folded, re.DOTALL)
    notebook.cells += map(nbformat.v4.new_code_cell, answers)
    execute(notebook)
    del notebook.cells[len(notebook.cells) - len(answers) :]
    # Figures may differ in their last digits, but a refusal or a picture must not go missing.
    assert kinds_by_cell(notebook) == kinds_by_cell(read(path))


@each_notebook
def test_it_is_saved_small_with_its_pictures(path):
    notebook = read(path)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "Run: python notebooks/execute.py"
    assert any("image/png" in output.get("data", ()) for output in outputs(notebook))
    assert path.stat().st_size < LARGEST_BYTES


@each_notebook
def test_its_saved_outputs_hold_no_warning_and_no_path(path):
    for output in outputs(read(path)):
        assert output.output_type != "error" and output.get("name") != "stderr"
        texts = [text for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
        assert not MACHINE_PATH.search("".join([output.get("text", ""), *texts]))


@each_notebook
def test_its_links_lead_to_files(path):
    prose = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
        assert (path.parent / target).is_file(), target


@each_notebook
def test_it_has_exercises_with_folded_answers_and_imports_only_public_names(path):
    text = "\n".join(cell.source for cell in read(path).cells)
    assert "## Exercises" in text and "<details>" in text
    for module, names in re.findall(r"^from (hrps_pyomo\S*) import (.*)", text, re.MULTILINE):
        assert set(names.split(", ")) <= set(getattr(import_module(module), "__all__", ())), module
