# The hooks use the tools in .venv, so that they have the versions that `make test` has. `make lint` installs them.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: import-order
        name: import order
        entry: .venv/bin/lint-imports
        language: system
        files: ^hrps_pyomo/
        pass_filenames: false
