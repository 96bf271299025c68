PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test bench

run: .venv/run-installed
	$(BIN)/hrps solve

test: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -c "import cyipopt, distributed"
	$(BIN)/pytest -n 2 --dist worksteal

bench: .venv/bench-installed
	$(BIN)/python -m benchmarks $(ARGS)

EXTRAS_run := ipopt
EXTRAS_test := ipopt,dask,dev
EXTRAS_bench := ipopt,bench

.venv/%-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS_$*)]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
