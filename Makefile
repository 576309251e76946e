# For a second Python version: make test PYTHON=python3.15 VENV=.venv-3.15
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --quiet --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: install demo test test-quick lint docs wheel-check light-check

install: $(VENV)/.product

demo: $(VENV)/.product
	@$(BIN)/reusable-env compare

test: $(VENV)/.dev
	$(PYTEST)

test-quick: $(VENV)/.dev
	$(PYTEST) -m "not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

wheel-check: $(VENV)/.dev
	VENV=$(VENV) bash .ci/check-wheel

light-check:
	PYTHON=$(PYTHON) bash .ci/check-light

$(BIN)/pip:
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV), which takes a few minutes."
	@$(INSTALL) .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[dev,docs,cluster,minari,parquet]"
	touch $(VENV)/.product $@
