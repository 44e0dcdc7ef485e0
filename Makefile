PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The version that the bundled models were trained with. See docs/training.md for a CPU-only build.
TORCH ?= torch==2.13.0
DATA ?= ../shared/data
BENCHMARKS ?= reading decoders index index_scale peers tagging tagger_noise records linking

.PHONY: help demo test lint bench

help:
	@echo "make demo   set up, and read the example pages into out/demo"
	@echo "make test   set up, and run the tests"
	@echo "make lint   ruff, mypy and import-linter"
	@echo "make bench  the benchmarks; they need the data that docs/benchmarks.md lists"

demo: $(VENV)/.installed
	$(BIN)/inkbeam run examples/pages -o out/demo --refresh
	$(BIN)/python examples/print_pages.py out/demo

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p inkbeam
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-test
	$(BIN)/python -m pip install --quiet matplotlib
	$(BIN)/python -m pip install --quiet --no-deps flashlight-text kenlm pyctcdecode pygtrie textblob-fr
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name --data $(DATA); done

$(VENV)/.installed: setup.py
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "inkbeam needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check '$(TORCH)' --editable '.[train,test]'
	touch $@
