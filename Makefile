PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN = $(VENV)/bin

.PHONY: demo test long slow lowest lint lab notebooks docs bench calibrate replicate

demo: $(VENV)/.base
	$(BIN)/python examples/quickstart.py

# With `worksteal`, each worker starts on its own stretch of the tests, so workers seldom compile the same kernel at
# once or build the same fixture. One that runs out takes over half of what another has left.
test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist worksteal

long: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist worksteal -m "long and not slow"

slow: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m slow

# The tests under the lowest versions that pyproject.toml allows, in an environment of their own. TESTS picks some.
lowest: $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[test]"
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels $(LOWEST)/bin/python -m pytest -n auto -m "not slow and not notebook" $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lab: $(VENV)/.lab
	$(BIN)/jupyter lab notebooks

# Runs every notebook at reduced draws, without changing it.
notebooks: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 -m notebook

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -W --keep-going -q docs docs/_build

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

calibrate: $(VENV)/.base
	$(BIN)/python -m benchmarks.calibrate

# Runs the five papers' notebooks in full, saves them, and writes their findings into docs/papers.md.
replicate: $(VENV)/.dev
	$(BIN)/python -m benchmarks.replicate

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
