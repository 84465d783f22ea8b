# Each target sets up the virtual environment that it needs. `make PYTHON=python3.13 test` picks the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The release that the tests use. To get its CPU build, see docs/learning.md.
TORCH ?= torch==2.13.0

.PHONY: evaluate fly test lint staged docs pictures plans references tune policy bench learning

evaluate: $(VENV)/.base
	$(BIN)/qrbp evaluate

fly: $(VENV)/.base
	$(BIN)/qrbp fly

test: $(VENV)/.test
	$(BIN)/python -m pytest

lint: $(VENV)/.lint staged
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/staged && $(abspath $(BIN))/mypy --strict --config-file ../../pyproject.toml qrbp_gym
	cd build/staged && $(abspath $(BIN))/lint-imports --config ../../pyproject.toml

# The package as it is installed, for the tools that read it without importing it.
staged:
	@rm -rf build/staged/qrbp_gym && mkdir -p build/staged
	@cp -pR qrbp_gym build/staged && cp -pR controllers scenarios build/staged/qrbp_gym

docs: $(VENV)/.docs staged
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

pictures: $(VENV)/.base
	$(BIN)/python docs/pictures.py
	$(BIN)/qrbp fly --policy feedforward --policy perturbed-feedforward --policy feedback --speed 0.6 --gif docs/images/flight.gif

plans: $(VENV)/.base
	$(BIN)/python -m qrbp_gym.scenarios.store

references: $(VENV)/.base
	$(BIN)/python -m qrbp_gym.scenarios.track

tune: $(VENV)/.tune
	$(BIN)/python benchmarks/tune.py

policy: $(VENV)/.base
	$(BIN)/qrbp train --output controllers/learned/weights-v2.npz --plot docs/images/learning-curve.png

bench: $(VENV)/.base
	$(BIN)/python benchmarks/speed.py

learning: $(VENV)/.sb3

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qrbp-gym needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.tune $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@ $(VENV)/.base

$(VENV)/.sb3: pyproject.toml | $(BIN)/python
	$(INSTALL) '$(TORCH)' -e '.[sb3]'
	@touch $@ $(VENV)/.base
