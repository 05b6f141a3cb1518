PYTHON ?= python3
BIN := .venv/bin
EXTRAS ?= test,lint

.PHONY: setup demo test lint pygwtf

setup: .venv/installed

.venv/installed: pyproject.toml CMakeLists.txt $(wildcard cuda/*.h cuda/*.cu cuda/host/*)
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --reinstall-package raysearch --editable '.[$(EXTRAS)]'
	touch $@

demo: setup
	$(BIN)/python -m raysearch +experiment=quickstart

test: setup
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --durations 10

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The paper's library, for the benchmark.
pygwtf: setup
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python pygwtf==1.0.2
	$(BIN)/python -m pip download --quiet --no-deps --no-binary pygwtf --dest build pygwtf==1.0.2
	tar -xzf build/pygwtf-1.0.2.tar.gz -C build
