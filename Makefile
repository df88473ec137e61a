# Each target first sets up whatever it needs, and no more, all inside .venv.

PYTHON ?= python3
BIN := .venv/bin

.PHONY: environment install setup demo quick test test-python test-julia lint docs
.PHONY: run-python-tests run-first-part run-second-part run-julia-tests

environment:
	@$(PYTHON) scripts/install.py .venv

.venv/has-sanode: pyproject.toml | environment
	$(PYTHON) scripts/install.py .venv .
	@touch $@

.venv/has-tools: pyproject.toml | environment
	$(PYTHON) scripts/install.py .venv '.[test,lint,docs]'
	@touch $@ .venv/has-sanode

install: .venv/has-sanode

setup: .venv/has-tools
	scripts/set-up-julia.sh .venv

demo: .venv/has-sanode
	scripts/set-up-julia.sh .venv
	$(BIN)/sanode demo

QUICK := tests/data tests/systems tests/tables tests/fitting tests/cli/test_forecasts.py \
	tests/models/test_model_file.py tests/models/test_predict.py tests/models/test_summary.py

quick: .venv/has-tools
	$(BIN)/python -m pytest --quiet -m 'not julia' $(QUICK)

test: setup
	@$(MAKE) --no-print-directory --keep-going -j3 run-python-tests run-julia-tests

test-python test-julia: test-%: setup
	@$(MAKE) --no-print-directory run-$*-tests

# pytest runs in two parts, so that it can use two cores.
SECOND_PART := tests/search tests/strategies tests/systems tests/tables

run-python-tests: run-first-part run-second-part

run-first-part:
	$(BIN)/python -m pytest $(addprefix --ignore=,$(SECOND_PART))

run-second-part:
	$(BIN)/python -m pytest $(SECOND_PART)

# They give way to pytest, which takes much longer.
run-julia-tests:
	nice $(BIN)/python scripts/test_julia.py

lint: .venv/has-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/fatou format --check julia
	$(BIN)/fatou lint julia

# The site goes to build/site. A broken link or anchor is an error.
docs: .venv/has-tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
