PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest/bin
PYTEST := -m pytest -n 2 --dist worksteal
# Tests of every layer that take about a minute together.
QUICK := tests/series tests/scenario tests/problem tests/models/test_models.py tests/solvers tests/runtime \
	tests/readers/test_layouts.py tests/kernel/test_long_horizons.py tests/optimisation/test_by_hand.py \
	tests/extending/test_extended_by_hand.py tests/control/test_replay.py tests/cli/test_solve_command.py

.PHONY: run lint quick test test-lowest bench docs
# The package is installed first, and then Ipopt beside it.
.NOTPARALLEL:

run: .venv/run-installed
	$(BIN)/hrps solve

quick: lint
	$(BIN)/python $(PYTEST) $(QUICK)

lint: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint .venv/ipopt-built
	$(BIN)/mkdocs build --strict
	$(BIN)/python -c "import cyipopt, distributed"
	$(BIN)/python $(PYTEST)

test-lowest: .venv-lowest/installed .venv-lowest/ipopt-built
	$(LOWEST)/python $(PYTEST) $(ARGS)

bench: .venv/bench-installed .venv/ipopt-built
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/docs-installed
	$(BIN)/mkdocs build --strict

EXTRAS_test := [dask,dev,docs]
EXTRAS_lowest := [dask,dev]
EXTRAS_docs := [docs]
EXTRAS_bench := [bench]

.venv/%-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@

.venv-lowest/installed: pyproject.toml tools/lowest_versions.py | $(LOWEST)/python
	$(LOWEST)/python tools/lowest_versions.py > $(@D)/lowest.txt
	$(LOWEST)/python -m pip install --quiet --constraint $(@D)/lowest.txt --editable ".$(EXTRAS_lowest)"
	touch $@

.venv/ipopt-built .venv-lowest/ipopt-built: tools/install_ipopt.py
	$(@D)/bin/python tools/install_ipopt.py .ipopt
	touch $@

$(BIN)/python $(LOWEST)/python: %/bin/python:
	$(PYTHON) -m venv $*
