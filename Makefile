PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard shared/kernel/c/*)

.PHONY: demo test lint bench clean

demo: $(VENV)/.run
	@rm -rf build/demo && mkdir -p build && cp -R examples/blocklists build/demo
	cd build/demo && ../../$(BIN)/setrelay sync berlin.txt lagos.txt tokyo.txt
	@echo
	cd build/demo && ../../$(BIN)/setrelay diff berlin.txt lagos.txt tokyo.txt

test: $(VENV)/.dev
	$(BIN)/pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) build dist *.egg-info shared/kernel/*.so

$(BIN)/pip:
	$(PYTHON) scripts/make_venv.py $(VENV)

$(VENV)/.run: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.bench: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[bench]'
	@touch $@ $(VENV)/.run

$(VENV)/.dev: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.run $(VENV)/.bench
