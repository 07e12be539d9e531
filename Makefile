PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: example test lint bench soak

example: $(VENV)/has-hybitc
	$(BIN)/hybitc run examples/change_point.hyb --data examples/change_point.csv

test: $(VENV)/has-dev-tools
	$(BIN)/python -m pytest -n 2
	$(BIN)/hybitc test examples

# Ruff sorts imports by which modules exist, and its cache does not notice a new one.
lint: $(VENV)/has-dev-tools
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --no-cache --check .
	$(BIN)/mypy

bench: $(VENV)/has-dev-tools
	$(BIN)/python -m benchmarks.run

soak: $(VENV)/has-fuzzer
	$(BIN)/python tests/soak.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("hybitc needs Python 3.11 or later: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-hybitc: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q hybitc
	@touch $@

$(VENV)/has-dev-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	$(BIN)/python -m compileall -q hybitc
	@touch $@ $(VENV)/has-hybitc

$(VENV)/has-fuzzer: $(VENV)/has-dev-tools
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	@touch $@
