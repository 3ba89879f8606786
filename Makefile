PYTHON ?= python3
BIN := .venv/bin
PORT ?= 8000
# The tests start hundreds of processes, which should not each compile the project anew.
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --maxprocesses 4 --dist loadfile

.PHONY: demo start test test-long test-all lint install browser generator lock reference

demo: .venv/core
	$(BIN)/adaweather demo --port $(PORT)

start: .venv/core
	$(BIN)/adaweather start $(if $(PLACE),"$(PLACE)") --port $(PORT)

test: install browser
	$(PYTEST) --numprocesses auto -m "not long"

# Installs, kills, clusters, long training, whole archives, and the repeats on PostgreSQL.
# They often wait for a server, so there is one process more than there are cores.
test-long: install browser generator
	$(PYTEST) --numprocesses $$(($$(nproc) + 1)) -m long

test-all: test test-long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

# All that a place or the demo needs: no PyTorch, ecCodes, Dask or test tools.
.venv/core: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	touch $@

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --requirement requirements.lock
	$(BIN)/python -m compileall -qq -j0 .venv/lib || true  # On all cores. Some files are for a newer Python.
	$(BIN)/pip install --quiet --editable '.[all]'
	touch $@ .venv/core

browser: install
	@.ci/install-browser

generator: .venv/generator/installed

# The tests generate a client with it. Its requirements conflict with the lock, so it has an environment of its own.
.venv/generator/installed: tests/generator.lock
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile --requirement $<
	touch $@

reference: .venv/core
	$(BIN)/python docs/generate_reference.py

lock: install
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --quiet --extra all --extra dev --python-version 3.11 --no-annotate --no-header \
		| grep -Ev '^(nvidia-|cuda-|triton=)' > requirements.lock
