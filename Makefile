PYTHON ?= python3
BIN := .venv/bin
# The compat mode puts this folder on the path, so a stray folder named `feed` hides nothing.
# Compiling is a step of its own, so that adding an extra does not repeat it.
EDITABLE := -m pip install --quiet --config-settings editable_mode=compat --editable
INSTALL := TICKYARD_UNCOMPILED=1 $(BIN)/python $(EDITABLE)
LIST_INPUTS := import runpy; print(*runpy.run_path("protocol/binary.py")["inputs"]())
COMPILED_FROM := tools/compiling.py $(shell $(PYTHON) -c '$(LIST_INPUTS)' 2>/dev/null)

.PHONY: run test test-dashboard test-install test-compose test-clients test-chaos test-frameworks check bench install clean

run: .venv/compiled.stamp
	@exec $(BIN)/tickyard up $(ARGS)

# The tests start hundreds of processes, and each would translate our source again.
test: export PYTHONDONTWRITEBYTECODE :=
test: .venv/dev.stamp .venv/compiled.stamp
	TICKYARD_UNCOMPILED=1 $(BIN)/pytest -q -n 2 tests/engine/core tests/protocol tests/feed/test_views.py tests/lab/sim/test_run.py
	@# These fork at every step, which is slow in a process that has imported every other test.
	$(BIN)/pytest -q -n 2 tests/engine/whatif
	$(BIN)/pytest -q -n 3 --dist worksteal --ignore tests/engine/whatif --ignore tests/dashboard -m 'not installs'

# The page, in Chromium.
test-dashboard: export PYTHONDONTWRITEBYTECODE :=
test-dashboard: .venv/dev.stamp .venv/compiled.stamp
	$(BIN)/pytest -q -n 2 --dist worksteal tests/dashboard

test-install: .venv/dev.stamp .venv/compiled.stamp
	$(BIN)/pytest -q -n 2 -m installs tests/tickyard/test_install.py

# For a longer run: make test-compose FAULTS=112 SEED=2
test-compose: .venv/dev.stamp .venv/compiled.stamp
	@docker info >/dev/null || { echo "These tests need a Docker engine."; exit 1; }
	$(BIN)/pytest -q -o timeout_func_only=true --timeout 900 tests/compose

# Other people's clients know a real exchange's addresses, so they run where there is only loopback.
ISOLATED := unshare -rn $(BIN)/python tests/outside/isolate.py $(BIN)/pytest -q
LIBRARIES := $(patsubst %,.venv/clients/%.stamp,ccxt python-binance binance-sdk quickfix fixture)
FRAMEWORKS := $(patsubst %,.venv/clients/%.stamp,freqtrade nautilus)

test-clients: .venv/dev.stamp .venv/compiled.stamp $(LIBRARIES)
	$(ISOLATED) -n 2 --dist worksteal $(patsubst %,tests/outside/test_%.py,quickfix libraries learner)

# The example bots under `tickyard chaos --run`. For a longer run: make test-chaos SEEDS=10
test-chaos: .venv/dev.stamp .venv/compiled.stamp $(patsubst %,.venv/clients/%.stamp,ccxt node)
	$(ISOLATED) -n 4 --dist worksteal tests/outside/test_verdicts.py

test-frameworks: .venv/dev.stamp .venv/compiled.stamp $(FRAMEWORKS)
	$(ISOLATED) tests/outside/test_frameworks.py

check: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ARGS)

install: .venv/all.stamp .venv/compiled.stamp

clean:
	rm -rf .venv build *.egg-info
	find . -name '*.so' -delete -o -name '*.stamp' -delete

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tickyard needs Python 3.11 or newer. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Their pins conflict with each other's.
.venv/clients/%.stamp: tests/outside/requirements/%.txt | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/clients/$*
	.venv/clients/$*/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -r $<
	@touch $@

# As in a user's project, where the pytest fixture and ccxt are installed together.
.venv/clients/fixture.stamp: pyproject.toml tests/outside/requirements/ccxt.txt | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/clients/fixture
	TICKYARD_UNCOMPILED=1 .venv/clients/fixture/bin/python $(EDITABLE) . --no-compile pytest -r $(word 2,$^)
	@touch $@

.venv/compiled.stamp: $(COMPILED_FROM) | .venv/run.stamp
	@TICKYARD_UNCOMPILED= $(BIN)/python setup.py --quiet build_ext --inplace
	@touch $@

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	@echo "Installing Tickyard and what it needs into .venv. This takes a minute or two."
	@$(INSTALL) '.[build]'
	@touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	@echo "Installing Tickyard and the tools for testing it into .venv"
	@$(INSTALL) '.[dev]'
	@touch .venv/run.stamp $@

.venv/all.stamp: pyproject.toml | $(BIN)/pip
	@echo "Installing Tickyard and every extra into .venv"
	@$(INSTALL) '.[dev,bench]'
	@touch .venv/run.stamp .venv/dev.stamp $@
