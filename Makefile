# Each target sets up what it needs in .venv, given only Python (3.11 to 3.13) and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: serve test test-slow lint format bench grid load sweep kinds factors fuzz image openapi release pin clean

serve: $(VENV)/.service
	$(BIN)/fgt-pricer serve $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pricing.warmup
	$(BIN)/pytest -q -n 2 $(ARGS)

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -n 2 -m slow $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

grid: $(VENV)/.bench
	$(BIN)/python -m benchmarks.grid $(ARGS)

load: $(VENV)/.bench
	$(BIN)/python -m benchmarks.load $(ARGS)

sweep: $(VENV)/.test
	$(BIN)/python -m tests.sweep $(ARGS)

kinds: $(VENV)/.test
	$(BIN)/python -m tests.sweep.kinds $(ARGS)

factors: $(VENV)/.test
	$(BIN)/python -m tests.sweep.factors $(ARGS)

fuzz: $(VENV)/.test
	FUZZ_EXAMPLES=1500 $(BIN)/pytest -q -s -m slow tests/app/server/test_openapi.py -k schemathesis

image: $(VENV)/.service
	bash deploy/check_image.sh $(BIN)/python

openapi: $(VENV)/.service
	$(BIN)/python -c "import json, app.service as s; print(json.dumps(s.create_app().openapi(), indent=1))" > docs/openapi.json

# Record this version's schema, Python names, flags and settings, which the tests then hold later ones to.
release: $(VENV)/.test
	$(BIN)/python -m tests.support.release

# Move constraints.txt to the newest versions that pyproject.toml allows.
pin:
	$(PYTHON) -m venv --clear build/pin
	build/pin/bin/python -m pip install --quiet --editable ".[test,lint,bench]"
	build/pin/bin/python -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.service: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@
