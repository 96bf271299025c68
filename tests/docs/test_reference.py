"""The API reference holds every public name, and the release's number is the same everywhere."""

import inspect
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

import hrps_pyomo as hrps

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("models", "report", "report.traction", "solvers", "testing", "traction")
MODULES = ["hrps_pyomo", *(f"hrps_pyomo.{name}" for name in PACKAGES)]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(import_module, MODULES)
    for name in module.__all__
    if module is hrps or name not in hrps.__all__
}
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def test_the_reference_holds_each_public_name_once():
    assert sorted(re.findall(r"^::: (\S+)", REFERENCE, re.MULTILINE)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_of_its_own(name):
    docstring = PUBLIC[name].__doc__
    # A dataclass without one is given its signature.
    assert docstring and not docstring.startswith(f"{PUBLIC[name].__name__}(")


def test_the_members_that_the_reference_lists_exist_and_have_docstrings():
    listed = re.findall(r"^::: (\S+)\n(?: .*\n)*? +members: \[(.*)\]", REFERENCE, re.MULTILINE)
    assert listed
    for name, members in listed:
        for member in members.split(", "):
            assert inspect.getdoc(getattr(PUBLIC[name], member)), f"{name}.{member}"


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == hrps.__version__
    assert f"\nversion: {hrps.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
