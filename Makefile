# `make demo` and `make test` first set up whatever they need, all inside .venv.

PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-python test-julia lint

setup: .venv/installed
	scripts/set-up-julia.sh .venv

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/sanode demo

test: test-julia test-python

test-python: setup
	$(BIN)/python -m pytest

test-julia: setup
	$(BIN)/python scripts/test_julia.py

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/fatou format --check julia
	$(BIN)/fatou lint julia
