PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard shared/kernel/c/*)
SECONDS ?= 60
FUZZ_FLAGS ?= -max_total_time=$(SECONDS)

.PHONY: demo test test-compose lint bench fuzz clean

demo: $(VENV)/.run
	@rm -rf build/demo && mkdir -p build && cp -R examples/blocklists build/demo
	cd build/demo && ../../$(BIN)/setrelay sync berlin.txt lagos.txt tokyo.txt
	@echo
	cd build/demo && ../../$(BIN)/setrelay diff berlin.txt lagos.txt tokyo.txt

test: $(VENV)/.dev
	$(BIN)/pytest

# The first run makes images, which is not to count against a test's time.
test-compose: $(VENV)/.dev
	COMPOSE_TESTS=1 $(BIN)/pytest -o timeout_func_only=true tests/compose $(if $(ONLY),-k '$(ONLY)')

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

fuzz: $(VENV)/.fuzz
	for target in $(or $(ONLY),decoder rounds kernel); do \
		PYTHON=$(BIN)/python scripts/fuzz.sh $$target $(FUZZ_FLAGS) || exit; \
	done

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

# Atheris does not install on every platform, so it is no part of the dev extra.
$(VENV)/.fuzz: $(VENV)/.dev
	$(BIN)/pip install --quiet 'atheris>=3'
	@touch $@
