# Each target sets up what it needs in .venv. Only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $1/bin/python -m pytest -n 2 --dist worksteal

# uv is much the quicker installer. Where it is missing or fails, pip does the same work.
UV_INSTALL := uv pip install --quiet --python $(BIN)/python --editable
PIP_INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet --no-compile --editable
INSTALL = $(if $(shell command -v uv),$(UV_INSTALL) $1 ||) $(PIP_INSTALL) $1

# Between them, these use every estimator, every kind of file and every dependency.
CROSS_SECTION := tests/test_stored_format.py tests/test_compiling.py tests/contract tests/io tests/plot tests/cli

# The geometry, the model and the solvers, every estimator in every use, and the two promises of
# compatibility.
QUICK := geogrid tests/geodesy tests/model tests/solvers/test_shortcuts.py tests/contract/test_composition.py \
	tests/contract/test_contract.py tests/test_public_interface.py tests/test_stored_format.py

.PHONY: demo quick test oldest lint benchmark doc clean

demo: $(VENV)/.installed
	$(BIN)/geogrid demo

quick: $(VENV)/.installed-test
	$(call PYTEST,$(VENV)) $(QUICK) $(PYTEST_FLAGS)

test: $(VENV)/.installed-test
	$(call PYTEST,$(VENV)) $(PYTEST_FLAGS)

# Test the lowest version that pyproject.toml allows of each dependency, on the lowest Python.
oldest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python 3.11 $(VENV)/oldest
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest --resolution lowest-direct --editable ".[test]"
	$(call PYTEST,$(VENV)/oldest) $(CROSS_SECTION) $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python benchmarks/run.py

doc: $(VENV)/.installed-doc
	$(BIN)/python -m sphinx -W --keep-going -b html doc doc/_build/html

clean:
	rm -rf .venv build dist doc/_build

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(call INSTALL,.)
	touch $@

# The stem names an extra of pyproject.toml.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(call INSTALL,".[$*]")
	touch $@ $(VENV)/.installed $(if $(filter dev,$*),$(VENV)/.installed-test)
