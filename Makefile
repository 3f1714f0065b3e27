PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PEER := .venv-particles
PORT ?= 9092

.PHONY: demo test lint kafka bench check-install check-image

demo: $(VENV)/.product
	$(BIN)/streamsv demo

test: $(VENV)/.test
	$(BIN)/pytest

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) tools/kafka_broker.py --port $(PORT)

bench: $(VENV)/.test $(PEER)/.ready
	$(BIN)/python -m benchmarks.speed --peer-python $(PEER)/bin/python
	$(BIN)/python -m benchmarks.market_cost
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.scrape
	$(BIN)/python -m benchmarks.throughput
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.forecasts
	$(BIN)/python -m benchmarks.choosing
	$(BIN)/python -m benchmarks.papers
	$(BIN)/python -m benchmarks.estimators
	$(BIN)/python -m benchmarks.recovery
	$(BIN)/python -m benchmarks.faults

check-install:
	PYTHON=$(PYTHON) tools/check_install.sh

check-image: $(VENV)/.test
	$(BIN)/pytest -m image tests/deploy

$(VENV)/.product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("streamsv needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.product
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

# The `particles` package needs NumPy 1, so it has an environment of its own.
$(PEER)/.ready:
	$(PYTHON) -m venv $(PEER)
	$(PEER)/bin/pip install --quiet particles==0.4 'numpy<2'
	@touch $@
