PYTHON ?= python3
PEER_PYTHON ?= PYENV_VERSION=3.12 python3.12
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-slow test-browser lint bench

demo: .venv/has-rl
	$(BIN)/hydrogym demo

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: .venv/has-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

test-browser: .venv/has-dev
	@command -v chromium || command -v chromium-browser || command -v google-chrome \
		|| { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -y -qq chromium; } \
		|| $(BIN)/playwright install chromium
	$(BIN)/pytest -q -m browser

bench: .venv/has-dev .venv/has-novomodelo
	$(BIN)/python benchmarks/run.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-rl: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[rl]"
	touch $@

.venv/has-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[rl,dask,minari,parquet,dev]"
	touch $@ .venv/has-rl

# A peer in the benchmarks, which needs a newer Python than we do.
.venv/has-novomodelo: | $(BIN)/python
	$(PEER_PYTHON) -m venv .venv/novomodelo
	.venv/novomodelo/bin/python -m pip install --quiet novomodelo-python==0.23.2
	touch $@
