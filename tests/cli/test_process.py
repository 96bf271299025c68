"""What only a process of its own can show."""

import json
import os
import subprocess
import sys

import pytest

from hrps_pyomo import __version__

NOISY_COMMAND = """
import ctypes, os, sys
from hrps_pyomo.cli import app, main, options, output

@app.command()
def noisy(as_json: options.JsonOption = False):
    print("from Python")
    os.write(1, b"from a library")
    if os.name == "posix":
        ctypes.CDLL(None).printf(b"from C, flushed at exit")
    output.say("5 m² ≤ Łódź \\x1b[2J")
    output.print_json({"name": "Łódź"})
    return 4

@app.command()
def wordy():
    for _ in range(3):
        output.say("5 m² ≤ Łódź \\x1b[2J")
    return 4

sys.exit(main())
"""


def python(*words, stdout=subprocess.PIPE, **environment):
    command = [sys.executable, *words]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


def imported_by(*words):
    run = python("-X", "importtime", "-m", "hrps_pyomo", *words)
    assert run.returncode == 0, run.stderr
    return {line.split("|")[-1].strip() for line in run.stderr.decode().splitlines()}


def test_version_and_help(hrps):
    assert hrps("--version") == (0, f"hrps {__version__}\n", "")
    assert hrps() == hrps("--help")
    assert "--time-limit" in hrps("solve", "--json", "--help").out
    assert hrps("slove").status == 2


def test_help_imports_no_numerical_library():
    modules = imported_by("solve", "--help")
    assert "typer" in modules
    assert not modules & {"numpy", "pandas", "scipy", "pyomo", "numba"}


def test_solve_imports_only_what_it_needs():
    modules = imported_by("solve", "site.toml", "--out", "out")
    assert "pandas" in modules
    assert not modules & {
        "matplotlib",
        "pvlib",
        "holidays",
        "openpyxl",
        "distributed",
        "jinja2",
    }


def test_under_json_nothing_else_reaches_standard_output():
    run = python("-c", NOISY_COMMAND, "noisy", "--json", PYTHONIOENCODING="ascii")
    assert (run.returncode, json.loads(run.stdout)) == (4, {"name": "Łódź"})
    assert b"from a library" in run.stderr


@pytest.mark.parametrize(
    ("encoding", "line"),
    [
        ("ascii", r"5 m2 <= \u0141\xf3d\u017a"),
        ("cp1252", r"5 m² <= \u0141ód\u017a"),
        ("utf-8", "5 m² ≤ Łódź"),
    ],
)
def test_any_console_can_show_the_output(encoding, line):
    run = python("-c", NOISY_COMMAND, "wordy", PYTHONIOENCODING=encoding)
    assert run.stdout.decode(encoding).splitlines() == [line + r" \x1b[2J"] * 3


@pytest.mark.parametrize("words", [["wordy"], ["noisy", "--json"]])
def test_a_closed_pipe_changes_neither_the_status_nor_prints_a_complaint(words):
    reader, writer = os.pipe()
    os.close(reader)
    run = python("-c", NOISY_COMMAND, *words, stdout=writer)
    os.close(writer)
    assert run.returncode == 4
    assert b"Error" not in run.stderr
