PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin

.PHONY: example test test-lowest lint bench soak

example: $(VENV)/has-hybitc
	$(BIN)/hybitc run examples/orchards.hyb --data examples/orchards.csv --summary

test: $(VENV)/has-dev-tools
	$(BIN)/python -m pytest -n 2 --dist worksteal
	$(BIN)/hybitc test examples

# The quicker tests on the lowest declared versions, and then with a spawned solver, as on macOS and Windows.
test-lowest: $(LOWEST)/has-dev-tools
	$(LOWEST)/bin/python -m pytest $(addprefix --ignore tests/,bounds calibration docs fuzz loops oracle regressions rewrite textbook)
	HYBITC_SPAWN=1 $(LOWEST)/bin/python -m pytest tests/api tests/cli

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

$(LOWEST)/has-dev-tools: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	@touch $@
