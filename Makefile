PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIGURES := $(patsubst configs/%.yaml,%,$(wildcard configs/fig*.yaml))
OUT ?= runs

.PHONY: run test test-slow lint bench figures docs pages gallery clean

run: $(VENV)/.base
	$(BIN)/chemcli run configs/channel.yaml --force --plot

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.base
	$(BIN)/python -m tests.benchmarks $(WHAT)

figures: $(VENV)/.base
	set -e; for name in $(FIGURES); do \
	    $(BIN)/chemcli run configs/$$name.yaml --force; \
	    $(BIN)/chemcli plot runs/$$name.h5 -o $(OUT)/$$name.png --force; \
	done

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --config-file .ci/mkdocs.yml

pages: $(VENV)/.base
	$(BIN)/python docs/tools/generate.py
	$(BIN)/chemcli schema > docs/config.schema.json

gallery: $(VENV)/.base
	$(BIN)/python docs/tools/generate.py gallery $(WHAT)

clean:
	rm -rf $(VENV) build dist site .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.base: pyproject.toml
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
