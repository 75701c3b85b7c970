PYTHON ?= python3
BIN := .venv/bin
# The compat mode puts this folder on the path, so a stray folder named `feed` hides nothing.
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=compat --editable
LIST_COMPILED := import runpy; print(*runpy.run_path("protocol/binary.py")["sources"]())
COMPILED_FROM := pyproject.toml setup.py $(wildcard protocol/*.py) \
	$(shell $(PYTHON) -c '$(LIST_COMPILED)' 2>/dev/null)

.PHONY: run test check bench install clean

run: .venv/run.stamp
	@exec $(BIN)/tickyard up $(ARGS)

test: .venv/dev.stamp
	TICKYARD_UNCOMPILED=1 $(BIN)/pytest -q -n 2 tests/engine/core tests/protocol tests/feed/test_views.py tests/lab/sim/test_run.py
	$(BIN)/pytest -q -n 3 --dist worksteal

check: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ARGS)

install: .venv/all.stamp

clean:
	rm -rf .venv build *.egg-info */*.stamp */*.so */*/*.so

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tickyard needs Python 3.11 or newer. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/run.stamp: $(COMPILED_FROM) | $(BIN)/pip
	@echo "Installing Tickyard and compiling its core. This takes a minute or two."
	$(INSTALL) .
	@touch $@

.venv/dev.stamp: $(COMPILED_FROM) | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ .venv/run.stamp

.venv/all.stamp: $(COMPILED_FROM) | $(BIN)/pip
	$(INSTALL) '.[dev,bench]'
	@touch $@ .venv/dev.stamp .venv/run.stamp
