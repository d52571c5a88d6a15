PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test slow lint cards ptx reference

demo: $(VENV)/.has-jaxgrid
	$(BIN)/jaxgrid optimize sand-point --out demo-run --force

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow and not cards" $(ARGS)

slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(ARGS)

# Compiles for six cards, which need not be there, and holds the launch counts.
cards: $(VENV)/.has-test $(VENV)/.has-cuda
	JAX_PLATFORMS=cpu $(PYTEST) -m cards tests/test_cards.py

# Runs one card's device code on the host. CARD=A100 names another than the oldest that JAX takes.
ptx: $(VENV)/.has-test $(VENV)/.has-cuda
	JAX_PLATFORMS=cpu $(PYTEST) -m cards tests/ptx $(if $(CARD),--card $(CARD)) $(ARGS)

# Writes docs/reference/{keys,metrics,commands,python}.md from the declarations and docstrings.
reference: $(VENV)/.has-jaxgrid
	$(BIN)/python -m docs.generator

# mypy can't follow the package mapping in pyproject.toml, so it reads an installed tree.
lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install -q --no-deps --target build/installed .
	cd build/installed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p jaxgrid

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-jaxgrid: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-test $(VENV)/.has-lint $(VENV)/.has-cuda: $(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@ $(VENV)/.has-jaxgrid
