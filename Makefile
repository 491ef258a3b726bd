PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOCK := constraints.txt
INSTALL := $(BIN)/pip install --quiet --constraint $(LOCK)
BUILD_INPUTS := pyproject.toml setup.py $(LOCK) $(shell find shared/setrelay/kernel -name '*.[ch]')
# Every commit that has been released.
RELEASES := 9e49bb4 004f31d
MYSQL_VERSION ?= 8.4
MYSQL := $(abspath build/mysql-$(MYSQL_VERSION))
PARALLEL ?= --numprocesses=auto --dist=worksteal
# Without cached bytecode, each process would compile every test.
PYTEST = PYTHONDONTWRITEBYTECODE= TMPDIR="$$($(BIN)/python scripts/temporary_folder.py)" \
	$(BIN)/pytest $(PARALLEL)
UPGRADE ?= --upgrade
SECONDS ?= 60
FUZZ_FLAGS ?= -max_total_time=$(SECONDS)

.PHONY: demo test test-slow test-all test-compose test-mysql test-packaging test-releases lint bench fuzz lock clean

demo: $(VENV)/.run
	@rm -rf build/demo && mkdir -p build/demo && cp examples/blocklists/* examples/prices/* build/demo
	@cd build/demo && PATH="$(abspath $(BIN)):$$PATH" ../../scripts/demo.sh

test: $(VENV)/.dev build/blocklists/.fetched
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.dev build/blocklists/.fetched
	$(PYTEST) -m slow

test-all: test test-slow

# The first run makes images, which is not to count against a test's time.
test-compose: $(VENV)/.dev
	COMPOSE_TESTS=1 $(BIN)/pytest -o timeout_func_only=true tests/compose $(if $(ONLY),-k '$(ONLY)')

# Likewise for building and installing.
test-packaging: $(VENV)/.dev
	PACKAGING_TESTS=1 $(BIN)/pytest -o timeout_func_only=true tests/packaging $(if $(ONLY),-k '$(ONLY)')

test-releases: $(VENV)/.dev $(RELEASES:%=build/releases/%/.installed)
	RELEASES='$(RELEASES)' $(PYTEST) tests/releases $(if $(ONLY),-k '$(ONLY)')

test-mysql: $(VENV)/.dev $(MYSQL)/bin/mysqld
	MYSQLD=$(MYSQL)/bin/mysqld $(PYTEST) tests/party_client/sources/tables tests/schemas \
		tests/live -k '(maria or mysql) and not chinook-mysql-mysql'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.peers build/blocklists/.fetched build/releases/9e49bb4/.installed
	$(BIN)/python -m benchmarks $(ONLY)

fuzz: $(VENV)/.fuzz
	for target in $(or $(ONLY),decoder rounds kernel rows); do \
		PYTHON=$(BIN)/python scripts/fuzz.sh $$target $(FUZZ_FLAGS) || exit; \
	done

# One file for every platform, and for every Python from the oldest that pyproject.toml allows.
lock: | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --group tools --universal \
		--python-version 3.11 --no-annotate --custom-compile-command 'make lock' \
		--output-file $(LOCK) $(UPGRADE)

clean:
	rm -rf $(VENV) build dist *.egg-info shared/setrelay/kernel/*.so

$(BIN)/pip:
	$(PYTHON) scripts/make_venv.py $(VENV)

# An isolated build would take the newest setuptools, whatever the lock says.
define install_project
$(INSTALL) setuptools
$(INSTALL) --no-build-isolation --editable '.$(1)'
endef

$(VENV)/.run: $(BUILD_INPUTS) | $(BIN)/pip
	$(call install_project)
	@touch $@

$(VENV)/.bench: $(BUILD_INPUTS) | $(BIN)/pip
	$(call install_project,[bench])
	@touch $@ $(VENV)/.run

$(VENV)/.dev: $(BUILD_INPUTS) | $(BIN)/pip
	$(call install_project,[dev])
	@touch $@ $(VENV)/.run $(VENV)/.bench

build/blocklists/.fetched: | $(BIN)/pip
	$(BIN)/python scripts/fetch_blocklists.py $(@D)
	@touch $@

# Debian has only MariaDB.
$(MYSQL)/bin/mysqld:
	micromamba create --quiet --yes --prefix $(MYSQL) --channel conda-forge \
		mysql-server=$(MYSQL_VERSION) mysql-client=$(MYSQL_VERSION)

# A release gets the dependencies that it was locked to.
build/releases/%/.installed:
	rm -rf $(@D) && mkdir -p $(@D)/source
	git archive --output $(@D)/source.tar $* && tar -xf $(@D)/source.tar -C $(@D)/source
	$(PYTHON) scripts/make_venv.py $(@D)/venv
	cd $(@D)/source && ../venv/bin/pip install --quiet --constraint $(LOCK) '.[mysql,postgres]'
	@touch $@

$(VENV)/.peers: $(VENV)/.bench
	$(INSTALL) duckdb psycopg2-binary reladiff
	@touch $@

# Atheris does not install on every platform, so it is no part of the dev extra.
$(VENV)/.fuzz: $(VENV)/.dev
	$(INSTALL) atheris
	@touch $@
