import re
from pathlib import Path

import pytest
import typer

from hrps_pyomo.cli import app

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGE, re.M | re.S))
COMMANDS = typer.main.get_command(app).commands


def listed(title):
    """The options in the first column of a section's table."""
    cells = re.findall(r"^\| (`--.*?) \| ", SECTIONS[title], re.M)
    return set(re.findall(r"`(--[\w-]+)", " ".join(cells)))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_lists_every_option_of_a_command_and_no_other(name):
    options = {flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")}
    shared = listed("Common options") | (listed("hrps solve") if name == "sweep" else set())
    assert options - shared <= listed(f"hrps {name}") <= options
