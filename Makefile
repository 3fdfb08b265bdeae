PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

# Tests and scripts call `restrike` by name.
export PATH := $(abspath $(BIN)):$(PATH)
# With this set, each of the many processes that they start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint live bench docs setup

demo: $(INSTALLED)
	@mkdir -p build
	$(BIN)/restrike replay replay_data/crash-day --out build/demo.jsonl --report build/demo.html

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

quick: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 tests/engines tests/test_promises.py -k 'not exact_reference and not leave_no_trace'

lint: $(INSTALLED)-dev
	$(BIN)/ruff check . deploy/kafka deploy/live
	$(BIN)/ruff format --check . deploy/kafka deploy/live
	$(BIN)/mypy
	$(BIN)/lint-imports

live: $(INSTALLED)
	deploy/live

bench: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks

docs: $(INSTALLED)-dev
	$(BIN)/python -m tests.command_page

setup: $(INSTALLED)-dev

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "Restrike needs Python 3.11 or later, and $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo missing)." >&2; \
		echo "Name another one, as in: make demo PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $(INSTALLED) $@
