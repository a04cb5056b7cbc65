PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WORKERS ?= auto

.PHONY: demo test test-all exhaustive lint docs notebooks bench gpu-check

demo: $(VENV)/has-base
	$(BIN)/impliedvol demo

# The tests spend their time compiling, so the workers, and later runs, share a cache.
PYTEST = JAX_COMPILATION_CACHE_DIR="$(abspath $(VENV))/jax-cache" \
	JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.1 \
	$(BIN)/python -m pytest -q -n $(WORKERS) --maxprocesses 4 --dist worksteal

test: $(VENV)/has-test
	$(PYTEST) -m "not exhaustive"

test-all: test exhaustive

# ARGS may choose among the exhaustive tests, as in ARGS="-k Heston".
exhaustive: $(VENV)/has-test
	$(PYTEST) -m exhaustive $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

# Runs each notebook. With ARGS=--save it also stores the new outputs.
notebooks: $(VENV)/has-notebooks
	$(BIN)/python scripts/run_notebooks.py $(ARGS)

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.inverters

# The CUDA plugin gets its own environment, so that it cannot disturb the CPU one.
gpu-check:
	test -d .venv-gpu || $(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/pip install -q -e ".[test]" jax-cuda13-plugin jax-cuda13-pjrt nvidia-cuda-nvcc
	.venv-gpu/bin/python -m benchmarks.gpu $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	@touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	@touch $@
