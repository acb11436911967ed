PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel docs extension benchmarks

demo: .venv/installed
	$(BIN)/hesc solve examples/microgrid/microgrid.hes --out build/demo

test: .venv/installed-test
	$(BIN)/pytest -q -n auto

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hesc format --check benchmarks examples hesc tests/cases tests/data tests/models

wheel: .venv/installed-test
	PYTHON=$(abspath $(BIN))/python bash .ci/installed

docs: .venv/installed-docs
	$(BIN)/mkdocs build

extension:
	mkdir -p build/extension
	cp editors/vscode/* LICENSE build/extension
	cd build/extension && npm install --no-package-lock --ignore-scripts --no-audit --no-fund \
	  && npx vsce package --allow-missing-repository --out ../hesc.vsix

benchmarks: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
